"""The search for whole-numbered commitments on a tree of futures. docs/explanation/tree-search.md has the method."""
