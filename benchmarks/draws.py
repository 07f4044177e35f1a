"""What the makers of other tools' random cases share."""

from typing import NamedTuple

import numpy as np


class Solved(NamedTuple):
    optimum: float | None
    """By the case's own tool: infinite if there is no solution, and None if the tool does not take the case."""
    wastes_energy: bool = False
    """Whether a storage charges and discharges at once in it."""
    complaint: str = ""


class Draws:
    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self.periods = self.one_of(2, 3, 4, 5, 6)

    def chance(self, probability: float) -> bool:
        return bool(self._rng.random() < probability)

    def one_of(self, *choices):
        return choices[self._rng.integers(len(choices))]

    def number(self, low: float, high: float) -> float:
        return round(float(self._rng.uniform(low, high)), 2)

    def series(self, low: float, high: float, gaps: float = 0.0, zeros: float = 0.0) -> list:
        values = (0.0 if self.chance(zeros) else self.number(low, high) for _ in range(self.periods))
        return [None if self.chance(gaps) else value for value in values]

    def maybe_series(self, low: float, high: float, chance: float = 0.3, **holes: float) -> float | list:
        return self.series(low, high, **holes) if self.chance(chance) else self.number(low, high)

    def some(self, attributes: dict, probability: float) -> dict:
        """The rest keep their defaults."""
        return {key: value for key, value in attributes.items() if self.chance(probability)}
