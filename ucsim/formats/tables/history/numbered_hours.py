"""Histories with no dates, whose rows are numbered by the hour, as modelling tools write them."""

import re
from datetime import date

import numpy as np

from ucsim.arrays import Ints
from ucsim.formats.tables.cells import Table, squashed
from ucsim.formats.tables.history.stamps import DAY, EPOCH, looks_like_date
from ucsim.formats.tables.numbers import looks_numeric

DEFAULT_START = date(2024, 1, 1)  # a Monday, so that a week of rows is a week of the case
_COUNTER = re.compile(r"(hours?|hr|h|t|time|period|step|snapshots?|index|stunde|heures?|hora)*(ofyear|number|id)?")
_CALENDAR = re.compile(r"date|datum|time|stamp|^(day|month|year|utc|unix|epoch)")
_CHECKED_ROWS = 30  # more than a day, so that an hour of the day does not pass


def counter_column(header: list[str], rows: list[list[str]]) -> int | None:
    """The column that counts the rows from 0 or 1, in a table that has no dates."""
    rows = rows[:_CHECKED_ROWS]
    if len(rows) < _CHECKED_ROWS or any(looks_like_date(cell) and not looks_numeric(cell) for cell in rows[0]):
        return None
    columns = {k: [row[k] for row in rows] for k in range(len(header)) if all(row[k] for row in rows)}
    counts = [[str(first + row) for row in range(_CHECKED_ROWS)] for first in (0, 1)]
    counters = [k for k, cells in columns.items() if cells in counts and _COUNTER.fullmatch(squashed(header[k]))]
    others = [k for k in columns if k not in counters]
    is_dated = any(_CALENDAR.search(squashed(header[k])) or columns[k][0].count(".") == 2 for k in others)
    return max(counters, key=lambda k: bool(header[k])) if counters and others and not is_dated else None


def numbered_stamps(table: Table, column: int, start: date | None, notes: list[str]) -> Ints:
    cells = table.cells[column]
    for row in cells.index[~cells.str.fullmatch(r"[0-9]{1,7}").to_numpy(bool)]:
        raise table.error(f"{cells[row][:40]!r} is not the number of an hour", row, column)
    hours = cells.to_numpy().astype(np.int64)
    first = start or DEFAULT_START
    notes.append(
        f"{table.source}: it has no dates, so its rows are taken as hours from {first:%A} {first} 00:00 (see --start)."
    )
    return np.asarray(DAY * (first - EPOCH).days + 3600 * (hours - hours[0]))
