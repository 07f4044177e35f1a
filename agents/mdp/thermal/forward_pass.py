"""A unit's state distribution, pushed forward under its optimal policy.

The expected output on an edge is the exact derivative of the unit's value in that edge's price. Few states
carry any mass, so the decisions are found again here rather than stored by the backward pass.
"""

from typing import Any, NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import FAILS, IS_REPAIRED, STAYS_BROKEN, PricedLattice
from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.agents.mdp.thermal.output_grid import OutputGrid
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.arrays import Bools, Floats, inlined_step, kernel, plain_int, step


class Flow(NamedTuple):
    """The forward pass's results and scratch space. Mass means probability. All arrays start at zero."""

    output: Floats
    """Probability times MW, by [period, edge]."""
    running: Floats
    """The probability of being on, by [period, node]."""
    on: Floats
    """Mass by [period's parity, row within the period, node, window]. The last row gathers the starts."""
    off: Floats
    """Mass by [period's parity, off slot, node]. The slots of an outage follow the others."""
    row_holds: Bools
    """By [row, node]: whether there is any mass."""
    slot_holds: Bools
    """By [period's parity, off slot]."""
    ordered: Floats
    """Mass by [period's parity, periods still to wait, node]. The last wait gathers the new orders."""
    top: Floats
    """Probability times the MW at the top of the window, by [period, node]."""
    orders: Floats
    stops: Floats
    """The probability of each of these decisions, by [period, node]. A trip is no stop."""
    bottom: Floats
    """As `top`."""
    held: Floats
    """Probability times MW of reserve, by [level, period, edge]."""


@kernel
def forward(
    graph: StatusGraph, grid: OutputGrid, lattice: PricedLattice, values: Values, flow: Flow, least_share: float
) -> None:
    """Carry the probability of each state from the initial state to the last period.

    With s' the state that the best decision under `values` leads to from state s on edge e:

        mass(t + 1, s', head(e)) += mass(t, s, tail(e)) · P(e)
        output(t, e)              = Σ_s mass(t, s, tail(e)) · P(e) · MW(s')
        running(t, n)             = Σ mass(t, s, n) over the states s in which the unit runs in period t

    Failures and repairs take their share of the mass before the decision.

    Most of the time goes to states with hardly any mass. One that holds less than `least_share` of a node's running
    mass passes it to the likeliest there. Above 0, the derivative is then no longer exact.
    """
    place_initial_mass(graph, grid, lattice, flow)
    for t in range(len(graph.start_row)):
        for n in range(len(lattice.first_edge) - 1 if least_share else 0):
            _merge_unlikely(graph.first_row[t], graph.first_row[t + 1], flow.on[t % 2], flow.row_holds, n, least_share)
        step_forward(t, graph, grid, lattice, values, flow)


@step
def _merge_unlikely(first_row: int, end_row: int, on: Floats, row_holds: Bools, n: int, least_share: float) -> None:
    running, most, top_row, top_window = 0.0, 0.0, 0, 0
    for row in range(end_row - first_row):
        for window in range(on.shape[2] if row_holds[first_row + row, n] else 0):
            mass = on[row, n, window]
            running += mass
            if mass > most:
                most, top_row, top_window = mass, row, window
    least, merged = min(least_share * running, most), 0.0
    for row in range(end_row - first_row):
        if row_holds[first_row + row, n]:
            holds = False
            for window in range(on.shape[2]):
                mass = on[row, n, window]
                is_kept = mass >= least
                on[row, n, window], merged, holds = mass * is_kept, merged + mass * (not is_kept), holds or is_kept
            row_holds[first_row + row, n] = holds
    on[top_row, n, top_window] += merged


@step
def place_initial_mass(graph: StatusGraph, grid: OutputGrid, lattice: PricedLattice, flow: Flow) -> None:
    never_run = len(graph.restart_cost)
    if graph.starts_on:
        flow.on[0, 0, lattice.root, grid.initial] = 1.0
        flow.row_holds[0, lattice.root] = True
    elif graph.pending:
        flow.ordered[0, graph.pending - 1, lattice.root] = 1.0
    else:
        place = never_run + (never_run + 1) * graph.starts_broken
        flow.off[0, place, lattice.root] = 1.0
        flow.slot_holds[0, place] = True


@inlined_step
def step_forward(
    t: int, graph: StatusGraph, grid: OutputGrid, lattice: PricedLattice, values: Values, flow: Flow
) -> None:
    """Carry the mass through period t."""
    nodes, never_run = len(lattice.first_edge) - 1, len(graph.restart_cost)
    kind = grid.kind[min(t, len(grid.kind) - 1)]
    must_stop = grid.must_stop[kind]
    given, last = lattice.outage_probability, len(lattice.outage_probability) - 1
    if_sound, if_failing = lattice.probability[t], given[FAILS, t]
    for row in range(graph.first_row[t], graph.first_row[t + 1]):
        for n in range(nodes):
            if not flow.row_holds[row, n]:
                continue
            held, stopping = flow.on[t % 2, row - graph.first_row[t], n], 0.0
            if graph.failure > 0.0:
                failing = 0.0
                for j in range(len(held)):
                    failing += graph.failure * held[j]
                    held[j] *= 1.0 - graph.failure
                _move_off(lattice, if_failing, flow, t, n, failing, never_run + 1)
            for j in range(len(grid.mw) if must_stop else grid.stoppable[kind] * (graph.lock[row] == 0)):
                if values.stop[t, n] <= values.on[row, j, n]:
                    stopping += held[j]
                    held[j] = 0.0
            if stopping > 0.0:
                flow.stops[t, n] += stopping
                _move_off(lattice, if_sound, flow, t, n, stopping, plain_int(0))
            if lattice.band > 0.0:
                may_lower = graph.lock[row] == 0 and not graph.must_run
                lowering = values.lowering[t, : len(grid.mw) * may_lower]
                _move_dispatched(graph, grid, lattice, lowering, flow, t, kind, n, graph.successor[row], held)
            else:
                _move_on(graph, grid, lattice, values.on, flow, t, kind, n, graph.successor[row], held)
    starting = flow.on[t % 2, -1]
    for place in range(flow.off.shape[1]):
        if not flow.slot_holds[t % 2, place]:
            continue
        flow.slot_holds[t % 2, place] = False
        slot, is_broken = place % (never_run + 1), place > never_run
        later = slot + 1 if slot < never_run - 1 else slot
        cost = graph.first_start_cost[t] if slot == never_run else graph.restart_cost[slot]
        out_share = 1.0 - graph.repair if is_broken else graph.failure
        if_out = given[min(STAYS_BROKEN, last), t] if is_broken else if_failing
        if_in = given[min(IS_REPAIRED, last), t] if is_broken else if_sound
        for n in range(nodes):
            mass, flow.off[t % 2, place, n] = flow.off[t % 2, place, n], 0.0
            if mass == 0.0:
                continue
            _move_off(lattice, if_out, flow, t, n, out_share * mass, never_run + 1 + later)
            if not is_broken and cost + values.order[t, n] <= values.sound[t, slot, n]:
                flow.ordered[t % 2, graph.notice, n] += (1.0 - out_share) * mass
                flow.orders[t, n] += (1.0 - out_share) * mass
            else:
                _move_off(lattice, if_in, flow, t, n, (1.0 - out_share) * mass, later)
    for n in range(nodes):
        if not graph.notice and flow.ordered[t % 2, 0, n] == 0.0:
            continue
        starting[n, -1] = _move_ordered(graph, lattice, flow, t, n)
        if starting[n, -1] > 0.0 and lattice.band > 0.0:
            _move_dispatched(
                graph, grid, lattice, values.lowering[t, :0], flow, t, kind, n, graph.start_row[t], starting[n]
            )
        elif starting[n, -1] > 0.0:
            _move_on(graph, grid, lattice, values.on, flow, t, kind, n, graph.start_row[t], starting[n])


@inlined_step
def _move_off(lattice: PricedLattice, probability: Floats, flow: Flow, t: int, n: int, mass: float, slot: int) -> None:
    """Move mass that is off in period t along each edge of node n, into the next period's `slot`."""
    if mass > 0.0:
        flow.slot_holds[1 - t % 2, slot] = True
        for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
            flow.off[1 - t % 2, slot, lattice.head[e]] += mass * probability[e]


@inlined_step
def _move_ordered(graph: StatusGraph, lattice: PricedLattice, flow: Flow, t: int, n: int) -> float:
    """Move the ordered mass at node n a period nearer to its start. Returns the mass that starts now."""
    starting, never_run = 0.0, len(graph.restart_cost)
    for wait in range(graph.notice + 1):
        mass, flow.ordered[t % 2, wait, n] = flow.ordered[t % 2, wait, n], 0.0
        if wait < graph.notice:
            if_failing = lattice.outage_probability[FAILS, t]
            _move_off(lattice, if_failing, flow, t, n, graph.failure * mass, never_run + 1 + min(t, never_run - 1))
            mass *= 1.0 - graph.failure
        if wait == 0:
            starting = mass
        elif mass > 0.0:
            for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
                flow.ordered[1 - t % 2, wait - 1, lattice.head[e]] += mass * lattice.probability[t, e]
    return starting


@inlined_step
def _move_on(
    graph: StatusGraph,
    grid: OutputGrid,
    lattice: PricedLattice,
    value: Floats,
    flow: Flow,
    t: int,
    kind: int,
    n: int,
    row: int,
    held: Floats,
) -> None:
    """Move the mass held at each window to its best output on each edge of node n, and into `row`."""
    cost = grid.period_cost[min(t, len(grid.period_cost) - 1)]
    landing, ahead, one = flow.on[1 - t % 2, row - graph.first_row[t + 1]], value[row], np.uint64(1)
    levels = len(lattice.level_price)
    for window in range(len(held)):
        mass = held[window]
        if mass == 0.0:
            continue
        held[window] = 0.0
        flow.running[t, n] += mass
        flow.top[t, n] += mass * grid.top[kind, window]
        flow.bottom[t, n] += mass * grid.bottom[kind, window]
        first, last = np.uint64(grid.first[kind, window]), np.uint64(grid.last[kind, window])
        below, above = grid.below[kind, window], grid.above[kind, window]
        reserve = grid.held[kind if levels else 0, int(window == len(grid.mw))]
        for e in range(np.uint64(lattice.first_edge[n]), np.uint64(lattice.first_edge[n + 1])):
            if lattice.probability[t, e] == 0.0:
                continue
            price, head = lattice.price[t, e], np.uint64(lattice.head[e])
            best = at_first = at_last = cost[first] + ahead[first, head] - price * grid.mw[first]
            point = first
            if levels:
                best = at_first = at_last = best - _earned(lattice.level_price, t, e, reserve, first)
            for j in range(first + one, last + one):
                at_last = cost[j] + ahead[j, head] - price * grid.mw[j]
                if levels:
                    at_last -= _earned(lattice.level_price, t, e, reserve, j)
                point, best = np.uint64(j) if at_last < best else point, min(best, at_last)
            # An end of the window splits the mass between two points.
            beyond, share = point, 0.0
            if below > 0.0:
                outside = cost[first - one] + ahead[first - one, head] - price * grid.mw[first - one]
                outside -= _earned(lattice.level_price, t, e, reserve, first - one) if levels else 0.0
                if at_first + below * (outside - at_first) < best:
                    best, point, beyond, share = at_first + below * (outside - at_first), first, first - one, below
            if above > 0.0:
                outside = cost[last + one] + ahead[last + one, head] - price * grid.mw[last + one]
                outside -= _earned(lattice.level_price, t, e, reserve, last + one) if levels else 0.0
                if at_last + above * (outside - at_last) < best:
                    point, beyond, share = last, last + one, above
            moved = mass * lattice.probability[t, e]
            landing[head, point] += moved * (1.0 - share)
            landing[head, beyond] += moved * share
            flow.row_holds[row, head] = True
            flow.output[t, e] += moved * (grid.mw[point] + share * (grid.mw[beyond] - grid.mw[point]))
            for level in range(levels):
                flow.held[level, t, e] += moved * (
                    (1.0 - share) * reserve[level, point] + share * reserve[level, beyond]
                )


@inlined_step
def _earned(level_price: Floats, t: int, e: int, reserve: Floats, point: Any) -> float:
    """By reserve within the response times."""
    earned = 0.0
    for level in range(len(reserve)):
        earned += level_price[level, t, e] * reserve[level, point]
    return earned


@step
def _move_dispatched(
    graph: StatusGraph,
    grid: OutputGrid,
    lattice: PricedLattice,
    lowering: Floats,
    flow: Flow,
    t: int,
    kind: int,
    n: int,
    row: int,
    held: Floats,
) -> None:
    """As `_move_on`, under least-cost dispatch. `lowering` is empty unless the unit may ask to be ramped down."""
    cost = grid.period_cost[min(t, len(grid.period_cost) - 1)]
    landing = flow.on[1 - t % 2, row - graph.first_row[t + 1]]
    for window in range(len(held)):
        mass = held[window]
        if mass == 0.0:
            continue
        held[window] = 0.0
        flow.running[t, n] += mass
        flow.top[t, n] += mass * grid.top[kind, window]
        flow.bottom[t, n] += mass * grid.bottom[kind, window]
        is_lowered = grid.stoppable[kind] <= window < len(lowering) and lowering[window, n] > 0.0
        first, last = grid.first[kind, window], grid.last[kind, window]
        below, above = grid.below[kind, window], grid.above[kind, window]
        lowest, highest = first - (below > 0.0), last + (above > 0.0)
        for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
            head, moved = lattice.head[e], mass * lattice.probability[t, e]
            reaching = moved  # the mass that gets as far as point j
            for j in range(lowest, highest + 1):
                passing = 0.0
                if j < highest and not is_lowered:
                    fuel = (cost[j + 1] - cost[j]) / (grid.mw[j + 1] - grid.mw[j])
                    passing = moved * min(max((lattice.price[t, e] - fuel) / lattice.band + 0.5, 0.0), 1.0)
                # An end of the window cuts a cell, of which only the part inside follows the price.
                if j < first:
                    passing = moved * (1.0 - below) + passing * below
                elif j == last:
                    passing *= above
                passing = min(passing, reaching)  # equal slopes may differ by rounding
                landing[head, j] += reaching - passing
                flow.output[t, e] += (reaching - passing) * grid.mw[j]
                for level in range(len(lattice.level_price)):
                    reserve = grid.held[kind, int(window == len(grid.mw)), level, j]
                    flow.held[level, t, e] += (reaching - passing) * reserve
                reaching = passing
            flow.row_holds[row, head] = True
