"""What the page shows of a drill, as plain data and words."""
