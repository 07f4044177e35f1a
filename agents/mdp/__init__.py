"""DADP's agents: each unit's own MDP under prices, and the actors that host them."""
