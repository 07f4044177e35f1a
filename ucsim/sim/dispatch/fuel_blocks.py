"""The units' cost curves as blocks for the dispatch LP."""

import numpy as np

from ucsim.arrays import Floats, Ints, lean_kernel, plain
from ucsim.sim.dispatch.dispatch_lp import UnitBlocks
from ucsim.sim.dispatch.dispatch_rows import summed_by
from ucsim.sim.physics.grid import Grid


class FuelBlocks:
    """Straight segments, by unit and rising. Windows are by [..., unit], and a period may be one by outcome."""

    def __init__(self, grid: Grid, chords: int) -> None:
        """A quadratic is cut into so many `chords`."""
        count = np.where(grid.pieces["a"] > 0, chords, 1)
        pieces, width = grid.pieces.repeat(count), ((grid.pieces["end"] - grid.pieces["start"]) / count).repeat(count)
        below = width * (np.arange(len(pieces)) - (count.cumsum() - count).repeat(count))
        pieces_a_unit = grid.units["end_piece"] - grid.units["first_piece"]
        self._owner = np.arange(len(grid.units)).repeat(pieces_a_unit).repeat(count)
        self._start, self._end = pieces["start"] + below, pieces["start"] + below + width
        self._slope = pieces["slope"] + pieces["a"] * (2 * below + width)
        self._burn, self._premiums = pieces["burn"], grid.premiums
        self._by_unit = np.searchsorted(self._owner, range(len(grid.units) + 1))

    def within(self, period: int | Ints, low: Floats, high: Floats) -> UnitBlocks:
        """What the units offer above `low`, for windows by [outcome, unit]."""
        price, start, width = np.empty((3, len(low), len(self._owner)))
        price[:] = self._slopes(period)
        _cut(self._owner, self._start, self._end, plain(low), plain(high), start, width)
        return UnitBlocks(self._owner, price, start, width)

    def outputs(self, low: Floats, high: Floats, taken: Floats) -> Floats:
        return np.asarray(np.minimum(low + summed_by(self._owner, taken, low.shape[-1]), high))

    def marginal_costs(self, period: int, output: Floats) -> Floats:
        is_reached, marginal = self._start <= output[self._owner], np.zeros(len(output))
        marginal[self._owner[is_reached]] = self._slopes(period)[is_reached]
        return marginal

    def net_costs(self, period: int | Ints, price: Floats, low: Floats, high: Floats) -> Floats:
        """Each unit's least cost above its minimum, less its revenue at `price`."""
        slope = self._slopes(period)
        gains = np.minimum(slope - price[..., self._owner], 0.0) * self._widths(low, high)
        sums = np.cumsum(slope * (self._clipped(low) - self._start) + gains, axis=-1)
        sums = np.concatenate([np.zeros((*sums.shape[:-1], 1)), sums], axis=-1)
        return np.asarray(np.diff(sums[..., self._by_unit]) - price * low)

    def _slopes(self, period: int | Ints) -> Floats:
        if self._premiums is None:
            return np.asarray(self._slope)
        return np.asarray(self._slope + self._premiums[period][..., self._owner] * self._burn)

    def _widths(self, low: Floats, high: Floats) -> Floats:
        return np.ascontiguousarray(self._clipped(high) - self._clipped(low))

    def _clipped(self, output: Floats) -> Floats:
        return np.asarray(output[..., self._owner].clip(self._start, self._end))


@lean_kernel
def _cut(owner: Ints, first: Floats, end: Floats, low: Floats, high: Floats, start: Floats, width: Floats) -> None:
    for k in range(len(low)):
        for j in range(len(owner)):
            start[k, j] = min(max(low[k, np.uint64(owner[j])], first[j]), end[j])
            width[k, j] = min(max(high[k, np.uint64(owner[j])], first[j]), end[j]) - start[k, j]
