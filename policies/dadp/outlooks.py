"""The outcomes that a decision of the lookahead must meet, each with its chance, next node and guiding prices."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.policies.dadp.values import ValueFunction
from ucsim.scenarios.conditions import DEMAND, net_demand
from ucsim.sim import physics
from ucsim.sim.dispatch_rows import Outcomes
from ucsim.sim.simulator import Observation

_LARGE_TRIP = 0.6  # of the largest output: trips above and below it make two contingencies
_LEAST_CHANCE = 2e-3  # of an edge, some periods ahead, that is worth an outcome
_ANSWERED = 0.5


class Outlook(NamedTuple):
    conditions: Floats
    """By [outcome, field of `Conditions`]."""
    chance: Floats
    head: Floats
    """By [outcome, node]: its share in the next node. A real value may lie between two nodes."""
    prices: Floats
    """By [outcome, row of the dispatch]."""
    bus_renewables: Floats | None

    def outcomes(self, period: int) -> Outcomes:
        return Outcomes.of(period, self.conditions, self.bus_renewables)


class Outlooks:
    def __init__(self, values: ValueFunction, covers_trips: bool = False) -> None:
        self._covers_trips = covers_trips
        self._values, self._lattice, self._chain = values, values.lattice, values.chain
        self._nodes = np.eye(self._lattice.nodes)

    def coming(self, observation: Observation, node: int) -> Outlook:
        """One outcome for each edge of the node, or for each of a backtest's forecast of the hour.

        If units can fail, each comes again with a large or a small trip.
        """
        edges = self._lattice.edges_of(node)
        no_trip = self._by_edge(observation.period, edges, self._lattice.probability[observation.period, edges])
        if observation.hour_ahead is not None:
            conditions, chance, by_bus = observation.hour_ahead
            head = self._between_nodes(observation.period, node, conditions)
            no_trip = Outlook(
                conditions, chance, head, np.tile(no_trip.chance @ no_trip.prices, (len(chance), 1)), by_bus
            )
        if self._values.grid.keeper:
            standing = physics.commit(self._values.grid, observation.fleet, observation.on, observation.period)
            no_trip = _less_curves(no_trip, standing)
        return self._with_trips(no_trip, observation)

    def later(self, period: int, now: Outlook, periods: int) -> Outlook:
        """The edges of the period that is so many after `period`, whose outlook is `now`.

        Quick units will be switched knowing the edge's tail, though a market switches them once for all outcomes. To
        make up for that, a share of what the tail tells is taken out of demand.
        """
        lattice, at_node = self._lattice, now.chance @ now.head
        for t in range(period + 1, period + periods + 1):
            chance = at_node[lattice.tail] * lattice.probability[t]
            at_node = np.bincount(lattice.head, chance, lattice.nodes).astype(float)
        (edges,) = (chance >= _LEAST_CHANCE * chance.max()).nonzero()
        outlook = self._by_edge(period + periods, edges, chance[edges] / chance[edges].sum())
        is_sibling = lattice.tail[edges, None] == lattice.tail[edges]
        given_tail = is_sibling * outlook.chance / (is_sibling @ outlook.chance)[:, None]
        net = net_demand(outlook.conditions)
        outlook.conditions[:, DEMAND] -= _ANSWERED * (given_tail @ net - outlook.chance @ net)
        return outlook

    def revealed(self, observation: Observation) -> Outlook:
        """The one outcome that has come."""
        task = observation.task(self._chain, np.zeros(0))
        conditions = np.array([task.conditions])
        node = self._lattice.node_of(observation.demand_state, task.commitment.on)
        if observation.hour_ahead is None:
            head = self._nodes[[node]]
        else:
            head = self._between_nodes(observation.period, node, conditions)
        by_bus = None if task.bus_renewables is None else task.bus_renewables[None]
        outlook = Outlook(conditions, np.ones(1), head, np.zeros((1, self._values.dispatch_prices.shape[-1])), by_bus)
        return _less_curves(outlook, task.commitment) if self._values.grid.keeper else outlook

    def _by_edge(self, period: int, edges: slice | Ints, chance: Floats) -> Outlook:
        chain, states = self._chain, self._lattice.state[edges]
        by_bus = None if chain.bus_renewables is None else chain.bus_renewables[period, states]
        head, prices = self._nodes[self._lattice.head[edges]], self._values.dispatch_prices[period, edges]
        return Outlook(chain.conditions[period, states], chance, head, prices, by_bus)

    def _between_nodes(self, period: int, node: int, conditions: Floats) -> Floats:
        node_after = self._nodes[self._lattice.successor[node]]  # by [state, node]
        return np.asarray(self._chain.shares(period, net_demand(conditions)) @ node_after)

    def _with_trips(self, no_trip: Outlook, observation: Observation) -> Outlook:
        """The MW that a trip loses count as more demand: the unit's output, or to cover it, all that it could give."""
        outages = self._values.outages
        if outages is None:
            return no_trip
        reach = observation.output
        if self._covers_trips:
            reach = physics.commit(self._values.grid, observation.fleet, observation.on, observation.period).high
        odds, lost_mw = _contingencies(outages.failure, reach)
        repeated = Outlook._make(None if part is None else np.concatenate([part] * len(odds)) for part in no_trip)
        repeated.conditions[:, DEMAND] += lost_mw.repeat(len(no_trip.chance))
        return repeated._replace(chance=np.outer(odds / odds.sum(), no_trip.chance).ravel())


def _less_curves(outlook: Outlook, commitment: physics.Commitment) -> Outlook:
    """Units that are starting up or shutting down make no offer. What they give is taken off demand."""
    conditions = outlook.conditions.copy()
    conditions[:, DEMAND] -= commitment.curve_mw.sum()
    return outlook._replace(conditions=conditions)


def _contingencies(failure: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """The odds and the mean MW lost of no trip, a large unit's trip and a small unit's, where those can occur."""
    risk = np.where(reach > 0, failure, 0.0)
    is_large = reach > _LARGE_TRIP * np.where(risk > 0, reach, 0.0).max()
    trips = [
        (risk[group].sum(), np.average(reach[group], weights=risk[group]))
        for group in (is_large, ~is_large)
        if risk[group].any()
    ]
    odds, lost_mw = np.array([(1.0, 0.0), *trips]).T
    return odds, lost_mw
