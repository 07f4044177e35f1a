"""Many episodes of one case, stepped together under commitment control, with their observations."""

from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.costs.ledger import Costs
from ucsim.model.coupling.requirement_rows import case_cost_fields
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.envs.features import Features
from ucsim.sim.envs.step_info import system_info_of_each
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import FleetState, with_pending
from ucsim.sim.physics.grid import Grid, initial_state
from ucsim.sim.physics.plant_dynamics import PlantState
from ucsim.sim.settlement import Settlement
from ucsim.sim.together import Revealed, play_together

# Stored pickles hold these names. The rest of a batch follows from its case, and is rebuilt on unpickling.
_EPISODE_STATE = ("period", "fleet", "overrides", "_states", "_available")


class Batch:
    """All episodes are in the same period. An action is a bit for each unit, then two for each storage."""

    fleet: FleetState
    plant_states: list[PlantState]
    """The name and the form under which `plant_state` is pickled."""

    def __init__(self, case: Case, size: int) -> None:
        self.case = case
        self.size = size
        self.periods = case.time_periods
        self.settlement = Settlement(case)
        self.grid, self.plants = self.settlement.dispatcher.grid, self.settlement.plants
        self.demand = MarkovDemand.of(case)
        self.cost_fields = case_cost_fields(case)
        self._cost_columns = [Costs._fields.index(name) for name in self.cost_fields]
        self.system_info: dict[str, Floats] = {}
        """By episode: what the last period's `info` says about the markets and the network."""
        self.outages = Outages.of(case)
        self.features = Features(case, self.demand)
        self.units = len(case.units)
        self.has_uncertain_renewables = bool(case.uncertain_renewables())
        self.bits = self.units + 2 * len(case.storage)
        self._initial = FleetState(*initial_state(case))
        self.period = self.periods

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name in ("case", "size", *_EPISODE_STATE)}
        return state | (
            {"plant_states": list(map(self.plant_state.of_episode, range(self.size)))} if self.has_begun else {}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        Batch.__init__(self, state["case"], state["size"])
        vars(self).update({name: state[name] for name in _EPISODE_STATE if name in state})
        if self.has_begun:
            self.fleet = with_pending(state["fleet"])
            self.plant_state = PlantState._make(
                np.array(parts, float) for parts in zip(*state["plant_states"], strict=True)
            )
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
        self.plant_state = self.plants.initial.repeated(self.size)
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
        t, by_bus = self.period, self.demand.bus_renewables
        available = None if self._available is None else self._available[t]
        revealed = Revealed(self._conditions[t], available, None if by_bus is None else by_bus[t, self._states[t + 1]])
        played = play_together(self.settlement, t, self.fleet, self.plant_state, actions, revealed)
        self.period, self.overrides = t + 1, played.overrides
        if played.markets is not None:
            self.system_info = system_info_of_each(self.settlement.dispatcher, played)
        is_plain = played.costs.shape[1] == len(self.cost_fields)
        return revealed.conditions, played.costs if is_plain else played.costs[:, self._cost_columns]

    def observe(self) -> NDArray[np.float32]:
        return self.features.of_all(self.period, self.demand_states, self.fleet, self.plant_state)

    def fleet_of(self, episode: int) -> FleetState:
        return self.fleet.each(lambda part: part[episode])

    def action_masks(self) -> Bools:
        return masks_of_each(self.grid, self.fleet, min(self.period, self.periods - 1), self.bits)


def masks_of_each(grid: Grid, fleets: FleetState, period: int, bits: int) -> Bools:
    """By episode. A storage's bits are never masked."""
    count, units = fleets.on.shape
    masks = np.ones((count, 2 * bits), dtype=bool)
    if grid.keeper:
        masks[:, : 2 * units] = [
            one_period.action_masks(grid, fleets.each(itemgetter(k)), period) for k in range(count)
        ]
    else:
        masks[:, : 2 * units] = one_period.action_masks(grid, fleets, period)
    return masks
