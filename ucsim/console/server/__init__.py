"""The routes, and what they keep and prepare."""
