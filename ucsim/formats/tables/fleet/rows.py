"""The numbers in a fleet table's rows, by field."""

from collections.abc import Mapping
from math import isnan

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.tables.cells import Table, squashed
from ucsim.formats.tables.fleet.columns import Column
from ucsim.formats.tables.fleet.units import LONG_AGO_HOURS, Row
from ucsim.formats.tables.numbers import Numbers

YES_OR_NO = dict.fromkeys(("yes", "y", "true", "x", "on"), 1.0) | dict.fromkeys(("no", "n", "false", "off"), 0.0)
_UNLIMITED = dict.fromkeys(("inf", "unlimited", "∞"), np.nan)
MAY_BE_NEGATIVE = ("marginal_cost", "no_load_cost", "initial_h")
_SIZES = ("max_mw", "plant_mw", "count")


def read_rows(
    table: Table,
    columns: Mapping[str, Column],
    decimal: str | None,
    notes: list[str],
    signed: tuple[str, ...] = MAY_BE_NEGATIVE,
    capacities: Floats | None = None,
) -> list[Row]:
    """Each row's numbers for one of its units, in the case's units. `capacities` stand in for a blank max_mw."""
    if table.cells.empty:
        return []
    numbers = Numbers(table, dict.fromkeys(column.position for column in columns.values()), decimal, notes)
    values = {
        field: _read_column(table, numbers, field, column, field in signed) * column.unit.factor
        for field, column in columns.items()
    }
    values["max_mw"], values["count"] = _sizes(*(values.get(key, np.full(len(table.cells), np.nan)) for key in _SIZES))
    if capacities is not None:
        values["max_mw"] = np.where(np.isnan(values["max_mw"]), capacities, values["max_mw"])
    for row in table.cells.index[values["count"] % 1 > 0]:
        raise table.error("the count of units is not a whole number", row, columns["count"].position)
    for field, column in columns.items():
        if column.unit.is_share:
            values[field] = values[field] * values["max_mw"]
    return [
        {field: float(f"{value:.12g}") for field, value in zip(values, row, strict=True) if not isnan(value)}
        for row in zip(*values.values(), strict=True)
    ]


def _sizes(unit_mw: Floats, plant_mw: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Each row's MW a unit, and its count of units. A plant is split evenly, into units of about the stated size."""
    # GenX writes a size of 0 or 1 for a plant that is not made of units.
    by_size = np.round(plant_mw / np.where(unit_mw > 1, unit_mw, np.inf)).clip(1)
    count = np.where(np.isnan(count), np.nan_to_num(by_size, nan=1), count)
    return np.where(np.isnan(plant_mw), unit_mw, plant_mw / count.clip(1)), count


def _read_column(table: Table, numbers: Numbers, field: str, column: Column, is_signed: bool) -> Floats:
    """A column's numbers in the table's unit, with NaN for blanks."""
    words = None
    if field in ("must_run", "initial_h", "committable", "in_service") or field.startswith("is_"):
        words = YES_OR_NO
    elif field.startswith("ramp"):
        words = _UNLIMITED
    values = numbers.column(column.position, "%" if column.unit_name.startswith("pct") else column.unit_name, words)
    if not is_signed:
        for row in table.cells.index[values < 0]:
            raise table.error(f"{table.cells.at[row, column.position]!r} is below zero", row, column.position)
    if (
        field == "initial_h"
        and np.isin(values[~np.isnan(values)], (0, 1)).all()
        and "h" not in squashed(table.header[column.position])
    ):
        # The column gives on (1) or off (0), not hours. Make it a long time on (positive) or off (negative).
        values = LONG_AGO_HOURS * (2 * values - 1)
    return values
