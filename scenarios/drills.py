"""The built-in drills, and a drill staged on a case."""

from math import ceil, exp, expm1

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.errors import InputError, did_you_mean
from ucsim.model.case import Case
from ucsim.model.drill import Change, DemandEvent, Drill, Event, RealDay, Trip
from ucsim.model.unit import Outage
from ucsim.scenarios.conditions import net_demand
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.loading import load_case
from ucsim.scenarios.markov import MarkovDemand, Stream
from ucsim.scenarios.surprises import with_more_renewables

_TYPICAL_REPAIR_HOURS = 8
_TYPICAL_HOURS_TO_FAILURE = 1000
_LARGE = 4  # the chance that a unit is the one to trip grows with this power of its size

BUILTIN_DRILLS = (
    Drill(name="An ordinary day", briefing="Follow the load for 24 hours at the least cost.", seed=1),
    Drill(
        name="An ordinary week",
        briefing="Seven days, with starts and stops that pay off days later.",
        hours=168,
        seed=2,
    ),
    Drill(
        name="Evening ramp",
        briefing="The evening may climb faster than forecast. Slow units must be started early.",
        seed=3,
        demand=(
            DemandEvent(hour=12, hours=4, level=-0.4, rise_hours=2),
            DemandEvent(hour=16, hours=5, level=0.7, rise_hours=3),
        ),
    ),
    Drill(
        name="Demand surge",
        briefing="At some point, demand will jump far above its forecast.",
        seed=4,
        demand=(DemandEvent(hour=9, hours=5, rise_hours=2),),
    ),
    Drill(
        name="A large unit trips",
        briefing="At some point, a large unit will fail without warning.",
        seed=5,
        trips=(Trip(hour=14, hours=7),),
    ),
)


def stage_drill(case: Case, drill: Drill) -> tuple[Case, Events]:
    """The case over the drill's hours, and the events that every trainee meets."""
    periods = max(round(drill.hours / case.period_hours), 1)
    case = load_case(case, hours=periods * case.period_hours)
    generator = np.random.default_rng([drill.seed, int(Stream.DRILL)])
    events = Events(_states(case, drill, generator), _availability(case, drill, generator))
    if drill.real or drill.demand_changes or drill.wind_changes:
        events = _in_mw(case, drill, events)
    return _with_trips_foreseen(case) if drill.trips else case, events


def _span(case: Case, event: Event) -> range:
    first = min(int(event.hour / case.period_hours + 1e-9), case.time_periods - 1)
    return range(first, min(first + max(round(event.hours / case.period_hours), 1), case.time_periods))


def _states(case: Case, drill: Drill, generator: np.random.Generator) -> Ints:
    """The drill's demand states: drawn from the chain, except while a demand event steers them to its level."""
    chain = MarkovDemand.of(case)
    scripted = {period: event for event in drill.demand for period in _span(case, event)}
    states = [chain.initial_state]
    for period, uniform in enumerate(generator.random(case.time_periods)):
        rising = np.argsort(chain.strain[period], kind="stable")
        if event := scripted.get(period):
            rank = int(np.flatnonzero(rising == states[-1])[0])
            # An event's level runs from −1, the lowest state, to 1, the highest.
            target = (event.level + 1) / 2 * (len(rising) - 1)
            periods_left = max(ceil(event.rise_hours / case.period_hours) - (period - _span(case, event).start), 1)
            states.append(int(rising[round(rank + (target - rank) / periods_left)]))
        else:
            cumulative = chain.transition[period, states[-1]].cumsum()
            states.append(int(np.searchsorted(cumulative, uniform * cumulative[-1], side="right")))
    return np.array(states[1:])


def _availability(case: Case, drill: Drill, generator: np.random.Generator) -> Bools:
    """By [period, unit]: random outages plus the drill's trips.

    A trip that names no unit takes the largest one, preferring those that run at the start.
    """
    names, outages = list(case.thermal_generators), Outages.of(case)
    available = (
        outages.draw(generator, case.time_periods) if outages else np.ones((case.time_periods, len(names)), bool)
    )
    sizes = [(unit.unit_on_t0, unit.power_output_maximum) for unit in case.units]
    for trip in drill.trips:
        if trip.unit is not None and trip.unit not in names:
            hint = did_you_mean(trip.unit, names)
            raise InputError(f"drill {drill.name!r}: the case {case.name!r} has no unit {trip.unit!r}{hint}")
        tripped = sizes.index(max(sizes)) if trip.unit is None else names.index(trip.unit)
        available[_span(case, trip), tripped] = False
    return available


def _in_mw(case: Case, drill: Drill, drawn: Events) -> Events:
    """The events with a real day and the changes in MW. Where those apply, policies are told the nearest state."""
    chain, along = MarkovDemand.of(case), (np.arange(case.time_periods), drawn.states)
    if drill.wind_changes and not case.renewable_generators:
        raise InputError(f"drill {drill.name!r}: it changes the wind, but the case {case.name!r} has no renewables")
    demand = chain.levels[along]
    by_bus = chain.conditions[along][:, None, 1:] if chain.bus_renewables is None else chain.bus_renewables[along]
    if drill.real:
        demand, by_bus = _real(case, drill.name, drill.real, by_bus.shape)
    more_demand, more_wind = (_mw_by_period(case, changes) for changes in (drill.demand_changes, drill.wind_changes))
    demand, by_bus = (demand + more_demand).clip(demand.clip(max=0)), with_more_renewables(by_bus, more_wind)
    renewables = by_bus.sum(axis=1)
    nearest = np.abs(net_demand(chain.conditions) - (demand - renewables[:, 1])[:, None]).argmin(axis=1)
    states = np.where((more_demand != 0) | (more_wind != 0) | bool(drill.real), nearest, drawn.states)
    return Events(states, drawn.available, demand, renewables, bus_renewables=by_bus if case.network else None)


def _mw_by_period(case: Case, changes: tuple[Change, ...]) -> Floats:
    mw = np.zeros(case.time_periods)
    for change in changes:
        span = _span(case, change)
        rise = max(change.rise_hours / case.period_hours, 1)
        mw[span] += change.mw * (np.arange(1, len(span) + 1) / rise).clip(max=1)
    return mw


def _real(case: Case, name: str, real: RealDay, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Demand by period, and renewables by [period, bus, least or most]."""
    periods, plants = case.time_periods, case.renewable_generators
    if real.renewables.keys() != plants.keys():
        odd = min(real.renewables.keys() ^ plants.keys())
        raise InputError(f"drill {name!r}: its real day and the case {case.name!r} differ in the renewable {odd!r}")
    if (shortest := min(map(len, (real.demand, *real.renewables.values())))) < periods:
        raise InputError(f"drill {name!r}: its real day has {shortest} periods, but the drill lasts {periods}")
    by_bus = np.zeros(shape)
    for (key, plant), bus in zip(plants.items(), case.bus_numbers(each.bus for each in plants.values()), strict=True):
        most = real.renewables[key][:periods]
        by_bus[:, bus] += np.column_stack([np.minimum(plant.power_output_minimum, most), most])
    return np.array(real.demand[:periods]), by_bus


def _with_trips_foreseen(case: Case) -> Case:
    """Tell the policies of the risk that the drill teaches: a trip is sure to come, most likely of a large unit.

    Its chance in an hour is one over the hours left. A unit has one rate for all hours, so that is taken at halfway.
    It follows from the fleet and the drill's length alone, so it does not reveal which unit will trip, or when.
    """
    hours = case.period_hours
    weights = np.array([unit.power_output_maximum for unit in case.units]) ** _LARGE
    trips = weights / (weights.sum() or 1) / max(case.time_periods * hours / 2, _TYPICAL_REPAIR_HOURS)
    usual = Outage(failure=-expm1(-hours / _TYPICAL_HOURS_TO_FAILURE), repair=min(hours / _TYPICAL_REPAIR_HOURS, 1.0))
    units = {}
    for (name, unit), rate in zip(case.thermal_generators.items(), trips.tolist(), strict=True):
        rates = unit.outage or usual
        outage = Outage(failure=1 - (1 - rates.failure) * exp(-hours * rate), repair=rates.repair)
        units[name] = unit.model_copy(update={"outage": outage})
    return case.model_copy(update={"thermal_generators": units})
