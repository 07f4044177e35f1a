"""A unit's own choice of the regime, made before each period, and what that does to its values.

With Q(s, b, n) the value of state s at demand node n if the period is played in regime b, and a the last regime:

    V(s, a, n) = min over b of [charge(b, a, n) + Q(s, b, n)].

A period's states are numbered: the on states by row and grid point, then the off slots, then the orders' waits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.arrays import Floats, Ints, step
from ucsim.lanes import WIDTH, lesser, load, store


class Occupancy(NamedTuple):
    """Which states a unit has lately been in, given the period, the demand's node and the last regime."""

    first: Ints
    """Where the entries of each [period, demand node, last regime] begin, flattened. Their states rise."""
    state: NDArray[np.int32]
    share: Floats


class RegimeChoice(NamedTuple):
    """Rows of `charges` and `q` end in a spare vector, so that a vector can be loaded from any node."""

    charges: Floats
    """By [period, regime chosen, node of the regime lattice]."""
    q: Floats
    """By [state, node of the regime lattice]. The last row is scratch space."""
    first_state: Ints
    """By period: where its states begin in `q`."""
    nodes: int
    """Of the demand's own lattice."""
    odds: Floats
    """Laid out as `charges`, for a unit that does not choose but meets each regime by chance. Otherwise it is empty."""


class Tracking(NamedTuple):
    """How a backward pass moves the charges, so that new prices do not change what the unit prefers on average.

    A margin is a choice's charge plus its mean Q. Regimes that are equal modulo `groups` form a group, whose
    charges move together until the weighted mean of its margins is as asked. With no groups, the charges stay put.
    """

    groups: int
    occupancy: Occupancy
    margins: Floats
    """By [period, regime, node], as are `weights`, which add up to 1 in each group."""
    weights: Floats


@step
def keep_values(t: int, graph: StatusGraph, values: Values, choice: RegimeChoice) -> None:
    """Copy period t's values, which are Q, into `choice.q`."""
    kept = choice.first_state[t]
    for row in range(graph.first_row[t], graph.first_row[t + 1]):
        kept = _keep(values.on[row % len(values.on)], choice.q, kept)
    kept = _keep(values.off[t], choice.q, kept)
    if graph.failure > 0.0:
        kept = _keep(values.broken[t], choice.q, kept)
    if graph.notice:
        _keep(values.ordered[t], choice.q, kept)


@step
def track(t: int, choice: RegimeChoice, tracking: Tracking) -> None:
    """Move period t's charges, once its Q is known."""
    nodes, regimes = choice.nodes, choice.charges.shape[1]
    for group in range(tracking.groups):
        for last in range(regimes):
            for n in range(nodes):
                node, drift = last * nodes + n, 0.0
                for b in range(group, regimes, tracking.groups):
                    margin = _margin(t, n, last, b, choice, tracking.occupancy)
                    drift += tracking.weights[t, b, node] * (margin - tracking.margins[t, b, node])
                for b in range(group, regimes, tracking.groups):
                    choice.charges[t, b, node] -= drift


@step
def read_margins(t: int, choice: RegimeChoice, occupancy: Occupancy, margins: Floats) -> None:
    nodes, regimes = choice.nodes, choice.charges.shape[1]
    for b in range(regimes):
        for last in range(regimes):
            for n in range(nodes):
                margins[t, b, last * nodes + n] = _margin(t, n, last, b, choice, occupancy)


@step
def choose_regimes(t: int, graph: StatusGraph, values: Values, choice: RegimeChoice) -> None:
    """Replace period t's values by V."""
    kept = choice.first_state[t]
    for row in range(graph.first_row[t], graph.first_row[t + 1]):
        kept = _choose(values.on[row % len(values.on)], t, choice, kept)
    kept = _choose(values.off[t], t, choice, kept)
    if graph.failure > 0.0:
        kept = _choose(values.broken[t], t, choice, kept)
    if graph.notice:
        _choose(values.ordered[t], t, choice, kept)


@step
def _margin(t: int, n: int, last: int, b: int, choice: RegimeChoice, occupancy: Occupancy) -> float:
    cell = (t * choice.nodes + n) * choice.charges.shape[1] + last
    margin: float = choice.charges[t, b, last * choice.nodes + n]
    for entry in range(occupancy.first[cell], occupancy.first[cell + 1]):
        margin += (
            occupancy.share[entry] * choice.q[choice.first_state[t] + occupancy.state[entry], b * choice.nodes + n]
        )
    return margin


@step
def _keep(table: Floats, q: Floats, first: int) -> int:
    """Copy a table by [state, node] into `q` from row `first` on. Returns the next free row."""
    for k in range(len(table)):
        for n in range(0, table.shape[1], WIDTH):
            store(q, (first + k, n), load(table, (k, n)))
    return first + len(table)


@step
def _choose(table: Floats, t: int, choice: RegimeChoice, first: int) -> int:
    """Fill a table by [state, node] with V, from the rows of `q` that begin at `first`. Returns the next row.

    A vector may spill into the next regime's nodes, which are written after it. At the row's end it is cut short.
    """
    q, charges, nodes, odds = choice.q, choice.charges[t], choice.nodes, choice.odds
    regimes, scratch = len(charges), len(q) - 1
    for last in range(regimes):
        for n in range(0, nodes, WIDTH):
            node = last * nodes + n
            for k in range(len(table)):
                value = load(q, (first + k, n)) + load(charges, (0, node))
                if len(odds):
                    value = value * load(odds, (t, 0, node))
                for b in range(1, regimes):
                    other = load(q, (first + k, b * nodes + n)) + load(charges, (b, node))
                    value = value + other * load(odds, (t, b, node)) if len(odds) else lesser(value, other)
                if node + WIDTH <= table.shape[1]:
                    store(table, (k, node), value)
                else:
                    store(q, (scratch, 0), value)
                    for lane in range(min(nodes - n, WIDTH)):
                        table[k, node + lane] = q[scratch, lane]
    return first + len(table)
