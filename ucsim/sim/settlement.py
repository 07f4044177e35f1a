"""The second half of a period: the plants' flows and the units' outputs are made lawful, and paid for."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.scenarios.conditions import Conditions
from ucsim.sim import physics
from ucsim.sim.dispatcher import Dispatched, Dispatcher, Task, UnservedPlantError
from ucsim.sim.physics import Commitment, Costs, FleetState, Override
from ucsim.sim.plant_dynamics import Plants, PlantState


class Outcome(NamedTuple):
    """A period as it was played, and the state that it leaves."""

    task: Task
    dispatched: Dispatched
    costs: Costs
    """With the water and the stored energy that were used, which count as fuel."""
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

    def end_period(
        self, task: Task, fleet: FleetState, before: PlantState, set_points: Floats | None, flows: Floats | None
    ) -> Outcome:
        """`fleet` and `before` are the state that the period began in. Corrections go into the task's overrides.

        With no set-points the dispatch is at least cost. With no flows the plants are left to themselves.
        """
        plants = self.plants
        if not plants.size:
            dispatched = self._dispatch(task, fleet, set_points)
            after = physics.advance(fleet, task.commitment, dispatched.output)
            return Outcome(task, dispatched, dispatched.costs, np.zeros(0), after, before)
        flows = plants.allowed(task.period, before, flows)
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
        plant_state = plants.advance(task.period, before, flows)
        used = plants.worth(before) - plants.worth(plant_state)
        costs = dispatched.costs._replace(fuel=dispatched.costs.fuel + used)
        return Outcome(
            task, dispatched, costs, flows, physics.advance(fleet, task.commitment, dispatched.output), plant_state
        )

    def _dispatch(self, task: Task, fleet: FleetState, set_points: Floats | None) -> Dispatched:
        dispatcher, commitment, limits = self.dispatcher, task.commitment, self.dispatcher.grid.limits
        window = (commitment.low.copy(), commitment.high.copy()) if limits else None
        while True:
            if set_points is None:
                dispatched = dispatcher.least_cost(task, window)
            else:
                dispatched = dispatcher.follow(task, set_points, window)
            if limits is None or window is None:
                break
            age = np.where(fleet.on, fleet.age + 1, 1)
            if not limits.narrow(task.period, age, commitment.on, dispatched.output, *window):
                break
        if dispatched.corrected is not None:
            commitment.override[dispatched.corrected & (commitment.override == Override.NONE)] = Override.LINE_LIMIT
        return dispatched
