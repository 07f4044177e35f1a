"""The MDP of a store whose cost in a period is convex in the change of its content: a reservoir, or a leaky storage.

Its value is then convex in the content. A period's best move follows from merging two sorted lists of slopes, so it
need not end on a grid point. Only the value is kept on a grid: as chords, which give an estimate with an exact
gradient, or as tangents, which give a lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints, kernel, lean_kernel
from ucsim.scenarios.lattice import Lattice

TRAINING_POINTS = 48
POINTS_PER_STRIDE = 10  # for a bound. A point costs far less here than in a unit's MDP.
_NO_COST: Floats = np.zeros((0, 0, 0))


class StoreMoves(NamedTuple):
    """What the store can do, by [period, edge]: add `gain` at `cost`, less whatever it gives up through its outlets."""

    gain: Floats
    cost: Floats
    width: Floats
    """By [period, edge, outlet]: the most that each takes."""
    slope: Floats
    """By [period, edge, outlet]: the cost of each unit that it takes."""

    @staticmethod
    def of(gain: Floats | float, cost: Floats, outlets: list[tuple[Floats | float, Floats]]) -> "StoreMoves":
        """`outlets` are (width, slope). All but `cost` may have any shape that broadcasts."""
        width, slope = (
            np.stack([np.broadcast_to(part, cost.shape) for part in parts], axis=-1)
            for parts in zip(*outlets, strict=True)
        )
        return StoreMoves(gain + np.zeros(cost.shape), np.ascontiguousarray(cost), width, slope)


class _Curves(NamedTuple):
    """A convex function of the content for each node, from the lowest content on."""

    first: Floats
    width: Floats
    """By [node, piece], as is `slope`."""
    slope: Floats


class _Edges(NamedTuple):
    tail: Ints
    head: Ints
    probability: Floats
    order: Ints
    """By [period, edge, rank]: the outlets, cheapest first."""


class StoreSolution(NamedTuple):
    value: float
    taken: Floats
    """By [period, edge, outlet]: the edge's probability times the expected amount that the outlet takes."""
    values: Floats
    mass: Floats
    """The probability. These two are by [period, node, grid point]."""


class ConvexStore(NamedTuple):
    """It earns `worth` for each unit left at the end, and keeps the share `retention` of its content each period."""

    lowest: float
    highest: float
    initial: float
    worth: float
    retention: float = 1.0
    end_least: float = 0.0
    end_most: float = np.inf
    end_cost: float = 0.0
    """Of each unit by which it ends outside those two."""

    def at_end(self, contents: Floats) -> tuple[Floats, Floats]:
        """The value after the last period, and its slope."""
        beyond = contents - contents.clip(self.end_least, self.end_most)
        return self.end_cost * np.abs(beyond) - self.worth * contents, self.end_cost * np.sign(beyond) - self.worth

    def grid(self, points: int) -> Floats:
        return np.linspace(self.lowest, self.highest, points if self.highest > self.lowest else 1)

    def solve(
        self, lattice: Lattice, moves: StoreMoves, points: int = TRAINING_POINTS, of_state: Floats = _NO_COST
    ) -> StoreSolution:
        """By chords, so the value is no bound. `of_state` is a convex cost by [period, node, grid point]."""
        grid, edges = self.grid(points), _edges(lattice, moves)
        values = np.zeros((len(moves.gain) + 1, lattice.nodes, len(grid)))
        values[-1] = self.at_end(grid)[0]
        given_up = np.empty((*moves.gain.shape, len(grid)))
        _backward(edges, moves, grid, self.retention * grid, of_state, values, given_up)
        mass, taken = np.zeros(values.shape), np.zeros(moves.width.shape)
        _share_out(grid, self.initial, 1.0, mass[0, lattice.root])
        _forward(edges, moves, grid, self.retention * grid, given_up, mass, taken)
        return StoreSolution(float(mass[0, lattice.root] @ values[0, lattice.root]), taken, values, mass)

    def proven_value(
        self, lattice: Lattice, moves: StoreMoves, points: int, of_state: Callable[[int], Floats] | None = None
    ) -> float:
        """A lower bound. Tangents lie below a convex value, and a lower value ahead gives a lower value now.

        `of_state` gives a period's convex cost, and its slope, by [node, grid point].
        """
        grid, edges = self.grid(points), _edges(lattice, moves)
        values, slopes = (np.tile(part, (lattice.nodes, 1)) for part in self.at_end(grid))
        given_up = np.empty((len(edges.tail), len(grid)))
        for period in reversed(range(len(moves.gain))):
            ahead = _tangents(grid, values, slopes)
            _best_moves(edges, moves, period, ahead, self.lowest, self.retention * grid, values, slopes, given_up)
            slopes *= self.retention
            if of_state:
                values, slopes = of_state(period) + np.array([values, slopes])
        return float((values[lattice.root] + slopes[lattice.root] * (self.initial - grid)).max())

    def values_before(self, lattice: Lattice, moves: StoreMoves, values: Floats, contents: Floats) -> Floats:
        """By [period, node, content]: the value of making one period's `moves`, and going on as `values` say.

        The `contents` rise, and may lie above the highest if the outlets can take the excess.
        """
        grid, edges = self.grid(values.shape[-1]), _edges(lattice, moves)
        before = np.empty((*values.shape[:2], len(contents)))
        before[-1] = self.at_end(contents)[0]
        slopes, given_up = np.empty(before.shape[1:]), np.empty((len(edges.tail), len(contents)))
        kept = self.retention * contents
        for period in range(len(moves.gain)):
            ahead = _chords(grid, values[period + 1])
            _best_moves(edges, moves, period, ahead, self.lowest, kept, before[period], slopes, given_up)
        return before


def _edges(lattice: Lattice, moves: StoreMoves) -> _Edges:
    tail = np.ascontiguousarray(lattice.tail)
    return _Edges(tail, lattice.head, lattice.probability, moves.slope.argsort(axis=-1, kind="stable"))


def _tangents(grid: Floats, values: Floats, slopes: Floats) -> _Curves:
    """The highest of the tangents at the grid points. Two neighbours cross inside the cell between them."""
    cell, bend = np.diff(grid), np.diff(slopes)
    into_cell = np.divide(slopes[:, 1:] * cell - np.diff(values), bend, out=np.zeros(bend.shape), where=bend > 0)
    crossings = grid[:-1] + into_cell.clip(0, cell)
    return _Curves(values[:, 0].copy(), np.diff(crossings, prepend=grid[0], append=grid[-1]), slopes.copy())


@kernel
def _chords(grid: Floats, values: Floats) -> _Curves:
    nodes, cells = len(values), len(grid) - 1
    curves = _Curves(np.empty(nodes), np.empty((nodes, cells)), np.empty((nodes, cells)))
    for n in range(nodes):
        curves.first[n] = values[n, 0]
        for j in range(cells):
            curves.width[n, j] = grid[j + 1] - grid[j]
            curves.slope[n, j] = (values[n, j + 1] - values[n, j]) / curves.width[n, j]
    return curves


@lean_kernel
def _best_moves(
    edges: _Edges,
    moves: StoreMoves,
    t: int,
    ahead: _Curves,
    lowest: float,
    kept: Floats,
    values: Floats,
    slopes: Floats,
    given_up: Floats,
) -> None:
    """One period's expected least cost and its slope, by [node, j], for each content `kept[j]`. These must rise.

    All above the lowest content is either carried into the next period or given up. Each further unit goes where it
    costs least. `given_up` receives the outlets' total by [edge, j].
    """
    for n in range(len(values)):
        for j in range(len(kept)):
            values[n, j] = slopes[n, j] = 0.0
    pieces, outlets = ahead.width.shape[1], moves.width.shape[2]
    for e in range(len(edges.tail)):
        n, h, chance = edges.tail[e], edges.head[e], edges.probability[t, e]
        piece = rank = 0
        start, cost, through_outlets = lowest - moves.gain[t, e], ahead.first[h] + moves.cost[t, e], 0.0
        width, slope, is_outlet = 0.0, 0.0, False  # of the segment that begins at `start`
        for j in range(len(kept)):
            while (width == 0.0 or start + width < kept[j]) and (piece < pieces or rank < outlets):
                start, cost, through_outlets = start + width, cost + width * slope, through_outlets + width * is_outlet
                outlet = edges.order[t, e, min(rank, outlets - 1)]
                is_outlet = piece == pieces or (rank < outlets and moves.slope[t, e, outlet] < ahead.slope[h, piece])
                if is_outlet:
                    width, slope = moves.width[t, e, outlet], moves.slope[t, e, outlet]
                    rank += 1
                else:
                    width, slope = ahead.width[h, piece], ahead.slope[h, piece]
                    piece += 1
            values[n, j] += chance * (cost + (kept[j] - start) * slope)
            slopes[n, j] += chance * slope
            given_up[e, j] = through_outlets + (kept[j] - start) * is_outlet


@kernel
def _backward(
    edges: _Edges, moves: StoreMoves, grid: Floats, kept: Floats, of_state: Floats, values: Floats, given_up: Floats
) -> None:
    slopes = np.empty(values.shape[1:])
    for t in range(len(given_up) - 1, -1, -1):
        _best_moves(edges, moves, t, _chords(grid, values[t + 1]), grid[0], kept, values[t], slopes, given_up[t])
        for n in range(of_state.shape[1]):
            for j in range(len(grid)):
                values[t, n, j] += of_state[t, n, j]


@lean_kernel
def _share_out(grid: Floats, content: float, amount: float, mass: Floats) -> None:
    """Add `amount` to the two grid points around `content`, in shares that keep the mean."""
    if len(grid) == 1:
        mass[0] += amount
        return
    position = (content - grid[0]) / (grid[-1] - grid[0]) * (len(grid) - 1)
    j = min(max(int(position), 0), len(grid) - 2)
    mass[j] += amount * (j + 1 - position)
    mass[j + 1] += amount * (position - j)


@lean_kernel
def _forward(
    edges: _Edges, moves: StoreMoves, grid: Floats, kept: Floats, given_up: Floats, mass: Floats, taken: Floats
) -> None:
    """Push the probability of each [node, grid point] through the best moves, and add up what each outlet takes."""
    for t in range(len(given_up)):
        for e in range(len(edges.tail)):
            for j in range(len(grid)):
                moved, left = mass[t, edges.tail[e], j] * edges.probability[t, e], given_up[t, e, j]
                if moved <= 0.0:
                    continue
                _share_out(grid, kept[j] + moves.gain[t, e] - left, moved, mass[t + 1, edges.head[e]])
                for outlet in edges.order[t, e]:
                    amount = min(left, moves.width[t, e, outlet])
                    taken[t, e, outlet] += moved * amount
                    left -= amount
