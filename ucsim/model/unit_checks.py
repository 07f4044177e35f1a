"""The validator's checks and costs of one thermal unit, in plain Python over the case's raw fields."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from ucsim.model.schedule import UnitSchedule
from ucsim.model.unit import PeriodLimits, ThermalUnit


def unit_faults(unit: ThermalUnit, schedule: UnitSchedule, slack: float) -> list[tuple[int, str]]:
    """Each broken rule with its period. `slack` is the MW by which a limit may be missed."""
    return sorted([*_status_faults(unit, schedule), *_output_faults(unit, schedule, slack)])


def unit_cost(unit: ThermalUnit, schedule: UnitSchedule, hours: float) -> float:
    fuel = sum(_fuel(unit, mw) for on, mw in zip(schedule.on, schedule.mw, strict=True) if on)
    return _start_cost(unit, schedule) + hours * fuel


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


def _status_faults(unit: ThermalUnit, schedule: UnitSchedule) -> Iterator[tuple[int, str]]:
    off_for = 0 if unit.unit_on_t0 else unit.time_down_t0
    maxima = (unit.period_limits or PeriodLimits()).maximum or [unit.power_output_maximum] * len(schedule.on)
    on_planned_outage = [mw < unit.power_output_minimum for mw in maxima]
    for t, on in enumerate(schedule.on):
        # A repair is revealed after that period's commitment, so the unit can run again only in the next period.
        on_forced_outage = _is_unavailable(schedule, t) or _is_unavailable(schedule, t - 1)
        if on and on_forced_outage:
            yield t, "on, but it is on outage"
        if on and on_planned_outage[t]:
            yield t, "on, but it is on planned outage"
        # After an outage, a unit that must run comes back as soon as its rules let it.
        was_off = not (schedule.on[t - 1] if t else unit.unit_on_t0)
        must_stay_off = off_for < unit.time_down_minimum or not unit.can_start
        cannot_restart = was_off and (must_stay_off or any(on_planned_outage[t : t + unit.time_up_minimum]))
        if unit.must_run and not (on or on_forced_outage or on_planned_outage[t] or cannot_restart):
            yield t, "off, but it must run"
        off_for = 0 if on else off_for + 1
    for t, on, lasted in _switches(unit, schedule):
        if on and lasted < unit.time_down_minimum:
            yield t, f"starts after {lasted} periods off; the minimum down time is {unit.time_down_minimum}"
        if not on and lasted < unit.time_up_minimum and not _is_unavailable(schedule, t):
            yield t, f"stops after {lasted} periods on; the minimum up time is {unit.time_up_minimum}"


def _output_faults(unit: ThermalUnit, schedule: UnitSchedule, slack: float) -> Iterator[tuple[int, str]]:
    limits = unit.period_limits or PeriodLimits()
    minimum = unit.power_output_minimum
    was_on, last_mw, last_reserve = unit.unit_on_t0, unit.power_output_t0, 0.0
    for t, (on, mw) in enumerate(zip(schedule.on, schedule.mw, strict=True)):
        # A unit that trips stops at once, so no ramp or shut-down limit applies.
        was_on = was_on and not _is_unavailable(schedule, t)
        reserve = schedule.reserve[t] if schedule.reserve else 0.0
        low = _in_period(limits.minimum, t, minimum) if on else 0.0
        high = _in_period(limits.maximum, t, unit.power_output_maximum) if on else 0.0
        # As in PGLib-UC, ramp limits apply to the output above the minimum.
        above_minimum = mw - minimum if on else 0.0
        last_above_minimum = last_mw - minimum if was_on else 0.0
        rise = above_minimum - last_above_minimum
        ceilings = [
            ("output with reserve", mw + reserve, "maximum", high),
            ("rise with reserve", rise + reserve, "ramp up", _in_period(limits.ramp_up, t, unit.ramp_up_limit)),
            ("fall", -rise, "ramp down", _in_period(limits.ramp_down, t, unit.ramp_down_limit)),
        ]
        if on and not was_on:
            ceilings.append(("output with reserve", mw + reserve, "start-up limit", unit.ramp_startup_limit))
        if was_on and not on:
            before = last_mw + last_reserve
            ceilings.append(("last output with reserve", before, "shut-down limit", unit.ramp_shutdown_limit))
        for what, value, limit, most in ceilings:
            if value > most + slack:
                yield t, f"{what} is {value:.7g} MW, above the {limit} of {most:g} MW"
        if mw < low - slack:
            yield t, f"output is {mw:.7g} MW, below the minimum of {low:g} MW"
        if reserve < -slack:
            yield t, f"reserve is negative ({reserve:.7g} MW)"
        was_on, last_mw, last_reserve = on, mw, reserve


def _in_period(series: Sequence[float] | None, period: int, otherwise: float) -> float:
    return series[period] if series else otherwise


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
    points = unit.piecewise_production or ()
    if mw <= points[0].mw:
        return points[0].cost
    for left, right in pairwise(points):
        if mw <= right.mw:
            return left.cost + (right.cost - left.cost) * (mw - left.mw) / (right.mw - left.mw)
    return points[-1].cost
