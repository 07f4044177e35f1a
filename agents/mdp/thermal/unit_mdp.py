"""The DADP agent of one generator: an MDP over its status, its output and the demand lattice."""

from math import prod
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.agents.mdp.thermal.backward_pass import Values, backward
from ucsim.agents.mdp.thermal.curve_charges import CurveCharges
from ucsim.agents.mdp.thermal.forward_pass import Flow, forward
from ucsim.agents.mdp.thermal.output_grid import OutputGrid
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.arrays import Floats
from ucsim.lanes import WIDTH


class Response(NamedTuple):
    value: float
    """Expected cost less revenue."""
    output: Floats
    """Probability times MW by [period, edge]: minus the derivative of `value` in the edge's price."""
    running: Floats
    """The probability of being on, by [period, node]."""
    top: Floats
    """Probability times the MW that output and reserve add up to, by [period, node]."""
    bottom: Floats
    held: Floats
    """These two are as in `Flow`."""


class UnitMdp:
    """`on_charge`, where a method takes it, is an extra cost of running by [period, node]."""

    def __init__(
        self,
        graph: StatusGraph,
        grid: OutputGrid,
        hours: float,
        curves: CurveCharges | None = None,
        premium: Floats | float = 0.0,
    ) -> None:
        """`premium` is on an hour's fuel, by [period, grid point]."""
        self.graph, self._curves = graph, curves
        self.grid = grid._replace(period_cost=hours * np.atleast_2d(grid.cost + premium))
        self.off_states = (len(graph.restart_cost) + 1) * (2 if graph.failure else 1)
        # Staying off is worth zero, so at that value it is a best answer. It is taken where speed matters most.
        self._may_stay_idle = grid.is_rough and not (graph.starts_on or graph.pending or graph.must_run)
        self._widest = int(np.diff(graph.first_row).max())

    @property
    def size(self) -> int:
        """States per node, to which time and memory are proportional."""
        graph = self.graph
        return len(graph.lock) * len(self.grid.mw) + (len(graph.start_row) + 1) * (self.off_states + graph.notice)

    def values(self, lattice: PricedLattice, on_charge: Floats | None = None) -> Values:
        """The value of every state in every period."""
        return self._solve(lattice, on_charge, keeps_all=True)

    def value(self, lattice: PricedLattice, on_charge: Floats | None = None) -> float:
        """The initial state's value. It keeps only two periods of the table, so that a fine grid fits in the cache."""
        return self.initial_value(lattice, self._solve(lattice, on_charge, keeps_all=False))

    def respond(self, lattice: PricedLattice, on_charge: Floats | None = None, least_share: float = 0.0) -> Response:
        """The initial state's value, and what the unit is expected to do. `least_share` is as `forward` takes it."""
        values, flow = self.values(lattice, on_charge), self.empty_flow(lattice)
        value = self.initial_value(lattice, values)
        if value != 0.0 or not self._may_stay_idle:
            forward(self.graph, self.grid, lattice, values, flow, least_share)
        if self._curves:
            on_curves = self._curves.output(lattice, flow.orders, flow.stops)
            flow.output[:] += on_curves[:, lattice.tail] * lattice.probability
            flow.top[:] += on_curves
            flow.bottom[:] += on_curves
        return Response(value, flow.output, flow.running, flow.top, flow.bottom, flow.held)

    def empty_flow(self, lattice: PricedLattice) -> Flow:
        nodes, slots = len(lattice.first_edge) - 1, self.off_states
        return Flow(
            output=np.zeros(lattice.price.shape),
            running=np.zeros((len(lattice.price), nodes)),
            on=np.zeros((2, self._widest + 1, nodes, len(self.grid.mw) + 1)),
            off=np.zeros((2, slots, nodes)),
            row_holds=np.zeros((max(len(self.graph.lock), 1), nodes), dtype=bool),
            slot_holds=np.zeros((2, slots), dtype=bool),
            ordered=np.zeros((2, self.graph.notice + 1, nodes)),
            top=np.zeros((len(lattice.price), nodes)),
            orders=np.zeros((len(lattice.price), nodes)),
            stops=np.zeros((len(lattice.price), nodes)),
            bottom=np.zeros((len(lattice.price), nodes)),
            held=np.zeros(lattice.level_price.shape),
        )

    def empty_values(self, lattice: PricedLattice, keeps_all: bool) -> Values:
        """Unless it `keeps_all`, the table of the on states holds only two periods."""
        periods, points, columns = len(lattice.price), len(self.grid.mw), lattice.columns
        rows = len(self.graph.lock) if keeps_all else 2 * self._widest
        shape = (periods + 1, len(self.graph.restart_cost) + 1, columns)
        can_fail = self.graph.failure > 0
        off = aligned(*shape)
        start, stop, tripped, order = np.empty((4, periods, columns))
        notice = self.graph.notice
        orders = (np.empty((periods + 1 if notice else 1, notice, columns)), order if notice else start)
        sound, broken = (aligned(*shape), aligned(*shape)) if can_fail else (off, off)
        on, lowering = aligned(max(rows, 1), points, columns), np.empty((periods, points * (lattice.band > 0), columns))
        return Values(on, off, start, stop, sound, broken, tripped, *orders, lowering)

    def _solve(self, lattice: PricedLattice, on_charge: Floats | None, keeps_all: bool) -> Values:
        values, work = self.empty_values(lattice, keeps_all), aligned(2, len(self.grid.mw), WIDTH)
        charged = self._curves.charged(lattice) if self._curves else lattice
        backward(self.graph, self.grid, charged, running_charges(lattice, on_charge), values, work)
        return values

    def initial_value(self, lattice: PricedLattice, values: Values) -> float:
        if self.graph.starts_on:
            return float(values.on[0, self.grid.initial, lattice.root])
        if self.graph.pending:
            cost = self.graph.pending_cost + (self._curves.pending_value(lattice) if self._curves else 0.0)
            return float(cost + values.ordered[0, self.graph.pending - 1, lattice.root])
        return float((values.broken if self.graph.starts_broken else values.off)[0, -1, lattice.root])


def running_charges(lattice: PricedLattice, by_node: Floats | None) -> Floats:
    """By [period, column]: these extra costs of running, if any, less what running is paid."""
    charges = 0.0 - lattice.running_price
    if by_node is not None:
        charges[:, : by_node.shape[1]] += by_node
    return charges


def aligned(*shape: int) -> Floats:
    """An empty array whose vectors do not straddle cache lines."""
    memory = np.empty(prod(shape) + WIDTH)
    skip = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[skip : skip + prod(shape)].reshape(shape)
