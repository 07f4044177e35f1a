"""A recording's days, kept apart for training and for testing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from ucsim.arrays import Bools
from ucsim.errors import InputError
from ucsim.formats.tables.history.stamps import EPOCH
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.scenarios.fitting.sources import with_real_values_hidden
from ucsim.scenarios.real_days import whole_days
from ucsim.scenarios.real_options import as_date

Split = Literal["train", "test"]
TestDays = Iterable[date | str | Sequence[date | str]]
"""Dates, and (first, last) pairs of dates."""

_TEST_WEEK_STEP = 4


def is_in_test_week(day: date) -> bool:
    """Every fourth week of the ISO calendar, Monday to Sunday, so that both splits have every season."""
    return day.isocalendar().week % _TEST_WEEK_STEP == 0


@dataclass(frozen=True)
class DaySplit:
    """Arrays are by day of the recording."""

    split: Split
    dates: list[date]
    is_test: Bools
    is_whole: Bools

    @cached_property
    def is_playable(self) -> Bools:
        if self.split == "test":
            return self.is_whole & self.is_test
        # A day's first observations look back over midnight, so the day after a test day is in neither split.
        follows_test = np.append(False, self.is_test[:-1])
        return np.asarray(self.is_whole & ~self.is_test & ~follows_test)

    def first_days(self, count: int) -> list[int]:
        """The days that begin a run of `count` days of the split."""
        run, longest, found = 0, 0, []
        for day, is_playable in enumerate(self.is_playable):
            run = run + 1 if is_playable else 0
            longest = max(longest, run)
            if run >= count:
                found.append(day + 1 - count)
        if not found:
            raise InputError(
                f"from {self.dates[0]} to {self.dates[-1]}, the longest run of whole days in the split {self.split!r} "
                f"is {longest}, and an episode needs {count}; change days or test_days"
            )
        return found

    def checked_first_day(self, first: date, count: int) -> int:
        number = (first - self.dates[0]).days
        for day in range(number, number + count):
            if obstacle := self._obstacle(day):
                raise InputError(f"{count} days from {first} are not in the split {self.split!r}: {obstacle}")
        return number

    def _obstacle(self, day: int) -> str | None:
        if not 0 <= day < len(self.dates):
            return f"the source runs from {self.dates[0]} to {self.dates[-1]}"
        if self.is_playable[day]:
            return None
        if self.is_test[day] != (self.split == "test"):
            return f"{self.dates[day]} is {'a' if self.is_test[day] else 'not a'} test day"
        if not self.is_whole[day]:
            return f"{self.dates[day]} lacks a real value or a forecast"
        return f"{self.dates[day]} follows a test day, whose last hours it would show"


def split_days(recording: Recording, split: Split, test_days: TestDays | None) -> tuple[Recording, DaySplit]:
    """The recording as this split may see it, and its days.

    For training, the test days' real values are gone, also from any forecast that is made from earlier real values.
    """
    first = EPOCH + timedelta(days=recording.first_hour // DAY_HOURS)
    dates = [first + timedelta(days=day) for day in range(recording.hours // DAY_HOURS)]
    is_test = np.array([is_in_test_week(day) for day in dates]) if test_days is None else _chosen(test_days, dates)
    if split == "train":
        edges = np.flatnonzero(np.diff(is_test, prepend=False, append=False)) * DAY_HOURS
        for start, stop in edges.reshape(-1, 2):
            recording = with_real_values_hidden(recording, range(start, stop))
    return recording, DaySplit(split, dates, is_test, whole_days(recording))


def _chosen(test_days: TestDays, dates: list[date]) -> Bools:
    if isinstance(test_days, str) or not isinstance(test_days, Iterable):
        raise InputError(f"test_days is a list of dates and of (first, last) pairs, got {test_days!r}")
    is_test = np.zeros(len(dates), bool)
    for entry in test_days:
        ends = [as_date(end) for end in (entry if isinstance(entry, tuple | list) else (entry, entry))]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"a run of test days is a pair (first, last), got {entry!r}")
        if ends[0] < dates[0] or ends[1] > dates[-1]:
            raise InputError(f"test_days has {entry!r}, but the source runs from {dates[0]} to {dates[-1]}")
        is_test[(ends[0] - dates[0]).days : (ends[1] - dates[0]).days + 1] = True
    return is_test
