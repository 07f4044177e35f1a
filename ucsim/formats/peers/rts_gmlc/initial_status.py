"""Prescient's initial_status.csv: a column for each unit, with its hours on or negative hours off, and then its MW."""

from collections.abc import Mapping
from math import ceil, isnan
from pathlib import Path

from ucsim.formats.documents import to_record
from ucsim.formats.peers.rts_gmlc.files import as_name, find
from ucsim.formats.tables.cells import listing, nearest_or_all, read_table
from ucsim.formats.tables.numbers import DECIMAL_REMEDY, Numbers, looks_numeric
from ucsim.model.unit import ThermalUnit

_MOST_ROWS = 3  # the third is reactive power


def with_initial_status(
    source: Path, units: Mapping[str, ThermalUnit], others: list[str], notes: list[str]
) -> dict[str, ThermalUnit]:
    """The units that the file lists, in their states. `others` are the generators that have none."""
    if (path := find(source, "initial_status.csv")) is None:
        return {}

    spelt = {name.casefold(): name for name in (*others, *units)}

    def name_of(heading: str) -> str:
        return name if (name := as_name(heading)) in units else spelt.get(name.casefold(), name)

    def find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
        return next(((row, k + 1) for k, row in enumerate(rows) if units.keys() & set(map(name_of, row))), None)

    table = read_table(path, find_header, "a column for each thermal unit of gen.csv")
    if len(table.cells) > _MOST_ROWS:
        raise table.error(
            "it should have a row of hours, one of MW and one of MVAR, and no more", table.cells.index[_MOST_ROWS]
        )
    columns = {name_of(name): table.column(name) for name in table.header if name}
    for name in [
        name for name, k in columns.items() if name not in units and not any(map(looks_numeric, table.cells[k]))
    ]:
        notes.append(f"{table.source}: the column of text {name!r} is left out.")
        del columns[name]
    numbers, placed = Numbers(table, columns.values(), None, notes, DECIMAL_REMEDY), {}
    for name, column in columns.items():
        if name in others:
            continue
        if name not in units:
            raise table.error(f"gen.csv has no unit {name!r}{nearest_or_all(name, list(units))}")
        hours, mw = [*numbers.column(column).tolist(), units[name].power_output_minimum][:2]
        if not hours or isnan(hours):
            raise table.error("it needs the hours on, or the negative hours off", table.cells.index[0], column)
        is_on, age = hours > 0, _age(units[name], hours)
        state = {"unit_on_t0": is_on, "power_output_t0": mw if is_on else 0.0}
        state |= {"time_up_t0": age * is_on, "time_down_t0": age * (not is_on)}
        placed[name] = to_record(ThermalUnit, dict(units[name]) | state, f"{table.source}: unit {name!r}")
    notes.append(f"{path.name} gives the state at the start, on whichever day that is, of {listing(list(placed), 3)}.")
    return placed


def _age(unit: ThermalUnit, hours: float) -> int:
    """What is left of a minimum time is rounded up."""
    minimum = unit.time_up_minimum if hours > 0 else unit.time_down_minimum
    return int(abs(hours)) if abs(hours) < minimum else ceil(abs(hours))
