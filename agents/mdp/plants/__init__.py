"""The sub-MDPs of storage and of hydro valleys."""
