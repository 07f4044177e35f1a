"""A drill under way, and what a choice would lead to."""
