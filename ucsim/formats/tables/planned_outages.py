"""A table of planned outages: for each a unit, its dates, and the MW that it can still give."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.tables.cells import Table, columns_by_key, listing, nearest_or_all, read_table, squashed
from ucsim.formats.tables.numbers import Numbers
from ucsim.model.times.clock import Clock
from ucsim.model.unit import ThermalUnit

_HEADINGS = {
    **dict.fromkeys(("unit", "name", "generator"), "unit"),
    **dict.fromkeys(("from", "start", "firstday"), "from"),
    **dict.fromkeys(("to", "end", "until", "lastday"), "to"),
    **dict.fromkeys(("maxmw", "availablemw"), "max_mw"),
}
_NEEDED = {"unit", "from", "to"}
_DATE_LENGTH = len("2024-07-31")


def read_planned_outages(
    path: Path, units: Mapping[str, ThermalUnit], hours: range, clock: Clock, decimal: str | None, notes: list[str]
) -> dict[str, Floats]:
    """The most MW by hour of each unit that has an outage in these hours, which count from 1970."""
    table = read_table(path, _find_header, "the columns unit, from and to")
    columns = columns_by_key(table, _HEADINGS, notes)
    left = np.zeros(len(table.cells))
    if "max_mw" in columns:
        left = np.nan_to_num(Numbers(table, [columns["max_mw"]], decimal, notes).column(columns["max_mw"], "mw"))
    maximum: dict[str, Floats] = {}
    for row, mw in zip(table.cells.index, left.tolist(), strict=True):
        if (name := str(table.cells.at[row, columns["unit"]])) not in units:
            raise table.error(f"{name!r} is no thermal unit of the fleet{nearest_or_all(name, list(units))}", row)
        if not 0 <= mw <= (rating := units[name].power_output_maximum):
            raise table.error(f"{mw:g} MW is not from 0 to the unit's maximum, {rating:g}", row)
        first, end = (_hour(table, row, columns[key], clock, key == "to") for key in ("from", "to"))
        if end <= first:
            raise table.error("the outage ends before it begins", row)
        if first < hours.stop and end > hours.start:
            during = maximum.setdefault(name, np.full(len(hours), rating))[
                max(first - hours.start, 0) : end - hours.start
            ]
            np.minimum(during, mw, out=during)
    if maximum:
        notes.append(f"Planned outages are read for {listing(list(maximum), 4)}.")
    else:
        notes.append(f"{table.source}: none of its outages falls in the history.")
    return maximum


def _find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    headers = ((row, k) for k, row in enumerate(rows, 1) if {_HEADINGS.get(squashed(cell)) for cell in row} >= _NEEDED)
    return next(headers, None)


def _hour(table: Table, row: int, column: int, clock: Clock, is_end: bool) -> int:
    """An hour that the outage touches is out. A last date with no time includes that day."""
    text = str(table.cells.at[row, column])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or (moment.tzinfo and clock.utc_offset is None):
        raise table.error(f"{text!r} is not a date such as 2024-07-31, or a time such as 2024-07-31 14:00", row, column)
    if is_end and len(text) <= _DATE_LENGTH:
        moment += timedelta(days=1)
    hours = clock.hour_of(moment)
    return int(np.ceil(hours) if is_end else np.floor(hours))
