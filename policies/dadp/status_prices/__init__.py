"""Prices that also depend on large units' statuses."""
