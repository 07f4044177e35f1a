"""A table of how the fleet stands now, with a row for each unit, storage or reservoir."""

from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.errors import InputError
from ucsim.formats.tables.cells import Table, columns_by_key, read_table, squashed
from ucsim.formats.tables.fleet.rows import YES_OR_NO
from ucsim.formats.tables.history.stamps import looks_like_date, read_stamps
from ucsim.formats.tables.numbers import Numbers
from ucsim.model.times.clock import Now

_AMOUNTS = {"mw": "mw", "hours": "h", "mwh": "mwh", "volume": "", "max_mw": "mw", "on": ""}  # with their units
_MOST_HOURS = 20_000  # more is a spreadsheet's number for a date
_TIMES = ("available_from", "ordered_for", "derated_until")
_HEADINGS = {squashed(key): key for key in ("name", *_AMOUNTS, *_TIMES)} | {"unit": "name", "generator": "name"}


class StateRow(NamedTuple):
    """None stands for a blank. Times are hours from now."""

    place: str
    """Its file, row and name, to begin an error with."""
    mw: float | None = None
    hours: float | None = None
    on: float | None = None
    mwh: float | None = None
    volume: float | None = None
    max_mw: float | None = None
    available_from: float | None = None
    ordered_for: float | None = None
    derated_until: float | None = None

    @property
    def given(self) -> set[str]:
        return {key for key, value in self._asdict().items() if value is not None} - {"place"}

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


def read_state_table(
    path: Path, now: Now | None, decimal: str | None, date_order: str | None, notes: list[str]
) -> dict[str, StateRow]:
    table = read_table(path, _find_header, "the columns name, mw and hours")
    columns = columns_by_key(table, _HEADINGS, notes)
    amounts = {key: k for key, k in columns.items() if key in _AMOUNTS}
    numbers = Numbers(table, list(amounts.values()), decimal, notes)
    values = {
        key: numbers.column(k, _AMOUNTS[key], YES_OR_NO if key == "on" else None).tolist() for key, k in amounts.items()
    }
    for key in columns.keys() & _TIMES:
        values[key] = [_hours_ahead(table, row, columns[key], now, date_order) for row in table.cells.index]
    rows: dict[str, StateRow] = {}
    for k, (row, name) in enumerate(table.cells[columns["name"]].items()):
        if name in rows:
            raise table.error(f"{name!r} has a row already", row)
        given = {key: column[k] for key, column in values.items() if not np.isnan(column[k])}
        rows[name] = StateRow(f"{table.source}, row {row}, {name!r}", **given)
    return rows


def _find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    found = ((row, k, {_HEADINGS.get(squashed(cell)) for cell in row}) for k, row in enumerate(rows, 1))
    return next(((row, k) for row, k, keys in found if keys >= {"name", "mw"}), None)


def _hours_ahead(table: Table, row: int, column: int, now: Now | None, date_order: str | None) -> float:
    """A cell holds a date with its time, or a number of hours from now. NaN for a blank."""
    one = replace(table, cells=table.cells.loc[[row]])
    text = str(table.cells.at[row, column])
    if text.replace(".", "", 1).isdigit() or not looks_like_date(text):
        try:
            hours = float(Numbers(one, [column], None, []).column(column, "h")[0])
        except InputError:
            hours = np.inf
        if abs(hours) > _MOST_HOURS:
            problem = f"{text[:40]!r} is neither a time such as 2024-07-31 14:00 nor a number of hours from now"
            raise table.error(problem, row, column)
        return hours
    if now is None:
        raise table.error("a case has no dates, so give a number of hours from its start", row, column)
    days, seconds, offsets = read_stamps(one, column, date_order)
    zone = None if offsets is None else timezone(timedelta(seconds=int(offsets[0])))
    try:
        return now.hours_until(datetime(1970, 1, 1, tzinfo=zone) + timedelta(int(days[0]), int(seconds[0])))
    except InputError as error:
        raise table.error(str(error), row, column) from None
