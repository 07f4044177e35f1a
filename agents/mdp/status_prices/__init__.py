"""Sub-MDPs under prices that also depend on large units' statuses."""
