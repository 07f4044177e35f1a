"""The pseudo-schedule: the agents' answers, blended by the bundle's weights.

It meets demand and reserve at a cost near the dual bound, but may run a fraction of a unit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ucsim.agents.scheduling.answers import Answers
from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.plant_rows import Operation

_INTEGRALITY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class PseudoSchedule:
    """A row for each answer that has weight, sorted by agent."""

    agent: Ints
    weight: Floats
    answers: Answers

    @cached_property
    def _first(self) -> Ints:
        return np.flatnonzero(np.diff(self.agent, prepend=-1))

    def blend(self, values: Floats | Bools) -> Floats:
        """Each agent's weighted mean of values that are given by row."""
        return np.add.reduceat((self.weight * values.T).T, self._first)

    def operation(self, agent: int) -> Operation:
        rows = np.flatnonzero(self.agent == agent)
        fields = (self.answers.cost, self.answers.output, self.answers.detail)
        return Operation(*(sum(self.weight[row] * field[row] for row in rows) for field in fields))  # type: ignore[arg-type]

    @cached_property
    def commitment(self) -> Floats:
        return self.blend(self.answers.on)

    @property
    def undecided(self) -> Bools:
        """By [agent, period]: where the blended status is fractional."""
        return (self.commitment > _INTEGRALITY_TOLERANCE) & (self.commitment < 1 - _INTEGRALITY_TOLERANCE)

    @cached_property
    def unanimous(self) -> Bools:
        """The agents whose answers are all the same."""
        return np.asarray(np.bincount(self.agent) == 1)

    @cached_property
    def pattern(self) -> Ints:
        """A label for each row. Rows share one if agent, commitment and piece agree, so their blend is feasible."""
        keys = np.column_stack([self.agent, self.answers.piece, np.packbits(self.answers.on, axis=1)])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def nearest(self) -> Ints:
        """For each agent, the row whose commitment is nearest the blend; of those, the heaviest."""
        distance = np.abs(self.answers.on - self.commitment[self.agent]).sum(axis=1)
        return np.lexsort((-self.weight, distance, self.agent))[self._first]

    def reweighted(self, weight: Floats) -> "PseudoSchedule":
        return replace(self, weight=weight / np.bincount(self.agent, weight)[self.agent])

    def rounded(self) -> "PseudoSchedule":
        """A blend that is feasible for each agent: it keeps only the rows with the pattern of its nearest answer."""
        is_kept = self.pattern == self.pattern[self.nearest()][self.agent]
        return self.reweighted(np.where(is_kept, self.weight, 0.0))
