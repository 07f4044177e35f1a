"""Dual approximate dynamic programming: prices, a certified bound and a lookahead policy."""
