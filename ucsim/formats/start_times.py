"""How a source's hot, warm and cold start times become a unit's one notice."""

from collections.abc import Iterable
from math import floor

PREFERRED_WARMTHS = ("warm", "hot", "cold")
PLACEHOLDER_HOURS = 999
"""A start time of this or more, such as 9999, stands for one that is not known."""


def notice_hours(start_times: Iterable[float | None]) -> int | None:
    """The first start time that is known, in whole hours; None if there is none.

    It is rounded down, because a period's commitment is itself made before that period begins.
    """
    known = (hours for hours in start_times if hours is not None and hours < PLACEHOLDER_HOURS)
    return next((floor(hours + 1e-9) for hours in known), None)
