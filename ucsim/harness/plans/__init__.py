"""The job `plan`, with its options and its result."""
