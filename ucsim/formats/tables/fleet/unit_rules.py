"""A fleet table that adds to generators which another file lists. Each row is for one unit, or for a kind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ucsim.formats.tables.cells import nearest_or_all, read_table
from ucsim.formats.tables.fleet.columns import header_finder, recognised
from ucsim.formats.tables.fleet.fields import HEAT_RATES, OF_PLANTS
from ucsim.formats.tables.fleet.reader import listed, without_remarks
from ucsim.formats.tables.fleet.rows import read_rows
from ucsim.formats.tables.fleet.units import FleetRow

_OWN_COST = {"marginal_cost", "efficiency", *HEAT_RATES}
_OF_A_COST = ("marginal_cost", "quadratic_cost", "no_load_cost", "cost_")


def add_unit_rules(
    path: Path,
    plants: Sequence[FleetRow],
    sheet: str | None,
    chosen: Mapping[str, str],
    decimal: str | None,
    notes: list[str],
) -> None:
    """Changes the plants' rows in place. A row for a unit's name comes before one for its kind."""
    wanted = "a column name or kind, and others such as min_up_h; name yours with --fleet-column"
    table = read_table(path, header_finder(chosen), wanted, sheet, "--fleet-sheet")
    columns = recognised(table, chosen, decimal, notes)
    if columns.name is None and not columns.kinds:
        raise table.error("no column gives the units' names or kinds; say which does with --fleet-column")
    for key in columns.numbers.keys() & {"count", "plant_mw", *OF_PLANTS}:
        raise table.error(f"{key} cannot be given to generators that another file lists")
    table = without_remarks(table, columns, notes)
    matches: list[tuple[bool, int, FleetRow]] = []
    rows: dict[str, int] = {}
    for rule in listed(table, columns):
        label = (rule.name if columns.name is not None else "") or rule.kind
        if rows.setdefault(label.casefold(), rule.number) != rule.number:
            raise table.error(f"{label!r} is also in row {rows[label.casefold()]}", rule.number)
        named = [plant for plant in plants if plant.name.casefold() in (label.casefold(), f"g{label}")]
        if not (found := named or [plant for plant in plants if label and plant.kind.casefold() == label.casefold()]):
            known = list(
                dict.fromkeys([*(plant.kind for plant in plants if plant.kind), *(plant.name for plant in plants)])
            )
            raise table.error(f"no generator that runs is {label!r}{nearest_or_all(label, known)}", rule.number)
        matches += [(bool(named), rule.number, plant) for plant in found]
    for _, number, plant in sorted(matches, key=lambda match: match[0]):
        one_row, size = replace(table, cells=table.cells.loc[[number]]), np.array([plant.row["max_mw"]])
        (row,) = read_rows(one_row, columns.numbers, decimal, notes, capacities=size)
        for key in [key for key in plant.row if key.startswith(_OF_A_COST)] if row.keys() & _OWN_COST else []:
            del plant.row[key]
        plant.row.update(row)
