"""What a planner needs of an agent: it answers prices with a schedule."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats, Ints


class Answers(NamedTuple):
    """By agent, or by [agent, period]."""

    cost: Floats
    output: Floats
    reserve: Floats
    on: Bools
    bound: Floats
    """A proven lower bound on cost less revenue. It equals the schedule's own value if the agent is exact."""
    piece: Ints
    """Two answers of one agent with the same `on` and `piece` can be blended into a third that is feasible."""
    detail: NDArray[Any]
    """One array for each agent, such as a valley's flows. Blending answers blends it with the same weights."""

    def value(self, energy: Floats, reserve: Floats) -> Floats:
        """Each schedule's cost less its revenue at these prices."""
        return np.asarray(self.cost - (energy * self.output).sum(axis=1) - self.reserve @ reserve)

    def picked(self, rows: Ints | Bools | slice) -> "Answers":
        return Answers._make(field[rows] for field in self)

    @staticmethod
    def joined(parts: Sequence["Answers"]) -> "Answers":
        return parts[0] if len(parts) == 1 else Answers(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class Agents(Protocol):
    """One agent, or several that are asked together."""

    def __len__(self) -> int: ...

    def answer(self, energy: Floats, reserve: Floats) -> Answers:
        """Prices are per MW held for a period: `energy` by [agent, period] or [1, period], `reserve` by period."""
        ...
