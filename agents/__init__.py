"""One unit's answer to prices, and the workers that host such agents."""
