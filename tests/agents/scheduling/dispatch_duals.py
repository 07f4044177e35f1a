"""The multipliers of a unit's limits at its optimal dispatch: what one more MW of each would save.

Going forward, the slopes that the dynamic programme's function can have at the optimal output form an
interval. Going back, a slope is picked from each, and what it leaves over belongs to the binding limit.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.formulation.fleet import Fleet

_BINDING = 1e-6  # MW
_Interval = tuple[float, float]


class DispatchDuals(NamedTuple):
    """By period; all are non-negative, and zero while the unit is off."""

    lower: Floats
    upper: Floats
    """Of the cap on output alone."""
    headroom: Floats
    """Of the cap on output with reserve."""
    ramp_up: Floats
    ramp_down: Floats


def dispatch_duals(
    fleet: Fleet, unit: int, on: Bools, output: Floats, energy: Floats, reserve: Floats
) -> DispatchDuals:
    """`on` and `output` are the unit's answer to the prices, which are per MW held for a period."""
    duals = DispatchDuals(*np.zeros((5, fleet.periods)))
    limits, minimum = fleet.limits[unit], fleet.units["minimum"][unit]
    was_on, last = bool(fleet.initial.on[unit]), float(fleet.initial.output[unit])
    slopes: _Interval = (-np.inf, np.inf)
    run = []
    for t in range(fleet.periods):
        if on[t]:
            limit, mw, stops = limits[t], output[t], t + 1 < fleet.periods and not on[t + 1]
            cap = high = limit["high"] if was_on else min(limit["high"], limit["start_cap"])
            if stops:
                cap = min(cap, limits[t + 1]["stop_cap"])
                high = min(cap, minimum + limits[t + 1]["stop_fall"])
            if not was_on:
                last, slopes = minimum, (-np.inf, np.inf)
            up = limit["up"] if was_on else limit["start_rise"]
            room = cap - last - up
            tilt = (-reserve[t] * (room > -_BINDING), -reserve[t] * (room > _BINDING))
            ramp = _cone(was_on and last - mw > limit["down"] - _BINDING, mw - last > up - _BINDING)
            carried = (_clip(slopes[0] + tilt[0], ramp), _clip(slopes[1] + tilt[1], ramp))
            least, most = _marginal_costs(fleet, unit, mw)
            net_marginal = (least - energy[t] + reserve[t], most - energy[t] + reserve[t])
            bounds = _cone(mw < limit["low"] + _BINDING, mw > high - _BINDING)
            run.append((t, slopes, tilt, carried, net_marginal))
            slopes = (carried[0] + net_marginal[0] + bounds[0], carried[1] + net_marginal[1] + bounds[1])
            if stops or t + 1 == fleet.periods:
                _pick(run, reserve, duals)
                run = []
        was_on, last = bool(on[t]), float(output[t])
    return duals


def _pick(
    run: list[tuple[int, _Interval, _Interval, _Interval, _Interval]], reserve: Floats, duals: DispatchDuals
) -> None:
    slope = 0.0
    for t, before, tilt, carried, net_marginal in reversed(run):
        ramp = _clip(_clip(0.0, (slope - net_marginal[1], slope - net_marginal[0])), carried)
        bound = slope - ramp - _clip(slope - ramp, net_marginal)
        tilted = _clip(_clip(0.0, (ramp - before[1], ramp - before[0])), tilt)
        duals.lower[t], duals.upper[t] = max(-bound, 0.0), max(bound, 0.0)
        duals.ramp_up[t], duals.ramp_down[t] = max(ramp, 0.0) - tilted, max(-ramp, 0.0)
        duals.headroom[t] = reserve[t] + tilted
        slope = ramp - tilted


def _marginal_costs(fleet: Fleet, unit: int, mw: float) -> _Interval:
    pieces = fleet.pieces[fleet.units["first_piece"][unit] : fleet.units["end_piece"][unit]]
    touching = pieces[(pieces["start"] <= mw + _BINDING) & (pieces["end"] >= mw - _BINDING)]
    slopes = fleet.hours * (touching["slope"] + 2 * touching["a"] * (mw - touching["start"]))
    return (float(slopes[0]), float(slopes[-1])) if len(slopes) else (0.0, 0.0)


def _cone(below: bool, above: bool) -> _Interval:
    return (-np.inf if below else 0.0, np.inf if above else 0.0)


def _clip(value: float, interval: _Interval) -> float:
    return min(max(value, interval[0]), interval[1])
