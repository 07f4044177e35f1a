"""PyPSA's files."""
