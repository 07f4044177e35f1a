"""The validator's checks and costs of one thermal unit, in plain Python over the case's raw fields."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ucsim.model.schedule import UnitSchedule
from ucsim.model.unit import ThermalUnit


class _Limits(NamedTuple):
    """Those of one period."""

    minimum: float
    maximum: float
    ramp_up: float
    ramp_down: float


def unit_faults(
    unit: ThermalUnit, schedule: UnitSchedule, slack: float, is_trajectory: bool = False
) -> list[tuple[int, str]]:
    """Each broken rule with its period. `slack` is the MW by which a limit may be missed."""
    return sorted([*_status_faults(unit, schedule), *_output_faults(unit, schedule, slack, is_trajectory)])


def unit_cost(unit: ThermalUnit, schedule: UnitSchedule, hours: float) -> float:
    fuel = sum(_fuel(unit, mw) for on, mw in zip(schedule.on, schedule.mw, strict=True) if on)
    if unit.has_curves:
        on_curves = sum(mw for on, mw in zip(schedule.on, schedule.mw, strict=True) if not on)
        fuel += on_curves * _fuel(unit, unit.power_output_minimum) / unit.power_output_minimum
    stops = sum(not (on or _is_unavailable(schedule, t)) for t, on, _ in _switches(unit, schedule))
    return _start_cost(unit, schedule) + hours * fuel + stops * unit.shutdown_cost


def amounts_burnt(unit: ThermalUnit, schedule: UnitSchedule, hours: float) -> list[float]:
    """Of its `fuel`, by period."""
    assert unit.fuel is not None
    points, least = [(point.mw, point.amount) for point in unit.fuel.curve], unit.power_output_minimum
    amounts = [
        hours * (_between(points, mw) if on else mw * _between(points, least) / least if unit.has_curves else 0.0)
        for on, mw in zip(schedule.on, schedule.mw, strict=True)
    ]
    for t, on, _ in _switches(unit, schedule):
        amounts[t] += on * unit.fuel.start
    return amounts


def _switches(unit: ThermalUnit, schedule: UnitSchedule) -> Iterator[tuple[int, bool, int]]:
    """Each change of status: its period, the new status, and how long the old one lasted."""
    status = unit.unit_on_t0
    lasted = unit.time_up_t0 if status else unit.time_down_t0
    for t, on in enumerate(schedule.on):
        if on != status:
            yield t, on, lasted
            status, lasted = on, 0
        lasted += 1


def _is_unavailable(schedule: UnitSchedule, period: int) -> bool:
    return schedule.available is not None and period >= 0 and not schedule.available[period]


def _is_on_planned_outage(unit: ThermalUnit, period: int) -> bool:
    return _limits(unit, period).maximum < unit.power_output_minimum


def _status_faults(unit: ThermalUnit, schedule: UnitSchedule) -> Iterator[tuple[int, str]]:
    was_on, lasted = unit.unit_on_t0, unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0
    for t, on in enumerate(schedule.on):
        # A repair is revealed after that period's commitment, so the unit can run again only in the next period.
        on_forced_outage = _is_unavailable(schedule, t) or _is_unavailable(schedule, t - 1)
        on_planned_outage = _is_on_planned_outage(unit, t)
        if on and on_forced_outage:
            yield t, "on, but it is on outage"
        if on and on_planned_outage:
            yield t, "on, but it is on planned outage"
        if on and not was_on:
            yield from ((t, fault) for fault in _start_faults(unit, schedule, t, lasted))
        if was_on and not on and lasted < unit.time_up_minimum and not _is_unavailable(schedule, t):
            yield t, f"stops after {lasted} periods on; the minimum up time is {unit.time_up_minimum}"
        if not on and _is_ordered_before_case(unit, schedule, t):
            yield t, "off, but its start is pending for this period"
        # After an outage, a unit that must run comes back as soon as its rules let it.
        is_idle = not (on or on_forced_outage or on_planned_outage)
        if unit.must_run and is_idle and (was_on or _could_start(unit, schedule, t, lasted)):
            yield t, "off, but it must run"
        was_on, lasted = on, lasted + 1 if on == was_on else 1


def _is_ordered_before_case(unit: ThermalUnit, schedule: UnitSchedule, period: int) -> bool:
    """Whether the start that was pending at first comes in this period. It lapses if the unit fails."""
    return period == unit.start_pending_t0 - 1 and not any(_is_unavailable(schedule, t) for t in range(period + 1))


def _start_faults(unit: ThermalUnit, schedule: UnitSchedule, period: int, off_for: int) -> Iterator[str]:
    """What is wrong with the timing of a start in this period."""
    if off_for < unit.time_down_minimum:
        yield f"starts after {off_for} periods off; the minimum down time is {unit.time_down_minimum}"
    notice = unit.notice
    if not notice or _is_ordered_before_case(unit, schedule, period):
        return
    ordered, is_for_curve = period - notice, notice > unit.start_notice
    too_soon = f"starts, but with its {'startup_curve' if is_for_curve else 'notice'} of {notice} periods"
    too_soon += " the order would have come"
    # An order is given on what the period before has shown, so that period counts too.
    waiting = range(max(ordered - 1, 0), period)
    # A plan needs no such period before a curve, which may follow a run at once.
    first_off = ordered if is_for_curve else ordered - 1
    if ordered < 0:
        yield f"{too_soon} before the first period"
    elif any(schedule.on[t] if t >= 0 else unit.unit_on_t0 for t in range(first_off, period)):
        yield f"{too_soon} in period {ordered}, before it had stopped"
    elif any(_is_unavailable(schedule, t) for t in waiting):
        yield f"{too_soon} in period {ordered}, before its outage was over"


def _could_start(unit: ThermalUnit, schedule: UnitSchedule, period: int, off_for: int) -> bool:
    if not unit.can_start or any(_start_faults(unit, schedule, period, off_for)):
        return False
    curve = unit.startup_curve
    if curve and off_for == len(curve) and (unit.unit_on_t0 or any(schedule.on[:period])):
        return False  # a simulation takes the order only once the unit is off
    if unit.period_limits is None:
        return True
    if any(mw > _limits(unit, t).maximum for t, mw in enumerate(curve, period - len(curve)) if t >= 0):
        return False
    limits = _limits(unit, period)
    most = min(limits.maximum, unit.ramp_startup_limit)
    if not unit.ramps_only_while_on:
        most = min(most, unit.power_output_minimum + limits.ramp_up)
    return _can_carry_on(unit, range(period + 1, len(schedule.on)), 1, limits.minimum, most, 0.0)


def _can_carry_on(unit: ThermalUnit, periods: range, on_for: int, least: float, most: float, slack: float) -> bool:
    """Whether some output from `least` to `most`, just before `periods`, lets the unit keep its rules through them.

    It follows the outputs that the unit can reach, until it can stop or they run out.
    """
    for t in periods:
        if least > most + slack:
            return False
        limits, is_out = _limits(unit, t), _is_on_planned_outage(unit, t)
        is_ramped_down = unit.ramps_only_while_on or least <= unit.power_output_minimum + limits.ramp_down + slack
        is_low_enough = is_ramped_down and least <= unit.ramp_shutdown_limit + slack
        if is_low_enough and on_for >= unit.time_up_minimum and (is_out or not unit.must_run):
            return True
        if is_out:
            return False
        least, most = max(least - limits.ramp_down, limits.minimum), min(most + limits.ramp_up, limits.maximum)
        on_for += 1
    return least <= most + slack


def _output_faults(
    unit: ThermalUnit, schedule: UnitSchedule, slack: float, is_trajectory: bool
) -> Iterator[tuple[int, str]]:
    minimum = unit.power_output_minimum
    was_on, last_mw, last_reserve, on_for = unit.unit_on_t0, unit.power_output_t0, 0.0, unit.time_up_t0
    for t, (on, mw) in enumerate(zip(schedule.on, schedule.mw, strict=True)):
        # A unit that trips stops at once, so no ramp or shut-down limit applies.
        was_on = was_on and not _is_unavailable(schedule, t)
        on_for = on_for + 1 if was_on else 1
        reserve, limits = schedule.reserve[t] if schedule.reserve else 0.0, _limits(unit, t)
        low, high = (limits.minimum, limits.maximum) if on else (0.0, 0.0)
        if unit.has_curves and not on:
            mw = 0.0  # `rule_faults` checks what it gives
        # As in PGLib-UC, ramp limits apply to the output above the minimum.
        above_minimum = mw - minimum if on else 0.0
        last_above_minimum = last_mw - minimum if was_on else 0.0
        rise = above_minimum - last_above_minimum
        do_ramps_bind = bool(on and was_on) or not unit.ramps_only_while_on
        ceilings = [("output with reserve", mw + reserve, "maximum", high)]
        if do_ramps_bind:
            ceilings.append(("rise with reserve", rise + reserve, "ramp up", limits.ramp_up))
        if on and not was_on:
            ceilings.append(("output with reserve", mw + reserve, "start-up limit", unit.ramp_startup_limit))
        unused = min(most - value for _, value, _, most in ceilings)
        if is_trajectory and unit.period_limits and reserve > slack and unused >= -slack:
            later = range(t + 1, len(schedule.on))
            if not _can_carry_on(unit, later, on_for, mw + reserve, mw + reserve + unused, slack):
                yield t, f"output with reserve is {mw + reserve:.7g} MW, too high to keep its later period_limits"
        if do_ramps_bind:
            ceilings.append(("fall", -rise, "ramp down", limits.ramp_down))
        if was_on and not on:
            # A simulation counts reserve before the next period's stop is decided.
            last = ("last output", last_mw) if is_trajectory else ("last output with reserve", last_mw + last_reserve)
            ceilings.append((*last, "shut-down limit", unit.ramp_shutdown_limit))
        for what, value, limit, most in ceilings:
            if value > most + slack:
                yield t, f"{what} is {value:.7g} MW, above the {limit} of {most:g} MW"
        if mw < low - slack:
            yield t, f"output is {mw:.7g} MW, below the minimum of {low:g} MW"
        if reserve < -slack:
            yield t, f"reserve is negative ({reserve:.7g} MW)"
        was_on, last_mw, last_reserve = on, mw, reserve


def _limits(unit: ThermalUnit, period: int) -> _Limits:
    usual = _Limits(unit.power_output_minimum, unit.power_output_maximum, unit.ramp_up_limit, unit.ramp_down_limit)
    if unit.period_limits is None:
        return usual
    return usual._replace(**{key: series[period] for key, series in unit.period_limits if series})


def _start_cost(unit: ThermalUnit, schedule: UnitSchedule) -> float:
    total = 0.0
    for _, on, lasted in _switches(unit, schedule):
        if on and unit.startup:
            reached = [tier for tier in unit.startup if tier.lag <= lasted]
            total += (reached[-1] if reached else unit.startup[0]).cost
    return total


def _fuel(unit: ThermalUnit, mw: float) -> float:
    if curve := unit.quadratic_production:
        return curve.a * mw * mw + curve.b * mw + curve.c
    return _between([(point.mw, point.cost) for point in unit.piecewise_production or ()], mw)


def _between(points: list[tuple[float, float]], mw: float) -> float:
    """On the straight lines from point to point. With no points it is 0."""
    if not points or mw <= points[0][0]:
        return points[0][1] if points else 0.0
    for (left, at_left), (right, at_right) in pairwise(points):
        if mw <= right:
            return at_left + (at_right - at_left) * (mw - left) / (right - left)
    return points[-1][1]
