"""One episode, a period at a time: commit, reveal, dispatch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucsim.model.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.errors import InputError
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.grid import grid_of, initial_state
from ucsim.sim.physics import Commitment, Costs, FleetState


@dataclass(frozen=True, slots=True)
class Observation:
    """All that a policy may know. The arrays are over the case's units, and are the policy's own copies.

    Before the commitment it describes the last period. Before the dispatch, `demand_state` is this
    period's, and `demand`, `committed`, `low` and `high` are set.
    """

    period: int
    demand_state: int
    on: Bools
    age: Ints
    """Periods that each unit has spent on, or off."""
    output: Floats
    demand: float | None = None
    committed: Bools | None = None
    low: Floats | None = None
    high: Floats | None = None

    @property
    def fleet(self) -> FleetState:
        return FleetState(self.on, self.age, self.output)


class Outcome(NamedTuple):
    commitment: Commitment
    output: Floats
    demand: float
    costs: Costs


class Simulator:
    """It holds no future: whoever drives it supplies each demand state at the reveal."""

    def __init__(self, case: Case) -> None:
        self.grid = grid_of(case)
        self.demand = MarkovDemand.of(case)
        self.periods = case.time_periods
        self._initial = FleetState(*initial_state(case))
        self.reset()

    def reset(self) -> None:
        self.period = 0
        self.demand_state = self.demand.initial_state
        self.fleet = self._initial
        self.commitment: Commitment | None = None

    def observe(self) -> Observation:
        past = (
            self.period,
            self.demand_state,
            self.fleet.on.copy(),
            self.fleet.age.copy(),
            self.fleet.output.copy(),
        )
        if (window := self.commitment) is None:
            return Observation(*past)
        demand = float(self.demand.levels[self.period, self.demand_state])
        return Observation(*past, demand, window.on.copy(), window.low.copy(), window.high.copy())

    def commit(self, request: ArrayLike, demand_state: int) -> Commitment:
        """Switch the units, then reveal the period's demand state."""
        self.commitment = physics.commit(self.grid, self.fleet, self.checked_commitment(request))
        self.demand_state = demand_state
        return self.commitment

    def dispatch(self, set_points: ArrayLike | None = None) -> Outcome:
        """End the period at the set-points, moved into their windows, or else at least cost."""
        commitment = self.commitment
        if commitment is None:
            raise RuntimeError("commit before dispatching")
        demand = float(self.demand.levels[self.period, self.demand_state])
        if set_points is None:
            output, _ = physics.least_cost(self.grid, self.period, demand, commitment.low, commitment.high)
        else:
            output = np.minimum(
                np.maximum(self.checked_dispatch(set_points), commitment.low), commitment.high
            )
        costs = physics.settle(self.grid, self.period, demand, commitment, output)
        self.fleet = physics.advance(self.fleet, commitment.on, output)
        self.period += 1
        self.commitment = None
        return Outcome(commitment, output, demand, costs)

    def checked_commitment(self, request: ArrayLike) -> Bools:
        wanted = self._per_unit(request, "commitment")
        on: Bools = wanted != 0
        if (wanted != on).any():
            raise InputError(f"a commitment holds only 0 and 1, got {wanted[wanted != on][0]:g}")
        return on

    def checked_dispatch(self, set_points: ArrayLike) -> Floats:
        wanted = self._per_unit(set_points, "dispatch")
        if np.isnan(wanted).any():
            raise InputError("the dispatch holds NaN")
        return wanted

    def _per_unit(self, values: ArrayLike, what: str) -> Floats:
        try:
            array = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"a {what} is an array of numbers, got {type(values).__name__}") from None
        if array.shape != self.fleet.on.shape:
            raise InputError(f"a {what} has shape {self.fleet.on.shape}, one entry a unit, got {array.shape}")
        return array
