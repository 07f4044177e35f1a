"""The three shapes of a policy. Try: ucsim evaluate ten-unit --policy examples/simple_policies.py:AlwaysOn"""

import numpy as np

import ucsim


class AlwaysOn:
    def commit(self, observation: ucsim.Observation) -> np.ndarray:
        return np.ones_like(observation.on)


class Random:
    """A class may take the case. Seeding in reset() makes its results the same on any number of workers."""

    def __init__(self, case: ucsim.Case) -> None:
        self.units = len(case.units)

    def reset(self) -> None:
        self.rng = np.random.default_rng(0)

    def commit(self, observation: ucsim.Observation) -> np.ndarray:
        return self.rng.random(self.units) < 0.5


def by_forecast(observation: np.ndarray) -> np.ndarray:
    """A function sees the environment's observation. In ten-unit, entries 11 to 13 forecast the next hours."""
    return np.arange(10) < 2 + 18 * (observation[11:14].max() - 0.45)
