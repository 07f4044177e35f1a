"""The pseudo-schedule: the agents' answers, blended by the bundle's weights.

It meets demand and reserve at a cost near the dual bound, but may run a fraction of a unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ucsim.model.arrays import Bools, Floats, Ints

_WHOLE = 1e-4


@dataclass(frozen=True)
class PseudoSchedule:
    """A row for each answer that has weight, sorted by agent."""

    agent: Ints
    weight: Floats
    cost: Floats
    on: Bools
    output: Floats
    reserve: Floats

    @cached_property
    def _first(self) -> Ints:
        return np.flatnonzero(np.diff(self.agent, prepend=-1))

    def blend(self, values: Floats | Bools) -> Floats:
        """By agent."""
        return np.add.reduceat((self.weight * values.T).T, self._first)

    @cached_property
    def commitment(self) -> Floats:
        return self.blend(self.on)

    @property
    def undecided(self) -> Bools:
        """By [agent, period]."""
        return (self.commitment > _WHOLE) & (self.commitment < 1 - _WHOLE)

    @cached_property
    def unanimous(self) -> Bools:
        """The agents whose answers are all the same."""
        reference = self._first[self.agent]
        differs = (self.on != self.on[reference]) | (np.abs(self.output - self.output[reference]) > 1e-9)
        return np.asarray(np.bincount(self.agent, differs.any(axis=1)) == 0)

    def nearest(self) -> Ints:
        """For each agent, the row whose commitment is nearest the blend."""
        distance = np.abs(self.on - self.commitment[self.agent]).sum(axis=1)
        return np.lexsort((distance, self.agent))[self._first]
