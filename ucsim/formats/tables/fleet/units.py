"""A row of a fleet table as a thermal unit, with what is assumed where the row is silent."""

from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from ucsim.errors import InputError
from ucsim.formats.start_times import PLACEHOLDER_HOURS, PREFERRED_WARMTHS, notice_hours
from ucsim.formats.tables.fleet.bands import has_pieces, piecewise_costs
from ucsim.formats.tables.fleet.fields import CURVE_POINTS, HEAT_RATES, MMBTU_A_MWH

Row = dict[str, float]
"""A unit's numbers by field, without the blank ones."""

LONG_AGO_HOURS = 1000
_START_TIMES = ("notice_h", *(f"{warmth}_start_time_h" for warmth in PREFERRED_WARMTHS))
_OF_COMMITMENT = ("startup_", "shutdown_", "no_load_cost", "min_up_h", "min_down_h", "hours_on", "hours_off")
_TYPICAL_REPAIR_HOURS = 48
_DEFAULTS = {
    "min_mw": "minimum output 0",
    "no_load_cost": "no no-load cost",
    "startup_cost": "free starts",
    "min_up_h": "minimum up time 1 h",
    "min_down_h": "minimum down time 1 h",
    "ramp_mw_h": "unlimited ramps",
}


class FleetRow(NamedTuple):
    """A row of the table: one unit, or several alike."""

    number: int
    name: str
    kinds: tuple[str, ...]
    row: Row

    @property
    def kind(self) -> str:
        return next(filter(None, self.kinds), "")


def is_placed(row: Row) -> bool:
    """Whether the row gives the unit's initial state."""
    return bool(_in_plain_fields(row).keys() & {"initial_mw", "initial_h"})


def _in_plain_fields(row: Row) -> Row:
    """The row with what modelling tools say in their own ways put as other tables would."""
    row = dict(row)
    if row.get("committable") == 0:  # it is always on, and no rule of starts and stops applies
        row = {key: value for key, value in row.items() if not key.startswith(_OF_COMMITMENT)} | {"must_run": 1.0}
    if "initial_h" not in row and row.keys() & {"hours_on", "hours_off"}:
        hours_on = row.get("hours_on", 0 if row.get("hours_off") else LONG_AGO_HOURS)
        row["initial_h"] = hours_on or -(row.get("hours_off") or LONG_AGO_HOURS)
    if row.get("efficiency"):
        row.setdefault("heat_rate_mmbtu_mwh", MMBTU_A_MWH / row["efficiency"])
    return row


def unit_record(row: Row, place: str) -> dict[str, Any]:
    """A row as a thermal unit in case-file form. `place` begins any error message."""
    if "max_mw" not in row:
        raise InputError(f"{place}: max_mw is missing")
    if row.get("efficiency", 0) > 1:
        raise InputError(f"{place}: efficiency {row['efficiency']:g} is above 1; for percentages, put % in the heading")
    row = _in_plain_fields(row)
    low, high = row.get("min_mw", 0.0), _maximum(row)
    if low > high:
        raise InputError(f"{place}: min_mw {low:g} is above max_mw {high:g}")
    up, down = (min(row.get(key, row.get("ramp_mw_h", inf)), high) for key in ("ramp_up_mw_h", "ramp_down_mw_h"))
    min_up, min_down = (max(ceil(row.get(key, 1) - 1e-9), 1) for key in ("min_up_h", "min_down_h"))
    is_on = row.get("initial_mw", row.get("initial_h", row.get("must_run", 0))) > 0
    age = ceil(abs(row.get("initial_h", 0))) or max(LONG_AGO_HOURS, min_up, min_down)
    return {
        "must_run": row.get("must_run", 0) > 0,
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": up,
        "ramp_down_limit": down,
        "ramp_startup_limit": min(row.get("startup_limit_mw", max(low, up)), high),
        "ramp_shutdown_limit": min(row.get("shutdown_limit_mw", max(low, down)), high),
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


def burn_curve(row: Row) -> list[dict[str, float]]:
    """MMBtu an hour at each output. Empty where the row's costs do not come from its fuel."""
    row = _in_plain_fields(row)
    if "marginal_cost" in row or not any(row.get(key) for key in HEAT_RATES):
        return []
    only_fuel = row | {"fuel_price": 1.0, "no_load_cost": 0.0, "vom": 0.0, "quadratic_cost": 0.0}
    points = _production(only_fuel, row.get("min_mw", 0.0), _maximum(row))["piecewise_production"]
    return [{"mw": point["mw"], "amount": point["cost"]} for point in points]


def burning(row: Row, fuel: str, place: str) -> dict[str, Any]:
    """As `unit_record`, with the fuel apart from the other costs. With no heat rate, its amounts are MWh."""
    record = unit_record(row, place)
    if not (curve := burn_curve(row)):
        ends = dict.fromkeys((record["power_output_minimum"], record["power_output_maximum"]))
        return record | {"fuel": {"name": fuel, "curve": [{"mw": mw, "amount": mw} for mw in ends]}}
    heat = row.get("start_heat_hot", 0.0)
    tiers = [tier | {"cost": max(tier["cost"] - heat * row["fuel_price"], 0.0)} for tier in record["startup"]]
    burnt = {"name": fuel, "curve": curve, "start": heat}
    return unit_record(row | {"fuel_price": 0.0}, place) | {"startup": tiers, "fuel": burnt}


def _maximum(row: Row) -> float:
    return float(f"{row['max_mw'] * row.get('max_pu', 1):.12g}")


def _production(row: Row, low: float, high: float) -> dict[str, Any]:
    fuel_price = row.get("fuel_price", 0.0)
    no_load = row.get("no_load_cost", 0.0)
    vom = row.get("vom", 0.0)  # variable operation and maintenance, per MWh
    if has_pieces(row):
        points = piecewise_costs(row, low, high)[0]
    elif "hr_avg_0" in row and "marginal_cost" not in row:
        # RTS-GMLC: the average heat rate at the first point, then incremental ones, in Btu per kWh.
        shares = [row[key] for k in range(1, CURVE_POINTS) if (key := f"output_pct_{k}") in row]
        mw = np.array([low, *(high * share for share in shares[:-1]), high])
        rates = np.array([row["hr_avg_0"], *(row.get(f"hr_incr_{k}", row["hr_avg_0"]) for k in range(1, len(mw)))])
        cost = no_load + (np.diff(mw, prepend=0) * (fuel_price * rates / 1e3 + vom)).cumsum()
        points = dict(zip(mw.tolist(), cost.tolist(), strict=True))
    else:
        no_load += fuel_price * row.get("heat_base", 0.0)
        slope = row.get("marginal_cost", fuel_price * row.get("heat_rate_mmbtu_mwh", 0.0) + vom)
        if row.get("quadratic_cost"):
            return {"quadratic_production": {"a": row["quadratic_cost"], "b": slope, "c": no_load}}
        points = {end: no_load + slope * end for end in (low, high)}
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points.items()]}


def _startup(row: Row, min_down: int) -> list[dict[str, float]]:
    """Start-up cost tiers: hot, then warm and cold where they cost more.

    A tier whose lag is no longer than the previous tier's replaces that tier, which no start could have used.
    """
    base, fuel_price = row.get("startup_cost", 0.0) + row.get("shutdown_cost", 0.0), row.get("fuel_price", 0.0)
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


def assumptions(rows: list[Row]) -> list[str]:
    stand_ins = {
        "ramp_mw_h": "ramp_up_mw_h",
        "no_load_cost": "hr_avg_0 heat_base cost_mw_0",
        "startup_cost": "start_heat_hot",
    }
    counts = {
        text: sum(not row.keys() & {key, *stand_ins.get(key, "").split()} for row in rows)
        for key, text in _DEFAULTS.items()
    }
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
        "the cost of a stop is paid at the start before it": sum(bool(row.get("shutdown_cost")) for row in rows),
        "marginal_cost is the whole cost of a MWh, so the heat rate and vom are not added": sum(
            "marginal_cost" in row and any(row.get(key) for key in (*HEAT_RATES, "vom")) for row in rows
        ),
        "a cost curve whose slope falls is lowered to its convex hull": sum(
            has_pieces(row) and piecewise_costs(row, row.get("min_mw", 0.0), _maximum(row))[1] for row in rows
        ),
        "a ramp of 0 means that output cannot move": sum(row.get("ramp_mw_h") == 0 for row in rows),
    }
    assumed = [f"{text} ({count} of {len(rows)} units)" for text, count in counts.items() if count]
    return [f"Assumed: {'; '.join(assumed)}."] if assumed else []
