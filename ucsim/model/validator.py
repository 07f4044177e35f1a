"""Checks a schedule against a case and prices it.

Plain Python over the case's raw fields. It shares no logic with the simulator or the solvers, so that it
can catch their faults. Messages count periods from 0, as files do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import sub

from ucsim.model.case import Case
from ucsim.model.demand import ImbalanceTier
from ucsim.model.plant_checks import line_faults, storage_faults, valley_faults
from ucsim.model.schedule import Schedule, UnitSchedule
from ucsim.model.unit import PeriodLimits, ThermalUnit

_UNIT_SLACK = 1e-4  # MW
_SYSTEM_SLACK = 1e-3  # MW
_COST_SLACK = 1e-6  # relative


@dataclass(frozen=True)
class Verdict:
    violations: list[str]
    cost: float | None
    """None when the schedule does not have the case's units and periods."""


def validate(case: Case, schedule: Schedule) -> Verdict:
    """A schedule with its own `demand` is a trajectory, which neither the reserve requirement nor the lines bind."""
    if misfits := list(_shape_faults(case, schedule)):
        return Verdict(misfits, None)
    violations: list[str] = []
    cost = 0.0
    for name, unit in case.thermal_generators.items():
        own = schedule.units[name]
        faults = (*_status_faults(unit, own), *_output_faults(unit, own))
        violations += [f"unit {name!r}, period {period}: {fault}" for period, fault in sorted(faults)]
        cost += _start_cost(unit, own)
        cost += case.period_hours * sum(_fuel(unit, mw) for on, mw in zip(own.on, own.mw, strict=True) if on)
    violations += _renewable_faults(case, schedule)
    for name, valley in case.hydro_valleys.items():
        water_faults, water_cost = valley_faults(valley, schedule.valleys[name], case.period_hours)
        violations += [f"valley {name!r}, {fault}" for fault in water_faults]
        cost += water_cost
    for name, storage in case.storage.items():
        violations += [
            f"storage {name!r}, {fault}" for fault in storage_faults(storage, schedule.storage[name], case.period_hours)
        ]
    outputs = [schedule.units[name].mw for name in case.thermal_generators]
    outputs += [schedule.valleys[name].mw for name in case.hydro_valleys]
    outputs += [
        tuple(map(sub, schedule.storage[name].discharge, schedule.storage[name].charge)) for name in case.storage
    ]
    outputs += [schedule.renewables[name] for name in case.renewable_generators]
    if case.network and schedule.demand is None:
        violations += line_faults(
            case, case.network, [(bus, mw) for (_, bus), mw in zip(case.buses(), outputs, strict=True)]
        )
    for t, demand in enumerate(schedule.demand or case.demand):
        supply = sum(series[t] for series in outputs)
        if case.imbalance and schedule.band_mw is None:
            tiers = case.imbalance.shortage if demand > supply else case.imbalance.surplus
            cost += case.period_hours * _tiered(tiers, abs(demand - supply))
        elif abs(demand - supply) > _SYSTEM_SLACK + (schedule.band_mw or 0.0):
            violations.append(f"period {t}: supply is {supply:.3f} MW, but demand is {demand:.3f} MW")
        if case.reserves and schedule.demand is None:
            held = sum(own.reserve[t] for own in schedule.units.values() if own.reserve)
            if held < case.reserves[t] - _SYSTEM_SLACK:
                violations.append(f"period {t}: reserve is {held:.3f} MW of {case.reserves[t]:.3f} MW required")
    if schedule.cost is not None and abs(schedule.cost - cost) > _COST_SLACK * max(abs(cost), 1.0):
        violations.append(f"the stated cost is {schedule.cost:.6f}, but the schedule costs {cost:.6f}")
    return Verdict(violations, cost)


def _shape_faults(case: Case, schedule: Schedule) -> Iterator[str]:
    for kind, wanted, given in (
        ("unit", case.thermal_generators.keys(), schedule.units.keys()),
        ("renewable", case.renewable_generators.keys(), schedule.renewables.keys()),
        ("valley", case.hydro_valleys.keys(), schedule.valleys.keys()),
        ("storage", case.storage.keys(), schedule.storage.keys()),
        *(
            ("reservoir", valley.reservoirs.keys(), schedule.valleys[name].reservoirs.keys())
            for name, valley in case.hydro_valleys.items()
            if name in schedule.valleys
        ),
    ):
        yield from (f"{kind} {name!r} is missing from the schedule" for name in wanted if name not in given)
        yield from (f"{kind} {name!r} is not in the case" for name in given if name not in wanted)
    named = [(f"unit {name!r}: {key}", series) for name, own in schedule.units.items() for key, series in own]
    named += [(f"renewable {name!r}", series) for name, series in schedule.renewables.items()]
    named += [(f"storage {name!r}: {key}", series) for name, own in schedule.storage.items() for key, series in own]
    for name, valley in schedule.valleys.items():
        named.append((f"valley {name!r}: mw", valley.mw))
        named += [
            (f"reservoir {lake!r}: {key}", series) for lake, own in valley.reservoirs.items() for key, series in own
        ]
    for label, series in [*named, ("demand", schedule.demand)]:
        if series is not None and len(series) != case.time_periods:
            yield f"{label} has {len(series)} periods, but the case has {case.time_periods}"


def _switches(unit: ThermalUnit, own: UnitSchedule) -> Iterator[tuple[int, bool, int]]:
    """Each change of status: its period, the new status, and how long the old one lasted."""
    status = unit.unit_on_t0
    lasted = unit.time_up_t0 if status else unit.time_down_t0
    for t, on in enumerate(own.on):
        if on != status:
            yield t, on, lasted
            status, lasted = on, 0
        lasted += 1


def _is_out(own: UnitSchedule, period: int) -> bool:
    return own.available is not None and period >= 0 and not own.available[period]


def _status_faults(unit: ThermalUnit, own: UnitSchedule) -> Iterator[tuple[int, str]]:
    off_for = 0 if unit.unit_on_t0 else unit.time_down_t0
    for t, on in enumerate(own.on):
        # A repair is seen only after its period's commitment.
        is_barred = _is_out(own, t) or _is_out(own, t - 1)
        if on and is_barred:
            yield t, "on, but it is on outage"
        is_resting = t > 0 and not own.on[t - 1] and (off_for < unit.time_down_minimum or not unit.can_start)
        if unit.must_run and not on and not is_barred and not (own.available and is_resting):
            yield t, "off, but it must run"
        off_for = 0 if on else off_for + 1
    for t, on, lasted in _switches(unit, own):
        if on and lasted < unit.time_down_minimum:
            yield t, f"starts after {lasted} periods off; the minimum down time is {unit.time_down_minimum}"
        if not on and lasted < unit.time_up_minimum and not _is_out(own, t):
            yield t, f"stops after {lasted} periods on; the minimum up time is {unit.time_up_minimum}"


def _output_faults(unit: ThermalUnit, own: UnitSchedule) -> Iterator[tuple[int, str]]:
    limits = unit.period_limits or PeriodLimits()
    floor = unit.power_output_minimum
    was_on, last, last_reserve = unit.unit_on_t0, unit.power_output_t0, 0.0
    for t, (on, mw) in enumerate(zip(own.on, own.mw, strict=True)):
        was_on = was_on and not _is_out(own, t)
        reserve = own.reserve[t] if own.reserve else 0.0
        low = _in_period(limits.minimum, t, floor) if on else 0.0
        high = _in_period(limits.maximum, t, unit.power_output_maximum) if on else 0.0
        rise = (mw - floor if on else 0.0) - (last - floor if was_on else 0.0)
        ceilings = [
            ("output with reserve", mw + reserve, "maximum", high),
            (
                "rise with reserve",
                rise + reserve,
                "ramp up",
                _in_period(limits.ramp_up, t, unit.ramp_up_limit),
            ),
            ("fall", -rise, "ramp down", _in_period(limits.ramp_down, t, unit.ramp_down_limit)),
        ]
        if on and not was_on:
            ceilings.append(("output with reserve", mw + reserve, "start-up limit", unit.ramp_startup_limit))
        if was_on and not on:
            before = last + last_reserve
            ceilings.append(("last output with reserve", before, "shut-down limit", unit.ramp_shutdown_limit))
        for what, value, limit, most in ceilings:
            if value > most + _UNIT_SLACK:
                yield t, f"{what} is {value:.4f} MW, above the {limit} of {most:g} MW"
        if mw < low - _UNIT_SLACK:
            yield t, f"output is {mw:.4f} MW, below the minimum of {low:g} MW"
        if reserve < -_UNIT_SLACK:
            yield t, f"reserve is negative ({reserve:.4f} MW)"
        was_on, last, last_reserve = on, mw, reserve


def _renewable_faults(case: Case, schedule: Schedule) -> Iterator[str]:
    for name, unit in case.renewable_generators.items():
        for t, mw in enumerate(schedule.renewables[name]):
            low, high = unit.power_output_minimum[t], unit.power_output_maximum[t]
            if not low - _UNIT_SLACK <= mw <= high + _UNIT_SLACK:
                yield f"renewable {name!r}, period {t}: output is {mw:.4f} MW, outside {low:g} to {high:g} MW"


def _in_period(series: Sequence[float] | None, period: int, otherwise: float) -> float:
    return series[period] if series else otherwise


def _start_cost(unit: ThermalUnit, own: UnitSchedule) -> float:
    total = 0.0
    for _, on, lasted in _switches(unit, own):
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


def _tiered(tiers: Sequence[ImbalanceTier], mw: float) -> float:
    cost = 0.0
    for tier in tiers:
        taken = mw if tier.mw is None else min(mw, tier.mw)
        cost += taken * tier.cost
        mw -= taken
    return cost
