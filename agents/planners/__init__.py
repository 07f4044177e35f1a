"""Planners: they set prices, ask the agents, and recover a feasible schedule."""
