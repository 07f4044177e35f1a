"""The dual function: its rows, its ascent and its proven value."""
