"""Following a plan while demand strays from it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.policies.baselines.dispatch.network_dispatch import lawful
from ucsim.policies.baselines.dispatch.planned_changes import PlannedChanges
from ucsim.policies.baselines.dispatch.plant_moves import PlantMoves
from ucsim.policies.baselines.recommitment.revision import Reaction, Recommitment
from ucsim.policies.baselines.recommitment.timetable import Timetable, requests
from ucsim.policies.modulating import outside_gaps, released_in_need
from ucsim.policies.protocol import Control
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.dispatch.dispatcher import Dispatcher, UnservedPlantError
from ucsim.sim.dispatch.records import Task, Window
from ucsim.sim.physics import one_period
from ucsim.sim.physics.plant_dynamics import Plants, storage_flows
from ucsim.sim.simulator import Observation


class ActivePlan(NamedTuple):
    """The commitment and the plants' flows of a plan. The units' outputs follow real demand instead."""

    first_period: int
    on: Bools
    flows: Floats
    surplus: Floats
    """MW by period that the plan means to throw away, as when it empties a store to make room."""
    output: Floats | None = None
    """The plan's outputs, which only units that modulate keep to."""

    @staticmethod
    def of(first_period: int, problem: Problem, plan: Candidate) -> "ActivePlan":
        surplus = plan.buses.dump.sum(axis=0) if plan.buses else plan.outputs.sum(axis=0) - problem.free_range[1]
        surplus[surplus < problem.sizes.slack_mw] = 0.0
        return ActivePlan(first_period, plan.on, problem.flows(plan), surplus, plan.output)


class PlanFollower:
    """Dispatch is at least cost, except that a unit is brought down in time for its planned stop.

    With a `reaction`, the commitment is revised each period, and plants help to balance. Without one, it is blind.
    """

    def __init__(self, case: Case, control: Control, reaction: Reaction | None = None) -> None:
        self._dispatcher, self._plants, self._control = Dispatcher(case), Plants(case), control
        self._grid, self._chain = self._dispatcher.grid, MarkovDemand.of(case)
        self._timetable, self._has_notice = Timetable(case, self._grid.units), self._grid.units["notice"].any()
        self._recommitment = reaction and Recommitment(case, control, reaction, self._dispatcher, self._timetable)
        self._last_allowed: tuple[object, Floats] = None, np.zeros(0)
        self._slack_mw = Sizes.of(case).slack_mw
        self._to_buy = MarketOffers.of(case).most.sum(axis=1)
        is_plain = not (self._plants.reservoirs or self._dispatcher.rows)
        self._plant_moves = (
            PlantMoves(case, self._dispatcher) if reaction and self._plants.size and not is_plain else None
        )

    def follow(self, active_plan: ActivePlan) -> None:
        on = active_plan.on
        limits = np.broadcast_to(self._timetable.ahead(active_plan.first_period, on.shape[1]), on.shape)
        # Before a planned outage, a unit's limits already bring it down.
        ramp_down, stop_reach = limits["ramp_down"], np.where(limits["maximum"] < 0, np.inf, limits["stop_reach"])
        # By [unit, period]: the most output from which a unit can still ramp down to its next planned stop.
        ceiling = np.full(on.shape, np.inf)
        for t in reversed(range(1, on.shape[1])):
            ceiling[:, t - 1] = np.where(on[:, t], ceiling[:, t] + ramp_down[:, t], stop_reach[:, t])
        self._active_plan, self._ceiling, self._changes = active_plan, ceiling, None
        keeper, output = self._grid.keeper, active_plan.output
        if keeper and keeper.rules.modulates.any() and output is not None:
            self._changes = PlannedChanges(keeper.rules, self._grid.hours, active_plan.first_period, on, output)
        if self._recommitment:
            flows = active_plan.flows
            self._recommitment.follow(
                on, np.vstack([*self._plants.reservoir_mw(flows), self._plants.storage_mw(flows)])
            )

    def commit(self, observation: Observation) -> Bools:
        if observation.period == 0:
            self.follow(self._active_plan)  # drops the last episode's revisions
        t = observation.period - self._active_plan.first_period
        ahead, self._present_ceiling = self._active_plan.on[:, t:], self._ceiling[:, t]
        if self._recommitment:
            plant_mw = self._plants.mw_by_plant(self._allowed_flows(observation)) if self._plants.size else np.zeros(0)
            ahead, self._present_ceiling = self._recommitment.revise(observation, t, plant_mw)
        on = requests(ahead, self._grid.units["notice"], observation) if self._has_notice else ahead[:, 0]
        if self._control == "full":
            return on
        # The policy does not control the dispatch here, so it brings a unit down by asking it to stop early.
        is_low_enough = observation.output <= self._present_ceiling + self._grid.units["tolerance"]
        return np.asarray(on & is_low_enough)

    def flows(self, observation: Observation) -> Floats:
        if not (self._recommitment and self._plants.size) or observation.demand is None:
            return self._planned_flows(observation)
        flows, window = self._allowed_flows(observation), self._window(observation)
        planned_surplus = self._active_plan.surplus[observation.period - self._active_plan.first_period]
        if self._plant_moves:
            task = observation.task(self._chain, self._plants.mw_by_plant(flows))
            return self._plant_moves.in_need(task, window, observation.plants, flows, not planned_surplus)
        return self._balancing_flows(observation, flows, window, planned_surplus)

    def dispatch(self, observation: Observation) -> Floats | None:
        plants, plant_mw = self._plants, np.zeros(0)
        if plants.size:
            plant_mw = plants.mw_by_plant(self._allowed(observation, self.flows(observation)))
        task, window = observation.task(self._chain, plant_mw), self._window(observation)
        try:
            if self._changes and self._grid.keeper:
                window = self._changes.window(observation, window)
                window = released_in_need(task, window, self._grid.keeper.rules, observation.usage)
            if self._recommitment:
                window = self._behind_lines(task, _without_shortage(task, window, self._to_buy[task.period]))
            output = outside_gaps(self._grid, observation, task, window, partial(self._outputs, observation, task))
            return output if task.bus_renewables is None else lawful(self._dispatcher, task, output, window)
        except UnservedPlantError:
            return None  # the simulator will cut the plant's draw, and only then is the units' task known

    def _outputs(self, observation: Observation, task: Task, window: Window) -> Floats:
        if self._recommitment:
            return self._recommitment.dispatch(observation, task, window)
        if self._dispatcher.rows:
            return self._dispatcher.least_cost(task, window).output
        return one_period.least_cost(self._grid.at(task.period), task.left_to_units, *window)[0]

    def _behind_lines(self, task: Task, window: Window) -> Window:
        """A stop is also put off rather than load shed behind a line."""
        (low, high), dispatcher = window, self._dispatcher
        if task.bus_renewables is None or (high == task.commitment.high).all():
            return window
        if not dispatcher.least_cost(task, window).costs.shortage_mw > self._slack_mw:
            return window
        on_one_bus = one_period.least_cost(self._grid.at(task.period), task.left_to_units, low, high)[0]
        return low, np.maximum(high, dispatcher.follow(task, on_one_bus).output)

    def _window(self, observation: Observation) -> Window:
        low, high = observation.low, observation.high
        assert low is not None and high is not None
        return low, np.maximum(low, np.minimum(high, self._present_ceiling))

    def _planned_flows(self, observation: Observation) -> Floats:
        return self._active_plan.flows[:, observation.period - self._active_plan.first_period]

    def _allowed_flows(self, observation: Observation) -> Floats:
        return self._allowed(observation, self._planned_flows(observation))

    def _allowed(self, observation: Observation, wanted: Floats) -> Floats:
        """A period asks for the same several times, and under flow limits the answer is slow to find."""
        period, state = observation.period, observation.plants
        question = period, *(part.tobytes() for part in (*state, wanted))
        if question != self._last_allowed[0]:
            self._last_allowed = question, self._plants.allowed(period, state, wanted)
        return self._last_allowed[1].copy()

    def _balancing_flows(
        self, observation: Observation, flows: Floats, window: Window, planned_surplus: float
    ) -> Floats:
        """What `PlantMoves.in_need` does, for storage alone on one bus, where it takes no LP."""
        plants, conditions, (low, high) = self._plants, observation.conditions(self._chain), window
        net = conditions.demand - conditions.renewable_high - plants.mw(flows)
        missing = net - np.clip(net, low.sum() - planned_surplus, high.sum())
        mw = plants.storage_mw(flows)
        room = plants.storage_window(observation.plants.energy)[int(missing > 0)] - mw
        if missing * room.sum() > 0:
            flows[plants.first_store :] = storage_flows(mw + room * min(missing / room.sum(), 1.0))
        return flows


def _without_shortage(task: Task, window: Window, to_buy: float) -> Window:
    """A stop is put off rather than load shed. The markets can give `to_buy` MW."""
    (low, high), conditions = window, task.left_to_units
    shortage = conditions.demand - conditions.renewable_high - high.sum() - to_buy
    if shortage <= 0:
        return window
    held_back = task.commitment.high - high
    return low, high + held_back * (shortage / max(held_back.sum(), shortage))
