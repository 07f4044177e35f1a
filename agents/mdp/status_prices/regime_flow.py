"""A unit's mass, moved between regimes before each period.

The move is a soft minimum, and every regime that the unit may choose keeps a little mass. Prices are then found in all
regimes, also in those that the best policy avoids. None of this enters the values, which take the hard minimum.
"""

from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.status_prices.regime_choice import Occupancy, RegimeChoice
from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.agents.mdp.thermal.forward_pass import Flow
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.arrays import Floats, Ints, plain_int, step

_LEAST_LOG_ODDS = -12.0
_LEAST_MASS = 1e-4  # of its node's, for a state to be followed further
_LEAST_SHARE = 5e-4  # of its node's, for a state to be remembered
_MEMORY = 0.85


class Softness(NamedTuple):
    temperature: float
    """A regime that costs this much more than another is chosen e times less often."""
    forbidden: float
    """A regime that costs this much more is one that a large unit's own status contradicts."""


class RegimeFlow(NamedTuple):
    """The results of the moves, then their scratch space. All results start at zero."""

    occupancy: Occupancy
    odds: Floats
    """By [period, regime, node of the regime lattice]: how often the occupancy there chooses that regime."""
    margins: Floats
    """Likewise, over the new occupancy."""
    mass: Floats
    """By [period, node of the regime lattice], after the move."""
    first: Ints
    """The states that hold mass at one demand node are listed by last regime. This is where each list begins."""
    state: Ints
    held: Floats
    moved: Floats
    """By [listed state, regime]. The last row is a spare."""


@step
def move_between_regimes(
    t: int,
    graph: StatusGraph,
    values: Values,
    choice: RegimeChoice,
    softness: Softness,
    remembered: Occupancy,
    flow: Flow,
    moves: RegimeFlow,
) -> None:
    """Move the mass before period t into the regimes that it chooses, and put Q back into `values` where it lands."""
    nodes, regimes, occupancy = choice.nodes, moves.moved.shape[1], moves.occupancy
    for n in range(nodes):
        for last in range(regimes):
            cell = (t * nodes + n) * regimes + last
            _gather(t, graph, flow, last, last * nodes + n, moves)
            _remember(cell, last, remembered, moves)
            for entry in range(moves.first[last], moves.first[last + 1]):
                _split(t, n, last, choice, softness, moves.state[entry], moves.held[entry], moves.moved[entry])
            for entry in range(occupancy.first[cell], occupancy.first[cell + 1]):
                state = plain_int(occupancy.state[entry])
                _split(t, n, last, choice, softness, state, occupancy.share[entry], moves.moved[-1])
                for b in range(regimes):
                    moves.odds[t, b, last * nodes + n] += moves.moved[-1, b]
        for b in range(regimes):
            total, node = 0.0, b * nodes + n
            for entry in range(moves.first[regimes]):
                total += moves.moved[entry, b]
            for entry in range(moves.first[regimes]):
                state, mass = moves.state[entry], moves.moved[entry, b]
                if mass > _LEAST_MASS * total:
                    moves.mass[t, node] += mass
                    _land(t, graph, values, flow, state, node, mass, choice.q[choice.first_state[t] + state, node])


@step
def _gather(t: int, graph: StatusGraph, flow: Flow, last: int, node: int, moves: RegimeFlow) -> None:
    """Take all the mass at one node of the regime lattice out of `flow`, and list it."""
    points, slots, count = flow.on.shape[3] - 1, flow.off.shape[1], moves.first[last]
    rows = graph.first_row[t + 1] - graph.first_row[t]
    for row in range(rows):
        if flow.row_holds[graph.first_row[t] + row, node]:
            flow.row_holds[graph.first_row[t] + row, node] = False
            count = _take(flow.on[t % 2, row, node, :points], row * points, count, moves)
    count = _take(flow.off[t % 2, :, node], rows * points, count, moves)
    moves.first[last + 1] = _take(flow.ordered[t % 2, :-1, node], rows * points + slots, count, moves)


@step
def _take(held: Floats, first_state: int, count: int, moves: RegimeFlow) -> int:
    """Add the states of `held` that have mass to the `count` listed, and return the new count."""
    for k in range(len(held)):
        if held[k] > 0.0:
            moves.state[count], moves.held[count] = first_state + k, held[k]
            held[k] = 0.0
            count += 1
    return count


@step
def _remember(cell: int, last: int, old: Occupancy, moves: RegimeFlow) -> None:
    """Write one cell of the new occupancy: a running mean of the old one and the listed mass."""
    new, entry, end = moves.occupancy, moves.first[last], moves.first[last + 1]
    kept, kept_end, count = old.first[cell], old.first[cell + 1], new.first[cell]
    held = total = 0.0
    for k in range(entry, end):
        held += moves.held[k]
    while entry < end or kept < kept_end:
        is_old = entry == end or (kept < kept_end and old.state[kept] <= moves.state[entry])
        state, share = old.state[kept] if is_old else moves.state[entry], 0.0
        if is_old:
            share += _MEMORY * old.share[kept]
            kept += 1
        if entry < end and moves.state[entry] == state:
            share += (1.0 - _MEMORY) * moves.held[entry] / held
            entry += 1
        if share > _LEAST_SHARE:
            new.state[count], new.share[count] = state, share
            total += share
            count += 1
    for k in range(new.first[cell], count):
        new.share[k] /= total
    new.first[cell + 1] = count


@step
def _split(
    t: int, n: int, last: int, choice: RegimeChoice, softness: Softness, state: int, mass: float, moved: Floats
) -> None:
    """Share a state's mass among the regimes."""
    nodes, least, total = choice.nodes, np.inf, 0.0
    for b in range(len(moved)):
        moved[b] = choice.q[choice.first_state[t] + state, b * nodes + n] + choice.charges[t, b, last * nodes + n]
        least = min(least, moved[b])
    for b in range(len(moved)):
        excess = moved[b] - least
        if len(choice.odds):
            moved[b] = max(choice.odds[t, b, last * nodes + n], np.exp(_LEAST_LOG_ODDS))
        elif excess >= softness.forbidden:
            moved[b] = 0.0
        elif excess >= -_LEAST_LOG_ODDS * softness.temperature:
            moved[b] = np.exp(_LEAST_LOG_ODDS)
        else:
            moved[b] = np.exp(-excess / softness.temperature) if excess > 0.0 else 1.0
        total += moved[b]
    for b in range(len(moved)):
        moved[b] *= mass / total


@step
def _land(t: int, graph: StatusGraph, values: Values, flow: Flow, state: int, node: int, mass: float, q: float) -> None:
    """Add mass to a state at a node, and give it back the value Q from which its decisions are found."""
    points, slots = values.on.shape[1], flow.off.shape[1]
    slot = state - (graph.first_row[t + 1] - graph.first_row[t]) * points
    if slot < 0:
        row, j = state // points, state % points
        flow.on[t % 2, row, node, j] += mass
        flow.row_holds[graph.first_row[t] + row, node] = True
        values.on[graph.first_row[t] + row, j, node] = q
    elif slot < slots:
        flow.off[t % 2, slot, node] += mass
        flow.slot_holds[t % 2, slot] = True
        if slot < values.off.shape[1]:
            values.off[t, slot, node] = q
    else:
        flow.ordered[t % 2, slot - slots, node] += mass
