"""The rows of RTS-GMLC's gen.csv as thermal units and storage, with periods of an hour."""

from collections import defaultdict
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from ucsim.formats.documents import to_record
from ucsim.formats.peers.rts_gmlc.files import Row
from ucsim.formats.start_times import PLACEHOLDER_HOURS, PREFERRED_WARMTHS, notice_hours
from ucsim.formats.tables.cells import listing
from ucsim.model.costs.hull import lower_hull
from ucsim.model.plants import Storage
from ucsim.model.unit import ThermalUnit

_MOST_POINTS = 50
_WARMTHS = ("Hot", "Warm", "Cold")
FUEL_PRICE, CO2 = "Fuel Price $/MMBTU", "Emissions CO2 Lbs/MMBTU"
_LONG_AGO_HOURS = 10_000
_SHARE_ROUNDING = 0.005  # of the maximum: how far a curve's ends may lie from the unit's limits

GENERATOR_NUMBERS = (
    *("PMax MW", "PMin MW", "Min Down Time Hr", "Min Up Time Hr", "Ramp Rate MW/Min"),
    *(f"Start Time {warmth} Hr" for warmth in _WARMTHS),
    *(f"Start Heat {warmth} MBTU" for warmth in _WARMTHS),
    *("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "FOR", "MTTF Hr", "MTTR Hr", "Scheduled Maint Weeks"),
    *(FUEL_PRICE, "VOM", "HR_avg_0", "Pump Load MW", "Storage Roundtrip Efficiency"),
    *(f"Output_pct_{k}" for k in range(_MOST_POINTS)),
    *(f"HR_incr_{k}" for k in range(1, _MOST_POINTS)),
)
STORAGE_NUMBERS = ("Max Volume GWh", "Initial Volume GWh")


def thermal_units(rows: dict[str, Row], notes: list[str]) -> dict[str, ThermalUnit]:
    """The units are off, and free to start."""
    units = {}
    remarked: dict[str, list[str]] = defaultdict(list)
    for name, row in rows.items():
        remarks: list[str] = []
        units[name] = to_record(ThermalUnit, _unit(row, remarks), f"{row.place}: unit {name!r}")
        for remark in dict.fromkeys(remarks):
            remarked[remark].append(name)
    notes += [f"{remark}: {listing(names, 3)}." for remark, names in remarked.items()]
    return units


def burning_unit(unit: ThermalUnit, row: Row, fuel: str) -> ThermalUnit:
    """The unit at the same costs, with its fuel apart. A start burns the heat of its cheapest tier."""
    price, vom = row.number(FUEL_PRICE), row.optional("VOM") or 0.0
    if not price:
        raise row.error("the fuel has no price, so its amounts cannot be told from the costs", FUEL_PRICE)
    points = unit.piecewise_production or ()
    heats = [row.optional(f"Start Heat {warmth} MBTU") or 0.0 for warmth in _WARMTHS]
    heat = max(each for each in (0.0, *heats) if price * each <= unit.startup[0].cost + 1e-6)
    curve = [{"mw": point.mw, "amount": (point.cost - vom * point.mw) / price} for point in points]
    changes = {
        "fuel": {"name": fuel, "curve": curve, "start": heat},
        "piecewise_production": [{"mw": point.mw, "cost": vom * point.mw} for point in points],
        "startup": [{"lag": tier.lag, "cost": abs(round(tier.cost - price * heat, 5))} for tier in unit.startup],
    }
    return to_record(ThermalUnit, dict(unit) | changes, row.place)


def start_notices(rows: dict[str, Row], notes: list[str]) -> dict[str, int]:
    """In hours, for the units that need any."""
    times = {
        name: [row.optional(f"Start Time {warmth.title()} Hr") for warmth in PREFERRED_WARMTHS]
        for name, row in rows.items()
    }
    hours = {name: notice_hours(given) for name, given in times.items()}
    notices = {name: notice for name, notice in hours.items() if notice}
    if notices:
        notes.append(
            f"{len(notices):,} units need notice of a start, up to {max(notices.values())} h: "
            "the warm start time, or else the hot or the cold one, rounded down."
        )
    if unknown := [name for name, notice in hours.items() if notice is None and any(times[name])]:
        notes.append(
            f"Start times of {PLACEHOLDER_HOURS} h or more are placeholders, so these need no notice: "
            f"{listing(unknown, 3)}."
        )
    return notices


def storage_unit(row: Row, reservoir: Row) -> Storage:
    """`reservoir` is the head reservoir's row of storage.csv. Its volume is energy that can be given back."""
    efficiency = row.number("Storage Roundtrip Efficiency")
    if not 1 < efficiency <= 100:
        raise row.error(f"{efficiency:g} is not a percentage above 1 and up to 100", "Storage Roundtrip Efficiency")
    storage = {
        "bus": row.text("Bus ID"),
        "energy_maximum": round(1000 * reservoir.number("Max Volume GWh"), 6),
        "energy_t0": round(1000 * reservoir.number("Initial Volume GWh"), 6),
        "charge_maximum": row.number("Pump Load MW"),
        "discharge_maximum": row.number("PMax MW"),
        "charge_efficiency": efficiency / 100,
    }
    return to_record(Storage, storage, f"{row.place} and {reservoir.place}: storage {row.text('GEN UID')!r}")


def _unit(row: Row, remarks: list[str]) -> dict[str, Any]:
    """A row in case-file form. Whatever had to be assumed or changed is added to `remarks`."""
    low, high = row.number("PMin MW"), row.number("PMax MW")
    if low > high:
        raise row.error(f"PMin MW {low:g} is above PMax MW {high:g}")
    times = row.number("Min Up Time Hr"), row.number("Min Down Time Hr")
    min_up, min_down = (max(_whole_hours(hours), 1) for hours in times)
    if any(hours % 1 for hours in times):
        remarks.append("Minimum times are rounded up to whole hours")
    is_nuclear = row.text("Unit Type").upper() == "NUCLEAR"
    if is_nuclear:
        remarks.append("Assumed to be must-run, as nuclear")
    if row.optional("Scheduled Maint Weeks"):
        remarks.append("Scheduled maintenance has no dates, and is left out")
    ramp = round(60 * row.number("Ramp Rate MW/Min"), 6)
    return {
        "bus": row.text("Bus ID"),
        "must_run": is_nuclear,
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": ramp,
        "ramp_down_limit": ramp,
        "ramp_startup_limit": low,
        "ramp_shutdown_limit": low,
        "time_up_minimum": min_up,
        "time_down_minimum": min_down,
        "unit_on_t0": False,
        "power_output_t0": 0.0,
        "time_up_t0": 0,
        "time_down_t0": max(_LONG_AGO_HOURS, min_up, min_down),
        "startup": _startup(row, min_down, remarks),
        "piecewise_production": _production(row, low, high, remarks),
        "outage": _outage(row),
    }


def _whole_hours(hours: float) -> int:
    return ceil(hours - 1e-9)


def _production(row: Row, low: float, high: float, remarks: list[str]) -> list[dict[str, float]]:
    """Heat rates are in Btu per kWh: the average at the first point, then the increment up to each later one."""
    count = 1 + max((k for k in range(_MOST_POINTS) if row.optional(f"Output_pct_{k}")), default=0)
    mw = [high * row.number(f"Output_pct_{k}") for k in range(count)]
    if mw[0] > (1 + _SHARE_ROUNDING) * high or (count == 1 and high - low > _SHARE_ROUNDING * high):
        raise row.error(
            f"its Output_pct columns run from {mw[0]:g} to {mw[-1]:g} MW, but its limits are {low:g} and {high:g} MW"
        )
    mw = [round(output, 6) for output in mw]
    for end, limit in ((0, low), (-1, high)):
        mw[end] = limit if abs(mw[end] - limit) <= _SHARE_ROUNDING * high else mw[end]
    if any(right < left for left, right in pairwise(mw)):
        raise row.error("its Output_pct columns must rise")
    rates = np.array([row.number("HR_avg_0"), *(row.number(f"HR_incr_{k}") for k in range(1, count))])
    per_mwh = row.number(FUEL_PRICE) * rates / 1000 + (row.optional("VOM") or 0.0)
    costs = (np.diff(mw, prepend=0) * per_mwh).cumsum()
    if (mw[0], mw[-1]) != (low, high) and count > 1:
        remarks.append("A heat-rate curve that does not end at the unit's limits is cut there, or goes straight on")
        outputs = np.unique(np.clip([low, high, *mw], low, high))
        beyond = per_mwh[1] * (outputs - mw[0]).clip(max=0) + per_mwh[-1] * (outputs - mw[-1]).clip(0)
        mw, costs = outputs.tolist(), np.interp(outputs, mw, costs) + beyond
    convex = lower_hull(mw, costs.tolist())
    if (bulge := (costs - convex).max()) > 1e-9 * costs.max():
        remarks.append(f"A cost curve that is not convex is lowered to its convex hull, by up to {bulge:.3g} an hour")
    return [{"mw": output, "cost": round(cost, 6)} for output, cost in dict(zip(mw, convex, strict=True)).items()]


def _startup(row: Row, min_down: int, remarks: list[str]) -> list[dict[str, float]]:
    """A start time is how long after a stop the unit is that warm. Of tiers that begin together, the coldest holds."""
    fixed = row.optional("Non Fuel Start Cost $") or 0.0
    if shutdown := row.optional("Non Fuel Shutdown Cost $"):
        remarks.append("The cost of a stop is paid with each start")
        fixed += shutdown
    by_lag: dict[int, float] = {}
    for warmth in _WARMTHS:
        hours, heat = f"Start Time {warmth} Hr", f"Start Heat {warmth} MBTU"
        if row.sheet.has(heat) and row.optional(hours) is None and row.optional(heat) is None:
            continue
        lag = max(_whole_hours(row.number(hours)), min_down, *by_lag)
        by_lag[lag] = round(fixed + row.number(FUEL_PRICE) * row.number(heat), 6)
    tiers: list[dict[str, float]] = []
    for lag, cost in (by_lag or {min_down: fixed}).items():
        if not tiers or cost > tiers[-1]["cost"]:
            tiers.append({"lag": lag if tiers else min_down, "cost": cost})
        elif cost < tiers[-1]["cost"]:
            remarks.append("A colder start that is listed as cheaper costs the same as the warmer one")
    return tiers


def _outage(row: Row) -> dict[str, float] | None:
    """Hourly chances of failure and repair, from the mean times, or else from the forced outage rate."""
    to_failure, rate = row.optional("MTTF Hr"), row.optional("FOR")
    if not to_failure and not rate:
        return None
    to_repair = row.number("MTTR Hr")
    if to_repair < 1:
        raise row.error(f"{to_repair:g} is less than an hour, for a unit that can fail", "MTTR Hr")
    if to_failure:
        return {"failure": 1 / to_failure, "repair": 1 / to_repair}
    if not rate or rate >= 1:
        raise row.error(f"{rate:g} is not a fraction below 1", "FOR")
    return {"failure": rate / (1 - rate) / to_repair, "repair": 1 / to_repair}
