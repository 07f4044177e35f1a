"""The `ucsim` command."""
