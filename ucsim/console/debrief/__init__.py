"""The review of a finished drill."""
