"""What may happen: demand chains and their lattices, outages, drills and the built-in cases."""
