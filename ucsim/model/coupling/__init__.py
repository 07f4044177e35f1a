"""What ties the units together, as data: requirements, the offers at each bus, and the lines."""
