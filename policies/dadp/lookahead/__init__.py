"""A period's decision: its true cost plus the value to go."""
