"""The second half of a period: the plants' flows and the units' outputs are made lawful, and paid for."""

from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.costs.ledger import Costs
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.dispatch.dispatcher import Dispatcher, UnservedPlantError
from ucsim.sim.dispatch.lawful_dispatch import balanced_within_ranges, within_ranges
from ucsim.sim.dispatch.records import Dispatched, Task
from ucsim.sim.leak_guard import LeakGuard
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState, Override
from ucsim.sim.physics.plant_dynamics import Plants, PlantState

_OUTPUT = attrgetter("output")


class Outcome(NamedTuple):
    """A period as it was played, and the state that it leaves."""

    task: Task
    dispatched: Dispatched
    costs: Costs
    """With the costs of the plants, which count as fuel."""
    flows: Floats
    fleet: FleetState
    plant_state: PlantState

    @property
    def commitment(self) -> Commitment:
        return self.task.commitment

    @property
    def conditions(self) -> Conditions:
        return self.task.conditions

    @property
    def demand(self) -> float:
        return self.task.conditions.demand

    @property
    def output(self) -> Floats:
        return self.dispatched.output

    @property
    def curtailed_mw(self) -> float:
        return self.dispatched.curtailed_mw


class Settlement:
    """It keeps no state of its own, so one serves any number of episodes."""

    def __init__(self, case: Case) -> None:
        self.dispatcher, self.plants = Dispatcher(case), Plants(case)
        self._leak_guard = LeakGuard.of(case, self.dispatcher.grid)

    @property
    def guards_leaks(self) -> bool:
        return self._leak_guard is not None

    def commit(self, fleet: FleetState, plants: PlantState, request: Bools, period: int) -> Commitment:
        """What comes of a request, by the units' rules and the needs of storage."""
        if self._leak_guard:
            return self._leak_guard.commit(fleet, plants.energy, request, period)
        return one_period.commit(self.dispatcher.grid, fleet, request, period)

    def end_period(
        self, task: Task, fleet: FleetState, before: PlantState, set_points: Floats | None, flows: Floats | None
    ) -> Outcome:
        """`fleet` and `before` are the state that the period began in. Corrections go into the task's overrides.

        With no set-points the dispatch is at least cost. With no flows the plants are left to themselves.
        """
        plants = self.plants
        if not plants.size:
            dispatched = self._dispatch(task, fleet, set_points)
            return Outcome(
                task, dispatched, dispatched.costs, np.zeros(0), self._after(task, fleet, dispatched), before
            )
        task, flows = task._replace(energy=before.energy), plants.allowed(task.period, before, flows)
        if self._leak_guard:
            most = self._leak_guard.most_discharge(fleet, task.commitment, before.energy, task.period)
            flows[plants.first_store + 1 :: 2] = flows[plants.first_store + 1 :: 2].clip(0, most)
        # Cutting a pump can leave turbines less water, and so call for another cut without end. So if one cut is not
        # enough the pumps stop, and then only charging is left to cut.
        for stops_pumps in (False, True, False):
            task = task._replace(plant_mw=plants.mw_by_plant(flows))
            try:
                dispatched = self._dispatch(task, fleet, set_points)
                break
            except UnservedPlantError:
                flows = plants.drawing_less(flows, self.dispatcher.servable(task))
                if stops_pumps:
                    flows[1 : plants.first_store : 3] = 0.0
                flows = plants.allowed(task.period, before, flows)
        else:
            task = task._replace(plant_mw=plants.mw_by_plant(flows))
            dispatched = self._dispatch(task, fleet, set_points)
        plant_state, used = plants.moved_on(task.period, before, flows)
        costs = dispatched.costs._replace(fuel=dispatched.costs.fuel + used)
        return Outcome(task, dispatched, costs, flows, self._after(task, fleet, dispatched), plant_state)

    def _after(self, task: Task, fleet: FleetState, dispatched: Dispatched) -> FleetState:
        after, keeper = one_period.advance(fleet, task.commitment, dispatched.output), self.dispatcher.grid.keeper
        if keeper is None or fleet.usage is None:
            return after
        moved = (fleet.on, fleet.output, after.on, after.output)
        return after._replace(usage=keeper.usage_after(task.period, fleet.usage, *moved, fleet.available))

    def _dispatch(self, task: Task, fleet: FleetState, set_points: Floats | None) -> Dispatched:
        dispatcher, commitment, limits = self.dispatcher, task.commitment, self.dispatcher.grid.limits
        if set_points is None:
            dispatch = partial(dispatcher.least_cost, task)
        else:
            dispatch = partial(dispatcher.follow, task, set_points)
        if limits is None:
            dispatched = dispatch(None)
        else:
            window, age = (commitment.low.copy(), commitment.high.copy()), np.where(fleet.on, fleet.age + 1, 1)
            ranges = limits.lawful_ranges(task.period, fleet.on, fleet.age, fleet.output, fleet.usage)
            while True:
                if set_points is None:
                    dispatched = balanced_within_ranges(ranges, window, dispatch, _OUTPUT, _penalties)
                else:
                    dispatched = within_ranges(ranges, window, dispatch, _OUTPUT)
                if not limits.narrow(task.period, age, commitment.on, dispatched.output, *window):
                    break
        if dispatched.corrected is not None:
            commitment.override[dispatched.corrected & (commitment.override == Override.NONE)] = Override.LINE_LIMIT
        return dispatched


def _penalties(dispatched: Dispatched) -> float:
    return dispatched.costs.of_misses
