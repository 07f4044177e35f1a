"""One of RTS-GMLC's time-series files: Year, Month, Day and Period, then a column of MW for each object.

A file of one object may have a row a day instead, with a column for each period.
"""

import io
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucsim.arrays import Floats, Ints
from ucsim.errors import InputError
from ucsim.formats.peers.rts_gmlc.files import header_with
from ucsim.formats.tables.cells import Table, listing, read_table
from ucsim.formats.tables.history.hourly import Hourly, when
from ucsim.formats.tables.numbers import BLANKS, DECIMAL_REMEDY, Numbers, looks_numeric
from ucsim.formats.text import read_bytes
from ucsim.model.limits import MOST_HISTORY_YEARS
from ucsim.model.recording import DAY_HOURS

_TIME_HEADINGS = ("Year", "Month", "Day", "Period")
_MOST_PERIODS = 1440
ONLY_OBJECT = "MW"
"""The heading under which a file with a row a day is read."""


class _Readings(NamedTuple):
    table: Table
    """For its header and its messages. It holds no cells."""
    rows: Ints
    """Each reading's row in the file."""
    values: Floats
    """By [reading, column]."""


def read_series(path: Path, notes: list[str]) -> dict[str, Hourly]:
    """Each column's mean MW by the hour, over whole days. An hour with no reading is NaN."""
    table, rows, values = _plain_readings(path) or _any_readings(path, notes)
    times = [table.column(heading) for heading in _TIME_HEADINGS]
    hours, per_hour = _hours(_Readings(table, rows, values), times)
    first = int(hours.min()) // DAY_HOURS * DAY_HOURS
    length = (int(hours.max()) // DAY_HOURS + 1) * DAY_HOURS - first
    if length > MOST_HISTORY_YEARS * 366 * DAY_HOURS:
        raise table.error(f"it runs from {when(first)} to {when(first + length)}; check the dates")
    series = {}
    is_partial = np.zeros(length, dtype=bool)
    for column, heading in enumerate(table.header):
        if column in times or not heading:
            continue
        table.column(heading)  # raises if the heading is used twice
        mw = values[:, column]
        for row in np.flatnonzero(mw < 0):
            raise table.error(f"{mw[row]:g} is below zero", rows[row], column)
        is_known = ~np.isnan(mw)
        counts = np.bincount(hours[is_known] - first, minlength=length)
        totals = np.bincount(hours[is_known] - first, mw[is_known], minlength=length)
        series[heading] = Hourly(first, (totals / np.where(counts, counts, np.nan)).round(3))
        is_partial |= (counts > 0) & (counts < per_hour)
    if is_partial.any():
        notes.append(f"{path}: hours with some readings missing, averaged from the rest: {is_partial.sum():,}.")
    return series


def _plain_readings(path: Path) -> _Readings | None:
    """A file of bare numbers, as published; None for any other. A year of five-minute rows is too large as text."""
    data = read_bytes(path).removeprefix(b"\xef\xbb\xbf")
    if not data.startswith(",".join(_TIME_HEADINGS).encode()):
        return None
    try:
        header = pd.read_csv(io.BytesIO(data), header=None, nrows=1, dtype=str, na_filter=False).iloc[0].tolist()
        values = pd.read_csv(io.BytesIO(data), header=None, skiprows=1, dtype=float, skip_blank_lines=False).to_numpy()
    except ValueError:
        return None
    if values.shape[1] != len(header) or not (np.abs(values) <= 1e15).all():
        return None
    table = Table(str(path), [heading.strip() for heading in header], pd.DataFrame(), ",")
    return _Readings(table, np.arange(len(values)) + 2, values)


def _any_readings(path: Path, notes: list[str]) -> _Readings:
    table = read_table(path, header_with("Day"), "the columns Year, Month, Day and Period")
    columns = [k for k in range(len(table.header)) if not _is_text(table.cells[k])]
    if remarks := [heading for k, heading in enumerate(table.header) if k not in columns]:
        notes.append(f"{table.source}: columns of text are left out: {listing(remarks, 4)}.")
    numbers = Numbers(table, columns, None, notes, DECIMAL_REMEDY)
    values = np.column_stack([numbers.column(k) for k in columns] or [np.empty((len(table.cells), 0))])
    kept = Table(table.source, [table.header[k] for k in columns], pd.DataFrame(), table.delimiter)
    readings = _Readings(kept, table.cells.index.to_numpy(), values)
    is_wide = kept.header[3:] == [str(period) for period in range(1, len(columns) - 2)]
    return _a_row_a_period(readings) if is_wide else readings


def _a_row_a_period(days: _Readings) -> _Readings:
    table, rows, values = days
    count = values.shape[1] - 3
    periods = np.tile(np.arange(1, count + 1), len(rows))
    long = np.column_stack([values[:, :3].repeat(count, axis=0), periods, values[:, 3:].ravel()])
    return _Readings(replace(table, header=[*table.header[:3], "Period", ONLY_OBJECT]), rows.repeat(count), long)


def _is_text(cells: "pd.Series[str]") -> bool:
    return not any(map(looks_numeric, cells)) and any(cell.lower() not in BLANKS for cell in cells)


def _hours(readings: _Readings, times: list[int]) -> tuple[Ints, int]:
    """Each reading's hour since 1970, and how many periods make an hour."""
    table, rows, values = readings
    for column, most in zip(times, (9999, 12, 31, _MOST_PERIODS), strict=True):
        counts = values[:, column]
        for row in np.flatnonzero(~((counts >= 1) & (counts <= most) & (counts % 1 == 0))):
            raise table.error(f"a whole number from 1 to {most} is needed, got {counts[row]:g}", rows[row], column)
    year, month, day, period = values[:, times].astype(np.int64).T
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    for row in rows[dates.astype("datetime64[M]") != months]:
        raise table.error("its year, month and day are not a date", row)
    days = dates.astype(np.int64)
    per_day = _periods_a_day(table, days, period)
    for row in np.flatnonzero(period > per_day):
        raise table.error(f"period {period[row]}, but the file's days have {per_day}", rows[row], times[-1])
    slots = days * per_day + period - 1
    order = np.argsort(slots, kind="stable")
    for k in np.flatnonzero(np.diff(slots[order]) == 0):
        earlier, later = order[k : k + 2]
        raise table.error(f"period {period[later]} of {dates[later]} is also in row {rows[earlier]}", rows[later])
    per_hour = per_day // DAY_HOURS
    return slots // per_hour, per_hour


def _periods_a_day(table: Table, days: Ints, period: Ints) -> int:
    """The last period of most days. Of lengths that are as common, the longest, since a day may be cut short."""
    lengths, counts = np.unique(pd.Series(period).groupby(days).max().to_numpy(), return_counts=True)
    usual = int(lengths[counts == counts.max()].max())
    if usual % DAY_HOURS:
        raise InputError(f"{table.source}: its days have {usual} periods, which do not divide into 24 hours")
    return usual
