"""A spreadsheet of generators, as the thermal units of an hourly case."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.formats.documents import to_record
from ucsim.formats.tables.cells import Table, listing, option_hint, read_table
from ucsim.formats.tables.fleet.bands import check_bands
from ucsim.formats.tables.fleet.columns import FleetColumns, header_finder, recognised
from ucsim.formats.tables.fleet.fields import OF_PLANTS
from ucsim.formats.tables.fleet.kinds import is_not_thermal, system_kind
from ucsim.formats.tables.fleet.prices import GivenPrices, fill_prices
from ucsim.formats.tables.fleet.rows import MAY_BE_NEGATIVE, read_rows
from ucsim.formats.tables.fleet.system_rows import SystemParts, fuels_of
from ucsim.formats.tables.fleet.units import FleetRow, Row, assumptions, burning, is_placed, unit_record
from ucsim.formats.tables.headings import words
from ucsim.formats.tables.numbers import looks_numeric
from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.model.limits import MOST_UNITS
from ucsim.model.plants import Storage
from ucsim.model.recording import SystemRules
from ucsim.model.unit import ThermalUnit

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\W*", re.IGNORECASE)
_PLACE = re.compile(r"\b(bus|node|(sub)?station|plant|site|facility)\b")


class FleetTable(NamedTuple):
    units: dict[str, ThermalUnit]
    unplaced: list[str]
    """The units whose initial state the table does not give. They are off, and free to start."""
    kinds: dict[str, str]
    """The fuel or technology of each unit that has one."""
    storage: dict[str, Storage]
    system: SystemRules


def read_fleet(
    path: Path,
    sheet: str | None,
    chosen: Mapping[str, str],
    decimal: str | None,
    notes: list[str],
    prices: GivenPrices | None = None,
    has_hourly_price: Callable[[str], bool] = lambda _: False,
) -> FleetTable:
    """`chosen` maps headings to fields, as --fleet-column does. Each assumption made is appended to `notes`.

    `has_hourly_price` says whether the history prices a kind of fuel.
    """
    wanted = "the columns name, max_mw and marginal_cost; name yours with --fleet-column"
    table = read_table(path, header_finder(chosen), wanted, sheet, "--fleet-sheet")
    if len(table.cells) > MOST_UNITS:
        raise _too_many(table, len(table.cells))
    columns = recognised(table, chosen, decimal, notes)
    if not columns.numbers.keys() & {"max_mw", "plant_mw"}:
        hint = option_hint("--fleet-column", "HEADING=max_mw")
        raise table.error(f"none of {listing(table.header)} gives max_mw; say which does with {hint}")
    table = _with_whole_names(without_remarks(table, columns, notes), columns, notes)
    others = _system_rows(table, columns, decimal, notes)
    thermal = replace(table, cells=table.cells.drop([plant.number for _, plant in others]))
    plants = _thermal_plants(thermal, columns, decimal, notes)
    return assembled(table, plants, others, prices, has_hourly_price, notes)


def assembled(
    table: Table,
    plants: list[FleetRow],
    others: list[tuple[str, FleetRow]],
    prices: GivenPrices | None,
    has_hourly_price: Callable[[str], bool],
    notes: list[str],
) -> FleetTable:
    """From the thermal rows, and the others with their kinds. The `table` only names the place of a fault."""
    for plant in plants:
        check_bands(plant.row, str(table.error(f"unit {plant.name!r}", plant.number)))
    priced_kinds = {plant.kind for plant in plants if plant.kind and has_hourly_price(plant.kind)}
    fill_prices(table, plants, prices or GivenPrices(), notes)
    if (count := sum(plant.row["count"] for plant in plants)) > MOST_UNITS:
        raise _too_many(table, count)
    fleet, fuels = FleetTable({}, [], {}, {}, SystemRules()), fuels_of(plants, priced_kinds)
    for plant in plants:
        _add_units(fleet, plant, table, fuels[plant.number][0] if plant.number in fuels else None)
    by_name = dict(fuels.values())
    costs = [
        full_load_cost(unit.with_fuel_at(float(np.mean(by_name[unit.fuel.name].price))) if unit.fuel else unit)
        for unit in fleet.units.values()
    ]
    rows, names = SystemParts(table, float(np.median(costs))), set(fleet.units)
    for kind, plant in others:
        if not plant.name or plant.name in names:
            raise table.error(f"the name {plant.name!r} is blank or used twice", plant.number)
        names.add(plant.name)
        rows.add(kind, plant)
    notes += assumptions([plant.row for plant in plants]) + rows.notes()
    return fleet._replace(storage=rows.storage, system=rows.rules(by_name))


def _with_whole_names(table: Table, columns: FleetColumns, notes: list[str]) -> Table:
    """An ID may count within a bus or a station. The name is then both."""
    cells, name = table.cells, columns.name
    if name is None or not cells[name].duplicated().any():
        return table
    for place in (k for k, heading in enumerate(table.header) if k != name and _PLACE.search(words(heading))):
        if not (names := cells[place] + " " + cells[name]).duplicated().any() and (cells[[place, name]] != "").all(
            axis=None
        ):
            notes.append(f"{table.header[name]!r} repeats, so each unit is named by {table.header[place]!r} and that.")
            cells = cells.copy()
            cells[name] = names
            return replace(table, cells=cells)
    return table


def _system_rows(
    table: Table, columns: FleetColumns, decimal: str | None, notes: list[str]
) -> list[tuple[str, FleetRow]]:
    """The rows of markets, and those of storage and hydro that give their energy, each with that kind."""
    energy, found = columns.numbers.get("energy_mwh"), []
    for plant in listed(table, columns):
        has_energy = energy is not None and looks_numeric(str(table.cells.at[plant.number, energy.position]))
        if kind := system_kind(plant.kinds, has_energy):
            one_row = replace(table, cells=table.cells.loc[[plant.number]])
            signed = (*MAY_BE_NEGATIVE, "min_mw") if kind == "market" else MAY_BE_NEGATIVE
            plant.row.update(*read_rows(one_row, columns.numbers, decimal, notes, signed))
            found += [] if plant.row.get("in_service") == 0 or plant.row.get("energy_mwh") == 0 else [(kind, plant)]
    return found


def listed(table: Table, columns: FleetColumns) -> list[FleetRow]:
    """Every row, with no numbers yet."""
    cells = table.cells
    names = [f"row {number}" for number in cells.index] if columns.name is None else cells[columns.name].tolist()
    return [
        FleetRow(number, name, tuple(kinds), {})
        for number, name, kinds in zip(cells.index, names, cells[columns.kinds].to_numpy().tolist(), strict=True)
    ]


def _too_many(table: Table, count: float) -> Exception:
    return table.error(f"{count:,.0f} units, but a case holds at most {MOST_UNITS:,}; merge or drop some")


def _add_units(fleet: FleetTable, plant: FleetRow, table: Table, fuel: str | None) -> None:
    place = str(table.error(f"unit {plant.name!r}", plant.number))
    unit = to_record(ThermalUnit, burning(plant.row, fuel, place) if fuel else unit_record(plant.row, place), place)
    count = int(plant.row["count"])
    for name in [plant.name] if count == 1 else [f"{plant.name} {k + 1}" for k in range(count)]:
        if not name or name in fleet.units:
            twice = f"the name {name!r} is used twice; rename one, or add a column of the bus or the station"
            raise table.error(twice if name else "the unit has no name", plant.number)
        fleet.units[name] = unit
        if not is_placed(plant.row):
            fleet.unplaced.append(name)
        if plant.kind:
            fleet.kinds[name] = plant.kind


def without_remarks(table: Table, columns: FleetColumns, notes: list[str]) -> Table:
    cells = table.cells
    labels = cells[0 if columns.name is None else columns.name]
    is_remark = ((cells != "").sum(axis=1) == 1) | labels.map(lambda name: bool(_TOTAL.fullmatch(name)))
    if columns.name is None:
        is_remark &= ~labels.map(looks_numeric)  # a unit whose cost is blank
    if is_remark.any():
        remarks = [next(filter(None, row)) for row in cells[is_remark].to_numpy().tolist()]
        notes.append(f"Rows taken as remarks or totals: {listing(remarks, 4)}.")
    return replace(table, cells=cells[~is_remark])


def _thermal_plants(table: Table, columns: FleetColumns, decimal: str | None, notes: list[str]) -> list[FleetRow]:
    """The rows that are not wind, solar or storage, and that can run."""
    cells = table.cells
    if columns.name is None:
        notes.append("No column gives the units' names, so they are named by their rows (see --fleet-column).")
    plants, thermal = listed(table, columns), {k: each for k, each in columns.numbers.items() if k not in OF_PLANTS}
    # The numbers of rows that their kind rules out are not read, so they cannot be at fault.
    readable = [plant for plant in plants if not (any(plant.kinds) and is_not_thermal(plant.name, plant.kinds, {}))]
    readable_table = replace(table, cells=cells.loc[[plant.number for plant in readable]])
    for plant, row in zip(readable, read_rows(readable_table, thermal, decimal, notes), strict=True):
        plant.row.update(row)
    if others := [plant for plant in plants if is_not_thermal(plant.name, plant.kinds, plant.row)]:
        shown = listing([plant.name for plant in others], 4)
        advice = ", or a storage's energy_mwh" * any(system_kind(plant.kinds, True) for plant in others)
        notes.append(f"Left out, as wind, solar or storage (give their output with --renewables{advice}): {shown}.")
    left_out = {plant.number for plant in others}
    if idle := [plant for plant in plants if plant.number not in left_out and _cannot_run(plant.row)]:
        shown = listing([plant.name for plant in idle], 4)
        notes.append(f"Left out, as out of service, or with no capacity or no priced fuel: {shown}.")
    left_out |= {plant.number for plant in idle}
    for column in (each.position for key, each in columns.numbers.items() if key in OF_PLANTS):
        cell = cells[column].to_dict()
        if unread := [each.name for each in plants if each.number not in left_out and cell[each.number].strip("0.")]:
            notes.append(
                f"{table.header[column]!r} is for storage and hydro, and is not read for {listing(unread, 4)}."
            )
    if len(left_out) < len(plants):
        return [plant for plant in plants if plant.number not in left_out]
    problem = "there is no thermal unit"
    if idle and {"plant_mw", "max_mw"} <= columns.numbers.keys():
        existing = table.header[columns.numbers["plant_mw"].position]
        problem += (
            f" with any capacity; for one of each kind, give {option_hint('--fleet-column', f'{existing}=ignore')}"
        )
    raise table.error(problem)


def _cannot_run(row: Row) -> bool:
    has_none = any(row.get(key) == 0 for key in ("max_mw", "max_pu", "count", "in_service"))
    return has_none or ("hr_avg_0" in row and row.get("fuel_price") == 0)
