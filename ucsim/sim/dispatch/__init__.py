"""A period's outputs under the lines' limits and the requirements."""
