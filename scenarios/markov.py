"""Markov demand: building a chain around a forecast, and sampling it."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Floats, Ints, kernel
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.demand import DemandChain
from ucsim.model.limits import MOST_STATES
from ucsim.scenarios.conditions import (
    RENEWABLE_HIGH,
    Outcomes,
    net_demand,
    renewables_by_bus,
    renewables_by_state,
)
from ucsim.scenarios.outage_patterns import binomial

_RAREST_MOVE = 1e-3  # rarer jumps are dropped: each would add a lattice edge, and hardly any risk
_PATHS_AT_ONCE = 256


class Stream(IntEnum):
    """Independent families of paths, so that nothing is evaluated on what it was tuned on."""

    # No stream is 0. NumPy pads a seed with zeros, so [s, 0, 0] would repeat an environment's training seed s.
    EVALUATION = 1
    TUNING = 2
    DEMONSTRATION = 3
    DRILL = 4
    DEBRIEF = 5


@dataclass(frozen=True)
class MarkovDemand:
    """A demand chain as arrays, with what renewables give in each of its states."""

    levels: Floats
    """MW by [period, state]."""
    transition: Floats
    """Probabilities by [period, last state, state]."""
    initial_state: int
    renewables: Floats | None = None
    """MW by [period, state, least or most]. None stands for no renewables."""
    bus_renewables: Floats | None = None
    """On a network: MW by [period, state, bus, least or most]."""

    @staticmethod
    def of(case: Case) -> "MarkovDemand":
        """The case's chain; its forecast as a certainty if it has none."""
        renewables = renewables_by_state(case), renewables_by_bus(case)
        if chain := case.demand_chain:
            levels = np.array(chain.levels, dtype=float)
            return MarkovDemand(levels, chain.probabilities(), chain.initial_state, *renewables)
        return MarkovDemand(np.array(case.demand)[:, None], np.ones((case.time_periods, 1, 1)), 0, *renewables)

    @cached_property
    def conditions(self) -> Floats:
        """By [period, state, field of `Conditions`]."""
        renewables = np.zeros((*self.levels.shape, 2)) if self.renewables is None else self.renewables
        return np.concatenate([self.levels[..., None], renewables], axis=-1)

    @cached_property
    def strain(self) -> Floats:
        """By [period, state]: net demand, plus a constant for each period. It ranks the states, and gives their spread.

        With certain renewables it is demand itself.
        """
        available = self.conditions[..., RENEWABLE_HIGH]
        return np.asarray(self.levels - (available - available[:, :1]))

    def window(self, period: int, last_state: int, count: int) -> "MarkovDemand":
        """The chain from `period` on, for up to `count` periods."""
        ahead = slice(period, period + count)
        renewables = (None if mw is None else mw[ahead] for mw in (self.renewables, self.bus_renewables))
        return MarkovDemand(self.levels[ahead], self.transition[ahead], last_state, *renewables)

    def shares(self, period: int, net_mw: Floats) -> Floats:
        """By [value, state]: each net demand shared between the two states nearest to it, so as to keep its mean."""
        levels = net_demand(self.conditions[period])
        rising = np.argsort(levels, kind="stable")
        rank = np.interp(net_mw, levels[rising], np.arange(len(levels)))
        return np.asarray((1 - np.abs(rank[:, None] - np.argsort(rising))).clip(0))

    def outcomes(self, period: int | Ints, states: Ints, chance: Floats) -> Outcomes:
        by_bus = None if self.bus_renewables is None else self.bus_renewables[period, states]
        return Outcomes(self.conditions[period, states], chance, by_bus)

    def along(self, path: Ints) -> Floats:
        """The demand of a path of states."""
        return np.asarray(self.levels[np.arange(len(self.levels)), path])

    def draw(self, generators: list[np.random.Generator]) -> Ints:
        """One path of states for each generator, by [path, period]."""
        uniform = np.array([generator.random(len(self.levels)) for generator in generators])
        paths = np.empty(uniform.shape, dtype=np.int64)
        _walk(self._cumulative, self.initial_state, uniform, paths)
        return paths

    @cached_property
    def _cumulative(self) -> Floats:
        cumulative = self.transition.cumsum(axis=2)
        return np.ascontiguousarray(cumulative / cumulative[:, :, -1:])

    def sample(self, seed: int, episodes: int, stream: Stream = Stream.EVALUATION) -> NDArray[Any]:
        """States by [episode, period], one byte each. Episode n depends only on the seed, the stream and n."""
        paths = np.empty((episodes, len(self.levels)), dtype=np.int8)
        for first in range(0, episodes, _PATHS_AT_ONCE):
            numbers = range(first, min(first + _PATHS_AT_ONCE, episodes))
            paths[numbers] = self.draw([np.random.default_rng([seed, int(stream), n]) for n in numbers])
        return paths

    def every_path(self, periods: int, most: int) -> tuple[Ints, Floats] | None:
        """The states of so many periods by [path, period], and each path's chance. None if there are too many."""
        paths, chance = np.array([[self.initial_state]]), np.ones(1)
        for transition in self.transition[:periods]:
            moves = transition[paths[:, -1]]
            path, state = moves.nonzero()
            if len(path) > most:
                return None
            paths, chance = np.column_stack([paths[path], state]), chance[path] * moves[path, state]
        return paths[:, 1:], chance

    def moves_like(self, other: "MarkovDemand") -> bool:
        return self.initial_state == other.initial_state and np.array_equal(self.transition, other.transition)

    def likelihoods(self, paths: Ints) -> Floats:
        """The probability of each move of each path, by [path, period]."""
        before = np.column_stack([np.full(len(paths), self.initial_state), paths[:, :-1]])
        return np.asarray(self.transition[np.arange(paths.shape[1]), before, paths])


@kernel
def _walk(cumulative: Floats, initial_state: int, uniform: Floats, paths: Ints) -> None:
    """Fill `paths` with Markov chains, by inverting the cumulative transition probabilities.

    paths[n, t] = the number of states s with cumulative[t, paths[n, t − 1], s] ≤ uniform[n, t],
    where paths[n, −1] stands for `initial_state`.
    """
    for path in range(len(paths)):
        last = initial_state
        for period in range(len(cumulative)):
            state = 0
            for threshold in cumulative[period, last]:
                state += threshold <= uniform[path, period]
            paths[path, period] = last = state


def chain_around(case: Case, noise: float = 0.05, autocorrelation: float = 0.9, states: int = 7) -> DemandChain:
    """Rouwenhorst's discretisation of an AR(1) relative error around the forecast.

    `noise` is the error's standard deviation and `autocorrelation` its correlation an hour apart.
    """
    if not 1 <= states <= MOST_STATES:
        raise InputError(f"states must be from 1 to {MOST_STATES}, got {states}")
    if not 0 <= autocorrelation < 1:
        raise InputError(f"autocorrelation must be at least 0 and below 1, got {autocorrelation}")
    if not 0 <= noise <= 1:
        raise InputError(f"noise is a fraction of demand from 0 to 1, got {noise}")
    # The state counts how many of states − 1 two-state chains are high.
    stay_probability = (1 + autocorrelation**case.period_hours) / 2
    transition = np.array(
        [
            np.convolve(binomial(high, stay_probability), binomial(states - 1 - high, 1 - stay_probability))
            for high in range(states)
        ]
    )
    is_jump = np.abs(np.subtract.outer(np.arange(states), np.arange(states))) > 1
    transition[is_jump & (transition < _RAREST_MOVE)] = 0
    transition /= transition.sum(axis=1, keepdims=True)
    error = noise * np.sqrt(states - 1) * np.linspace(-1, 1, states)
    return DemandChain(
        levels=np.outer(case.demand, np.maximum(1 + error, 0)).tolist(),
        transition=transition.tolist(),
        initial_state=(states - 1) // 2,
    )
