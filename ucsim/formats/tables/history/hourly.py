"""Stamped readings at any step, as a mean for each hour of the local clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.errors import InputError
from ucsim.formats.tables.history.stamps import DAY
from ucsim.model.limits import MOST_HISTORY_YEARS

HOUR, WEEK_HOURS = 3600, 168
LONGEST_FILLED_HOURS = 6
_FIRST_MONDAY = 96  # hours after the start of 1970
CLOCKS_CHANGE_BEFORE = 4 * HOUR


class Hourly(NamedTuple):
    first: int
    """Hours since 1970."""
    mw: Floats
    """NaN where nothing is known."""

    @property
    def end(self) -> int:
        return self.first + len(self.mw)

    def over(self, first: int, end: int) -> Floats:
        """MW for the hours from `first` up to `end`, with NaN outside this series."""
        index = np.arange(first, end) - self.first
        return np.where((index >= 0) & (index < len(self.mw)), self.mw[index.clip(0, len(self.mw) - 1)], np.nan)

    def whole_weeks(self) -> range:
        """The hours from the Monday on or before the first to the Monday after the last."""
        return range(monday_of(self.first), monday_of(self.end - 1) + WEEK_HOURS)

    @staticmethod
    def total(parts: Sequence["Hourly"]) -> "Hourly":
        first, end = min(part.first for part in parts), max(part.end for part in parts)
        return Hourly(first, np.sum([part.over(first, end) for part in parts], axis=0))


def monday_of(hour: int) -> int:
    return hour - (hour - _FIRST_MONDAY) % WEEK_HOURS


def when(hour: int) -> str:
    return str(np.datetime64(int(hour), "h")).replace("T", " ") + ":00"


def hourly(
    stamps: Ints,
    mw: Floats,
    rows: Ints,
    marks_end: bool | None,
    is_energy: bool,
    label: str,
    notes: list[str],
    *,
    only_past: bool = False,
) -> Hourly:
    """`rows` are the readings' rows in the file. With `is_energy`, a reading is MWh in its interval.

    With `only_past`, no hour's value depends on a later reading.
    """
    written = stamps
    known = ~np.isnan(mw)
    stamps, mw = _distinct(to_the_minute(stamps[known]), mw[known], rows[known], label, notes)
    if len(stamps) < 2:
        raise InputError(f"{label} has fewer than two readings")
    if stamps[-1] - stamps[0] > MOST_HISTORY_YEARS * 366 * DAY:
        raise InputError(
            f"{label} runs from {when(stamps[0] // HOUR)} to {when(stamps[-1] // HOUR)}, "
            f"over {MOST_HISTORY_YEARS} years; check the dates"
        )
    step = usual_step(stamps)
    if step > HOUR:
        raise InputError(f"{label} has a reading every {step / 60:g} minutes, but needs one at least every 60")
    stamps = stamps - seconds_after_start(written, step, marks_end, label, notes)
    if step < HOUR:
        readings = "MWh readings" if is_energy else "readings"
        notes.append(f"{label}: {readings} every {step // 60} minutes are averaged to MW by the hour.")
    first = int(stamps[0] // HOUR)
    means, covered = _hourly_means(stamps, mw, step, first)
    if is_energy:
        means = means * (HOUR / step)
    if partial := int(((covered > 0) & (covered < HOUR)).sum()):
        notes.append(f"{label}: hours with some readings missing, averaged from the rest: {partial:,}.")
    return Hourly(first, _filled(first, means.round(3), only_past, label, notes))


def to_the_minute(stamps: Ints) -> Ints:
    return 60 * ((stamps + 30) // 60)


def usual_step(distinct: Ints) -> int:
    """The commonest number of seconds between stamps, which are sorted. An hour if there is only one."""
    steps, counts = np.unique(np.diff(distinct), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def seconds_after_start(stamps: Ints, step: int, marks_end: bool | None, label: str, notes: list[str]) -> int:
    """How long after the start of its interval a stamp lies: 0 or a step."""
    # A file that starts one step after midnight and ends at midnight stamps the ends of its intervals.
    if marks_end or (marks_end is None and stamps.min() % DAY == step and stamps.max() % DAY == 0):
        notes.append(f"{label}: times are taken as the ends of their intervals (see --stamps).")
        return step
    return 0


def _hourly_means(stamps: Ints, mw: Floats, step: int, first: int) -> tuple[Floats, Floats]:
    """For each hour from `first`: the time-weighted mean of the readings, and the seconds that they cover.

    A reading holds for one step, or until the next reading if that comes sooner.
    """
    durations = np.minimum(np.diff(stamps, append=stamps[-1] + step), step)
    end = -(-(stamps[-1] + step) // HOUR)  # rounded up
    edges = HOUR * np.arange(first, end + 1)
    latest = (np.searchsorted(stamps, edges, side="right") - 1).clip(0)
    elapsed = (edges - stamps[latest]).clip(0, durations[latest])

    def integral_by_hour(rate: Floats) -> Floats:
        return np.asarray(np.diff((rate * durations).cumsum()[latest] + rate[latest] * (elapsed - durations[latest])))

    covered = integral_by_hour(np.ones(len(mw)))
    means = np.divide(integral_by_hour(mw), covered, out=np.full(len(covered), np.nan), where=covered > 0)
    return means, covered


def _distinct(stamps: Ints, mw: Floats, rows: Ints, label: str, notes: list[str]) -> tuple[Ints, Floats]:
    """Sort the readings, and average those that share a time.

    Different values for one time are an error, except early on one night a year, when the clocks go back.
    """
    distinct, first, index, counts = np.unique(stamps, return_index=True, return_inverse=True, return_counts=True)
    clashes = np.flatnonzero(mw != mw[first][index])
    nights = np.unique(stamps[clashes] // DAY)
    too_soon = nights[1:][np.diff(nights) < 300]  # clocks go back only once a year
    is_wrong = (stamps[clashes] % DAY >= CLOCKS_CHANGE_BEFORE) | np.isin(stamps[clashes] // DAY, too_soon)
    for clash in clashes[is_wrong]:
        raise InputError(
            f"{label}: rows {rows[first[index[clash]]]} and {rows[clash]} give different values for "
            f"{np.datetime64(int(stamps[clash]), 's')}; remove one. "
            "If they are for different zones, the table needs a column that names them"
        )
    if len(distinct) < len(stamps):
        notes.append(f"{label}: times that repeat, as when the clocks go back, are averaged: {(counts > 1).sum():,}.")
    return distinct, np.bincount(index, mw, len(distinct)) / counts


def _filled(first: int, mw: Floats, only_past: bool, label: str, notes: list[str]) -> Floats:
    """Fill short gaps in place, with the last value or by linear interpolation. Longer gaps stay NaN."""
    known = np.flatnonzero(~np.isnan(mw))
    missing = np.flatnonzero(np.isnan(mw))
    after = np.searchsorted(known, missing)
    is_short = known[after] - known[after - 1] - 1 <= LONGEST_FILLED_HOURS
    if only_past:
        mw[missing[is_short]] = mw[known[after[is_short] - 1]]
    else:
        mw[missing[is_short]] = np.interp(missing[is_short], known, mw[known]).round(3)
    for hours, fate in (
        (missing[is_short], "filled with the value before them" if only_past else "filled by interpolation"),
        (missing[~is_short], f"in gaps of over {LONGEST_FILLED_HOURS} h, left out"),
    ):
        if len(hours):
            notes.append(f"{label}: missing hours {fate}: {len(hours):,}, the first at {when(first + hours[0])}.")
    return mw
