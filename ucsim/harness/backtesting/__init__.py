"""Policies through real days, beside perfect information."""
