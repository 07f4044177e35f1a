"""The one-step lookahead: this period's true cost plus the agents' values of the states they land in."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.policies.dadp.commitment_search import Clearing, Market, search
from ucsim.policies.dadp.value_tables import Offers, fill_offers
from ucsim.policies.dadp.values import Dispatch, ValueFunction
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_LOW, net_demand
from ucsim.sim import physics
from ucsim.sim.physics import Commitment
from ucsim.sim.simulator import Observation

_LARGE_TRIP = 0.6  # of the largest output: trips above and below it make two contingencies


class Outlook(NamedTuple):
    """The outcomes that a decision must meet, each with its chance, next node and guiding price."""

    conditions: Floats
    """By [outcome, field of `Conditions`]."""
    chance: Floats
    head: Floats
    """By [outcome, node]: its share in the next node. A real value may lie between two nodes."""
    price: Floats

    def less(self, mw: float | Floats) -> "Outlook":
        """With so much of demand served by others."""
        conditions = self.conditions.copy()
        conditions[:, DEMAND] -= mw
        return self._replace(conditions=conditions)


class Lookahead:
    """Builds a period's market from the value function, and searches it for a commitment and a dispatch."""

    def __init__(self, values: ValueFunction) -> None:
        self._values, self._grid, self._lattice = values, values.grid, values.lattice
        grid = self._grid
        stores = values.plants.stores
        self._everyone = np.ones(len(grid.units), dtype=bool)
        self._most_segments = (
            int(values.tables.layout["points"].sum())
            + len(grid.slope)
            + sum(len(mdp.energy) + 2 for mdp, _ in values.storage)
        )
        # The outer imbalance tiers are unlimited, but a segment needs a width. `_reach` MW is enough for any demand
        # near the Markov chain's levels. It is 1 if all sizes are zero, as the width must be positive.
        capacity = grid.units["maximum"].sum() + sum(store.charge_maximum + store.discharge_maximum for store in stores)
        highest_knot = np.abs(grid.knots(*values.chain.conditions[..., RENEWABLE_LOW:].max(axis=(0, 1)))).max()
        self._reach = 3 * (capacity + np.abs(values.chain.levels).max() + highest_knot) or 1.0
        self._nodes = np.eye(self._lattice.nodes)
        self._node_after = self._nodes[self._lattice.successor[self._lattice.root]]  # by [state, node]
        self._is_range_certain = not np.ptp(values.chain.conditions[..., RENEWABLE_LOW:], axis=1).any()

    def outlook(self, observation: Observation, node: int) -> Outlook:
        """One outcome for each edge of the node, or for each of a backtest's forecast of the hour.

        If units can fail, each comes again with a large or a small trip.
        """
        no_trip = self._by_edge(observation.period, node)
        if observation.hour_ahead is not None:
            conditions, chance = observation.hour_ahead[:2]
            head = self._between_nodes(observation.period, conditions)
            no_trip = Outlook(conditions, chance, head, np.full(len(chance), no_trip.chance @ no_trip.price))
        outages = self._values.outages
        if outages is None:
            return no_trip
        odds, lost_mw = _contingencies(outages.failure, observation.output)
        repeated = Outlook._make(np.concatenate([part] * len(odds)) for part in no_trip)
        chance = np.outer(odds / odds.sum(), no_trip.chance).ravel()
        return repeated._replace(chance=chance).less(-lost_mw.repeat(len(no_trip.chance)))

    def _by_edge(self, period: int, node: int) -> Outlook:
        lattice, edges = self._lattice, self._lattice.edges_of(node)
        return Outlook(
            self._values.chain.conditions[period, lattice.state[edges]],
            lattice.probability[period, edges],
            self._nodes[lattice.head[edges]],
            self._values.prices.energy[period, edges],
        )

    def _between_nodes(self, period: int, conditions: Floats) -> Floats:
        return np.asarray(self._values.chain.shares(period, net_demand(conditions)) @ self._node_after)

    def decide(self, observation: Observation, outlook: Outlook, start: Bools | None = None) -> tuple[Bools, Dispatch]:
        """The best commitment, and its dispatch for each outcome of the outlook.

        Given a commitment to `start` from, it assumes dispatch by fuel cost alone, and leaves storage out.
        """
        if_asked_on = physics.commit(self._grid, observation.fleet, self._everyone, observation.period)
        must_run = physics.commit(self._grid, observation.fleet, ~self._everyone, observation.period).on
        free = (if_asked_on.on & ~must_run).nonzero()[0].copy()
        return self._clear(observation, outlook, if_asked_on, must_run if start is None else start, free, start is None)

    def dispatch(self, observation: Observation, commitment: Commitment) -> Dispatch:
        """Dispatch a fixed commitment. It is for a period whose conditions or commitment `decide` did not foresee."""
        conditions = np.array([observation.conditions(self._values.chain)]).clip(-self._reach / 2, self._reach / 2)
        if observation.hour_ahead is None:
            head = self._node_after[[observation.demand_state]]
        else:
            head = self._between_nodes(observation.period, conditions)
        outlook = Outlook(conditions, np.ones(1), head, np.zeros(1))
        return self._clear(observation, outlook, commitment, commitment.on, np.zeros(0, dtype=np.int64), True)[1]

    def _clear(
        self,
        observation: Observation,
        outlook: Outlook,
        window: Commitment,
        on: Bools,
        free: Ints,
        by_value: bool,
    ) -> tuple[Bools, Dispatch]:
        """Search from the commitment `on`. `by_value` ranks offers by fuel cost plus value to go, not fuel alone."""
        unit_count, states = len(on), len(outlook.head)
        market = self._market(observation, outlook, window, by_value)
        clearing = Clearing(
            np.concatenate((on, np.ones(len(market.low) - unit_count, dtype=bool))),
            np.empty(market.order.shape, dtype=np.int64),
            np.empty(states, dtype=np.int64),
            np.empty(states),
            np.empty(states),
            self._grid.hours * outlook.price,
        )
        output = np.empty((states, len(market.low)))
        search(market, free, by_value, clearing, np.empty(len(free)), output)
        return clearing.on[:unit_count], Dispatch(output[:, :unit_count].copy(), output[:, unit_count + 1 :])

    def _market(self, observation: Observation, outlook: Outlook, window: Commitment, by_value: bool) -> Market:
        """The units' offers within their output `window`, then the residual's offer, then those of any storage."""
        nodes = np.flatnonzero(outlook.head.any(axis=0))
        demand, renewable_low, renewable_high = outlook.conditions.T
        knot = self._grid.knots(renewable_low[0], renewable_high[0])
        offers, low = self._offers(observation, nodes, knot, window, by_value)
        end, share = offers.first[-1], outlook.head[:, nodes]
        width, slope, cost_at_low = offers.width[:end], offers.slope[:, :end], offers.cost_at_low
        if self._is_range_certain and observation.hour_ahead is None:
            head = share.argmax(axis=1)
            width = np.tile(width, (len(nodes), 1))
        else:
            # Each outcome has offers of its own. The residual's was made for the first outcome's renewables.
            head = np.arange(len(demand))
            width, slope, cost_at_low = np.tile(width, (len(head), 1)), share @ slope, share @ cost_at_low
            width[:, offers.first[len(window.on)] + self._grid.free_piece] = renewable_high - renewable_low
            demand = demand - (renewable_low - renewable_low[0])
        if by_value:
            order = slope.argsort(axis=1)
        else:
            order = np.tile(offers.fuel_slope[:end].argsort(kind="stable"), (len(slope), 1))
        return Market(
            first=offers.first,
            owner=np.arange(len(offers.first) - 1).repeat(offers.first[1:] - offers.first[:-1]),
            width=width,
            slope=np.ascontiguousarray(slope),
            order=order,
            low=low,
            cost_at_low=cost_at_low,
            head=head,
            demand=demand.copy(),
            chance=np.array(outlook.chance),
        )

    def _offers(
        self, observation: Observation, nodes: Ints, knot: Floats, window: Commitment, by_value: bool
    ) -> tuple[Offers, Floats]:
        """The offers for each of these next nodes, and the lowest MW of each who offers."""
        grid, t = self._grid, observation.period
        unit_count = len(window.on)
        residual_width = np.concatenate(([self._reach], knot[1:] - knot[:-1], [2 * self._reach]))
        # Each is (lowest MW, segment widths, segment slopes).
        other_offers = [(knot[0] - self._reach, residual_width, grid.hours * grid.slope)]
        if by_value and self._values.storage:
            other_offers += self._values.storage_offers(t, nodes, observation.plants.energy)
        offers = Offers(
            np.empty(unit_count + len(other_offers) + 1, dtype=np.int64),
            np.empty(self._most_segments),
            np.empty(self._most_segments),
            np.empty((len(nodes), self._most_segments)),
            np.zeros((len(nodes), unit_count + len(other_offers))),
        )
        high = np.where(window.on, window.high, np.nan)
        fill_offers(self._values.tables, t, nodes, observation.on, observation.age, window.low, high, by_value, offers)
        offers.cost_at_low[:, :unit_count] += window.start_cost
        for index, (_, width, slope) in enumerate(other_offers, unit_count):
            start = offers.first[index]
            end = start + len(width)
            offers.first[index + 1] = end
            offers.width[start:end], offers.slope[:, start:end] = width, slope
        if not by_value:
            offers.fuel_slope[start:end] = slope  # the residual's, which is the only other offer here
        return offers, np.concatenate((window.low, [low for low, _, _ in other_offers]))


def _contingencies(failure: Floats, output: Floats) -> tuple[Floats, Floats]:
    """The odds and the mean MW lost of no trip, a large unit's trip and a small unit's, where those can occur."""
    risk = np.where(output > 0, failure, 0.0)
    is_large = output > _LARGE_TRIP * np.where(risk > 0, output, 0.0).max()
    trips = [
        (risk[group].sum(), np.average(output[group], weights=risk[group]))
        for group in (is_large, ~is_large)
        if risk[group].any()
    ]
    odds, lost_mw = np.array([(1.0, 0.0), *trips]).T
    return odds, lost_mw
