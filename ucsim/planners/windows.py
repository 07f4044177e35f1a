"""The thermal units' problem over a part of the horizon, from the state in which a schedule leaves them."""

from dataclasses import replace

import numpy as np

from ucsim.formulation.problem import Candidate, Problem
from ucsim.sim.physics import FleetState


def thermal_window(problem: Problem, schedule: Candidate, periods: slice) -> Problem:
    """The plants run as in the schedule, so their output comes off demand."""
    demand = problem.demand - sum(plant.output for plant in schedule.plants)
    state = _state_at(periods.start, problem.fleet.initial, schedule)
    return replace(problem, plants=(), coupling=None).window(periods.start, demand[periods], state, None)


def _state_at(period: int, initial: FleetState, schedule: Candidate) -> FleetState:
    on, age, output = initial.on, initial.age, initial.output
    for t in range(period):
        age = np.where(schedule.on[:, t] == on, age + 1, 1)
        on, output = schedule.on[:, t], schedule.output[:, t]
    return initial._replace(on=on.copy(), age=age, output=output.copy(), pending=(initial.pending - period).clip(0))
