"""An operator's own schedule: which units run in each period."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.schedule_file import read_schedules
from ucsim.formats.tables.cells import read_table, squashed
from ucsim.formats.tables.fleet.rows import YES_OR_NO
from ucsim.formats.tables.numbers import Numbers

_NAME_HEADINGS = ("name", "unit", "generator")


def read_statuses(path: Path, now: str | None, notes: list[str]) -> dict[str, Floats]:
    """By unit and period: 1 for on, 0 for off, and NaN where the schedule leaves it open.

    It is a schedule file, or a table with a row for each unit and a column for each period.
    """
    if path.suffix.lower() in (".json", ".jsonl"):
        schedules = read_schedules(path)
        if len(schedules) != 1:
            raise InputError(f"{path}: it holds {len(schedules)} schedules, and one is needed")
        return {name: np.array(unit.on, dtype=float) for name, unit in schedules[0].units.items()}
    table = read_table(path, _find_header, "a column of names, and then a column for each period")
    first = re.search(r"(\d\d?):\d\d", table.header[1])
    if now and first and int(first[1]) != datetime.fromisoformat(now).hour:
        raise table.error(f"its first column is for {table.header[1]}, but the advice begins at {now}")
    periods = list(range(1, len(table.header)))
    numbers = Numbers(table, periods, None, notes)
    mw = np.column_stack([numbers.column(k, "mw", YES_OR_NO) for k in periods])
    statuses = {}
    for (row, name), values in zip(table.cells[0].items(), mw, strict=True):
        if name in statuses or (values < 0).any():
            raise table.error(f"{name!r} has a row already" if name in statuses else "a status is negative", row)
        statuses[name] = np.sign(values)
    if (mw > 1).any():
        notes.append(f"{table.source}: its MW only say which units run. dadp dispatches them.")
    return statuses


def _find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    return next(
        ((row, k) for k, row in enumerate(rows, 1) if squashed(row[0]) in _NAME_HEADINGS and any(row[1:])), None
    )
