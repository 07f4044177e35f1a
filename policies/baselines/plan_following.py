"""Following a plan while demand strays from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.case import Case
from ucsim.policies.baselines.recommitment import Reaction, Recommitment
from ucsim.policies.protocol import Control
from ucsim.scenarios.events import Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.grid import grid_of
from ucsim.sim.plant_dynamics import Plants, storage_flows
from ucsim.sim.simulator import Observation

_MISSED_MARGIN_PRICE = 0.25  # of the shortage price: a margin is not worth keeping at any cost


class ActivePlan(NamedTuple):
    """The commitment and the plants' flows of a plan. The units' outputs are left out, as they follow real demand."""

    first_period: int
    on: Bools
    flows: Floats
    surplus: Floats
    """MW by period that the plan means to throw away, as when it empties a store to make room."""

    @staticmethod
    def of(first_period: int, problem: Problem, plan: Candidate) -> "ActivePlan":
        surplus = plan.outputs.sum(axis=0) - problem.free_range[1]
        surplus[surplus < problem.sizes.slack_mw] = 0.0
        return ActivePlan(first_period, plan.on, problem.flows(plan), surplus)


class PlanFollower:
    """Dispatch is at least cost, except that a unit is brought down in time for its planned stop.

    With a `reaction`, the commitment is revised each period, and storage helps to balance. Without one, it is blind.
    """

    def __init__(self, case: Case, control: Control, reaction: Reaction | None = None) -> None:
        self._grid, self._plants, self._control = grid_of(case), Plants(case), control
        self._chain = MarkovDemand.of(case)
        self._recommitment = Recommitment(case, control, reaction) if reaction else None

    def follow(self, active_plan: ActivePlan) -> None:
        units = self._grid.units
        # By [unit, period]: the most output from which a unit can still ramp down to its next planned stop.
        ceiling = np.full(active_plan.on.shape, np.inf)
        for t in reversed(range(active_plan.on.shape[1] - 1)):
            ceiling[:, t] = np.where(
                active_plan.on[:, t + 1], ceiling[:, t + 1] + units["ramp_down"], units["stop_reach"]
            )
        self._active_plan, self._ceiling = active_plan, ceiling
        if self._recommitment:
            self._recommitment.follow(active_plan.on, self._plants.mw(active_plan.flows))

    def commit(self, observation: Observation) -> Bools:
        if observation.period == 0:
            self.follow(self._active_plan)  # drops the last episode's revisions
        t = observation.period - self._active_plan.first_period
        on, self._present_ceiling = self._active_plan.on[:, t], self._ceiling[:, t]
        if self._recommitment:
            plants_mw = float(self._plants.mw(self._allowed_flows(observation))) if self._plants.size else 0.0
            on, self._present_ceiling = self._recommitment.revise(observation, t, plants_mw)
        if self._control == "full":
            return on
        # The policy does not control the dispatch here, so it brings a unit down by asking it to stop early.
        is_low_enough = observation.output <= self._present_ceiling + self._grid.units["tolerance"]
        return np.asarray(on & is_low_enough)

    def flows(self, observation: Observation) -> Floats:
        if self._recommitment and self._plants.stores and observation.demand is not None:
            return self._balancing_flows(observation)
        return self._planned_flows(observation)

    def dispatch(self, observation: Observation) -> Floats:
        conditions = observation.conditions(self._chain)
        if self._plants.size:
            flows = self._plants.allowed(observation.period, observation.plants, self.flows(observation))
            conditions = conditions.less(float(self._plants.mw(flows)))
        low, high = self._window(observation)
        if not self._recommitment:
            return physics.least_cost(self._grid, conditions, low, high)[0]
        shortage = conditions.demand - conditions.renewable_high - high.sum()
        if shortage > 0:
            # A stop is put off rather than load shed.
            assert observation.high is not None
            held_back = observation.high - high
            high = high + held_back * (shortage / max(held_back.sum(), shortage))
        return self._recommitment.dispatch(observation, conditions, low, high)

    def _window(self, observation: Observation) -> tuple[Floats, Floats]:
        low, high = observation.low, observation.high
        assert low is not None and high is not None
        return low, np.maximum(low, np.minimum(high, self._present_ceiling))

    def _planned_flows(self, observation: Observation) -> Floats:
        return self._active_plan.flows[:, observation.period - self._active_plan.first_period]

    def _allowed_flows(self, observation: Observation) -> Floats:
        return self._plants.allowed(observation.period, observation.plants, self._planned_flows(observation))

    def _balancing_flows(self, observation: Observation) -> Floats:
        """The planned flows, but storage covers what the units cannot reach, and takes any unplanned surplus."""
        plants, flows = self._plants, self._allowed_flows(observation)
        conditions, (low, high) = observation.conditions(self._chain), self._window(observation)
        net = conditions.demand - conditions.renewable_high - plants.mw(flows)
        planned_surplus = self._active_plan.surplus[observation.period - self._active_plan.first_period]
        missing = net - np.clip(net, low.sum() - planned_surplus, high.sum())
        mw = plants.storage_mw(flows)
        room = plants.storage_window(observation.plants.energy)[int(missing > 0)] - mw
        if missing * room.sum() > 0:
            flows[plants.first_store :] = storage_flows(mw + room * min(missing / room.sum(), 1.0))
        return flows


class Forecaster:
    """Poses the planning problem from a state: expected demand, and a reserve of `margin` deviations."""

    def __init__(self, case: Case, margin: float) -> None:
        self.demand, self._margin, self._outages = MarkovDemand.of(case), margin, Outages.of(case)
        whole = Problem.of(case)
        self.sizes = whole.sizes
        self._whole = replace(
            whole, reserve_is_hard=False, reserve_penalty=_MISSED_MARGIN_PRICE * whole.residual.slope[-1]
        )

    def needed(self, observation: Observation) -> float:
        """The MW that units and plants must be able to reach in the next period to keep the margin."""
        expected = self.demand.forecast(observation.period, observation.demand_state, 1, observation.hour_ahead)
        return float((expected.demand + self._margin * expected.deviation - expected.renewable_high)[0])

    def problem(self, observation: Observation, count: int) -> Problem:
        mean, low, high, deviation = self.demand.forecast(
            observation.period, observation.demand_state, count, observation.hour_ahead
        )
        window = self._whole.window(observation.period, mean, observation.fleet, observation.plants)
        window = window.with_renewables(low, high)
        if outages := self._outages:
            # A broken unit is expected back after its mean time to repair. Running units may fail meanwhile.
            barred = ~observation.available[:, None] & (np.arange(len(mean)) < 1 / outages.repair[:, None])
            ahead = np.minimum(np.arange(1, len(mean) + 1), 1 / outages.repair[:, None])
            deviation = np.sqrt(deviation**2 + (outages.failure * observation.output**2) @ ahead)
            window = replace(window, fleet=window.fleet.barred(barred))
        return replace(window, reserve=self._margin * deviation)
