"""Many episodes of one case, stepped together under commitment control, with their observations."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.costs.ledger import PLAIN_FIELDS
from ucsim.model.coupling.requirement_rows import case_cost_fields
from ucsim.scenarios.conditions import DEMAND, Conditions
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.dispatch.dispatcher import Task
from ucsim.sim.envs.features import Features
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import FleetState, with_pending
from ucsim.sim.physics.grid import Grid, initial_state
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.sim.settlement import Outcome, Settlement

# Stored pickles hold these names. The rest of a batch follows from its case, and is rebuilt on unpickling.
_EPISODE_STATE = ("period", "fleet", "plant_states", "overrides", "_states", "_available")


class Batch:
    """All episodes are in the same period. An action is a bit for each unit, then two for each storage."""

    fleet: FleetState
    plant_states: list[PlantState]

    def __init__(self, case: Case, size: int) -> None:
        self.case = case
        self.size = size
        self.periods = case.time_periods
        self.settlement = Settlement(case)
        self.grid, self.plants = self.settlement.dispatcher.grid, self.settlement.plants
        self.demand = MarkovDemand.of(case)
        self.cost_fields = case_cost_fields(case)
        self.outcomes: list[Outcome] = []
        """By episode, of the last period. Only a case that is stepped an episode at a time has them."""
        self._fits_kernel = self.settlement.dispatcher.rows is None and self.grid.limits is None
        self.outages = Outages.of(case)
        self.features = Features(case, self.demand)
        self.units = len(case.units)
        self.has_uncertain_renewables = bool(case.uncertain_renewables())
        self.bits = self.units + 2 * len(case.storage)
        self._initial = FleetState(*initial_state(case))
        self.period = self.periods

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in ("case", "size", *_EPISODE_STATE)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Batch.__init__(self, state["case"], state["size"])
        vars(self).update({name: state[name] for name in _EPISODE_STATE if name in state})
        if self.has_begun:
            self.fleet = with_pending(state["fleet"])
            self._follow_states()

    def draw(self, generators: list[np.random.Generator]) -> list[Events]:
        """Fresh events for each episode, from that episode's generator."""
        paths = self.demand.draw(generators)
        outages = self.outages
        return [
            Events(path, outages.draw(generator, self.periods) if outages else None)
            for path, generator in zip(paths, generators, strict=True)
        ]

    def reset(self, events: list[Events]) -> None:
        self.period = 0
        self.fleet = self._initial.each(lambda part: np.tile(part, (self.size, 1)))
        self.plant_states = [self.plants.initial] * self.size
        # By [period + 1, episode]: row 0 is the state before the first period.
        self._states = np.vstack(
            [np.full(self.size, self.demand.initial_state), np.array([episode.states for episode in events]).T]
        )
        self._follow_states()
        self._available = np.stack([episode.available for episode in events], axis=1) if self.outages else None  # type: ignore[misc]
        self.overrides = np.zeros((self.size, self.units), dtype=np.int64)

    def _follow_states(self) -> None:
        """Look up the conditions by [period, episode, field of `Conditions`]."""
        self._conditions = np.ascontiguousarray(
            self.demand.conditions[np.arange(self.periods)[:, None], self._states[1:]]
        )

    @property
    def has_begun(self) -> bool:
        return hasattr(self, "fleet")

    @property
    def demand_states(self) -> NDArray[Any]:
        """Each episode's demand state in the last period that was played."""
        states: NDArray[Any] = self._states[self.period]
        return states

    def step(self, actions: Bools) -> tuple[Floats, Floats]:
        """Play one period. Returns the fields of `Conditions` and the `cost_fields`, each by [episode, field]."""
        t = self.period
        if not self._fits_kernel:
            return self._conditions[t], self._step_each(actions)
        costs = np.empty((self.size, PLAIN_FIELDS))
        left_to_units = self._conditions[t]
        if self.plants.size:
            left_to_units, water_costs = self._move_plants(actions[:, self.units :])
            actions = actions[:, : self.units].copy()
        available = self.fleet.available if self._available is None else self._available[t]
        one_period.step_all(self.grid.at(t), self.fleet, actions, left_to_units, available, self.overrides, costs)
        if self.plants.size:
            costs[:, 0] += water_costs  # water counts as fuel
        self.period += 1
        return self._conditions[t], costs

    def _step_each(self, actions: Bools) -> Floats:
        """Play the period an episode at a time, as a network, requirements, limits by period or rules need."""
        t, plants, by_bus = self.period, self.plants, self.demand.bus_renewables
        self.outcomes = []
        for k, bits in enumerate(actions):
            fleet, before = self.fleet_of(k), self.plant_states[k]
            commitment = self.settlement.commit(fleet, before, bits[: self.units].copy(), t)
            if self._available is not None:
                one_period.trip(commitment, self._available[t, k])
                fleet = fleet._replace(available=self._available[t, k])
            renewables = None if by_bus is None else by_bus[t, self._states[t + 1, k]]
            task = Task(t, commitment, Conditions(*self._conditions[t, k].tolist()), renewables)
            flows = plants.flows_for_bits(t, before, bits[self.units :]) if plants.size else None
            outcome = self.settlement.end_period(task, fleet, before, None, flows)
            for by_episode, part in zip(self.fleet, outcome.fleet, strict=True):
                if by_episode is not None and part is not None:
                    by_episode[k] = part
            self.plant_states[k], self.overrides[k] = outcome.plant_state, commitment.override
            self.outcomes.append(outcome)
        self.period += 1
        return np.array([[getattr(outcome.costs, name) for name in self.cost_fields] for outcome in self.outcomes])

    def _move_plants(self, bits: Bools) -> tuple[Floats, Floats]:
        """Step valleys and storage. Returns the conditions net of their output, and the value of the water used."""
        plants = self.plants
        t = self.period
        conditions = self._conditions[t].copy()
        water_costs = np.zeros(self.size)
        for k, before in enumerate(self.plant_states):
            flows = plants.flows_for_bits(t, before, bits[k])
            self.plant_states[k] = after = plants.advance(t, before, flows)
            conditions[k, DEMAND] -= plants.mw(flows)
            water_costs[k] = plants.cost(t, before, plants.storage_mw(flows), after)
        return conditions, water_costs

    def observe(self) -> NDArray[np.float32]:
        return self.features.of_all(self.period, self.demand_states, self.fleet, self.plant_states)

    def fleet_of(self, episode: int) -> FleetState:
        return self.fleet.each(lambda part: part[episode])

    @cached_property
    def _tiled_grid(self) -> Grid:
        return self.grid.with_units(np.tile(self.grid.units, self.size))

    def action_masks(self) -> Bools:
        masks = np.ones((self.size, 2 * self.bits), dtype=bool)
        if self.grid.limits:
            period = min(self.period, self.periods - 1)
            masks[:, : 2 * self.units] = [
                one_period.action_masks(self.grid, self.fleet_of(k), period) for k in range(self.size)
            ]
            return masks
        # The episodes' fleets are treated as one large fleet. A storage's bits are never masked.
        all_units = self.fleet.each(np.ravel)
        tiled = self._tiled_grid
        masks[:, : 2 * self.units] = one_period.action_masks(tiled, all_units, self.period).reshape(self.size, -1)
        return masks
