"""What units and plants can do in a period, and what it costs."""
