"""What to do now: the orders that are due, their reasons, and what the hours ahead may bring."""
