"""What a planner needs of an agent: it answers prices with a schedule."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.coupling.weighed import Weighed


class UnitTerms(NamedTuple):
    """All that an agent hears of the system: what it is paid in each period. It never hears a product's name.

    The arrays are by [agent, period], and the last row stands for all further agents.
    """

    energy: Floats
    """For a MW of output."""
    room: Floats
    """For a MW of room up, by period alone."""
    running: Floats
    held: Floats | None = None
    """For a MW of room at each level of `weighed`, by [agent, level, period]."""
    weighed: Weighed | None = None

    @staticmethod
    def of(energy: Floats, room: Floats | None = None) -> "UnitTerms":
        nothing = np.zeros((1, energy.shape[1]))
        return UnitTerms(energy, nothing[0] if room is None else room, nothing)

    @staticmethod
    def under(requirements: RequirementRows, energy: Floats, prices: Floats) -> "UnitTerms":
        """From the requirements' prices by [row, period]."""
        terms = UnitTerms.of(energy, requirements.room_weights @ prices)
        if weighed := requirements.weighed:
            prices = weighed.with_pool_prices(prices)[0]
            # The last row is for any further agents. `energy` may be of the units alone.
            shift, held = (
                np.tensordot(np.insert(part, weighed.providers, 0.0, axis=-1).T, prices, 1)
                for part in (weighed.output, weighed.room)
            )
            energy = energy[np.arange(len(shift) if len(energy) == 1 else len(energy)).clip(max=len(energy) - 1)]
            energy = energy + shift[np.arange(len(energy)).clip(max=len(shift) - 1)]
            terms = terms._replace(energy=energy, held=held, weighed=weighed)
        if not requirements.counts_running:
            return terms
        return terms._replace(running=np.vstack([requirements.running_weights.T @ prices, terms.running]))

    def picked(self, agents: Ints) -> "UnitTerms":
        energy, running = (
            part[agents.clip(max=len(part) - 1)] if len(part) > 1 else part for part in (self.energy, self.running)
        )
        held = None if self.held is None else self.held[agents.clip(max=len(self.held) - 1)]
        return UnitTerms(energy, self.room, running, held, self.weighed)

    def times(self, factor: float) -> "UnitTerms":
        held = None if self.held is None else factor * self.held
        return UnitTerms(factor * self.energy, factor * self.room, factor * self.running, held, self.weighed)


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
    held: Floats | None = None
    """By [agent, level, period], if the terms have levels. It may be more than the agent can truly hold."""

    def value(self, terms: UnitTerms) -> Floats:
        """Each schedule's cost less its revenue, under terms that were `picked` for these agents."""
        less_energy = self.cost - (terms.energy * self.output).sum(axis=1)
        if terms.held is not None and self.held is not None:
            less_energy -= (terms.held * self.held).sum(axis=(1, 2))
        return np.asarray(less_energy - self.room @ terms.room - (terms.running * self.on).sum(axis=1))

    def picked(self, rows: Ints | Bools | slice) -> "Answers":
        return Answers._make(None if field is None else field[rows] for field in self)

    def counted(self, requirements: RequirementRows, agents: Ints | None = None) -> Floats:
        """What each gives toward each row, by [row, answer, period]. `agents` says whose each answer is."""
        counted = requirements.counted(self.room, self.on, agents)
        if (weighed := requirements.weighed) and self.held is not None:
            agents = (np.arange(len(self.on)) if agents is None else agents).clip(max=weighed.providers)
            output, room = (
                np.insert(part, weighed.providers, 0.0, axis=-1)[..., agents] for part in (weighed.output, weighed.room)
            )
            counted = counted + output[..., None] * self.output + np.einsum("kla,alt->kat", room, self.held)
        return counted

    @staticmethod
    def joined(parts: Sequence["Answers"]) -> "Answers":
        fields = zip(*parts, strict=True)
        return (
            parts[0]
            if len(parts) == 1
            else Answers._make(None if each[0] is None else np.concatenate(each) for each in fields)
        )


class Agents(Protocol):
    """One agent, or several that are asked together."""

    def __len__(self) -> int: ...

    def answer(self, terms: UnitTerms) -> Answers: ...
