"""The best schedule: planners set prices, ask the agents, and recover a feasible schedule with a bound."""
