"""The MDP of a store whose cost in a period is convex in the change of its content: a reservoir, or a leaky storage.

Its value is then convex in the content. Each further unit goes where it costs least, into the next period or through an
outlet. So a period's best move follows from merging two sorted lists of slopes, and need not end on a grid point.
Only the value is kept on a grid: as chords, which give an estimate with an exact gradient, or as tangents, which give a
lower bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.plants import store_passes
from ucsim.agents.mdp.plants.store_passes import Edges, StoreMoves, Tangents
from ucsim.arrays import Floats
from ucsim.scenarios.lattice import Lattice

TRAINING_POINTS, ROUGH_POINTS = 48, 24
_POINTS_PER_STRIDE = 10
_BOUND_WORK, _FEWEST_BOUND_POINTS = 4e7, 200  # points times edges in all periods
NO_COST: Floats = np.zeros((0, 0, 0))


class StoreSolution(NamedTuple):
    value: float
    taken: Floats
    """By [outlet, period, edge]: the edge's probability times the expected amount that the outlet takes."""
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
        self, lattice: Lattice, moves: StoreMoves, points: int = TRAINING_POINTS, of_state: Floats = NO_COST
    ) -> StoreSolution:
        """By chords, so the value is no bound. `of_state` is a convex cost by [period, node, grid point]."""
        grid, values = self.grid(points), self.values(lattice, moves, points, of_state)
        mass, taken = np.zeros(values.shape), np.zeros(moves.slope.shape)
        store_passes.share_out(grid, self.initial, 1.0, mass[0, lattice.root])
        store_passes.forward(_edges(lattice), moves, grid, self.retention * grid, values, mass, taken)
        return StoreSolution(float(mass[0, lattice.root] @ values[0, lattice.root]), taken, values, mass)

    def values(self, lattice: Lattice, moves: StoreMoves, points: int, of_state: Floats = NO_COST) -> Floats:
        """Those of `solve`."""
        grid = self.grid(points)
        values = np.zeros((len(moves.gain) + 1, lattice.nodes, len(grid)))
        values[-1] = self.at_end(grid)[0]
        if len(of_state):
            values[:-1] = of_state
        store_passes.backward(_edges(lattice), moves, grid, self.retention * grid, values, values)
        return values

    def proven_value(
        self, lattice: Lattice, moves: StoreMoves, points: int, of_state: Callable[[int], Floats] | None = None
    ) -> float:
        """A lower bound. Tangents lie below a convex value, and a lower value ahead gives a lower value now.

        `of_state` gives a period's convex cost, and its slope, by [node, grid point].
        """
        grid, edges = self.grid(points), _edges(lattice)
        values, slopes = (np.tile(part, (lattice.nodes, 1)) for part in self.at_end(grid))
        for period in reversed(range(len(moves.gain))):
            ahead = _tangents(grid, values, slopes)
            store_passes.step_back_on_tangents(
                edges, moves, period, ahead, self.lowest, self.retention * grid, values, slopes
            )
            slopes *= self.retention
            if of_state:
                values, slopes = of_state(period) + np.array([values, slopes])
        return float((values[lattice.root] + slopes[lattice.root] * (self.initial - grid)).max())

    def values_before(self, lattice: Lattice, moves: StoreMoves, values: Floats, contents: Floats) -> Floats:
        """By [period, node, content]: the value of making one period's `moves`, and going on as `values` say.

        The `contents` rise, and may lie above the highest if the outlets can take the excess.
        """
        before = np.zeros((*values.shape[:2], len(contents)))
        before[-1] = self.at_end(contents)[0]
        store_passes.backward(
            _edges(lattice), moves, self.grid(values.shape[-1]), self.retention * contents, values, before
        )
        return before


def bound_points(lattice: Lattice, strides: int) -> int:
    """A point costs far less here than in a unit's MDP."""
    return min(_POINTS_PER_STRIDE * strides, max(int(_BOUND_WORK / lattice.weight.size), _FEWEST_BOUND_POINTS))


def _edges(lattice: Lattice) -> Edges:
    return Edges(lattice.first_edge, lattice.head, lattice.probability)


def _tangents(grid: Floats, values: Floats, slopes: Floats) -> Tangents:
    """The highest of the tangents at the grid points. Two neighbours cross inside the cell between them."""
    cell, bend = np.diff(grid), np.diff(slopes)
    into_cell = np.divide(slopes[:, 1:] * cell - np.diff(values), bend, out=np.zeros(bend.shape), where=bend > 0)
    crossings = grid[:-1] + into_cell.clip(0, cell)
    return Tangents(values[:, 0].copy(), np.diff(crossings, prepend=grid[0], append=grid[-1]), slopes.copy())
