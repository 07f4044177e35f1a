"""Tables of generators."""
