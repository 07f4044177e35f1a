"""When things are said to happen, and when they become known."""
