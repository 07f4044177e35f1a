"""Cost curves, the ledger, and the sizes and gaps by which costs are judged."""
