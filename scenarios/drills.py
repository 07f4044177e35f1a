"""The built-in drills, and a drill staged on a case."""

from math import ceil

import numpy as np

from ucsim.arrays import Bools, Ints
from ucsim.errors import InputError, did_you_mean
from ucsim.model.case import Case
from ucsim.model.drill import DemandEvent, Drill, Event, Trip
from ucsim.model.unit import Outage
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.loading import load_case
from ucsim.scenarios.markov import MarkovDemand, Stream

_TYPICAL_REPAIR_HOURS = 8
_NEGLIGIBLE_FAILURE = 1e-9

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
    if drill.trips:
        case = _with_repairs(case)
    return case, events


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


def _with_repairs(case: Case) -> Case:
    """Give every unit an outage model, so that policies know that a tripped unit takes time to repair.

    All units without one get the same model, so the case does not reveal which unit will trip.
    """
    outage = Outage(failure=_NEGLIGIBLE_FAILURE, repair=min(case.period_hours / _TYPICAL_REPAIR_HOURS, 1.0))
    units = {
        name: unit.model_copy(update={"outage": unit.outage or outage})
        for name, unit in case.thermal_generators.items()
    }
    return case.model_copy(update={"thermal_generators": units})
