"""The pages and sentences of `advise` and `compare`."""
