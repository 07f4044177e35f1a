"""The policy `priority-list`, in a case where units modulate."""

from functools import partial

import numpy as np

from ucsim.arrays import Floats
from ucsim.policies.baselines.priority_list import PriorityList
from ucsim.policies.modulating import outside_gaps, released_in_need
from ucsim.sim.dispatch.records import Task, Window
from ucsim.sim.physics import one_period
from ucsim.sim.simulator import Observation

_LARGE_MOVE = 0.5  # of the unit's room in that direction


class ModulatingList(PriorityList):
    """A change is spent only on a large move of the merit order, and only if the changes left could reach the top."""

    def flows(self, observation: Observation) -> Floats | None:
        """Once demand is known, the plants take up what the held units leave."""
        flows = super().flows(observation)
        if observation.demand is None:
            return flows
        task = self._task(observation, flows)
        self._window = self._held(observation, task)
        if flows is None or self._plant_moves is None:
            return flows
        self._flows = self._plant_moves.by_worth(task, self._window, observation.plants, flows)
        return self._flows

    def dispatch(self, observation: Observation) -> Floats:
        task = self._task(observation, self._flows if self._plant_moves else None)
        window = self._window if self._plants.size else self._held(observation, task)
        assert self._grid.keeper is not None
        window = released_in_need(task, window, self._grid.keeper.rules, observation.usage)
        return outside_gaps(self._grid, observation, task, window, partial(self._by_merit, task))

    def _task(self, observation: Observation, flows: Floats | None) -> Task:
        plants, plant_mw = self._plants, np.zeros(0)
        if plants.size:
            plant_mw = plants.mw_by_plant(plants.allowed(observation.period, observation.plants, flows))
        return observation.task(self._demand, plant_mw)

    def _held(self, observation: Observation, task: Task) -> Window:
        keeper, units, whole, last = self._grid.keeper, self._grid.units, task.commitment, observation.output
        assert keeper is not None and observation.usage is not None
        stays = keeper.rules.modulates & observation.on & whole.on & self._request
        climb_left = (keeper.rules.changes - observation.usage["changes"] - 1) * units["ramp_up"]
        low = (stays * (units["maximum"] - climb_left)).clip(whole.low, whole.high)
        move = self._by_merit(task, (np.minimum(low, last).clip(whole.low), whole.high)) - last
        is_small = np.abs(move) <= _LARGE_MOVE * np.where(move > 0, whole.high - last, last - whole.low)
        held = last.clip(whole.low, whole.high)
        return np.where(stays & is_small, held, low), np.where(stays & is_small, held, whole.high)

    def _by_merit(self, task: Task, window: Window) -> Floats:
        return one_period.least_cost(self._grid.at(task.period), task.left_to_units, *window)[0]
