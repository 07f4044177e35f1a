"""A spreadsheet of generators, as the thermal units of an hourly case."""

import re
from collections.abc import Mapping
from math import ceil, inf, isnan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.documents import to_record
from ucsim.formats.start_times import PLACEHOLDER_HOURS, PREFERRED_WARMTHS, notice_hours
from ucsim.formats.tables.cells import Table, listing, read_table, squashed
from ucsim.formats.tables.fleet_columns import CURVE_POINTS, Column, header_finder, recognised
from ucsim.formats.tables.numbers import Numbers
from ucsim.model.limits import MOST_UNITS
from ucsim.model.unit import ThermalUnit

Row = dict[str, float]
"""A unit's numbers by field, without the blank ones."""

_COSTS = ("marginal_cost", "heat_rate_mmbtu_mwh", "hr_avg_0", "quadratic_cost")
_START_TIMES = ("notice_h", *(f"{warmth}_start_time_h" for warmth in PREFERRED_WARMTHS))
_NOT_THERMAL = re.compile(r"wind|solar|pv\b|storage|battery|csp", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\W*", re.IGNORECASE)
_YES_OR_NO = dict.fromkeys(("yes", "y", "true", "x", "on"), 1.0) | dict.fromkeys(("no", "n", "false", "off"), 0.0)
_UNLIMITED = dict.fromkeys(("inf", "unlimited", "∞"), np.nan)
_MAY_BE_NEGATIVE = ("marginal_cost", "no_load_cost", "initial_h")
_LONG_AGO_HOURS = 1000
_TYPICAL_REPAIR_HOURS = 48
_DEFAULTS = {
    "min_mw": "minimum output 0",
    "no_load_cost": "no no-load cost",
    "startup_cost": "free starts",
    "min_up_h": "minimum up time 1 h",
    "min_down_h": "minimum down time 1 h",
    "ramp_mw_h": "unlimited ramps",
}


class FleetTable(NamedTuple):
    units: dict[str, ThermalUnit]
    unplaced: list[str]
    """The units whose initial state the table does not give. They are off, and free to start."""


def read_fleet(
    path: Path, sheet: str | None, chosen: Mapping[str, str], decimal: str | None, notes: list[str]
) -> FleetTable:
    """`chosen` maps headings to fields, as --fleet-column does. Each assumption made is appended to `notes`."""
    wanted = "the columns name, max_mw and marginal_cost; name yours with --fleet-column"
    table = read_table(path, header_finder(chosen), wanted, sheet, "--fleet-sheet")
    columns = recognised(table, chosen, notes)
    cost_field = next((field for field in _COSTS if field in columns), _COSTS[0])
    for field in ("name", "max_mw", cost_field):
        if field not in columns:
            raise table.error(
                f'none of {listing(table.header)} gives {field}; say which does with --fleet-column "HEADING={field}"'
            )
    table = _units_only(table, columns, notes)
    units: dict[str, ThermalUnit] = {}
    rows, left_out = {}, []
    for number, name, row in zip(
        table.cells.index, table.cells[columns["name"].position], _rows(table, columns, decimal, notes), strict=True
    ):
        if not name or name in units:
            raise table.error(f"the name {name!r} is used twice" if name else "the unit has no name", number)
        if row.get("max_mw") == 0 or ("hr_avg_0" in row and row.get("fuel_price") == 0):
            left_out.append(name)
            continue
        place = f"{table.source}, row {number}: unit {name!r}"
        units[name] = to_record(ThermalUnit, _unit(row, place), place)
        rows[name] = row
    if left_out:
        notes.append(f"Left out, with no capacity or no priced fuel: {listing(left_out, 4)}.")
    if not units:
        raise table.error("there is no thermal unit")
    notes += _assumptions(list(rows.values()))
    return FleetTable(units, [name for name, row in rows.items() if not row.keys() & {"initial_mw", "initial_h"}])


def _units_only(table: Table, columns: Mapping[str, Column], notes: list[str]) -> Table:
    """The table without remarks, totals and rows of wind, solar or storage."""
    cells = table.cells
    if len(cells) > MOST_UNITS:
        raise table.error(f"{len(cells):,} rows, but a case holds at most {MOST_UNITS:,} units; merge or drop some")
    names = cells[columns["name"].position]
    is_remark = ((cells != "").sum(axis=1) == 1) | names.map(lambda name: bool(_TOTAL.fullmatch(name)))
    if is_remark.any():
        remarks = [next(filter(None, row)) for row in cells[is_remark].to_numpy().tolist()]
        notes.append(f"Rows taken as remarks or totals: {listing(remarks, 4)}.")
    is_left_out = is_remark
    if "kind" in columns:
        is_left_out = is_remark | cells[columns["kind"].position].map(lambda kind: bool(_NOT_THERMAL.search(kind)))
    is_not_thermal = is_left_out & ~is_remark
    if is_not_thermal.any():
        others = listing(names[is_not_thermal].tolist(), 4)
        notes.append(f"Left out, as wind, solar or storage (give their output with --renewables): {others}.")
    return Table(table.source, table.header, cells[~is_left_out], table.delimiter)


def _rows(table: Table, columns: Mapping[str, Column], decimal: str | None, notes: list[str]) -> list[Row]:
    """Each row's numbers, converted to the case's units."""
    numeric = {field: column for field, column in columns.items() if field not in ("name", "kind")}
    numbers = Numbers(table, dict.fromkeys(column.position for column in numeric.values()), decimal, notes)
    values: dict[str, Floats] = {}
    # max_mw is read first, because other columns may be shares of it.
    for field, column in sorted(numeric.items(), key=lambda entry: entry[0] != "max_mw"):
        values[field] = _read_column(table, numbers, field, column) * column.unit.factor
        if column.unit.is_share:
            values[field] = values[field] * values["max_mw"]
    return [
        {field: float(f"{value:.12g}") for field, value in zip(values, row, strict=True) if not isnan(value)}
        for row in zip(*values.values(), strict=True)
    ]


def _read_column(table: Table, numbers: Numbers, field: str, column: Column) -> Floats:
    """A column's numbers in the table's unit, with NaN for blanks."""
    words = None
    if field in ("must_run", "initial_h"):
        words = _YES_OR_NO
    elif field.startswith("ramp"):
        words = _UNLIMITED
    values = numbers.column(column.position, "%" if column.unit_name.startswith("pct") else column.unit_name, words)
    if field not in _MAY_BE_NEGATIVE:
        for row in table.cells.index[values < 0]:
            raise table.error(f"{table.cells.at[row, column.position]!r} is below zero", row, column.position)
    if (
        field == "initial_h"
        and np.isin(values[~np.isnan(values)], (0, 1)).all()
        and "h" not in squashed(table.header[column.position])
    ):
        # The column gives on (1) or off (0), not hours. Make it a long time on (positive) or off (negative).
        values = _LONG_AGO_HOURS * (2 * values - 1)
    return values


def _unit(row: Row, place: str) -> dict[str, Any]:
    """A row as a thermal unit in case-file form. `place` begins any error message."""
    if "max_mw" not in row or not row.keys() & set(_COSTS):
        raise InputError(f"{place}: {'a cost' if 'max_mw' in row else 'max_mw'} is missing")
    low, high = row.get("min_mw", 0.0), row["max_mw"]
    if low > high:
        raise InputError(f"{place}: min_mw {low:g} is above max_mw {high:g}")
    if row.keys() & {"heat_rate_mmbtu_mwh", "hr_avg_0"} and not row.keys() & {"fuel_price", "marginal_cost"}:
        raise InputError(f"{place}: it has a heat rate, but no fuel_price")
    up, down = (min(row.get(key, row.get("ramp_mw_h", inf)), high) for key in ("ramp_up_mw_h", "ramp_down_mw_h"))
    min_up, min_down = (max(ceil(row.get(key, 1) - 1e-9), 1) for key in ("min_up_h", "min_down_h"))
    is_on = row.get("initial_mw", row.get("initial_h", row.get("must_run", 0))) > 0
    age = ceil(abs(row.get("initial_h", 0))) or max(_LONG_AGO_HOURS, min_up, min_down)
    return {
        "must_run": row.get("must_run", 0) > 0,
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": up,
        "ramp_down_limit": down,
        "ramp_startup_limit": max(low, up),
        "ramp_shutdown_limit": max(low, down),
        "time_up_minimum": min_up,
        "time_down_minimum": min_down,
        "unit_on_t0": is_on,
        "power_output_t0": row.get("initial_mw", low if is_on else 0.0),
        "time_up_t0": age if is_on else 0,
        "time_down_t0": 0 if is_on else age,
        "start_notice": notice_hours(map(row.get, _START_TIMES)) or 0,
        "startup": _startup(row, min_down),
        "outage": _outage(row, place),
    } | _production(row, low, high)


def _production(row: Row, low: float, high: float) -> dict[str, Any]:
    fuel_price = row.get("fuel_price", 0.0)
    no_load = row.get("no_load_cost", 0.0)
    vom = row.get("vom", 0.0)  # variable operation and maintenance, per MWh
    if "hr_avg_0" in row and "marginal_cost" not in row:
        # RTS-GMLC: the average heat rate at the first point, then incremental ones, in Btu per kWh.
        shares = [row[key] for k in range(1, CURVE_POINTS) if (key := f"output_pct_{k}") in row]
        mw = np.array([low, *(high * share for share in shares[:-1]), high])
        rates = np.array([row["hr_avg_0"], *(row.get(f"hr_incr_{k}", row["hr_avg_0"]) for k in range(1, len(mw)))])
        cost = no_load + (np.diff(mw, prepend=0) * (fuel_price * rates / 1e3 + vom)).cumsum()
        points = dict(zip(mw.tolist(), cost.tolist(), strict=True))
    else:
        slope = row.get("marginal_cost", fuel_price * row.get("heat_rate_mmbtu_mwh", 0.0) + vom)
        if row.get("quadratic_cost"):
            return {"quadratic_production": {"a": row["quadratic_cost"], "b": slope, "c": no_load}}
        points = {end: no_load + slope * end for end in (low, high)}
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points.items()]}


def _startup(row: Row, min_down: int) -> list[dict[str, float]]:
    """Start-up cost tiers: hot, then warm and cold where they cost more.

    A tier whose lag is no longer than the previous tier's replaces that tier, which no start could have used.
    """
    base, fuel_price = row.get("startup_cost", 0.0), row.get("fuel_price", 0.0)
    tiers = {min_down: base + fuel_price * row.get("start_heat_hot", 0.0)}
    for kind in ("warm", "cold"):
        cost = base + fuel_price * row.get(f"start_heat_{kind}", 0.0)
        if kind == "cold":
            cost = row.get("cold_start_cost", cost)
        if cost > max(tiers.values()):
            after = row.get(f"{kind}_after_h", 2 * min_down)
            tiers[max(ceil(after), *tiers)] = cost
    return [{"lag": lag, "cost": cost} for lag, cost in tiers.items()]


def _outage(row: Row, place: str) -> dict[str, float] | None:
    """Hourly chances of failure and repair, from the mean time to failure or else the forced outage rate."""
    repair_hours = max(row.get("mttr_h") or _TYPICAL_REPAIR_HOURS, 1.0)
    rate = row.get("outage_rate", 0.0)
    if row.get("mttf_h"):
        return {"failure": 1 / row["mttf_h"], "repair": 1 / repair_hours}
    if rate >= 0.5:
        raise InputError(
            f"{place}: outage_rate {rate:g} is not a fraction below 0.5; for percentages, put % in the heading"
        )
    return {"failure": rate / (1 - rate) / repair_hours, "repair": 1 / repair_hours} if rate else None


def _assumptions(rows: list[Row]) -> list[str]:
    stand_ins = {"ramp_mw_h": "ramp_up_mw_h", "no_load_cost": "hr_avg_0", "startup_cost": "start_heat_hot"}
    counts = {text: sum(not row.keys() & {key, stand_ins.get(key)} for row in rows) for key, text in _DEFAULTS.items()}
    counts |= {
        "minimum times rounded up to whole hours": sum(
            bool(row.get("min_up_h", 0) % 1 or row.get("min_down_h", 0) % 1) for row in rows
        ),
        f"repairs in {_TYPICAL_REPAIR_HOURS} h": sum(
            bool(row.get("mttf_h") or row.get("outage_rate")) and not row.get("mttr_h") for row in rows
        ),
        "cold after twice the minimum down time": sum(
            "cold_start_cost" in row and "cold_after_h" not in row for row in rows
        ),
        "a start needs notice, of its start time rounded down to whole hours": sum(
            bool(notice_hours(map(row.get, _START_TIMES))) for row in rows
        ),
        f"a start time of {PLACEHOLDER_HOURS} h or more stands for none given": sum(
            any(row.get(key, 0) >= PLACEHOLDER_HOURS for key in _START_TIMES) for row in rows
        ),
        "a ramp of 0 means that output cannot move": sum(row.get("ramp_mw_h") == 0 for row in rows),
    }
    assumed = [f"{text} ({count} of {len(rows)} units)" for text, count in counts.items() if count]
    return [f"Assumed: {'; '.join(assumed)}."] if assumed else []
