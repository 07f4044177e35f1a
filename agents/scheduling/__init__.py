"""The planners' agents: each unit's or plant's best schedule at given prices, and the workers that find it."""
