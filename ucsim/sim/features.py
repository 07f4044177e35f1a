"""The simulator's state as a flat vector in [0, 1], for learning agents."""

import numpy as np
from numpy.typing import NDArray

from ucsim.model.case import Case
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics import FleetState

FORECAST_PERIODS = 24


class Features:
    """The layout is in docs/environments.md. It holds the whole Markov state."""

    def __init__(self, case: Case, demand: MarkovDemand) -> None:
        units = case.units
        self._capacity = np.array([unit.power_output_maximum or 1.0 for unit in units])
        self._min_up = np.array([unit.min_up for unit in units])
        # Time off matters until the unit is both free to start and fully cold.
        self._cold = np.array([max([unit.min_down, *(tier.lag for tier in unit.startup)]) for unit in units])
        self._system = _system_features(case, demand)
        self.size = self._system.shape[2] + 3 * len(units)

    def __call__(self, period: int, last_state: int, fleet: FleetState) -> NDArray[np.float32]:
        """The features before committing `period`."""
        memory = np.minimum(fleet.age / np.where(fleet.on, self._min_up, self._cold), 1.0)
        parts = (self._system[period, last_state], fleet.on, memory, fleet.output / self._capacity)
        return np.concatenate(parts, dtype=np.float32)


def _system_features(case: Case, demand: MarkovDemand) -> NDArray[np.float32]:
    """By [period, last state]: the clock, the state, and net demand last period and as forecast."""
    periods, states = demand.levels.shape
    net = demand.levels - case.renewable_range()[1][:, None]
    floor = min(net.min(), 0.0)
    net = (net - floor) / (net.max() - floor or 1.0)
    ahead = np.zeros((periods + 1, states, FORECAST_PERIODS + 1))
    ahead[1:, :, 0] = net
    ahead[0, :, 0] = net[0]
    for period in reversed(range(periods)):
        ahead[period, :, 1:] = demand.transition[period] @ ahead[period + 1, :, :-1]
    index = np.arange(periods + 1)
    angle = 2 * np.pi * index * case.period_hours / 24
    clock = np.column_stack([index / periods, (1 + np.sin(angle)) / 2, (1 + np.cos(angle)) / 2])
    parts = (clock[:, None].repeat(states, axis=1), np.tile(np.eye(states), (periods + 1, 1, 1)), ahead)
    return np.concatenate(parts, axis=2, dtype=np.float32).clip(0, 1)
