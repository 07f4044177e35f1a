"""The one-step lookahead: this period's true cost plus the units' values of the states they land in."""

from typing import NamedTuple

import numpy as np

from ucsim.model.arrays import Bools, Floats
from ucsim.policies.dadp.search import Clearing, Market, search
from ucsim.policies.dadp.tables import Offers, ValueTables, fill_offers
from ucsim.scenarios.lattice import Lattice
from ucsim.sim import physics
from ucsim.sim.grid import Grid
from ucsim.sim.physics import FleetState


class Decision(NamedTuple):
    on: Bools
    output: Floats
    """By [edge of the node, unit]."""
    price: Floats


class Lookahead:
    def __init__(self, grid: Grid, lattice: Lattice, prices: Floats, tables: ValueTables) -> None:
        self.grid, self.lattice, self.tables = grid, lattice, tables
        self._guide = grid.hours * prices
        self._everyone = np.ones(len(grid.units), dtype=bool)
        self._most_segments = int(tables.layout["points"].sum()) + len(grid.slope)
        self._edges = [lattice.edges_of(node) for node in range(lattice.nodes)]
        self._heads = [np.unique(lattice.head[edges], return_inverse=True) for edges in self._edges]
        # The outer imbalance tiers are unlimited; this much is enough to clear any demand.
        reach = 1 + 2 * (
            grid.units["maximum"].sum() + np.abs(lattice.demand.levels).max() + np.abs(grid.knot).max()
        )
        self._residual_low = grid.knot[:, 0] - reach
        self._residual_width = np.pad(np.diff(grid.knot), ((0, 0), (1, 1)), constant_values=reach)
        self._residual_width[:, -1] += reach

    def decide(self, period: int, node: int, fleet: FleetState) -> Decision:
        edges, (heads, head) = self._edges[node], self._heads[node]
        if_asked_on = physics.commit(self.grid, fleet, self._everyone)
        may_run, must_run = if_asked_on.on, physics.commit(self.grid, fleet, ~self._everyone).on
        count = len(may_run)
        offers = Offers(
            np.empty(count + 2, dtype=np.int64),
            np.empty(self._most_segments),
            np.empty((len(heads), self._most_segments)),
            np.zeros((len(heads), count + 1)),
            np.zeros((len(heads), count + 1)),
        )
        high = np.where(may_run, if_asked_on.high, np.nan)
        fill_offers(self.tables, period, heads, fleet.on, fleet.age, if_asked_on.low, high, offers)

        start = offers.first[count]
        offers.first[-1] = end = start + len(self.grid.slope)
        offers.width[start:end] = self._residual_width[period]
        offers.slope[:, start:end] = self.grid.hours * self.grid.slope
        extra = offers.at_low - offers.if_off
        extra[:, :count] += if_asked_on.start_cost
        market = Market(
            offers.first,
            np.arange(count + 1).repeat(offers.first[1:] - offers.first[:-1]),
            offers.width,
            offers.slope,
            offers.slope[:, :end].argsort(axis=1),
            np.concatenate((if_asked_on.low, self._residual_low[period : period + 1])),
            extra,
            head,
            self.lattice.load[period, edges],
            self.lattice.probability[period, edges],
        )
        states = len(head)
        clearing = Clearing(
            np.concatenate((must_run, self._everyone[:1])),
            np.empty((len(heads), end), dtype=np.int64),
            np.empty(states, dtype=np.int64),
            np.empty(states),
            np.empty(states),
            np.empty(states),
        )
        free, output = (may_run & ~must_run).nonzero()[0].copy(), np.empty((states, count + 1))
        search(market, free, self._guide[period, edges], clearing, np.empty(len(free)), output)
        return Decision(clearing.on[:count], output[:, :count], clearing.price / self.grid.hours)
