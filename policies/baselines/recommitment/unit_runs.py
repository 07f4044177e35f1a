"""One unit's statuses over the coming periods: whether its rules allow them, their starts, and its windows."""

from typing import Any

import numpy as np

from ucsim.arrays import Bools, Floats, Records, joining_kernel, step
from ucsim.policies.baselines.recommitment.search_records import HIGH, LOW, TOP, PeriodsAhead, SearchRules
from ucsim.sim.physics.unit_rules import highest_after, is_locked, is_too_high_to_stop, lowest_after, start_cost

_step = joining_kernel(is_locked, compiled_as=step)


@_step
def _at(limits: Records, t: int) -> Any:
    return limits[min(t, len(limits) - 1)]


@_step
def _must_stay(unit: Any, is_on: bool, age: int, least: float) -> bool:
    """Whether the simulator would refuse a switch, even if the unit had come down to its least output."""
    if is_on:
        is_held = is_locked(age, unit.min_up) or is_too_high_to_stop(least, unit.stop_reach + unit.tolerance)
        return bool(is_held and unit.maximum >= 0)
    return bool(is_locked(age, unit.min_down) or unit.start_reach < unit.minimum - unit.tolerance)


@_step
def obey_rules(now: PeriodsAhead, i: int, on: Bools) -> None:
    """Put off each switch until the unit's rules allow it. `ready` is the first period that its notice allows."""
    limits, due = now.limits[now.spans[i, 0] : now.spans[i, 1]], now.pending[i] - 1
    is_on, age, least = now.was_on[i], now.age[i], now.last[i]
    ready = 0 if is_on else due if due >= 0 else now.barred[i] + limits[0].notice
    for t in range(len(on)):
        unit = _at(limits, t)
        wanted = (on[t] or unit.must_run > 0 or t == due) and t >= ready and unit.maximum >= 0
        if wanted != is_on and not _must_stay(unit, is_on, age, least):
            is_on, age, least, ready = wanted, 0, 0.0, 0 if wanted else t + 1 + unit.notice
        on[t], age, least = is_on, age + 1, lowest_after(least, unit.ramp_down, unit.minimum)


@_step
def cost_of_switches(
    tiers: Records, premium: Floats, limits: Records, state: tuple[bool, int, float], on: Bools, periods: int
) -> float:
    """Up to the first switch that no move can shift. Infinite if the statuses break the unit's rules."""
    is_on, age, least = state
    total, ready = 0.0, 0  # no move begins before the first possible start
    settled = limits[0].minimum if len(limits) == 1 else np.nan
    for t in range(len(on)):
        if on[t] == is_on and least == settled:  # most periods
            age += 1
            continue
        unit = _at(limits, t)
        if on[t] and unit.maximum < 0:
            return np.inf
        if on[t] != is_on:
            if t < ready or _must_stay(unit, is_on, age, least):
                return np.inf
            total += start_cost(tiers, unit, age) if on[t] else unit.stop_cost
            total += premium[t] if on[t] and len(premium) else 0.0
            if t > periods:
                break
            is_on, age, least, ready = on[t], 0, 0.0, 0 if on[t] else t + 1 + unit.notice
        age, least = age + 1, lowest_after(least, unit.ramp_down, unit.minimum)
    return total


@_step
def keeps_starts_a_day(now: PeriodsAhead, i: int, on: Bools) -> bool:
    starts, was_on = 0, now.was_on[i]
    for t in range(len(now.day)):
        starts = starts * (t > 0 and now.day[t] == now.day[t - 1]) + (on[t] and not was_on)
        if starts > now.starts_left[i, min(now.day[t], 1)]:
            return False
        was_on = on[t]
    return True


@_step
def stop_ceiling(limits: Records, on: Bools, t: int) -> float:
    """The most output in period t from which the unit can ramp down to its next stop."""
    for stop in range(t + 1, len(on)):
        if not on[stop]:
            if len(limits) == 1:
                return float(limits[0].stop_reach + (stop - t - 1) * limits[0].ramp_down)
            ceiling = _stop_reach(limits[stop])
            for before in range(t + 1, stop):
                ceiling += limits[before].ramp_down
            return ceiling
    return np.inf


@_step
def _stop_reach(unit: Any) -> float:
    """Before a planned outage, the unit's limits already bring it down."""
    return float(unit.stop_reach if unit.maximum >= 0 else np.inf)


@_step
def fill_window(rules: SearchRules, now: PeriodsAhead, i: int, on: Bools, window: Floats) -> None:
    """By [period, part of the window]. All parts are −1 while the unit is off."""
    limits = now.limits[now.spans[i, 0] : now.spans[i, 1]]
    ceiling = stop_ceiling(limits, on, len(window) - 1)
    for t in range(len(window) - 1, -1, -1):
        unit = _at(limits, t)
        window[t, HIGH] = ceiling
        ceiling = ceiling + unit.ramp_down if on[t] else _stop_reach(unit)
    was_on, low, high = now.was_on[i], now.last[i], now.last[i]
    if not rules.sets_outputs and high > window[0, HIGH] + limits[0].tolerance and now.age[i] >= limits[0].min_up:
        window[0, HIGH] = 0.0
    # A unit that set-points bring down for a stop still holds reserve above them.
    holds_more = rules.sets_outputs and rules.prices_reserve
    for t in range(len(window)):
        unit = _at(limits, t)
        if not on[t]:
            low = high = top = -1.0
        else:
            low = lowest_after(low, unit.ramp_down, unit.minimum) if was_on else unit.minimum
            top = max(highest_after(high, unit.ramp_up, unit.maximum) if was_on else unit.start_reach, low)
            high = max(min(top, window[t, HIGH]), low)
        was_on, window[t, LOW], window[t, HIGH], window[t, TOP] = on[t], low, high, top if holds_more else high
