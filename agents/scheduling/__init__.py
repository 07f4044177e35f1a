"""The planners' agents: each unit's or plant's best schedule at given prices, and their actors."""
