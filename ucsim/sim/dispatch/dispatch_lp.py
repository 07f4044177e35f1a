"""A period's cheapest dispatch under the lines' limits and the requirements, for several outcomes at once."""

from typing import NamedTuple, Self

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, plain
from ucsim.scenarios.conditions import Outcomes
from ucsim.sim.dispatch.clearing import DONE, NEEDS_HIGHS, Needs, Solved, Variables, WorkingRows, clear_each
from ucsim.sim.dispatch.dispatch_rows import TIER, DispatchRows, Standing, summed_by
from ucsim.solvers.dual_simplex import Basis, SharedRows, solve_by_highs

Blocks = Variables
"""What the agents offer."""
_MOST_PIVOTS = 400
_FIRST_ROOM = 6  # for limits
_NO_GUESS = np.zeros(0)


class UnitBlocks(NamedTuple):
    """Stretches of the units' output above where they stand. All but `owner` are by [outcome, block]."""

    owner: Ints
    price: Floats
    start: Floats
    width: Floats

    def in_bands(self, rows: DispatchRows, period: int | Ints, bottom: Floats, top: Floats) -> tuple[Blocks, Ints]:
        """As the LP takes them, and which of these each is a part of."""
        if rows.bands is None:
            whole = np.arange(len(self.owner))
            return Blocks(rows.unit_group[self.owner], self.price, np.zeros(self.width.shape), self.width), whole
        part_of, band, width = rows.bands.cut(period, self.owner, self.start, self.width, *np.atleast_2d(bottom, top))
        return Blocks(rows.band_group[self.owner[part_of], band], self.price[:, part_of], 0 * width, width), part_of


class Cleared(NamedTuple):
    """By outcome first. Where nothing keeps the lines' limits, the cost is infinite and the prices are 0."""

    cost: Floats
    """Per hour, of the blocks and the system's variables."""
    taken: Floats
    """MW by block."""
    system: Floats
    """MW by system variable."""
    duals: Floats
    """Of the fixed rows."""
    bus_prices: Floats
    group_prices: Floats
    is_congested: Bools
    """Whether a line's limit, or an island's balance, has a price."""
    basis: Basis


class DispatchLp:
    """The limits that one solve finds to be broken stay watched in the next."""

    def __init__(self, rows: DispatchRows, period: int | Ints, outcomes: Outcomes, are_apart: bool = False) -> None:
        """Each outcome starts from the last one's solution, which can break ties, unless they `are_apart`."""
        self._rows, self._period, self._are_apart = rows, period, are_apart
        self._load = rows.loads(period, outcomes)
        low, high = rows.ranges(period, self._load, outcomes)
        self._offered_room = rows.offered_room(low, high)
        costs = rows.costs(period)
        self._own = Variables(rows.variable_group, costs if costs.ndim == 2 else costs[None], low, high)
        self._working = _with_room(rows, None, rows.fixed_rows + _FIRST_ROOM * bool(rows.lines))

    def with_only_imbalance_priced(self) -> Self:
        self._own = self._own._replace(price=self._own.price * (self._rows.variables["kind"] >= TIER))
        return self

    def clear(
        self,
        standing: Standing,
        given: Floats,
        units: UnitBlocks,
        others: Blocks | None = None,
        guess: Floats = _NO_GUESS,
    ) -> Cleared:
        """With the requirements. What is `taken` is by the `others`, and then by the units' blocks."""
        blocks, part_of = units.in_bands(self._rows, self._period, standing.bottom, standing.top)
        first = len(others.group) if others else 0
        if others:
            blocks = Blocks._make(np.concatenate(parts, axis=-1) for parts in zip(others, blocks, strict=True))
        cleared = self.solve(blocks, given, self._rows.spare(self._period, standing), guess=guess)
        if self._rows.bands is None:
            return cleared
        taken = summed_by(part_of, cleared.taken[:, first:], len(units.owner))
        return cleared._replace(taken=np.hstack([cleared.taken[:, :first], taken]))

    def solve(
        self, blocks: Blocks, given: Floats, spare: Floats | None, start: Basis | None = None, guess: Floats = _NO_GUESS
    ) -> Cleared:
        """`given` is the MW by bus that is put in anyway, and `guess` a price of energy by outcome.

        `spare` is by requirement: how far it is exceeded before any block is taken. None leaves the requirements out.
        It and `given` may also be by outcome.
        """
        rows, outcomes, count = self._rows, len(self._load), len(blocks.group)
        blocks = Blocks(plain(blocks.group), plain(blocks.price), plain(blocks.low), plain(blocks.high))
        by_outcome = np.empty((outcomes, 0 if spare is None else len(rows.requirements)))
        if spare is not None:
            by_outcome[:] = spare + self._offered_room
        needs = Needs(np.zeros(outcomes, np.int64) + self._period, plain(self._load - given), by_outcome, guess)
        duals, by_bus, by_group = (
            np.zeros((outcomes, width)) for width in (rows.fixed_rows, rows.bus_count, len(rows.group_bus))
        )
        solved = Solved(
            np.empty(outcomes),
            np.empty((outcomes, count + len(rows.variables))),
            duals,
            by_bus,
            by_group,
            np.zeros(outcomes, bool),
        )
        room = len(self._working.low)
        basis, k, status = start.copy(room) if start else Basis.empty(outcomes, room), 0, DONE
        while True:
            known = (rows.arrays, blocks, self._own, needs, self._working, basis, solved, rows.slots)
            k, status = clear_each(
                *known, k, status == NEEDS_HIGHS, start is not None, not self._are_apart, _MOST_PIVOTS
            )
            if status == DONE:
                return Cleared(solved.cost, solved.values[:, :count], solved.values[:, count:], *solved[2:], basis)
            if status == NEEDS_HIGHS:
                self._answer_by_highs(blocks, k, solved)
            else:
                self._working = _with_room(rows, self._working, room := 2 * room)
                basis = basis.copy(room)
                if self._are_apart:  # begin again, or the answer would depend on how much room there was
                    self._working.used[0] = rows.fixed_rows

    def _answer_by_highs(self, blocks: Blocks, k: int, solved: Solved) -> None:
        working, used = self._working, int(self._working.used[0])
        group = np.append(blocks.group, self._own.group)
        columns = (
            np.hstack([part[min(k, len(part) - 1)] for part in parts])[None]
            for parts in zip(blocks[1:], self._own[1:], strict=True)
        )
        cost, low, high = columns
        bounds = working.low[None, :used], working.high[None, :used]
        lp = SharedRows(working.by_group[:used], group, cost, low, high, *bounds, self._rows.tolerance / 4)
        solved.cost[k] = solve_by_highs(lp, 0, solved.values[k], working.duals[:used])


def _with_room(rows: DispatchRows, known: WorkingRows | None, room: int) -> WorkingRows:
    """The rows that are known, or else the fixed ones, in arrays that have room for so many."""
    by_group, by_bus = np.empty((room, len(rows.group_bus))), np.empty((room, rows.bus_count))
    limits, bounds, source = np.empty((room, 2), np.int64), np.empty((3, room)), known or rows.arrays
    by_group[: len(source.by_group)], by_bus[: len(source.by_bus)] = source.by_group, source.by_bus
    if known:
        limits[: len(known.limits)] = known.limits
    return WorkingRows(
        known.used if known else np.array([rows.fixed_rows]), limits, by_group, by_bus, bounds[0], bounds[1], bounds[2]
    )
