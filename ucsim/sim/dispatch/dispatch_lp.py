"""A period's cheapest dispatch under the lines' limits and the requirements, for several outcomes at once."""

from typing import NamedTuple, Self

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.coupling.flow_factors import Limit
from ucsim.scenarios.conditions import Outcomes
from ucsim.sim.dispatch.dispatch_rows import TIER, DispatchRows, Standing, summed_by
from ucsim.solvers.dual_simplex import Basis, SharedRows, solve_all


class Blocks(NamedTuple):
    """What the agents offer. All but `group` are by [outcome, block]."""

    group: Ints
    price: Floats
    low: Floats
    high: Floats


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
    """All but the last two are by outcome first."""

    cost: Floats
    """Per hour, of the blocks and the system's variables. It is infinite where nothing keeps the lines' limits."""
    taken: Floats
    """MW by block."""
    system: Floats
    """MW by system variable."""
    duals: Floats
    limits: tuple[Limit, ...]
    basis: Basis


class DispatchLp:
    """Few lines ever bind, so a limit gets a row only once a solution has broken it."""

    def __init__(
        self, rows: DispatchRows, period: int | Ints, outcomes: Outcomes, limits: tuple[Limit, ...] = ()
    ) -> None:
        """`limits` are those that are likely to bind."""
        self._rows, self._period, self.limits = rows, period, limits
        self._load = rows.loads(period, outcomes)
        self._low, self._high = rows.ranges(period, self._load, outcomes)
        self._offered_room = rows.offered_room(self._low, self._high)
        self._cost = rows.costs(period) + np.zeros(self._low.shape)

    def with_only_imbalance_priced(self) -> Self:
        self._cost = self._cost * (self._rows.variables["kind"] >= TIER)
        return self

    def clear(self, standing: Standing, given: Floats, units: UnitBlocks, others: Blocks | None = None) -> Cleared:
        """With the requirements. What is `taken` is by the `others`, and then by the units' blocks."""
        blocks, part_of = units.in_bands(self._rows, self._period, standing.bottom, standing.top)
        first = len(others.group) if others else 0
        if others:
            blocks = Blocks._make(np.concatenate(parts, axis=-1) for parts in zip(others, blocks, strict=True))
        cleared = self.solve(blocks, given, self._rows.spare(self._period, standing))
        if self._rows.bands is None:
            return cleared
        taken = summed_by(part_of, cleared.taken[:, first:], len(units.owner))
        return cleared._replace(taken=np.hstack([cleared.taken[:, :first], taken]))

    def solve(self, blocks: Blocks, given: Floats, spare: Floats | None, start: Basis | None = None) -> Cleared:
        """`given` is the MW by bus that is put in anyway.

        `spare` is by requirement: how far it is exceeded before any block is taken. None leaves the requirements out.
        Both may also be by outcome.
        """
        rows, count = self._rows, len(blocks.group)
        group = np.concatenate([blocks.group, rows.variables["group"]])
        system = (self._cost, self._low, self._high)
        cost, low, high = (np.concatenate(parts, axis=1) for parts in zip(blocks[1:], system, strict=True))
        net_load, spare = self._load - given, None if spare is None else spare + self._offered_room
        while True:
            factors, by_bus, room, _ = rows.factors(self.limits)
            centre = net_load @ by_bus.T
            row_low, row_high = centre - room, centre + room
            if rows.requirements:
                ample = (high - low).sum(axis=1, keepdims=True) + (0.0 if spare is None else abs(spare))
                row_low[:, rows.required], row_high[:, rows.required] = -ample if spare is None else -spare, ample
            for row, floor in rows.floors(self._period, self.limits):
                row_low[:, row] += floor
                row_high[:, row] = np.maximum(row_low[:, row], 2 * np.maximum(-low, high) @ np.abs(factors[row, group]))
            found = solve_all(SharedRows(factors, group, cost, low, high, row_low, row_high, rows.tolerance / 4), start)
            broken = self._broken(found.values, group, net_load, found.cost)
            if not broken:
                taken, used = found.values[:, :count], found.values[:, count:]
                return Cleared(found.cost, taken, used, found.duals, self.limits, found.basis)
            self.limits, start = (*self.limits, *broken), found.basis

    def _broken(self, values: Floats, group: Ints, net_load: Floats, cost: Floats) -> list[Limit]:
        rows = self._rows
        if rows.lines is None:
            return []
        injection = summed_by(rows.group_bus[group], values, rows.bus_count) - net_load
        system, is_solved = values[:, -len(rows.variables) :], cost < np.inf
        period = self._period[is_solved] if isinstance(self._period, np.ndarray) else self._period
        injection, overloads = injection + rows.linked(system), system[:, rows.of_overloads]
        broken = rows.lines.broken(period, injection[is_solved], rows.tolerance, overloads[is_solved])
        return [limit for limit in broken if limit not in self.limits]
