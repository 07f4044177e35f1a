"""Which large units are broken, as a small Markov chain that prices can depend on.

Units that fail and are repaired at the same rates, and are about as large, form a group. A pattern is the number of
broken units in each watched group. A large fleet has too many patterns, so only the likely moves between them are
tracked. Any other move leads to one more pattern, which has lost track: it says nothing, and is never left. No move is
dropped, so the chain is exact. docs/explanation/outage-prices.md has the proof that its prices give a bound.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case

UNWATCHED = -1
AVAILABILITY_MOVES = ((True, True), (True, False), (False, False), (False, True))
"""A unit's availability before and after a period: it stays sound, fails, stays broken, or is repaired."""


class UnitGroup(NamedTuple):
    units: tuple[int, ...]
    mw: float
    """The mean of their capacities."""
    failure: float
    repair: float

    @staticmethod
    def of(case: Case, units: Iterable[int]) -> "UnitGroup":
        """Raises `ValueError` unless all these units fail and are repaired at the same rates."""
        members = {unit: case.units[unit] for unit in units}
        (outage,) = {unit.outage for unit in members.values()}
        if outage is None:
            raise ValueError("these units never fail")
        mw = float(np.mean([unit.power_output_maximum for unit in members.values()]))
        return UnitGroup(tuple(members), mw, outage.failure, outage.repair)

    def count_moves(self) -> Floats:
        """By [number broken before a period, number broken after it]."""
        return self._count_moves(len(self.units))

    def count_moves_given(self, was_available: bool, is_available: bool) -> Floats:
        """The same, given what one of the units does. From the count that contradicts that unit, it tells nothing."""
        of_others = np.pad(self._count_moves(len(self.units) - 1), ((0, 0), (0, 1) if is_available else (1, 0)))
        moves = self.count_moves()
        moves[slice(-1) if was_available else slice(1, None)] = of_others
        return moves

    def _count_moves(self, units: int) -> Floats:
        stay_broken = (binomial(broken, 1 - self.repair) for broken in range(units + 1))
        return np.array([np.convolve(stay, binomial(units + 1 - len(stay), self.failure)) for stay in stay_broken])


@dataclass(frozen=True, eq=False)
class OutagePatterns:
    """Pattern 0 has nothing broken. If some move is not tracked, a last pattern has lost track."""

    groups: tuple[UnitGroup, ...]
    broken: Ints
    """By [pattern, group], without the pattern that has lost track."""
    is_tracked: Bools
    """By [pattern before a period, pattern after it], likewise."""

    @cached_property
    def transition(self) -> Floats:
        """By [pattern before a period, pattern after it]."""
        return self._with_lost_track([group.count_moves() for group in self.groups])

    def transitions_given(self, group: int) -> Floats:
        """`transition` given each of the `AVAILABILITY_MOVES` of one unit in this group."""
        moves = [each.count_moves() for each in self.groups]
        given = (self.groups[group].count_moves_given(*move) for move in AVAILABILITY_MOVES)
        return np.array(
            [self._with_lost_track([*moves[:group], conditional, *moves[group + 1 :]]) for conditional in given]
        )

    @property
    def count(self) -> int:
        return len(self.transition)

    @cached_property
    def broken_mw(self) -> Floats:
        """By pattern. It is 0 in the one that has lost track."""
        return np.append(self.broken @ self._mw, 0.0)[: self.count]

    @cached_property
    def units(self) -> Ints:
        """Those that are watched."""
        return np.sort([unit for group in self.groups for unit in group.units])

    def group_of(self, unit: int) -> int:
        return next((number for number, group in enumerate(self.groups) if unit in group.units), UNWATCHED)

    def nearest(self, available: Bools) -> int:
        """The pattern of these availabilities by unit or, if there is none, the one that differs by the fewest MW."""
        key = available[self.units].tobytes()
        if key not in self._nearest:
            self._nearest[key] = int((np.abs(self.broken - self._counts(available)) @ self._mw).argmin())
        return self._nearest[key]

    def after_each_change(self, available: Bools) -> Ints:
        """By unit: the nearest pattern if it alone fails or is repaired, or `UNWATCHED`."""
        key = available[self.units].tobytes()
        if key not in self._after_changes:
            fleet, after = np.arange(len(available)), np.full(len(available), UNWATCHED)
            after[self.units] = [self.nearest(available ^ (fleet == unit)) for unit in self.units.tolist()]
            self._after_changes[key] = after
        return self._after_changes[key]

    def exact(self, available: Bools) -> int | None:
        """The pattern of these availabilities, if there is one."""
        nearest = self.nearest(available)
        return nearest if (self.broken[nearest] == self._counts(available)).all() else None

    def __getstate__(self) -> dict[str, object]:
        return {"groups": self.groups, "broken": self.broken, "is_tracked": self.is_tracked}

    @cached_property
    def _nearest(self) -> dict[bytes, int]:
        return {}

    @cached_property
    def _after_changes(self) -> dict[bytes, Ints]:
        return {}

    def _counts(self, available: Bools) -> Ints:
        return np.array([np.count_nonzero(~available[list(group.units)]) for group in self.groups])

    @cached_property
    def _mw(self) -> Floats:
        return np.array([group.mw for group in self.groups])

    @cached_property
    def _loses_track(self) -> Bools:
        """By pattern. It counts moves, since the chances of all moves add up to 1 only within rounding."""
        moves = [group.count_moves() for group in self.groups]
        by_group = [(each > 0).sum(axis=1)[counts] for each, counts in zip(moves, self.broken.T, strict=True)]
        possible = np.prod(by_group, axis=0)
        return np.asarray((self.is_tracked & (joint_moves(moves, self.broken) > 0)).sum(axis=1) < possible)

    def _with_lost_track(self, count_moves: list[Floats]) -> Floats:
        tracked = joint_moves(count_moves, self.broken) * self.is_tracked
        if not self._loses_track.any():
            return np.asarray(tracked)
        transition = np.pad(tracked, (0, 1))
        transition[:, -1] = np.append(self._loses_track * (1 - tracked.sum(axis=1)).clip(np.finfo(float).eps), 1.0)
        return transition


def joint_moves(count_moves: list[Floats], broken: Ints) -> Floats:
    """By [pattern, pattern], from each group's moves by count. The groups are independent."""
    by_group = [moves[np.ix_(counts, counts)] for moves, counts in zip(count_moves, broken.T, strict=True)]
    return np.asarray(np.prod(by_group, axis=0))


def binomial(trials: int, chance: float) -> Floats:
    return np.array([comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)])
