"""Histories that are written in local time, moved to standard time so that each hour follows the last.

Offsets from UTC settle it, if every file has them. Otherwise a change of the clock shows as one skipped or repeated
hour, early on a Sunday in spring or autumn.
"""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucsim.arrays import Bools, Ints
from ucsim.errors import InputError
from ucsim.formats.tables.history.history_file import HistoryFile
from ucsim.formats.tables.history.hourly import (
    CLOCKS_CHANGE_BEFORE,
    HOUR,
    seconds_after_start,
    to_the_minute,
    usual_step,
    when,
)
from ucsim.formats.tables.history.known_when import IssueTimes
from ucsim.formats.tables.history.stamps import DAY, EPOCH
from ucsim.model.times.clock import Clock

_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_SUNDAY = 6
_LONGEST_SUMMER = 245 * DAY
_CALENDARS = {"Europe/Paris": 0, "America/New_York": 1, "Australia/Sydney": 0, "Pacific/Auckland": 0}
"""A place for each common calendar of changes, with how much earlier its repeated hour is than its skipped one."""
_REMEDY = "give the times with their offsets from UTC, or on a clock that does not change"


class _Change(NamedTuple):
    hour: int
    """The hour that is skipped or repeated, since 1970 on the clock as written."""
    is_forward: bool


def on_standard_time(files: list[HistoryFile], notes: list[str]) -> tuple[list[HistoryFile], Clock]:
    """The files with stamps that mark the starts of their intervals, on the standard time of the first file.

    Also the clock that the first file is written on.
    """
    written = [_stamped_at_starts(file, notes) for file in files]
    moved = _all_moved(written, notes)
    return moved, _clock_of(written, moved)


def _clock_of(written: list[HistoryFile], moved: list[HistoryFile]) -> Clock:
    """Past the first file's end, it follows any other that agrees with it there."""
    ahead = pd.Series(dtype=float)
    for before, after in zip(written, moved, strict=True):
        rows = next(iter(before.zones.values()))
        stamps = after.stamps[rows].ravel()
        shown = pd.Series((before.stamps[rows].ravel() - stamps) / HOUR, stamps / HOUR).groupby(level=0).min()
        shown = shown[np.isin(shown.index * HOUR, stamps[_has_reading(after)[rows].ravel()])]
        if ahead.empty:
            ahead = shown
        elif shown.iloc[max(int(shown.index.searchsorted(ahead.index[-1])) - 1, 0)] == ahead.iloc[-1]:
            ahead = pd.concat([ahead, shown[shown.index > ahead.index[-1]]])
    changed = ahead[ahead.diff() != 0]
    offsets = [file.offsets for file in written if file.offsets is not None]
    utc_offset = int(offsets[0].min()) / HOUR if len(offsets) == len(written) else None
    return Clock(tuple(changed.index[1:].tolist()), tuple(changed.tolist()), utc_offset)


def _has_reading(file: HistoryFile) -> Bools:
    """Rows that are still to come have only forecasts."""
    has_first = ~np.isnan(file.series[0].mw)
    is_later = file.stamps > file.stamps[has_first].max(initial=0)
    return np.asarray(has_first | (is_later & np.any([~np.isnan(each.mw) for each in file.series], axis=0)))


def _all_moved(files: list[HistoryFile], notes: list[str]) -> list[HistoryFile]:
    offsets = [file.offsets for file in files if file.offsets is not None]
    if len(offsets) == len(files):
        standard = int(offsets[0].min())
        if any((each != standard).any() for each in offsets):
            hours, minutes = divmod(abs(standard) // 60, 60)
            notes.append(f"Times are moved to UTC{'-' if standard < 0 else '+'}{hours:02}:{minutes:02}.")
        return [
            replace(
                file,
                stamps=file.stamps - each + standard,
                issued=file.issued and IssueTimes(file.issued.seconds - each + standard),
            )
            for file, each in zip(files, offsets, strict=True)
        ]
    if offsets:
        notes.append("Only some of the files give offsets from UTC, so all are taken to be in one time zone.")
    shown = [_changes(file) for file in files]
    changes = sorted({change.hour // 24: change for each in shown for change in each}.values())
    if not changes:
        return files
    notes.append(f"The clocks change, first at {when(changes[0].hour)}. Times are moved to standard time.")
    return [_moved(file, in_file, changes, notes) for file, in_file in zip(files, shown, strict=True)]


def _stamped_at_starts(file: HistoryFile, notes: list[str]) -> HistoryFile:
    stamps = to_the_minute(file.stamps)
    step = usual_step(np.unique(stamps[~np.isnan(file.series[0].mw)]))
    late = seconds_after_start(stamps, step, file.marks_end, str(file.path), notes)
    return replace(file, stamps=stamps - late, marks_end=False)


def _changes(file: HistoryFile) -> list[_Change]:
    """The changes that the file's first series shows, in its first zone."""
    rows = next(iter(file.zones.values()))
    mw = np.where(_has_reading(file), np.nan_to_num(file.series[0].mw), np.nan)
    readings = pd.Series(mw[rows].ravel(), file.stamps[rows].ravel()).dropna()
    by_stamp = readings.groupby(level=0)
    hours = set(np.unique(readings.index // HOUR).tolist())
    repeated = set((by_stamp.size().loc[lambda count: count > 1].index // HOUR).tolist())
    skipped = {hour + 1 for hour in hours if hour + 1 not in hours and hour + 2 in hours}
    # Files that were joined with an overlap repeat many hours in a row.
    changes = [_Change(hour, False) for hour in repeated if not {hour - 1, hour + 1} & repeated]
    changes += [_Change(hour, True) for hour in skipped]
    changes = sorted(change for change in changes if _may_be_a_change(change.hour))
    for stamp in by_stamp.nunique().loc[lambda count: count > 1].index:
        if _Change(stamp // HOUR, False) not in changes and stamp % DAY < CLOCKS_CHANGE_BEFORE:
            raise InputError(
                f"{file.path}: it has different values for {np.datetime64(int(stamp), 's')}, which is not a time at "
                f"which clocks go back; remove one, or {_REMEDY}"
            )
    return changes


def _may_be_a_change(hour: int) -> bool:
    day = EPOCH + timedelta(days=hour // 24)
    return HOUR * hour % DAY < CLOCKS_CHANGE_BEFORE and day.weekday() == _SUNDAY and day.month in _MONTHS_OF_CHANGE


def _moved(file: HistoryFile, in_file: list[_Change], changes: list[_Change], notes: list[str]) -> HistoryFile:
    """`own` are the changes that the file shows, and `changes` those that any file does."""
    first, last = int(file.stamps.min()), int(file.stamps.max())
    if not in_file and any(first < HOUR * change.hour < last for change in changes):
        notes.append(f"{file.path}: it shows no change of the clock, so it is taken to be on standard time.")
        return file
    changes = sorted({change.hour // 24: change for change in (*changes, *in_file)}.values())
    if unseen := _unseen_changes(changes, first, last):
        notes.append(
            f"{file.path}: by the calendar that its other changes follow, the clocks also change at "
            f"{', '.join(when(each.hour) for each in unseen)}, though no hour is missing or repeated there. "
            "An hour that is lacking takes the value before it, and one that never was is dropped."
        )
        changes = sorted([*changes, *unseen])
    _check_summers(file, changes, first, last)
    stamps = file.stamps.copy()
    is_skipped = np.zeros(stamps.shape, dtype=bool)
    for rows in [slice(None)] if file.issued else file.zones.values():
        written = file.stamps[rows]
        stamps[rows] = written - HOUR * _is_summer(written.ravel(), changes).reshape(written.shape)
        is_skipped[rows] = np.isin(written // HOUR, [change.hour for change in changes if change.is_forward])
    # A row for an hour that never was holds a blank or a filler.
    series = [each._replace(mw=np.where(is_skipped, np.nan, each.mw)) for each in file.series]
    issued = file.issued and IssueTimes(file.issued.seconds - HOUR * _is_summer(file.issued.seconds, changes))
    return replace(file, stamps=stamps, series=series, issued=issued)


def _unseen_changes(changes: list[_Change], first: int, last: int) -> list[_Change]:
    """Some files give the autumn's repeated hour once, or fill in the spring's skipped one."""
    days = np.arange(first // DAY - 1, last // DAY + 1)
    noons = pd.DatetimeIndex((DAY * days + DAY // 2).astype("datetime64[s]"))
    seen = {change.hour // 24: change.is_forward for change in changes if first <= HOUR * change.hour <= last}
    for zone, repeats_earlier in _CALENDARS.items() if seen else ():
        steps = np.diff(noons.to_numpy() - noons.tz_localize(zone).tz_convert(None).to_numpy()).astype(np.int64)
        calendar = {int(days[k + 1]): bool(steps[k] > 0) for k in np.flatnonzero(steps)}
        if seen.items() <= calendar.items():
            skipped = changes[0].hour % 24 + repeats_earlier * (not changes[0].is_forward)
            unseen = (
                _Change(24 * day + skipped - repeats_earlier * (not is_forward), is_forward)
                for day, is_forward in calendar.items()
                if day not in seen
            )
            return [change for change in unseen if first < HOUR * change.hour < last]
    return []


def _check_summers(file: HistoryFile, changes: list[_Change], first: int, last: int) -> None:
    """The clocks go forward and back in turn, and no summer lasts most of a year."""
    ends = [
        _Change(first // HOUR, not changes[0].is_forward),
        *changes,
        _Change(last // HOUR, not changes[-1].is_forward),
    ]
    for before, after in pairwise(ends):
        is_too_long = before.is_forward and HOUR * (after.hour - before.hour) > _LONGEST_SUMMER
        if is_too_long or before.is_forward == after.is_forward:
            seen = before if before in changes else after
            raise InputError(
                f"{file.path}: the hour {when(seen.hour)} is {'missing' if seen.is_forward else 'repeated'}, as when "
                f"the clocks change, but the opposite change is not found between {when(before.hour)} and "
                f"{when(after.hour)}; correct that hour, or {_REMEDY}"
            )


def _is_summer(stamps: Ints, changes: list[_Change]) -> Ints:
    """1 for each stamp that is on summer time. Of the two readings in a repeated hour, that is the earlier."""
    order = slice(None, None, 1 if stamps[0] <= stamps[-1] else -1)  # a file may have its newest row first
    is_first = ~pd.Series(stamps[order]).duplicated().to_numpy()[order]
    hours = np.array([change.hour for change in changes])
    passed = np.searchsorted(hours, stamps // HOUR, side="right")
    is_summer = np.array([not changes[0].is_forward, *(change.is_forward for change in changes)])[passed]
    is_repeated = np.isin(stamps // HOUR, [change.hour for change in changes if not change.is_forward])
    return np.asarray(is_summer | (is_repeated & is_first), dtype=np.int64)
