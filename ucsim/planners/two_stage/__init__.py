"""The two-stage planner: a first stage, and a recourse in each scenario."""
