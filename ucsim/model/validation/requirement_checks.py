"""The validator's checks of `requirements`: who holds what, and what the shortfalls cost."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf

from ucsim.model.case import Case
from ucsim.model.fields import in_period
from ucsim.model.schedule import Schedule, UnitSchedule


def shortfalls(case: Case, schedule: Schedule, outputs: Mapping[str, Sequence[float]]) -> Iterator[tuple[str, float]]:
    """Each requirement's name with what it lacks, for every period."""
    for name, requirement in case.requirements.items():
        weights = requirement.providers or dict.fromkeys(case.thermal_generators, 1.0)
        given: Mapping[str, Sequence[float]] = schedule.held.get(name, {}) if requirement.is_reserve else outputs
        if requirement.of == "running":
            given = {provider: schedule.units[provider].on for provider in weights}
        for t in range(case.time_periods):
            total = sum(weight * given[provider][t] for provider, weight in weights.items() if provider in given)
            yield name, max(in_period(requirement.needed, t) - total, 0.0)


def held_shape_faults(case: Case, schedule: Schedule) -> Iterator[str]:
    for name, by_provider in schedule.held.items():
        requirement = case.requirements.get(name)
        if requirement is None or not requirement.is_reserve:
            yield f"held: {name!r} is no requirement of reserve in the case"
            continue
        for provider, series in by_provider.items():
            if provider not in (requirement.providers or case.thermal_generators):
                yield f"held: {provider!r} is no provider of {name!r}"
            if len(series) != case.time_periods:
                yield f"held: {name!r} by {provider!r} has {len(series)} periods, but the case has {case.time_periods}"


def with_all_reserve_up(case: Case, schedule: Schedule, name: str) -> UnitSchedule:
    """A unit's schedule, whose `reserve` includes what it holds for the requirements."""
    unit = schedule.units[name]
    if not schedule.held:
        return unit
    total = [
        _held(case, schedule, name, "up", t) + (unit.reserve[t] if unit.reserve else 0) for t in range(len(unit.on))
    ]
    return unit.model_copy(update={"reserve": tuple(total)})


def holding_faults(case: Case, schedule: Schedule, slack: float) -> Iterator[str]:
    """All but a unit's limits on the sum of its reserve up, which are checked with its output."""
    for name, by_provider in schedule.held.items():
        for provider, series in by_provider.items():
            for t in (t for t, mw in enumerate(series) if mw < -slack):
                yield f"{provider!r}, period {t}: it holds {series[t]:.6g} MW for {name!r}, which is negative"
    for provider in dict.fromkeys(provider for by_provider in schedule.held.values() for provider in by_provider):
        for t in range(case.time_periods):
            for side, minutes, most in _limits(case, schedule, provider, t):
                if (held := _held(case, schedule, provider, side, t, minutes)) > max(most, 0.0) + slack:
                    within = f" within {minutes:g} minutes" if minutes < inf else ""
                    yield f"{provider!r}, period {t}: it holds {held:.6g} MW {side}{within}, but can give {most:.6g} MW"


def _held(case: Case, schedule: Schedule, provider: str, side: str, t: int, minutes: float = inf) -> float:
    return sum(
        by_provider[provider][t]
        for name, by_provider in schedule.held.items()
        if provider in by_provider
        and case.requirements[name].of == side
        and (case.requirements[name].minutes or inf) <= minutes
    )


def _limits(case: Case, schedule: Schedule, name: str, t: int) -> Iterator[tuple[str, float, float]]:
    """Each is a side, the minutes, and the most that may be held for them."""
    if unit := case.thermal_generators.get(name):
        given = {key: series[t] for key, series in unit.period_limits or () if series}
        ramps = {"up": given.get("ramp_up", unit.ramp_up_limit), "down": given.get("ramp_down", unit.ramp_down_limit)}
        for each in case.requirements.values():
            if each.minutes:
                yield each.of, each.minutes, ramps[each.of] * each.minutes / (60 * case.period_hours)
        on, mw = (unit.unit_on_t0, *schedule.units[name].on), (unit.power_output_t0, *schedule.units[name].mw)
        least = max(given.get("minimum", unit.power_output_minimum), mw[t] - ramps["down"] if on[t] else 0.0)
        yield "down", inf, (mw[t + 1] - least) * on[t + 1]
        return
    if store := case.storage.get(name):
        flows, hours = schedule.storage[name], case.period_hours
        kept = (flows.energy[t - 1] if t else store.energy_t0) * (1 - store.self_discharge) ** hours
        spare, now = kept - store.energy_minimum, flows.discharge[t] - flows.charge[t]
        lasts = (spare * store.discharge_efficiency if spare > 0 else spare / store.charge_efficiency) / hours
        fits = (store.energy_maximum - kept) / store.charge_efficiency / hours
        least, most = -min(store.charge_maximum, fits), min(store.discharge_maximum, lasts)
    elif market := case.markets.get(name):
        least, now, most = in_period(market.minimum, t), schedule.markets[name][t], in_period(market.maximum, t)
    else:
        renewable, now = case.renewable_generators[name], schedule.renewables[name][t]
        most = renewable.power_output_maximum[t]
        if renewable.levels and schedule.states:
            most = renewable.levels[t][schedule.states[t]]
        least = min(renewable.power_output_minimum[t], most)
    yield "up", inf, most - now
    yield "down", inf, now - least
