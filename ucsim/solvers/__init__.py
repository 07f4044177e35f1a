"""Optimisation methods that know nothing of agents or policies."""
