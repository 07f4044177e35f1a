"""A thermal unit's sub-MDP."""
