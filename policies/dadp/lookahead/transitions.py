"""The outcomes that a decision of the lookahead must meet, each with its chance, next node and guiding prices."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.policies.dadp.lookahead.trips import LikelyTrip, likely_trips
from ucsim.policies.dadp.values.value_function import NO_UNIT, Transitions, ValueFunction
from ucsim.scenarios.conditions import DEMAND, Outcomes, net_demand
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState
from ucsim.sim.simulator import Observation

_LEAST_CHANCE = 2e-3  # of an edge, some periods ahead, that is worth an outcome
_LEAST_CHANCE_WITH_TRIP = 1e-2  # of a level of demand, beside the likeliest, that is worth an outcome for each trip
_ANSWERED = 0.5
_MOST_KEPT = 3000  # transitions, which every episode asks for again


class TransitionMaker:
    def __init__(self, values: ValueFunction) -> None:
        self._values, self._lattice, self._chain = values, values.lattice, values.chain
        self._nodes = np.eye(self._lattice.nodes)
        self._mean_demand = float(np.abs(self._chain.levels).mean())

    def coming(self, observation: Observation, node: int, window: Commitment) -> Transitions:
        """One outcome for each state that demand can move to, or for each of a backtest's forecast of the hour.

        If units can fail, these come first, and then again with each likely trip. `window` has the units that may run.
        """
        period, edges = observation.period, self._lattice.calm_edges[node]
        calm, prices_in = self.calm(observation, node), partial(self._prices_in, period, edges)
        if not observation.is_on_chain:
            finer = observation.belief(self._chain).coming()
            head = self._between_nodes(observation, finer.conditions, node)
            prices_in = partial(_mean_prices, prices_in, calm.chance, len(head))
            calm = Transitions(finer, head, prices_in(None), np.full(len(head), NO_UNIT))
        if self._values.grid.keeper:
            calm = calm.less_curves(one_period.commit(self._values.grid, observation.fleet, observation.on, period))
        return self._with_trips(calm, prices_in, observation.fleet, window)

    def calm(self, observation: Observation, node: int) -> Transitions:
        """One outcome for each state that demand can move to, if no unit fails or is repaired."""
        period = observation.period
        if (ahead := self._values.calm_transitions.get((period, node))) is None:
            edges = self._lattice.calm_edges[node]
            chance = self._chain.transition[period, self._lattice.last_state[node], self._lattice.state[edges]]
            ahead = self._by_edge(period, edges, chance)
            if len(self._values.calm_transitions) < _MOST_KEPT:
                self._values.calm_transitions[period, node] = ahead
        return ahead

    def changes(self, observation: Observation, on: Bools, state: int, units: Ints) -> Transitions:
        """With demand in this state: no change, and then each of these units failing or being repaired, alone."""
        period, changed = observation.period, np.append(NO_UNIT, units)
        available = observation.available ^ (changed[:, None] == np.arange(len(on)))
        head = self._nodes[[self._lattice.node_of(state, on, each) for each in available]]
        states, prices = np.full(len(changed), state), np.zeros((len(changed), self._values.dispatch_prices.shape[-1]))
        return Transitions(
            self._chain.outcomes(period, states, np.full(len(changed), 1 / len(changed))), head, prices, changed
        )

    def later(self, period: int, now: Transitions, periods: int, fleet: FleetState, window: Commitment) -> Transitions:
        """The period that is so many after `period`, whose transitions are `now`, if no unit breaks or is repaired.

        Quick units will be switched knowing the edge's tail, though a market switches them once for all outcomes. To
        make up for that, a share of what the tail tells is taken out of demand.
        """
        lattice, at_node = self._lattice, now.chance @ now.head
        if lattice.patterns:
            at_node = at_node * (lattice.last_pattern == lattice.patterns.nearest(fleet.available))
        for t in range(period + 1, period + periods + 1):
            chance = at_node[lattice.tail] * lattice.probability[t] * lattice.is_calm
            at_node = np.bincount(lattice.head, chance, lattice.nodes).astype(float)
        (edges,) = ((chance >= _LEAST_CHANCE * chance.max()) & lattice.is_calm).nonzero()
        ahead = self._by_edge(period + periods, edges, chance[edges] / chance[edges].sum())
        is_sibling = lattice.tail[edges, None] == lattice.tail[edges]
        given_tail = is_sibling * ahead.chance / (is_sibling @ ahead.chance)[:, None]
        net = net_demand(ahead.conditions)
        ahead.conditions[:, DEMAND] -= _ANSWERED * (given_tail @ net - ahead.chance @ net)
        return self._with_trips(ahead, partial(self._prices_in, period + periods, edges), fleet, window)

    def revealed(self, observation: Observation) -> Transitions:
        """The one outcome that has come."""
        task = observation.task(self._chain, np.zeros(0))
        node = self._lattice.node_of(observation.demand_state, task.commitment.on, observation.available)
        if observation.is_on_chain:
            head = self._nodes[[node]]
        else:
            head = self._between_nodes(observation, task.outcome.conditions, node)
        prices = np.zeros((1, self._values.dispatch_prices.shape[-1]))
        ahead = Transitions(task.outcome, head, prices, np.full(1, NO_UNIT))
        return ahead.less_curves(task.commitment) if self._values.grid.keeper else ahead

    def _by_edge(self, period: int, edges: Ints, chance: Floats) -> Transitions:
        outcomes = self._chain.outcomes(period, self._lattice.state[edges], chance)
        head, prices = self._nodes[self._lattice.head[edges]], self._values.dispatch_prices[period, edges]
        return Transitions(outcomes, head, prices, np.full(len(edges), NO_UNIT))

    def _prices_in(self, period: int, edges: Ints, pattern: int | None) -> Floats:
        """On these edges, or on their like that lead to this pattern of outages."""
        edges = edges if pattern is None else self._lattice.edges_into(edges, pattern)
        return np.asarray(self._values.dispatch_prices[period, edges])

    def _between_nodes(self, observation: Observation, conditions: Floats, node: int) -> Floats:
        node_after = self._nodes[self._lattice.calm_successors(node)]  # by [state, node]
        return np.asarray(self._chain.shares(observation.period, net_demand(conditions)) @ node_after)

    def _with_trips(
        self, calm: Transitions, prices_in: Callable[[int | None], Floats], fleet: FleetState, window: Commitment
    ) -> Transitions:
        outages, patterns = self._values.outages, self._lattice.patterns
        if outages is None:
            return calm
        trips, other_changes = likely_trips(outages, patterns, fleet, window, self._mean_demand)
        is_likely = calm.chance >= _LEAST_CHANCE_WITH_TRIP * calm.chance.max()
        parts = [self._with_trip(calm, prices_in(trip.pattern), trip, is_likely) for trip in trips]
        if other_changes:  # they alter no dispatch, so they only share in the next node
            head = sum(chance * (self._lattice.in_pattern(calm.head, p) - calm.head) for p, chance in other_changes)
            calm = calm._replace(head=calm.head + head / (1 + sum(chance for _, chance in other_changes)))
        by_part, heads, prices, changed, _ = zip(calm, *parts, strict=True)
        outcomes = Outcomes.joined(by_part)
        outcomes = outcomes._replace(chance=outcomes.chance / outcomes.chance.sum())
        return Transitions(
            outcomes, np.concatenate(heads), np.concatenate(prices), np.concatenate(changed), calm.curve_mw
        )

    def _with_trip(self, calm: Transitions, prices: Floats, trip: LikelyTrip, is_kept: Bools) -> Transitions:
        """The chances are odds against no trip."""
        kept, head = calm.outcomes.only(is_kept).with_more_demand(trip.lost_mw), calm.head[is_kept]
        head = head if trip.pattern is None else self._lattice.in_pattern(head, trip.pattern)
        odds = trip.odds * kept.chance / kept.chance.sum()
        return Transitions(kept._replace(chance=odds), head, prices[is_kept], np.full(len(head), trip.unit))


def _mean_prices(prices_in: Callable[[int | None], Floats], chance: Floats, count: int, pattern: int | None) -> Floats:
    return np.tile(chance @ prices_in(pattern), (count, 1))
