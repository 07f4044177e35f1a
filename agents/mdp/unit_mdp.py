"""The DADP agent of one generator: an MDP over its status, its output and the demand lattice."""

from math import prod
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.backward_pass import Values, backward
from ucsim.agents.mdp.forward_pass import Flow, forward
from ucsim.agents.mdp.lanes import WIDTH
from ucsim.agents.mdp.output_grid import OutputGrid
from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.agents.mdp.status_graph import StatusGraph
from ucsim.arrays import Floats


class Response(NamedTuple):
    value: float
    """Expected cost less revenue."""
    output: Floats
    """Probability times MW by [period, edge]: minus the derivative of `value` in the edge's price."""
    running: Floats
    """The probability of being on, by [period, node]."""
    top: Floats
    """Probability times the MW that output and reserve add up to, by [period, node]."""


class UnitMdp:
    """`on_charge`, where a method takes it, is an extra cost of running by [period, node]."""

    def __init__(self, graph: StatusGraph, grid: OutputGrid, hours: float) -> None:
        self.graph = graph
        self.grid = grid._replace(cost=hours * grid.cost)
        self._slots = (len(graph.restart_cost) + 1) * (2 if graph.failure else 1)
        self._widest = int(np.diff(graph.first_row).max())

    @property
    def size(self) -> int:
        """States per node, to which time and memory are proportional."""
        graph = self.graph
        return len(graph.lock) * len(self.grid.mw) + (len(graph.start_row) + 1) * (self._slots + graph.notice)

    def values(self, lattice: PricedLattice, on_charge: Floats | None = None) -> Values:
        """The value of every state in every period."""
        return self._solve(lattice, on_charge, len(self.graph.lock))

    def value(self, lattice: PricedLattice, on_charge: Floats | None = None) -> float:
        """The initial state's value. It keeps only two periods of the table, so that a fine grid fits in the cache."""
        return self._initial(lattice, self._solve(lattice, on_charge, 2 * self._widest))

    def respond(self, lattice: PricedLattice, on_charge: Floats | None = None) -> Response:
        """The initial state's value, and what the unit is expected to do under its optimal policy."""
        values = self.values(lattice, on_charge)
        nodes, slots = len(lattice.first_edge) - 1, self._slots
        flow = Flow(
            output=np.zeros(lattice.price.shape),
            running=np.zeros((len(lattice.price), nodes)),
            on=np.zeros((2, self._widest + 1, nodes, len(self.grid.mw) + 1)),
            off=np.zeros((2, slots, nodes)),
            row_holds=np.zeros((len(values.on), nodes), dtype=bool),
            slot_holds=np.zeros((2, slots), dtype=bool),
            ordered=np.zeros((2, self.graph.notice + 1, nodes)),
            top=np.zeros((len(lattice.price), nodes)),
        )
        forward(self.graph, self.grid, lattice, values, flow)
        return Response(self._initial(lattice, values), flow.output, flow.running, flow.top)

    def _solve(self, lattice: PricedLattice, on_charge: Floats | None, rows: int) -> Values:
        periods, points, columns = len(lattice.price), len(self.grid.mw), lattice.columns
        shape = (periods + 1, len(self.graph.restart_cost) + 1, columns)
        can_fail = self.graph.failure > 0
        off = _aligned(*shape)
        start, stop, tripped, order = np.empty((4, periods, columns))
        notice = self.graph.notice
        orders = (np.empty((periods + 1 if notice else 1, notice, columns)), order if notice else start)
        sound, broken = (_aligned(*shape), _aligned(*shape)) if can_fail else (off, off)
        values = Values(_aligned(max(rows, 1), points, columns), off, start, stop, sound, broken, tripped, *orders)
        charge = np.zeros((periods, columns))
        if on_charge is not None:
            charge[:, : on_charge.shape[1]] = on_charge
        backward(self.graph, self.grid, lattice, charge, values, _aligned(2, points, WIDTH))
        return values

    def _initial(self, lattice: PricedLattice, values: Values) -> float:
        if self.graph.starts_on:
            return float(values.on[0, self.grid.initial, lattice.root])
        if self.graph.pending:
            return float(self.graph.pending_cost + values.ordered[0, self.graph.pending - 1, lattice.root])
        return float(values.off[0, -1, lattice.root])


def _aligned(*shape: int) -> Floats:
    """An empty array whose vectors do not straddle cache lines."""
    memory = np.empty(prod(shape) + WIDTH)
    skip = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[skip : skip + prod(shape)].reshape(shape)
