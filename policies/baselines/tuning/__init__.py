"""The search for a baseline's best settings."""
