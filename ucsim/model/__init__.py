"""What a case and a schedule are, and the validator that checks one against the other."""
