"""From a user's history to a demand chain."""
