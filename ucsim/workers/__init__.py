"""Pools of workers, in this process or on Ray. They know nothing of power or of optimisation."""
