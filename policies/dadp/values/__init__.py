"""The cost to go that a set of prices implies."""
