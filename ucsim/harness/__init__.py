"""Rollouts and their statistics."""
