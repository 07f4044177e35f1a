"""The outcomes that a decision of the lookahead must meet, each with its chance, next node and guiding prices."""

from collections.abc import Callable

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, plain
from ucsim.policies.dadp.lookahead.trips import fill_with_trips, likely_levels, likely_trips
from ucsim.policies.dadp.values.value_function import NO_UNIT, CalmOutcomes, Transitions, ValueFunction
from ucsim.scenarios.conditions import DEMAND, Outcomes, net_demand
from ucsim.scenarios.outage_patterns import UNWATCHED
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState
from ucsim.sim.simulator import Observation

_LEAST_CHANCE = 2e-3  # of a state, some periods ahead, that is worth an outcome
_ANSWERED = 0.5
_MOST_KEPT_BYTES = 2**26  # of transitions, which every episode asks for again


class TransitionMaker:
    def __init__(self, values: ValueFunction) -> None:
        self._values, self._lattice, self._chain = values, values.lattice, values.chain
        self._nodes = np.eye(self._lattice.nodes)
        self._mean_demand = float(np.abs(self._chain.levels).mean())
        self._unwatched = np.full(len(values.grid.units), UNWATCHED)
        buses = 0 if self._chain.bus_renewables is None else self._chain.bus_renewables.shape[2]
        prices = len(self._lattice.nodes_by_pattern) * values.dispatch_prices.shape[-1]
        self._most_kept = _MOST_KEPT_BYTES // (
            1000 + 8 * self._lattice.states * (self._lattice.nodes + 2 * buses + prices)
        )

    def coming(self, observation: Observation, node: int, window: Commitment) -> Transitions:
        """One outcome for each state that demand can move to, or for each of a backtest's forecast of the hour.

        If units can fail, these come first, and then again with each likely trip. `window` has the units that may run.
        """
        calm, by_pattern, likely = self._calm(observation.period, node)
        if not observation.is_on_chain:
            finer = observation.belief(self._chain).coming()
            head = self._between_nodes(observation, finer.conditions, node)
            by_pattern = (calm.chance @ by_pattern)[:, None].repeat(len(head), axis=1)
            calm, likely = (
                Transitions(finer, head, by_pattern[-1], np.full(len(head), NO_UNIT)),
                likely_levels(finer.chance),
            )
        if self._values.grid.keeper:
            calm = calm.less_curves(
                one_period.commit(self._values.grid, observation.fleet, observation.on, observation.period)
            )
        return self._with_trips(CalmOutcomes(calm, by_pattern, likely), observation.fleet, window)

    def calm(self, observation: Observation, node: int) -> Transitions:
        """One outcome for each state that demand can move to, if no unit fails or is repaired."""
        return self._calm(observation.period, node).transitions

    def changes(self, observation: Observation, on: Bools, state: int, units: Ints) -> Transitions:
        """With demand in this state: no change, and then each of these units failing or being repaired, alone."""
        lattice, changed = self._lattice, np.concatenate([[NO_UNIT], units])
        nodes = np.full(len(changed), lattice.node_of(state, on, observation.available))
        if lattice.patterns:
            after = lattice.patterns.after_each_change(observation.available)[units]
            nodes[1:] = np.where(after == UNWATCHED, nodes[0], lattice.nodes_by_pattern[after, nodes[0]])
        outcomes = self._chain.outcomes(
            observation.period, np.full(len(changed), state), np.full(len(changed), 1 / len(changed))
        )
        return Transitions(
            outcomes, self._nodes[nodes], np.zeros((len(changed), self._values.dispatch_prices.shape[-1])), changed
        )

    def later(
        self, observation: Observation, node: int, now: Transitions, periods: int, fleet: FleetState, window: Commitment
    ) -> Transitions:
        """The period that is so many after the coming one, which begins at `node` and has the transitions `now`."""
        lattice, period = self._lattice, observation.period
        pattern = lattice.patterns.nearest(fleet.available) if lattice.patterns else 0
        if observation.is_on_chain:
            calm = self._kept(
                (period, node, periods, pattern),
                lambda: self._later(period, self.calm(observation, node), periods, pattern),
            )
        else:
            calm = self._later(period, now, periods, pattern)
        return self._with_trips(calm, fleet, window)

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

    def _calm(self, period: int, node: int) -> CalmOutcomes:
        def make() -> CalmOutcomes:
            lattice, edges = self._lattice, self._lattice.calm_edges[node]
            chance = self._chain.transition[period, lattice.last_state[node], lattice.state[edges]]
            return self._by_edge(period, edges, chance, np.eye(len(edges)))

        return self._kept((period, node), make)

    def _later(self, period: int, now: Transitions, periods: int, pattern: int) -> CalmOutcomes:
        """An outcome for each state, if no unit breaks or is repaired.

        Quick units will be switched knowing the state before, though a market switches them once for all outcomes. To
        make up for that, a share of what that state tells is taken out of demand's spread.
        """
        lattice = self._lattice
        at_node = np.bincount(lattice.nodes_by_pattern[pattern], now.chance @ now.head, lattice.nodes)
        for t in range(period + 1, period + periods + 1):
            chance = at_node[lattice.tail] * lattice.probability[t] * lattice.is_calm
            at_node = np.bincount(lattice.head, chance, lattice.nodes).astype(float)
        by_state = np.bincount(lattice.state, chance)
        (edges,) = ((by_state[lattice.state] >= _LEAST_CHANCE * by_state.max()) & (chance > 0)).nonzero()
        chance, net = chance[edges] / chance[edges].sum(), net_demand(self._chain.conditions[t, lattice.state[edges]])
        tails = np.unique(lattice.tail[edges], return_inverse=True)[1]
        mean, given_tail = chance @ net, (np.bincount(tails, chance * net) / np.bincount(tails, chance))[tails]
        spread, left = (np.sqrt(chance @ (each - mean) ** 2) for each in (net, net - _ANSWERED * (given_tail - mean)))
        in_state = (np.unique(lattice.state[edges])[:, None] == lattice.state[edges]) * chance
        calm = self._by_edge(t, edges, in_state.sum(axis=1), in_state / in_state.sum(axis=1, keepdims=True))
        conditions = calm.transitions.conditions
        conditions[:, DEMAND] -= (1 - left / spread if spread else 0.0) * (net_demand(conditions) - mean)
        return calm

    def _by_edge(self, period: int, edges: Ints, chance: Floats, shares: Floats) -> CalmOutcomes:
        """`shares` are by [outcome, edge]. The edges of one outcome have the same state."""
        lattice = self._lattice
        outcomes = self._chain.outcomes(period, lattice.state[edges[shares.argmax(axis=1)]], chance)
        by_pattern = (
            shares @ self._values.dispatch_prices[period, np.vstack([lattice.edges_by_pattern[:, edges], edges])]
        )
        calm = Transitions(
            outcomes, shares @ self._nodes[lattice.head[edges]], by_pattern[-1], np.full(len(chance), NO_UNIT)
        )
        return CalmOutcomes(calm, by_pattern, likely_levels(chance))

    def _kept(self, key: tuple[int, ...], make: Callable[[], CalmOutcomes]) -> CalmOutcomes:
        kept = self._values.calm_outcomes
        if (calm := kept.get(key)) is None:
            calm = make()
            if len(kept) < self._most_kept:
                kept[key] = calm
        return calm

    def _between_nodes(self, observation: Observation, conditions: Floats, node: int) -> Floats:
        node_after = self._nodes[self._lattice.calm_successors(node)]  # by [state, node]
        return np.asarray(self._chain.shares(observation.period, net_demand(conditions)) @ node_after)

    def _with_trips(self, outcomes: CalmOutcomes, fleet: FleetState, window: Commitment) -> Transitions:
        (calm, prices, likely), outages, patterns = outcomes, self._values.outages, self._lattice.patterns
        if outages is None:
            return calm
        twins, after, pattern = self._lattice.nodes_by_pattern, self._unwatched, 0
        if patterns:
            after, pattern = patterns.after_each_change(fleet.available), patterns.nearest(fleet.available)
        units = (fleet.available, fleet.on, fleet.pending, window.on, window.high)
        trips = likely_trips(outages.failure, outages.repair, *units, after, pattern, len(twins), self._mean_demand)
        count = len(calm.chance) + len(trips.odds) * len(likely)
        numbers, amounts, head = (
            np.zeros((3, count), np.int64),
            np.zeros((2, count)),
            np.zeros((count, len(self._nodes))),
        )
        source, leaves, changed, chance, lost_mw = numbers[0], numbers[1], numbers[2], amounts[0], amounts[1]
        fill_with_trips(
            trips, likely, plain(calm.chance), calm.head, twins, source, leaves, chance, lost_mw, head, changed
        )
        conditions, by_bus = calm.conditions.take(source, axis=0), calm.outcomes.bus_renewables
        conditions[:, DEMAND] += lost_mw
        with_trips = Outcomes(conditions, chance, None if by_bus is None else by_bus.take(source, axis=0))
        return Transitions(with_trips, head, prices[leaves, source], changed, calm.curve_mw)
