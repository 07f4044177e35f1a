"""Revising a plan's commitment in real time."""
