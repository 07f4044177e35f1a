"""The demand process as a lattice: what prices may depend on.

A node is what is remembered of past demand before a period. An edge is a node together with the period's demand
state: it leads from that node, its tail, to the next period's node, its head. The states that share a node have
the same transition rows, so the lattice is the chain itself, not an approximation of it. A lattice that remembers
more lets prices depend on more of the past, which tightens the bound and takes longer to solve.

A lattice may also follow which large units are broken. A node then holds a pattern of outages too, and an edge holds
the pattern that the period leaves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.outage_patterns import OutagePatterns

PriceRule = Literal["time", "state", "transition"]

_MOST_LUMPS = 8  # a lump is a group of demand states with similar levels; the kernels do eight nodes at a time
_DEEP_LUMPS = 4
_LOST_VARIANCE = 0.04  # lumping goes on while it hides less than this share of demand's variance


@dataclass(frozen=True)
class Lattice:
    demand: MarkovDemand
    successor: Ints
    """The next node by [node, outcome]. An outcome is a demand state, plus the next pattern times the states."""
    last_state: Ints
    """For each node, a demand state whose transition rows it has."""
    root: int
    rule: PriceRule = "transition"
    patterns: OutagePatterns | None = None
    last_pattern: Ints | None = None
    """With those, each node's pattern."""

    @cached_property
    def _tails_and_outcomes(self) -> tuple[Ints, Ints]:
        is_possible = self.demand.transition.max(axis=0)[self.last_state] > 0
        if self.patterns:
            by_pattern = self.patterns.transition[self.last_pattern] > 0
            is_possible = (by_pattern[:, :, None] & is_possible[:, None]).reshape(self.nodes, -1)
        tail, outcome = is_possible.nonzero()
        return tail, outcome

    @property
    def tail(self) -> Ints:
        """The node that each edge leaves."""
        return self._tails_and_outcomes[0]

    @cached_property
    def state(self) -> Ints:
        """The demand state of each edge."""
        return self._tails_and_outcomes[1] % self.states

    @cached_property
    def pattern(self) -> Ints:
        """The pattern of outages that each edge leaves. It is 0 if there are no patterns."""
        return self._tails_and_outcomes[1] // self.states

    @cached_property
    def head(self) -> Ints:
        """The node that each edge leads to."""
        return np.asarray(self.successor[self._tails_and_outcomes])

    @property
    def states(self) -> int:
        return int(self.demand.levels.shape[1])

    @property
    def nodes(self) -> int:
        return len(self.successor)

    @cached_property
    def probability(self) -> Floats:
        """By [period, edge], given the edge's tail. Edges are sorted by tail, then pattern, then state."""
        return self.probability_under(self.patterns.transition if self.patterns else None)

    def probability_under(self, pattern_transition: Floats | None) -> Floats:
        """The same, if the patterns moved by this matrix."""
        probability = self.demand.transition[:, self.last_state[self.tail], self.state]
        if pattern_transition is not None:
            assert self.last_pattern is not None
            probability = probability * pattern_transition[self.last_pattern[self.tail], self.pattern]
        return np.ascontiguousarray(probability)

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

    def nodes_after(self, on: Bools, available: Bools) -> Ints:
        """By demand state: the node that it leads to with the units so, on a lattice that remembers one state.

        Only a `RegimeLattice` depends on the statuses. The pattern is the nearest that has not lost track.
        """
        return self.successor[self.root, self._first_outcome(available) :][: self.states]

    def node_of(self, state: int, on: Bools, available: Bools) -> int:
        return int(self.nodes_after(on, available)[state])

    @cached_property
    def is_calm(self) -> Bools:
        """By edge: whether it leaves the pattern of outages as it was or, where that is not tracked, the likeliest."""
        if self.patterns is None:
            return np.ones(len(self.tail), bool)
        transition = self.patterns.transition
        calm = (transition + (transition > 0) * np.eye(len(transition))).argmax(axis=1)
        return np.asarray(self.pattern == calm[self.last_pattern][self.tail])

    @cached_property
    def calm_edges(self) -> list[Ints]:
        """By node: one edge for each state that demand can move to."""
        return [np.flatnonzero(self.is_calm & (self.tail == node)) for node in range(self.nodes)]

    def calm_successors(self, node: int) -> Ints:
        """By demand state: the next node, if the pattern of outages stays."""
        first = 0 if self.last_pattern is None else self.last_pattern[node] * self.states
        return self.successor[node, first : first + self.states]

    @cached_property
    def edges_by_pattern(self) -> Ints:
        """By [pattern, edge]: the edge with the same tail and state that leaves it, or else the edge itself."""
        found = self._edge_of.reshape(self.nodes, -1, self.states)[self.tail, :, self.state].T
        return np.where(found < 0, np.arange(len(self.tail)), found)

    def same_edges(self, other: "Lattice") -> Ints:
        """For each edge, its number in a lattice with the same nodes and outcomes, or −1 where that has none."""
        return np.asarray(other._edge_of[self._tails_and_outcomes])

    @cached_property
    def into_head(self) -> Floats:
        """By [edge, node]: 1 at its head."""
        return np.asarray(np.eye(self.nodes)[self.head])

    @cached_property
    def _edge_of(self) -> Ints:
        edge_of = np.full(self.successor.shape, -1)
        edge_of[self._tails_and_outcomes] = np.arange(len(self.tail))
        return edge_of

    @cached_property
    def nodes_by_pattern(self) -> Ints:
        """By [pattern, node]: the node that differs only in having that pattern. With no patterns, the node itself."""
        if self.patterns is None:
            return np.arange(self.nodes)[None]
        twins = self.successor.reshape(self.nodes, -1, self.states)[np.arange(self.nodes), :, self.last_state]
        return np.ascontiguousarray(twins.T)

    def _first_outcome(self, available: Bools | None) -> int:
        return self.patterns.nearest(available) * self.states if self.patterns and available is not None else 0

    def __getstate__(self) -> dict[str, object]:
        """What is cached follows from the fields, and is large."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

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
        last_pattern = None if self.last_pattern is None else np.repeat(self.last_pattern, lumps)
        last_state = np.repeat(self.last_state, lumps)
        return replace(self, successor=successor, last_state=last_state, root=root, last_pattern=last_pattern)

    def with_outages(self, patterns: OutagePatterns, first_pattern: int = 0) -> "Lattice":
        """A lattice that also follows these patterns. Its node p·N + n is this one's node n in pattern p."""
        count, nodes = patterns.count, self.nodes
        successor = np.tile(np.hstack([self.successor + pattern * nodes for pattern in range(count)]), (count, 1))
        last_state, last_pattern = np.tile(self.last_state, count), np.arange(count).repeat(nodes)
        root = first_pattern * nodes + self.root
        return Lattice(self.demand, successor, last_state, root, self.rule, patterns, last_pattern)

    def without_outages(self) -> "Lattice":
        """The lattice that `with_outages` was called on."""
        nodes = self.nodes // (self.patterns.count if self.patterns else 1)
        successor = self.successor[:nodes, : self.states]
        return Lattice(self.demand, successor, self.last_state[:nodes], self.root % nodes, self.rule)

    def prices_from_coarser(self, coarser: "Lattice", prices: Floats) -> Floats:
        """Copy prices from `coarser`, a lattice that knows less than this one, onto this one's edges."""
        outcomes, last, outcome = coarser.successor.shape[1], self.last_state, self.state
        if coarser.patterns:
            assert self.last_pattern is not None
            last, outcome = self.last_pattern * self.states + last, self._tails_and_outcomes[1]
        twin = coarser.successor[coarser.root, last]
        coarse_tail, coarse_outcome = coarser._tails_and_outcomes
        wanted = np.searchsorted(coarse_tail * outcomes + coarse_outcome, twin[self.tail] * outcomes + outcome)
        return np.ascontiguousarray(prices[..., wanted])

    def along(self, path: Ints, available: Bools | None = None) -> Ints:
        """The edge of each period of a path of states, with availabilities by [period, unit].

        An impossible move takes an edge of the nearest state, and an untracked one the edge that loses track.
        """
        node, edges = self.root, []
        for period, state in enumerate(path):
            edges_out = self.edges_of(node)
            first_outcome = self._first_outcome(None if available is None else available[period])
            has_pattern = self.pattern[edges_out] * self.states == first_outcome
            has_pattern = has_pattern if has_pattern.any() else self.pattern[edges_out] == self.pattern[edges_out].max()
            edges.append(
                edges_out.start + np.where(has_pattern, np.abs(self.state[edges_out] - state), self.states).argmin()
            )
            node = self.successor[node, first_outcome + state]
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
        last_pattern = None if base.last_pattern is None else np.tile(base.last_pattern, regimes)
        last_state = np.tile(base.last_state, regimes)
        return cls(base.demand, successor, last_state, root, base.rule, base.patterns, last_pattern, large_units)

    @property
    def regimes(self) -> int:
        return 1 << len(self.large_units)

    @cached_property
    def base(self) -> Lattice:
        """The lattice of chance alone."""
        nodes = self.nodes // self.regimes
        known = (self.successor[:nodes], self.last_state[:nodes], self.root % nodes, self.rule, self.patterns)
        return Lattice(self.demand, *known, None if self.last_pattern is None else self.last_pattern[:nodes])

    @cached_property
    def weight(self) -> Floats:
        """The probability of each [period, edge], given the edge's regime."""
        return np.tile(self.base.weight, self.regimes)

    def nodes_after(self, on: Bools, available: Bools) -> Ints:
        return self.base.nodes_after(on, available) + self.base.nodes * _regime_of(self.large_units, on)

    def in_regime(self, shares: Floats, on: Bools) -> Floats:
        """Shares by [row, node], with each moved to the regime of these statuses."""
        by_regime = shares.reshape(len(shares), self.regimes, -1)
        moved = np.zeros(by_regime.shape)
        moved[:, _regime_of(self.large_units, on)] = by_regime.sum(axis=1)
        return moved.reshape(shares.shape)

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
    share = Belief(demand, 0, demand.initial_state).distribution(periods).mean(axis=0) + 1e-12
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
