"""What a planner needs of an agent: it answers prices with a schedule."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.coupling.requirement_rows import RequirementRows


class UnitTerms(NamedTuple):
    """All that an agent hears of the system: what it is paid in each period. It never hears a product's name.

    The arrays are by [agent, period], and the last row stands for all further agents.
    """

    energy: Floats
    """For a MW of output."""
    room: Floats
    """For a MW of room up, by period alone."""
    running: Floats

    @staticmethod
    def of(energy: Floats, room: Floats | None = None) -> "UnitTerms":
        nothing = np.zeros((1, energy.shape[1]))
        return UnitTerms(energy, nothing[0] if room is None else room, nothing)

    @staticmethod
    def under(requirements: RequirementRows, energy: Floats, prices: Floats) -> "UnitTerms":
        """From the requirements' prices by [row, period]."""
        terms = UnitTerms.of(energy, requirements.room_weights @ prices)
        if not requirements.counts_running:
            return terms
        return terms._replace(running=np.vstack([requirements.running_weights.T @ prices, terms.running]))

    def picked(self, agents: Ints) -> "UnitTerms":
        energy, running = (
            part[agents.clip(max=len(part) - 1)] if len(part) > 1 else part for part in (self.energy, self.running)
        )
        return UnitTerms(energy, self.room, running)


class Answers(NamedTuple):
    """By agent, or by [agent, period]."""

    cost: Floats
    output: Floats
    room: Floats
    on: Bools
    bound: Floats
    """A proven lower bound on cost less revenue. It equals the schedule's own value if the agent is exact."""
    piece: Ints
    """Two answers of one agent with the same `on` and `piece` can be blended into a third that is feasible."""
    detail: NDArray[Any]
    """One array for each agent, such as a valley's flows. Blending answers blends it with the same weights."""

    def value(self, terms: UnitTerms) -> Floats:
        """Each schedule's cost less its revenue, under terms that were `picked` for these agents."""
        less_energy = self.cost - (terms.energy * self.output).sum(axis=1)
        return np.asarray(less_energy - self.room @ terms.room - (terms.running * self.on).sum(axis=1))

    def picked(self, rows: Ints | Bools | slice) -> "Answers":
        return Answers._make(field[rows] for field in self)

    @staticmethod
    def joined(parts: Sequence["Answers"]) -> "Answers":
        return parts[0] if len(parts) == 1 else Answers(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class Agents(Protocol):
    """One agent, or several that are asked together."""

    def __len__(self) -> int: ...

    def answer(self, terms: UnitTerms) -> Answers: ...
