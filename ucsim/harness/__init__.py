"""The jobs that a user runs (evaluate, plan and train), with their options, results and run folders."""
