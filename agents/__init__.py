"""Single-unit subproblems. An agent finds what one unit or plant would do to earn most at given prices."""
