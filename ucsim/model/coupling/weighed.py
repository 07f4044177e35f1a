"""The weighed parts of all requirement rows, as arrays.

A level is room up or down within some minutes. A provider's state is its MW, its room up and its room down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.coupling.providers import provider_ranges, unit_ramps
from ucsim.model.coupling.reserve_pools import Counted, Holding

MW, UP, DOWN = range(3)
"""Along the first axis of a state."""


@dataclass(frozen=True)
class Weighed:
    side: Ints
    minutes: Floats
    """These two are by level: `UP` or `DOWN`, and by rising minutes within each."""
    output: Floats
    """Weights by [row, provider]."""
    room: Floats
    """Weights by [row, level, provider]."""
    holdings: tuple[Holding, ...]
    ranges: Floats
    ramps: Floats
    """As `provider_ranges` and `unit_ramps` give them."""

    @staticmethod
    def of(case: Case, counted: Sequence[Counted | None], holdings: list[Holding]) -> "Weighed":
        rooms = {k: each for k, each in enumerate(counted) if each and each.of != "output" and each.weights.any()}
        levels, ranges = sorted({_level(each) for each in rooms.values()}), provider_ranges(case)
        output, room = np.zeros((len(counted), ranges.shape[2])), np.zeros((len(counted), len(levels), ranges.shape[2]))
        for k, each in enumerate(counted):
            if k in rooms:
                room[k, levels.index(_level(rooms[k]))] = rooms[k].weights
            elif each and each.of == "output":
                output[k] = each.weights
        side, minutes = np.reshape(levels, (-1, 2)).T
        return Weighed(side.astype(np.int64), minutes, output, room, tuple(holdings), ranges, unit_ramps(case))

    def during(self, periods: slice) -> "Weighed":
        return replace(self, ranges=self.ranges[:, periods], ramps=self.ramps[:, periods])

    def of_units_alone(self) -> "Weighed":
        is_unit = np.arange(self.providers) < self.units
        return replace(self, output=self.output * is_unit, room=self.room * is_unit, ranges=self.ranges * is_unit)

    @property
    def units(self) -> int:
        return int(self.ramps.shape[2])

    @property
    def providers(self) -> int:
        return int(self.output.shape[1])

    @cached_property
    def is_capped(self) -> Bools:
        """By level."""
        return np.asarray(self.minutes < np.inf)

    @cached_property
    def caps(self) -> Floats:
        """The most room that counts, by [period, level, provider]. Only a unit has ramps."""
        caps = np.full((self.ramps.shape[1], len(self.side), self.providers), np.inf)
        for level in self.is_capped.nonzero()[0].tolist():
            caps[:, level, : self.units] = self.ramps[self.side[level] - UP] * self.minutes[level]
        return caps

    @cached_property
    def by_state(self) -> Floats:
        """Weights by [part of a state, row, provider], where no ramp limits the room."""
        free = self.room * (self.caps[0] == np.inf)
        return np.array([self.output, *(free[:, self.side == side].sum(axis=1) for side in (UP, DOWN))])

    @cached_property
    def by_mw(self) -> Floats:
        """By [row, provider]: what a MW more of its output adds, where no ramp limits its room."""
        return np.asarray(self.by_state[MW] - self.by_state[UP] + self.by_state[DOWN])

    @cached_property
    def holding_factors(self) -> Floats:
        """By [holding, row]."""
        factors = np.zeros((len(self.holdings), len(self.output)))
        for by_row, (row, weight, pools) in zip(factors, self.holdings, strict=True):
            by_row[row], by_row[list(pools)] = weight, -1.0
        return factors

    def class_of(self, provider: int) -> bytes:
        """Providers with the same weights have the same."""
        return self.output[:, provider].tobytes() + self.room[..., provider].tobytes()

    def most_held(self, needed: Floats) -> Floats:
        """By [..., holding], for what is needed by [..., row]."""
        return np.asarray(needed[..., [each.row for each in self.holdings]] / [each.weight for each in self.holdings])

    def held(self, period: int | Ints | slice, state: Floats) -> Floats:
        """By [..., level, provider], for a state by [part, ..., provider]."""
        return np.asarray(np.minimum(np.moveaxis(state[self.side], 0, -2), self.caps[period][..., : state.shape[-1]]))

    def given(self, period: int | Ints | slice, state: Floats) -> Floats:
        """By [..., row]. The state may be of the first providers only."""
        count = state.shape[-1]
        by_room = np.tensordot(self.held(period, state), self.room[..., :count], ((-2, -1), (1, 2)))
        return np.asarray(by_room + state[MW] @ self.output[:, :count].T)

    def most_given(self, stated: Counted) -> Floats:
        """By [period, provider]: by a running unit at best, and by the others from the middle of their ranges."""
        least, most = self.ranges
        if stated.of == "output":
            return np.asarray(np.maximum(stated.weights * least, stated.weights * most))
        room = (most - least) / 2
        room[:, : self.units] *= 2
        if stated.minutes < np.inf:
            ramps = self.ramps[_level(stated)[0] - UP]
            room[:, : self.units] = np.minimum(room[:, : self.units], ramps * stated.minutes)
        return np.asarray(stated.weights * room)

    def with_pool_prices(self, prices: Floats) -> tuple[Floats, Floats]:
        """Prices by [row, period], with each pool's at the least that leaves no holding a profit.

        Also, by [row, row, period], how far each of them moves with each requirement's.
        """
        slopes = np.repeat(np.eye(len(prices))[..., None], prices.shape[1], axis=2)
        periods = np.arange(prices.shape[1])
        for pool in sorted({pool for each in self.holdings for pool in each.pools}):
            slopes[pool] = 0.0
            # The room that this pool adds to the last serves the best payer that is no quicker. So does the next's.
            for sign, first in ((1.0, pool), (-1.0, pool + 1)):
                last = next(each.pools[-1] for each in self.holdings if pool in each.pools)
                if served := [each for each in self.holdings if each.pools[-1] == last and each.pools[0] >= first]:
                    rows, weights = (np.array(part) for part in list(zip(*served, strict=True))[:2])
                    best = (weights[:, None] * prices[rows]).argmax(axis=0)
                    slopes[pool, rows[best], periods] += sign * weights[best]
        return np.einsum("prt,rt->pt", slopes, prices), slopes


def _level(counted: Counted) -> tuple[int, float]:
    return UP if counted.of == "up" else DOWN, counted.minutes
