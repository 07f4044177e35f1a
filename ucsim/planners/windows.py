"""The thermal units' problem over a part of the horizon, from the state in which a schedule leaves them."""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Bools, Ints
from ucsim.formulation.fleet import Fleet
from ucsim.formulation.problem import Candidate, Problem
from ucsim.sim.physics.fleet_state import FleetState


def thermal_window(problem: Problem, schedule: Candidate, periods: slice) -> Problem:
    """The plants run as in the schedule, and the starts that it has ordered by then are pending."""
    plants = schedule.outputs[len(schedule.on) :]
    rest = replace(problem, plants=(), coupling=None, sites=None)
    if weighed := problem.requirements.weighed:
        state = problem.provider_state(
            np.zeros_like(schedule.on), 0 * schedule.output, dict(enumerate(schedule.plants))
        )
        left = problem.requirements.needed - weighed.given(slice(None), state).T
        rows = tuple(row._replace(needed=needed) for row, needed in zip(problem.requirements, left, strict=True))
        rest = replace(rest, requirements=replace(problem.requirements, rows=rows, weighed=weighed.of_units_alone()))
    if problem.lines:
        lines = problem.lines.with_fixed_plants(plants)
        least, most = lines.renewables.sum(axis=1)
        rest = replace(rest, lines=lines).with_renewables(least, most, lines.renewables.T)
    else:
        rest = replace(rest, demand=problem.demand - plants.sum(axis=0))
    return rest.window(periods.start, rest.demand[periods], _state_at(periods.start, problem.fleet, schedule), None)


def pending_at(period: int, fleet: Fleet, on: Bools) -> Ints:
    """`FleetState.pending` before a period, under the commitment `on`: the starts that are due within their notice."""
    was_on = on[:, period - 1] if period else fleet.initial.on
    wait = np.argmax(on[:, period:], axis=1)
    return np.where(~was_on & on[:, period:].any(axis=1) & (wait < fleet.units["notice"]), wait + 1, 0)


def _state_at(period: int, fleet: Fleet, schedule: Candidate) -> FleetState:
    on, age, output, available, _, usage = fleet.initial
    rules, day = fleet.rules, fleet.limits["day"]
    changed = rules.has_changed(on, output, schedule.on, schedule.output) if rules else schedule.on
    for t in range(period):
        if rules and usage is not None:
            usage = rules.usage_after(usage, on, schedule.on[:, t], changed[:, t], day[0, t + 1] > day[0, t])
        age = np.where(schedule.on[:, t] == on, age + 1, 1)
        on, output = schedule.on[:, t], schedule.output[:, t]
    # Later outages are in the limits by period.
    pending = pending_at(period, fleet, schedule.on)
    return FleetState(on.copy(), age, output.copy(), available | (period > 0), pending, usage)
