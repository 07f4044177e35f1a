"""A network's buses and lines as a graph, with sparse matrices. Everything here takes time in step with its size."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_CANCELLED = 1e-9  # a sum of susceptances that is this small, relative to its terms, counts as zero
_INVERSE_STEPS = 8
_SOLVED_AT_ONCE = 256


class Topology(NamedTuple):
    """The arrays are by line. scipy is imported late, so that a case with no network loads quickly."""

    bus_count: int
    start: Ints
    end: Ints
    reactance: Floats

    def islands(self) -> Ints:
        """By bus. The islands are numbered in the order of their first buses."""
        from scipy.sparse import coo_array, csgraph

        joins = coo_array((np.ones(len(self.start)), (self.start, self.end)), shape=(self.bus_count,) * 2)
        labels = csgraph.connected_components(joins, directed=False)[1]
        return np.unique(np.unique(labels, return_index=True)[1][labels], return_inverse=True)[1]

    def with_angles(self) -> Ints:
        """All buses but each island's first, from which its angles are measured."""
        return np.delete(np.arange(self.bus_count), np.unique(self.islands(), return_index=True)[1])

    def in_loops(self) -> Bools:
        """By line: whether its ends stay connected without it. One depth-first search finds all, as in Tarjan's."""
        at_bus: list[list[tuple[int, int]]] = [[] for _ in range(self.bus_count)]
        for line, (start, end) in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True)):
            at_bus[start].append((line, end))
            at_bus[end].append((line, start))
        in_loop = np.ones(len(self.start), bool)
        depth, least_reached = [-1] * self.bus_count, [0] * self.bus_count
        for root in range(self.bus_count):
            path = [(root, -1)] if depth[root] < 0 else []
            while path:
                bus, came_by = path[-1]
                if depth[bus] < 0:
                    depth[bus] = least_reached[bus] = len(path)
                if at_bus[bus]:
                    line, other = at_bus[bus].pop()
                    if depth[other] < 0:
                        path.append((other, line))
                    elif line != came_by:
                        least_reached[bus] = min(least_reached[bus], depth[other])
                    continue
                path.pop()
                if path:
                    in_loop[came_by] = least_reached[bus] < depth[bus]
                    least_reached[path[-1][0]] = min(least_reached[path[-1][0]], least_reached[bus])
        return in_loop

    def factorised(self) -> Any:
        """The susceptance matrix of the buses `with_angles`, as scipy's `SuperLU`. It raises if that is singular."""
        from scipy.sparse.linalg import splu

        incidence = self._incidence()
        susceptance = (incidence.T / self.reactance) @ incidence
        return splu(susceptance.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    def is_determined(self) -> bool:
        """False if the reactances around a loop cancel, so that any amount of power could circulate."""
        strength = np.sqrt(abs(self._incidence()).T @ np.abs(1 / self.reactance))
        if not len(strength):
            return True
        try:
            factors = self.factorised()
        except RuntimeError:
            return False
        # Repeated solves grow a vector by the inverse of the scaled matrix's least eigenvalue.
        vector = np.random.default_rng(0).standard_normal(len(strength))
        for _ in range(_INVERSE_STEPS):
            vector = strength * factors.solve(strength * vector / np.linalg.norm(vector))
        return bool(np.linalg.norm(vector) < 1 / _CANCELLED)

    def undetermined_without(self, lines: Ints) -> Ints:
        """Those of these lines after whose loss the flows are not determined."""
        if not len(self.with_angles()):
            return lines[:0]
        incidence, factors, carried = self._incidence().tocsr(), self.factorised(), np.zeros(len(lines))
        for first in range(0, len(lines), _SOLVED_AT_ONCE):
            ends = incidence[lines[first : first + _SOLVED_AT_ONCE]].toarray().T
            carried[first : first + _SOLVED_AT_ONCE] = (ends * factors.solve(ends)).sum(axis=0)
        # Such a line itself carries the whole of a transfer between its ends.
        return lines[np.abs(1 - carried / self.reactance[lines]) < _CANCELLED]

    def _incidence(self) -> "csc_array":
        """By [line, bus with an angle]: 1 where the line starts, and −1 where it ends."""
        from scipy.sparse import csc_array

        count = len(self.start)
        places = np.tile(np.arange(count), 2), np.append(self.start, self.end)
        return csc_array((np.repeat([1.0, -1.0], count), places), shape=(count, self.bus_count))[:, self.with_angles()]
