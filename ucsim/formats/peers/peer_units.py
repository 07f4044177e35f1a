"""Another tool's generator as one of ours. Its limits may vary by period, and its status may be fixed."""

from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.formats.peers.entry import Entry
from ucsim.formats.peers.peer_case import PeerCase

LONG_AGO = 10_000
"""Periods in a status whose beginning does not matter."""


class Polynomial(NamedTuple):
    """a·p² + b·p + c an hour."""

    a: float
    b: float
    c: float


Curve = Polynomial | list[tuple[float, float]]
"""Or points of MW and cost an hour. Past the first and the last, the curve goes straight on."""


@dataclass
class PeerUnit:
    """Durations count periods, and ramps are MW a period."""

    bus: str
    low: Floats
    high: Floats
    curve: Curve
    is_on: bool = True
    age: int = LONG_AGO
    """Periods in that status, at the start."""
    output: float | None = None
    """Before the first period. If it is not known, that period has no ramp limit."""
    may_stop_at_once: bool | None = None
    """Whether it may be off in the first period, if its tool does not settle that by the shut-down limit."""
    status: Floats | None = None
    """By period: 1 where it must be on, 0 where it must be off, and NaN where it is free."""
    ramps: tuple[Floats | float, Floats | float] = (inf, inf)
    startup_limit: float = inf
    shutdown_limit: float = inf
    ramps_only_while_on: bool = True
    min_up: int = 1
    min_down: int = 1
    start_costs: dict[int, float] = field(default_factory=dict)
    """By the periods off after which each applies."""
    stop_cost: float = 0.0
    fuel: tuple[Floats, Curve] | None = None
    """A price by period, and the amounts that are burnt an hour."""
    rules: dict[str, Any] = field(default_factory=dict)
    """Operating rules, under a case's own keys."""


def price_output(peer: PeerCase, entry: Entry, unit: PeerUnit, price: Floats) -> None:
    """Adds a cost a MWh to a polynomial. One that varies by period is that of a fuel of the unit's own."""
    assert isinstance(unit.curve, Polynomial)
    if np.ptp(price) == 0:
        unit.curve = unit.curve._replace(b=float(price[0]))
    elif peer.keeps("varying-costs", entry.name):
        least = min(float(price.min()), 0.0)  # a fuel's price is never negative
        unit.curve, unit.fuel = unit.curve._replace(b=least), (price - least, Polynomial(0, 1, 0))
    else:
        unit.curve = unit.curve._replace(b=float(price.mean()))


def add_profiled(peer: PeerCase, entry: Entry, unit: PeerUnit) -> None:
    """A generator with no status. Without ramps it is a renewable if it is free, and a market if it can draw power.

    Otherwise it is a unit that is always on.
    """
    outputs = [0.0, *unit.low, *unit.high, unit.output or 0.0]
    is_nimble = bool(min(np.min(ramp) for ramp in unit.ramps) >= np.ptp(outputs))
    is_linear = isinstance(unit.curve, Polynomial) and not (unit.curve.a or unit.curve.c)
    if (unit.low < 0).any() and not peer.keeps("consuming-generators", entry.name, is_nimble and is_linear):
        unit.low, unit.high = unit.low.clip(0), unit.high.clip(0)
    for period in np.flatnonzero(unit.low > unit.high):
        raise entry.error(f"in period {period} its least output, {unit.low[period]:g}, is above its most")
    if (unit.low < 0).any():
        assert isinstance(unit.curve, Polynomial)
        price = unit.curve.b + (unit.fuel[0] if unit.fuel else np.zeros(peer.periods))
        peer.add_market(entry.name, unit.bus, unit.low, unit.high, price)
        return
    if unit.curve == (0, 0, 0) and not unit.fuel and is_nimble:
        limits = {"power_output_minimum": unit.low.tolist(), "power_output_maximum": unit.high.tolist()}
        peer.renewables[entry.name] = {"bus": unit.bus} | limits
        return
    unit.status = np.ones(peer.periods)
    add_unit(peer, entry, unit)
    if (unit.high > unit.low).any():
        peer.without_reserve.append(entry.name)


def _has_short_spell(unit: PeerUnit, is_on: Bools) -> bool:
    """Whether these statuses break a minimum time between two of their own switches."""
    switches = np.flatnonzero(np.diff(is_on, prepend=unit.is_on))
    return bool((np.diff(switches) < np.where(is_on[switches[:-1]], unit.min_up, unit.min_down)).any())


def add_unit(peer: PeerCase, entry: Entry, unit: PeerUnit) -> None:
    if (unit.low < 0).any():
        peer.lacks("consuming-generators", entry.name)
        unit.low = unit.low.clip(0)
    status = np.full(peer.periods, np.nan) if unit.status is None else unit.status
    is_out = (status == 0) | (unit.high < unit.low)
    is_on = unit.is_on
    if is_out.all() or unit.high[~is_out].max() <= 0:
        peer.note("these units can never give any power, and are dropped", entry.name)
        if (is_on or (status == 1).any()) and (_has_commitment(unit) or unit.output):
            peer.differs("these dropped units still pay to run or to stop there", entry.name)
        return
    floor, top = float(unit.low[~is_out].min()), float(max(unit.high[~is_out].max(), is_on * (unit.output or 0)))
    must_run = bool((is_out | (status == 1)).all())
    # Only a maximum below the minimum can hold a unit off.
    up, down = (np.broadcast_to(np.minimum(ramp, top), peer.periods).copy() for ramp in unit.ramps)
    is_slow = min(up.min(), down.min(), unit.startup_limit, unit.shutdown_limit) < top
    cannot_follow = _has_short_spell(unit, ~is_out) if must_run else (status == 1).any()
    if cannot_follow or (is_out.any() and floor == 0 and (is_slow or _has_commitment(unit))):
        peer.lacks("fixed-commitment", entry.name)
    ramp_up, ramp_down = float(up.max()), float(down.max())
    record = {
        "bus": unit.bus,
        "must_run": must_run,
        "power_output_minimum": floor,
        "power_output_maximum": top,
        "ramp_up_limit": ramp_up,
        "ramp_down_limit": ramp_down,
        "ramp_startup_limit": min(unit.startup_limit, top),
        "ramp_shutdown_limit": min(unit.shutdown_limit, top),
        "time_up_minimum": unit.min_up,
        "time_down_minimum": unit.min_down,
        "unit_on_t0": is_on,
        "power_output_t0": max(unit.output or 0, floor) if is_on else 0.0,
        "time_up_t0": unit.age * is_on,
        "time_down_t0": unit.age * (not is_on),
        "startup": [{"lag": lag, "cost": cost} for lag, cost in (unit.start_costs or {1: 0.0}).items()],
    }
    record |= unit.rules
    if unit.stop_cost and peer.keeps("shutdown-costs", entry.name, unit.stop_cost > 0):
        record["shutdown_cost"] = unit.stop_cost
    if unit.fuel:
        peer.fuels[entry.name] = {"price": unit.fuel[0].tolist()}
        points = _production(entry, unit.fuel[1], floor, top)["piecewise_production"]
        record["fuel"] = {"name": entry.name, "curve": [{"mw": each["mw"], "amount": each["cost"]} for each in points]}
    low, high = np.where(is_out, floor, unit.low), np.where(is_out, 0.0, unit.high)
    if is_on:
        record |= _fit_first_period(peer, entry, unit, record, low, high, up, down)
    reaches = (min(unit.startup_limit, top) - up.min(), min(unit.shutdown_limit, top) - down.min())
    if unit.ramps_only_while_on and max(reaches) > floor and (is_out.any() or not must_run or not is_on):
        record["ramps_only_while_on"] = True
    by_period = {
        "minimum": (low, floor),
        "maximum": (high, top),
        "ramp_up": (up, ramp_up),
        "ramp_down": (down, ramp_down),
    }
    limits = {key: series.tolist() for key, (series, usual) in by_period.items() if (series != usual).any()}
    peer.units[entry.name] = record | {"period_limits": limits or None} | _production(entry, unit.curve, floor, top)


def _has_commitment(unit: PeerUnit) -> bool:
    """Whether being on at 0 MW differs from being off."""
    curves = [unit.curve, *([unit.fuel[1]] if unit.fuel else [])]
    no_load = any(each.c if isinstance(each, Polynomial) else each[0] != (0, 0) for each in curves)
    return bool(no_load or any(unit.start_costs.values()) or unit.stop_cost or max(unit.min_up, unit.min_down) > 1)


def _fit_first_period(
    peer: PeerCase,
    entry: Entry,
    unit: PeerUnit,
    record: dict[str, Any],
    low: Floats,
    high: Floats,
    up: Floats,
    down: Floats,
) -> dict[str, Any]:
    """Changes to the `record` of a unit that is on. The first period's limits are changed in place.

    An output that is unknown, below the minimum, or too high for a stop that the tool allows, is written as the
    minimum. The first period's limits then make up for that.
    """
    floor, top, output = record["power_output_minimum"], record["power_output_maximum"], unit.output
    could_stop = record["power_output_t0"] <= record["ramp_shutdown_limit"]
    may_stop = could_stop if unit.may_stop_at_once is None else unit.may_stop_at_once
    changes: dict[str, Any] = {}
    if could_stop and not may_stop:
        least_up = max(unit.min_up, 1)
        changes = {"time_up_minimum": least_up, "time_up_t0": min(unit.age, least_up - 1)}
    elif may_stop and unit.shutdown_limit < floor:
        peer.differs("these units can stop there in the first period, and never here", entry.name)
    if output is None:
        up[0] = top if up[0] < top - floor else up[0]
    elif output < floor:
        if output + up[0] < floor:
            raise entry.error(
                f"it is on at {output:g} MW, and cannot ramp to its minimum of {floor:g} MW in one period"
            )
        up[0] -= floor - output
    elif may_stop and not could_stop:
        low[0], high[0] = max(low[0], output - down[0]), min(high[0], output + up[0])
        up[0], changes["power_output_t0"] = top, floor
    return changes


def _production(entry: Entry, curve: Curve, floor: float, top: float) -> dict[str, Any]:
    if isinstance(curve, Polynomial):
        if curve.a:
            return {"quadratic_production": curve._asdict()}
        curve = [(0.0, curve.c), (1.0, curve.c + curve.b)]
        points = sorted({floor, top})
    else:
        points = sorted({floor, top, *(mw for mw, _ in curve if floor + 1e-9 * top < mw < top - 1e-9 * top)})
    costs = curve_at(entry, curve, np.array(points)).tolist()
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in zip(points, costs, strict=True)]}


def curve_at(entry: Entry, curve: list[tuple[float, float]], outputs: Floats) -> Floats:
    mw, cost = np.array(list(dict.fromkeys(curve))).T
    if (np.diff(mw) <= 0).any():
        raise entry.error("the MW of its cost curve must rise")
    first, last = (np.diff(cost) / np.diff(mw))[[0, -1]] if len(mw) > 1 else (0.0, 0.0)
    beyond = first * (outputs - mw[0]).clip(max=0) + last * (outputs - mw[-1]).clip(min=0)
    return np.asarray(np.interp(outputs, mw, cost) + beyond)
