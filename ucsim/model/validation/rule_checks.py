"""The validator's checks of a unit's operating rules, in plain Python over the case's raw fields."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from ucsim.model.schedule import UnitSchedule
from ucsim.model.unit import ThermalUnit

_ROUNDING = 1e-9

Fault = tuple[int, str]


def rule_faults(unit: ThermalUnit, schedule: UnitSchedule, slack: float, hours: float) -> Iterator[Fault]:
    """Each broken rule with its period. `slack` is the MW by which a limit may be missed."""
    for t, (on, mw) in enumerate(zip(schedule.on, schedule.mw, strict=True)):
        for low, high in unit.forbidden_ranges if on else ():
            if low + slack < mw < high - slack:
                yield t, f"output is {mw:.7g} MW, inside the forbidden range from {low:g} to {high:g} MW"
    yield from _modulation_faults(unit, schedule, slack, hours)
    yield from _daily_faults("start", _starts(unit, schedule), unit.starts_per_day, hours)
    if unit.has_curves:
        yield from _curve_faults(unit, schedule, slack)


def _starts(unit: ThermalUnit, schedule: UnitSchedule) -> list[int]:
    before = (unit.unit_on_t0, *schedule.on)
    return [t for t, on in enumerate(schedule.on) if on and not before[t]]


def _modulation_faults(unit: ThermalUnit, schedule: UnitSchedule, slack: float, hours: float) -> Iterator[Fault]:
    if unit.modulation is None:
        return
    was_on, last = (unit.unit_on_t0, *schedule.on), (unit.power_output_t0, *schedule.mw)
    changes = [t for t, on in enumerate(schedule.on) if on and was_on[t] and abs(schedule.mw[t] - last[t]) > slack]
    hold = unit.modulation.hold_hours
    for earlier, t in pairwise(changes):
        if (held := (t - earlier) * hours) < hold - _ROUNDING * hours:
            yield t, f"output changes {held:g} h after its last change; hold_hours is {hold:g}"
    yield from _daily_faults("change", changes, unit.modulation.changes_per_day, hours)


def _daily_faults(event: str, periods: list[int], most: int | None, hours: float) -> Iterator[Fault]:
    by_day: Counter[int] = Counter()
    for t in periods:
        day = int(t * hours / 24 + _ROUNDING)
        by_day[day] += 1
        if most is not None and by_day[day] > most:
            yield t, f"this is {event} number {by_day[day]} of the day; {event}s_per_day is {most}"


def _curve_faults(unit: ThermalUnit, schedule: UnitSchedule, slack: float) -> Iterator[Fault]:
    """While it is off, a unit gives what its curves say and nothing else."""
    due: dict[int, tuple[str, float]] = {}
    for t, key, mw in (*_shutdown_periods(unit, schedule), *_startup_periods(unit, schedule, slack)):
        if t < 0:
            continue  # the start's own checks say whether it was ordered in time
        if schedule.on[t] or t in due:
            yield (
                t,
                f"its {key} falls in a period in which it {'is on' if schedule.on[t] else 'is still shutting down'}",
            )
        due[t] = key, mw
    maxima = unit.period_limits and unit.period_limits.maximum
    for t, (on, given) in enumerate(zip(schedule.on, schedule.mw, strict=True)):
        key, mw = due.get(t, ("", 0.0))
        if not on and abs(given - mw) > slack:
            yield t, f"output is {given:.7g} MW, but " + (f"its {key} has {mw:g} MW" if key else "it is off")
        if maxima and mw > maxima[t]:
            yield t, f"its {key} has {mw:g} MW, above the period's maximum of {maxima[t]:g} MW"


def _shutdown_periods(unit: ThermalUnit, schedule: UnitSchedule) -> Iterator[tuple[int, str, float]]:
    """The end of the horizon cuts a curve short, and so does a failure."""
    before = (unit.unit_on_t0, *schedule.on)
    for stop in (t for t, on in enumerate(schedule.on) if before[t] and not on):
        for t, mw in zip(range(stop, len(schedule.on)), unit.shutdown_curve, strict=False):
            if schedule.available and not schedule.available[t]:
                break
            yield t, "shutdown_curve", mw


def _startup_periods(unit: ThermalUnit, schedule: UnitSchedule, slack: float) -> Iterator[tuple[int, str, float]]:
    """Those of the starts, and of the orders that lapsed: a unit that fails may have given the first part of one."""
    curve = unit.startup_curve
    for start in _starts(unit, schedule):
        yield from ((t, "startup_curve", mw) for t, mw in enumerate(curve, start - len(curve)))
    available = schedule.available or ()
    shutting_down = {t for t, _, _ in _shutdown_periods(unit, schedule)}
    for failure in (t for t in range(1, len(available)) if available[t - 1] and not available[t]):
        for count in range(len(curve), 0, -1):
            given = [(t, mw) for t, mw in enumerate(curve[:count], failure - count) if t >= 0]
            is_idle = all(available[t] and not schedule.on[t] and t not in shutting_down for t, _ in given)
            if is_idle and all(abs(schedule.mw[t] - mw) <= slack for t, mw in given):
                yield from ((t, "startup_curve", mw) for t, mw in given)
                break
