"""Following a planned commitment while demand strays from the plan."""

from dataclasses import replace

import numpy as np

from ucsim.model.arrays import MW_TOLERANCE, Bools, Floats
from ucsim.model.case import Case
from ucsim.policies.protocol import Control
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.physics import FleetState
from ucsim.sim.simulator import Observation
from ucsim.solvers.problem import Problem

_MISSED_MARGIN_PRICE = 0.25  # of the shortage price: a margin is not worth keeping at any cost


class Follower:
    """Dispatch is at least cost, except that a unit is brought down in time for its planned stop."""

    def __init__(self, case: Case, control: Control) -> None:
        self._grid, self._control = grid_of(case), control
        self._first = 0
        self._on, self._ceiling = np.zeros((0, 0), dtype=bool), np.zeros((0, 0))

    def follow(self, first_period: int, on: Bools) -> None:
        units, ceiling = self._grid.units, np.full(on.shape, np.inf)
        for t in reversed(range(on.shape[1] - 1)):
            ceiling[:, t] = np.where(
                on[:, t + 1], ceiling[:, t + 1] + units["ramp_down"], units["stop_reach"]
            )
        self._first, self._on, self._ceiling = first_period, on, ceiling

    def commit(self, observation: Observation) -> Bools:
        t = observation.period - self._first
        if self._control == "full":
            return self._on[:, t]
        # Without the dispatch, a request to stop is the only way to bring a unit down.
        return np.asarray(self._on[:, t] & (observation.output <= self._ceiling[:, t] + MW_TOLERANCE))

    def dispatch(self, observation: Observation) -> Floats:
        assert observation.low is not None and observation.high is not None and observation.demand is not None
        high = np.maximum(
            observation.low, np.minimum(observation.high, self._ceiling[:, observation.period - self._first])
        )
        return physics.least_cost(self._grid, observation.period, observation.demand, observation.low, high)[
            0
        ]


class Forecaster:
    """Poses the planning problem from a state: expected demand, and a reserve of `margin` deviations."""

    def __init__(self, case: Case, margin: float) -> None:
        self.demand, self._margin = MarkovDemand.of(case), margin
        whole = Problem.of(case)
        self.whole = replace(
            whole, reserve_is_hard=False, reserve_penalty=_MISSED_MARGIN_PRICE * whole.residual.slope[-1]
        )

    def problem(self, period: int, last_state: int, fleet: FleetState, count: int) -> Problem:
        mean, deviation = self.demand.forecast(period, last_state, count)
        window = self.whole.window(period, mean, replace(self.whole.fleet, initial=fleet))
        return replace(window, reserve=self._margin * deviation)
