"""A case as a planning problem, and that problem as rows for HiGHS."""
