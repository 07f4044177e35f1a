"""The demand process as a lattice: what prices may depend on.

A node is what is remembered of past demand before a period. An edge is a node together with the period's demand
state: it leads from that node, its tail, to the next period's node, its head. The states that share a node have
the same transition rows, so the lattice is the chain itself, not an approximation of it. A lattice that remembers
more lets prices depend on more of the past, which tightens the bound and takes longer to solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.scenarios.markov import MarkovDemand

PriceRule = Literal["time", "state", "transition"]

_MOST_LUMPS = 8  # a lump is a group of demand states with similar levels; the kernels do eight nodes at a time
_DEEP_LUMPS = 4
_LOST_VARIANCE = 0.04  # lumping goes on while it hides less than this share of demand's variance


@dataclass(frozen=True)
class Lattice:
    demand: MarkovDemand
    successor: Ints
    """The next node by [node, demand state]."""
    last_state: Ints
    """For each node, a demand state whose transition rows it has."""
    root: int
    rule: PriceRule = "transition"

    @cached_property
    def _tails_and_states(self) -> tuple[Ints, Ints]:
        tail, state = self.demand.transition.max(axis=0)[self.last_state].nonzero()
        return tail, state

    @property
    def tail(self) -> Ints:
        """The node that each edge leaves."""
        return self._tails_and_states[0]

    @property
    def state(self) -> Ints:
        """The demand state of each edge."""
        return self._tails_and_states[1]

    @cached_property
    def head(self) -> Ints:
        """The node that each edge leads to."""
        return np.asarray(self.successor[self.tail, self.state])

    @property
    def nodes(self) -> int:
        return len(self.successor)

    @cached_property
    def probability(self) -> Floats:
        """By [period, edge], given the edge's tail. Edges are sorted by tail, then state."""
        return np.ascontiguousarray(self.demand.transition[:, self.last_state[self.tail], self.state])

    @cached_property
    def weight(self) -> Floats:
        """The unconditional probability of each [period, edge]."""
        mass = np.eye(self.nodes)[self.root]
        weight = np.empty_like(self.probability)
        for period, probability in enumerate(self.probability):
            weight[period] = mass[self.tail] * probability
            mass = np.bincount(self.head, weight[period], len(mass))
        return weight

    @cached_property
    def node_weight(self) -> Floats:
        """The probability of each [period, node]."""
        return np.add.reduceat(self.weight, self.first_edge[:-1], axis=1)

    @cached_property
    def first_edge(self) -> Ints:
        """Node n has the edges first_edge[n] to first_edge[n + 1]."""
        return np.searchsorted(self.tail, np.arange(self.nodes + 1))

    @cached_property
    def load(self) -> Floats:
        """MW by [period, edge]."""
        return np.ascontiguousarray(self.demand.levels[:, self.state])

    def node_after(self, state: int) -> int:
        """The node that a demand state leads to, on a lattice that remembers one state."""
        return int(self.successor[self.root, state])

    def node_of(self, state: int, on: Bools) -> int:
        """The node of a demand state and the units' statuses. Only a `RegimeLattice` depends on the statuses."""
        return self.node_after(state)

    def edges_of(self, node: int) -> slice:
        return slice(self.first_edge[node], self.first_edge[node + 1])

    def averaged_by_rule(self, values: Floats) -> Floats:
        """Values by [period, edge], averaged by probability over the edges that share one price under the rule."""
        if self.rule == "transition":
            return values
        group = self.state if self.rule == "state" else np.zeros_like(self.state)
        member = np.eye(group.max() + 1)[group]
        weight = self.weight + 1e-300
        return np.ascontiguousarray(((values * weight) @ member / np.maximum(weight @ member, 1e-300))[:, group])

    def expected_at_nodes(self, values: Floats) -> Floats:
        """Values by [period, edge], averaged over the edges that leave each [period, node]."""
        return np.add.reduceat(values * self.probability, self.first_edge[:-1], axis=1)

    def expected_from(self, values: Floats) -> Floats:
        """The expected sum of values by [period, edge] from each [period, node] on."""
        total = np.zeros((len(values) + 1, self.nodes))
        for t in reversed(range(len(values))):
            total[t] = np.bincount(self.tail, self.probability[t] * (values[t] + total[t + 1, self.head]))
        return total

    def deepened(self) -> "Lattice":
        """A lattice that also remembers, roughly, the state before the last."""
        label = _lumped(self.demand, _DEEP_LUMPS)[self.last_state]
        lumps = label.max() + 1
        successor = np.repeat(self.successor * lumps + label[:, None], lumps, axis=0)
        root = int(self.root * lumps + label[self.root])
        return Lattice(self.demand, successor, np.repeat(self.last_state, lumps), root, self.rule)

    def prices_from_coarser(self, coarser: "Lattice", prices: Floats) -> Floats:
        """Copy prices from `coarser`, the lattice that this one deepens, onto this one's edges as a warm start."""
        states = self.successor.shape[1]
        twin = coarser.successor[coarser.root, self.last_state]
        wanted = np.searchsorted(coarser.tail * states + coarser.state, twin[self.tail] * states + self.state)
        return np.ascontiguousarray(prices[..., wanted])

    def along(self, path: Ints) -> Ints:
        """The edge of each period of a path. An impossible move takes the edge with the nearest state."""
        node, edges = self.root, []
        for state in path:
            first, end = self.first_edge[node : node + 2]
            edges.append(first + np.abs(self.state[first:end] - state).argmin())
            node = self.successor[node, state]
        return np.array(edges)


@dataclass(frozen=True)
class RegimeLattice(Lattice):
    """A copy of a lattice for each regime: each way for a few large units to be on or off.

    Node b·N + n is the demand's node n in regime b, in which the k-th large unit runs if bit k of b is set. No edge
    leaves its regime, because the regime is changed by a decision and not by chance.
    """

    large_units: tuple[int, ...] = ()

    @classmethod
    def of(cls, base: Lattice, large_units: tuple[int, ...], initially_on: Sequence[bool]) -> "RegimeLattice":
        """`initially_on` is by unit of the fleet."""
        regimes = 2 ** len(large_units)
        successor = np.concatenate([base.successor + regime * base.nodes for regime in range(regimes)])
        root = base.root + base.nodes * _regime_of(large_units, initially_on)
        return cls(base.demand, successor, np.tile(base.last_state, regimes), root, base.rule, large_units)

    @property
    def regimes(self) -> int:
        return 1 << len(self.large_units)

    @cached_property
    def base(self) -> Lattice:
        """The lattice of demand alone."""
        nodes = self.nodes // self.regimes
        return Lattice(self.demand, self.successor[:nodes], self.last_state[:nodes], self.root % nodes, self.rule)

    @cached_property
    def weight(self) -> Floats:
        """The probability of each [period, edge], given the edge's regime."""
        return np.tile(self.base.weight, self.regimes)

    def node_of(self, state: int, on: Bools) -> int:
        return self.base.node_after(state) + self.base.nodes * _regime_of(self.large_units, on)

    def runs(self, unit: int) -> Bools:
        """By node: whether this large unit runs in the node's regime."""
        return np.asarray(np.arange(self.nodes) // self.base.nodes >> self.large_units.index(unit) & 1 == 1)


def _regime_of(large_units: tuple[int, ...], on: Sequence[bool] | Bools) -> int:
    return sum(1 << bit for bit, unit in enumerate(large_units) if on[unit])


def lattice_for(demand: MarkovDemand, rule: PriceRule) -> Lattice:
    """A lattice with one node for each distinct set of transition rows.

    Under transition prices, if that gives few nodes, they are also split by the level of the last demand state.
    """
    states = demand.levels.shape[1]
    rows = demand.transition.transpose(1, 0, 2).reshape(states, -1)
    group = np.unique(rows.round(14), axis=0, return_inverse=True)[1].ravel()
    if rule == "transition" and group.max() + 1 < _DEEP_LUMPS:
        group = group * states + _lumped(demand, _MOST_LUMPS)
    _, last_state, node = np.unique(group, return_index=True, return_inverse=True)
    successor = np.tile(node, (len(last_state), 1))
    return Lattice(demand, successor, last_state, int(node[demand.initial_state]), rule)


def _lumped(demand: MarkovDemand, most: int) -> Ints:
    """A group number for each state. Groups of neighbouring levels merge, least loss of variance first."""
    periods = len(demand.levels)
    share = demand.distribution(0, demand.initial_state, periods).mean(axis=0) + 1e-12
    level = demand.strain.mean(axis=0)
    groups = [[state] for state in np.argsort(level)]

    def scatter(group: list[int]) -> float:
        return float(share[group] @ (level[group] - np.average(level[group], weights=share[group])) ** 2)

    allowance = _LOST_VARIANCE * scatter(list(range(len(level))))
    while len(groups) > 1:
        losses = [scatter(a + b) - scatter(a) - scatter(b) for a, b in pairwise(groups)]
        best = int(np.argmin(losses))
        allowance -= losses[best]
        if allowance < 0 and len(groups) <= most:
            break
        groups[best] += groups.pop(best + 1)
    label = np.empty(len(level), dtype=np.int64)
    for index, group in enumerate(groups):
        label[group] = index
    return label
