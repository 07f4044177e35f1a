"""Uncertain demand, and the price of not meeting it."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ucsim.arrays import Floats
from ucsim.model.fields import Count, NonNegative, Number, Record
from ucsim.model.limits import MOST_STATES, require_memory
from ucsim.model.tiers import GivenTiers, check_tiers

_Matrix = tuple[tuple[NonNegative, ...], ...]
_BYTES_A_TRANSITION = 64  # summed over all tables that have an entry for each period and pair of states
_ROW_SUM_SLACK = 1e-4  # probabilities are often typed to a few digits


def _matrix_kind(value: Any) -> str:
    """Tells pydantic whether `transition` is one matrix or one for each period, so that it reports errors for that."""
    try:
        return "<matrices>" if isinstance(value[0][0], list | tuple) else "<matrix>"
    except (LookupError, TypeError):
        return "<matrix>"


class DemandChain(Record):
    """A Markov chain over demand states, and each state's MW in each period."""

    levels: Annotated[tuple[tuple[Number, ...], ...], Field(min_length=1)]
    transition: Annotated[
        Annotated[_Matrix, Tag("<matrix>")] | Annotated[tuple[_Matrix, ...], Tag("<matrices>")],
        Discriminator(_matrix_kind),
    ]
    initial_state: Count

    @property
    def states(self) -> int:
        return len(self.levels[0])

    @property
    def varies(self) -> bool:
        """Whether there is a transition matrix for each period."""
        return _matrix_kind(self.transition) == "<matrices>"

    def probabilities(self) -> Floats:
        """[period, last state, state], with rows that sum to one."""
        require_memory(
            _BYTES_A_TRANSITION * len(self.levels) * self.states**2, "the demand chain", "the periods or the states"
        )
        matrix = np.array(self.transition, dtype=float)
        matrix /= matrix.sum(axis=-1, keepdims=True)
        return np.broadcast_to(matrix, (len(self.levels), self.states, self.states)).copy()

    @model_validator(mode="after")
    def _check(self) -> Self:
        states = self.states
        if states > MOST_STATES:
            raise ValueError(f"levels has {states} states, above the limit of {MOST_STATES}; merge some")
        for period, row in enumerate(self.levels):
            if len(row) != states:
                raise ValueError(f"levels[{period}] has {len(row)} states, but levels[0] has {states}")
        if self.initial_state >= states:
            raise ValueError(f"initial_state is {self.initial_state}, but there are {states} states, from 0")
        matrices: Any = self.transition if self.varies else (self.transition,)
        if self.varies and len(matrices) != len(self.levels):
            raise ValueError(f"transition has {len(matrices)} matrices for {len(self.levels)} periods")
        for period, matrix in enumerate(matrices):
            key = f"transition[{period}]" if self.varies else "transition"
            if len(matrix) != states or any(len(row) != states for row in matrix):
                raise ValueError(f"{key} must be {states} by {states}, as levels has {states} states")
            for state, row in enumerate(matrix):
                if abs(sum(row) - 1) > _ROW_SUM_SLACK:
                    raise ValueError(f"{key}[{state}] sums to {sum(row):g}, not 1")
        return self


class Imbalance(Record):
    """The prices of too little and too much output, and of too little spinning reserve."""

    shortage: GivenTiers
    surplus: GivenTiers
    reserve: GivenTiers | None = None
    """For each MW and hour missing against the case's `reserves`. Without it, they bind plans only."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, tiers in self:
            if tiers is not None:
                check_tiers(key, tiers)
        return self
