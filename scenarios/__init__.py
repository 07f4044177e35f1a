"""Demand processes, their sampling, and the built-in cases."""
