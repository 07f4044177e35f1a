"""The values of one unit's sub-MDP under prices, by backward induction.

Before period t at node n, a unit that is on at grid point j has the value

    V(t, n, row, j) = min(stop(t, n) if allowed,
        Σ_e P(e) · min over p in window(j) of [cost(p) − price(e)·p + V(t + 1, head(e), row', p)]).

A value is expected cost less revenue. The sum is over the lattice's edges e that leave n, and row' is the status
that follows `row`. For a unit that can fail, the formula gives the value if it does not fail in period t;
`_add_outages` then averages in the failure. If the lattice watches the unit, P(e) is given what the unit does.
Each vector operation handles eight nodes.
"""

from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import FAILS, IS_REPAIRED, STAYS_BROKEN, PricedLattice
from ucsim.agents.mdp.thermal.output_grid import OutputGrid
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.arrays import Floats, kernel, plain_int, step
from ucsim.lanes import WIDTH, greater, lesser, load, store


class Values(NamedTuple):
    on: Floats
    """By [row, grid point, node]. Rows wrap around if the table is too short to hold them all."""
    off: Floats
    """By [period, off slot, node]."""
    start: Floats
    """By [period, node]: the value of starting, without the start-up cost."""
    stop: Floats
    """By [period, node]: the value of stopping."""
    sound: Floats
    """`off`, given that the unit does not fail in the period. It is the same array for a unit that cannot fail."""
    broken: Floats
    """`off` during an outage."""
    tripped: Floats
    """By [period, node]: the value of failing while on."""
    ordered: Floats
    """By [period, periods still to wait, node]: the value of an ordered start, without its cost."""
    order: Floats
    """By [period, node]: the same for deciding to start now. It is `start` itself for a unit with no notice."""
    lowering: Floats
    """By [period, grid point, node], under least-cost dispatch: what an unlocked unit saves by a request to stop that
    only ramps it down. Otherwise it is empty."""


@kernel
def backward(
    graph: StatusGraph,
    grid: OutputGrid,
    lattice: PricedLattice,
    on_charge: Floats,
    values: Values,
    work: Floats,
) -> None:
    """Fill `values` from the last period to the first. All values after the last period are zero.

    With E the expectation over the edges e that leave node n, c the `on_charge` and μ the price of reserve:

        run(row, W)        = c(t, n) − μ(t, n)·top(W)
                             + E min over p in W of [cost(p) − price(e)·p + on(t + 1, row, p, head(e))]
        start(t, n)        = run(start_row(t), the window of a start)
        stop(t, n)         = E off(t + 1, slot 0, head(e))
        on(t, row, j, n)   = min(run(successor(row), window(j)), stop(t, n) if allowed)
        off(t, slot, n)    = min(E off(t + 1, next slot, head(e)), start-up cost(slot) + order(t, n))

    With a notice, order(t, n) is the expected value of the start that comes so many periods later. A MW of output is a
    MW less of reserve, so price(e) is net of the price of reserve. A unit's curves add the lattice's charges to
    order(t, n) and stop(t, n), and so do the cost of a stop and the premium on a start's fuel.

    Room down is paid likewise on the bottom of W, and reserve within a response time on `grid.held` at p.

    `on_charge` is an extra cost of running, by [period, node]. `work` is scratch space: two vectors a grid point.
    """
    end_values(graph, values)
    for t in range(len(graph.start_row) - 1, -1, -1):
        step_back(t, graph, grid, lattice, on_charge[t], values, work)


@step
def end_values(graph: StatusGraph, values: Values) -> None:
    """Nothing is worth anything after the last period."""
    periods, on = len(graph.start_row), values.on
    for row in range(graph.first_row[periods], graph.first_row[periods + 1]):
        _fill(on[row % len(on)], on.shape[1], 0.0)
    _fill(values.off[periods], values.off.shape[1], 0.0)
    _fill(values.broken[-1], values.off.shape[1], 0.0)
    _fill(values.ordered[-1], graph.notice, 0.0)


@step
def step_back(
    t: int,
    graph: StatusGraph,
    grid: OutputGrid,
    lattice: PricedLattice,
    on_charge: Floats,
    values: Values,
    work: Floats,
) -> None:
    """Fill the values before period t from those after it. `on_charge` is by node."""
    on, off, start, stop = values.on, values.off, values.start, values.stop
    rows, points, columns = on.shape
    kind = grid.kind[min(t, len(grid.kind) - 1)]
    _stay_off(t, lattice, off, stop)
    if graph.failure > 0.0:
        _fail_or_repair(t, graph, lattice, values)
    row, model_row = graph.first_row[t], -1
    for later in range(graph.first_row[t + 1], graph.first_row[t + 2]):
        first = row
        while row < graph.first_row[t + 1] and graph.successor[row] == later:
            row += 1
        now, ahead = on[first % rows], on[later % rows]
        if row > first and model_row >= 0:
            _follow_model(t, lattice, on[model_row % rows], on[graph.successor[model_row] % rows], ahead, now)
        elif row > first:
            if graph.lock[first] >= grid.long_lock:
                model_row = first
            _charge(now, points, on_charge, lattice, t, grid.top[kind], grid.bottom[kind])
            if lattice.band > 0.0:
                lowering = values.lowering[t, : points * (graph.lock[first] == 0)]
                _dispatch(t, kind, plain_int(0), grid, lattice, ahead, work, now, lowering)
            else:
                _stay_on(t, kind, grid, lattice, ahead, work, now)
        for same_successor in range(first + 1, row):
            for j in range(points):
                for n in range(columns):
                    on[same_successor % rows, j, n] = now[j, n]
    if graph.start_row[t] < 0:
        _fill(start[t : t + 1], plain_int(1), np.inf)
    else:
        _charge(
            start[t : t + 1], plain_int(1), on_charge, lattice, t, grid.top[kind, points:], grid.bottom[kind, points:]
        )
        ahead = on[graph.start_row[t] % rows]
        if lattice.band > 0.0:
            _dispatch(t, kind, points, grid, lattice, ahead, work, start[t : t + 1], start[:0])
        else:
            _start(t, kind, grid, lattice, ahead, work, start)
    if graph.notice:
        _wait(t, graph, lattice, values)
    for n in range(lattice.stop_charge.shape[1]):
        stop[t, n] += lattice.stop_charge[t, n]
        values.order[t, n] += lattice.order_charge[t, n]
    for n in range(columns if len(graph.order_cost) else 0):
        stop[t, n] += graph.stop_cost
        values.order[t, n] += graph.order_cost[t]
    _choose(t, graph, grid.stoppable[kind], grid.stranded[kind], grid.must_stop[kind], values)
    if graph.failure > 0.0:
        _add_outages(t, graph, values)


@step
def _fill(table: Floats, count: int, value: float) -> None:
    for j in range(count):
        for n in range(0, table.shape[1], WIDTH):
            store(table, (j, n), value)


@step
def _charge(
    table: Floats, count: int, on_charge: Floats, lattice: PricedLattice, t: int, top: Floats, bottom: Floats
) -> None:
    """Set each of the first `count` rows to the charge for running, less what the ends of its window earn."""
    room_price = lattice.room_price[t]
    for j in range(count):
        for n in range(0, table.shape[1], WIDTH):
            store(table, (j, n), load(on_charge, (n,)) - load(room_price, (n,)) * top[j])
    for j in range(count if len(lattice.bottom_price) else 0):
        for n in range(0, table.shape[1], WIDTH):
            store(table, (j, n), load(table, (j, n)) + load(lattice.bottom_price, (t, n)) * bottom[j])


@step
def _pay_for_reserve(lattice: PricedLattice, t: int, fan: int, held: Floats, outcome: Floats) -> None:
    """Take off each point's `outcome` what its reserve within a response time earns."""
    for level in range(len(lattice.level_price)):
        price = load(lattice.fan_level_price, (level, t, fan, 0))
        for j in range(held.shape[1]):
            store(outcome, (j, 0), load(outcome, (j, 0)) - price * held[level, j])


@step
def _stay_off(t: int, lattice: PricedLattice, off: Floats, stop: Floats) -> None:
    """The expected values of being off in period t: `off` for a unit that was off, `stop` for one that was on."""
    never_run = off.shape[1] - 1
    _fill(off[t], min(t, never_run), 0.0)
    _fill(off[t, never_run:], plain_int(1), 0.0)
    _fill(stop[t : t + 1], plain_int(1), 0.0)
    for fan in range(lattice.fans[t]):
        n, head = lattice.fan_tail[t, fan], lattice.fan_head[t, fan]
        chance = load(lattice.fan_probability, (t, fan, 0))
        for slot in range(min(t, never_run)):
            store(
                off,
                (t, slot, n),
                load(off, (t, slot, n)) + chance * off[t + 1, min(slot + 1, never_run - 1), head],
            )
        store(off, (t, never_run, n), load(off, (t, never_run, n)) + chance * off[t + 1, never_run, head])
        store(stop, (t, n), load(stop, (t, n)) + chance * off[t + 1, 0, head])


@step
def _start(
    t: int, kind: int, grid: OutputGrid, lattice: PricedLattice, ahead: Floats, work: Floats, start: Floats
) -> None:
    """Add to `start` the expected value of the best output that a start can reach."""
    cost, outcome = grid.period_cost[min(t, len(grid.period_cost) - 1)], work[0]
    first, end = grid.first[kind, -1], grid.last[kind, -1] + 1
    for fan in range(lattice.fans[t]):
        n, head, price = lattice.fan_tail[t, fan], lattice.fan_head[t, fan], load(lattice.fan_price, (t, fan, 0))
        best = cost[first] + ahead[first, head] - price * grid.mw[first]
        if len(lattice.level_price):
            for j in range(first, end):
                store(outcome, (j, 0), cost[j] + ahead[j, head] - price * grid.mw[j])
            _pay_for_reserve(lattice, t, fan, grid.held[kind, 1], outcome)
            best = load(outcome, (first, 0))
            for j in range(first + 1, end):
                best = lesser(best, load(outcome, (j, 0)))
        else:
            for j in range(first + 1, end):
                best = lesser(best, cost[j] + ahead[j, head] - price * grid.mw[j])
        store(start, (t, n), load(start, (t, n)) + load(lattice.fan_probability, (t, fan, 0)) * best)


@step
def _stay_on(
    t: int, kind: int, grid: OutputGrid, lattice: PricedLattice, ahead: Floats, work: Floats, now: Floats
) -> None:
    """Add to `now`, for each grid point j, the expected value of the best output in j's ramp window.

    This is a sliding-window minimum. Both ends of the window only rise with j, so the points split into blocks such
    that each window is a suffix of one block and a prefix of the next.
    """
    cost = grid.period_cost[min(t, len(grid.period_cost) - 1)]
    points, outcome, suffix = np.uint64(len(grid.mw)), work[0], work[1]
    zero, one = np.uint64(0), np.uint64(1)  # unsigned indices need no test for wrapping around
    firsts, lasts, below, above = grid.first[kind], grid.last[kind], grid.below[kind], grid.above[kind]
    for fan in range(lattice.fans[t]):
        n, head = lattice.fan_tail[t, fan], np.uint64(lattice.fan_head[t, fan])
        price, chance = load(lattice.fan_price, (t, fan, 0)), load(lattice.fan_probability, (t, fan, 0))
        for j in range(points):
            store(outcome, (j, 0), cost[j] + ahead[j, head] - price * grid.mw[j])
        if len(lattice.level_price):
            _pay_for_reserve(lattice, t, fan, grid.held[kind, 0], outcome)
        block_end = taken = zero
        prefix = price
        for j in range(points):
            first, last = np.uint64(firsts[j]), np.uint64(lasts[j])
            if first >= block_end:
                block_end = taken = last + one
                prefix = tail = load(outcome, (last, 0))
                for back in range(block_end - first):
                    tail = lesser(tail, load(outcome, (last - back, 0)))
                    store(suffix, (last - back, 0), tail)
            while taken <= last:
                prefix = lesser(prefix, load(outcome, (taken, 0)))
                taken += one
            best = lesser(prefix, load(suffix, (first, 0)))
            if below[j] > 0.0:
                inside = load(outcome, (first, 0))
                best = lesser(best, inside + below[j] * (load(outcome, (first - one, 0)) - inside))
            if above[j] > 0.0:
                inside = load(outcome, (last, 0))
                best = lesser(best, inside + above[j] * (load(outcome, (last + one, 0)) - inside))
            store(now, (j, n), load(now, (j, n)) + chance * best)


@step
def _follow_model(
    t: int, lattice: PricedLattice, model: Floats, model_ahead: Floats, ahead: Floats, now: Floats
) -> None:
    """Fill `now` from a row with a shorter lock, as `OutputGrid.long_lock` allows.

    The unit has time to reach any output before either lock ends, so the two rows differ by about the same at every
    output. That difference is the expected one of the rows that follow them.
    """
    _fill(now, plain_int(1), 0.0)
    for fan in range(lattice.fans[t]):
        n, head = lattice.fan_tail[t, fan], lattice.fan_head[t, fan]
        difference = ahead[-1, head] - model_ahead[-1, head]
        store(now, (0, n), load(now, (0, n)) + load(lattice.fan_probability, (t, fan, 0)) * difference)
    for n in range(0, now.shape[1], WIDTH):
        expected = load(now, (0, n))
        for j in range(len(now)):
            store(now, (j, n), load(model, (j, n)) + expected)


@step
def _dispatch(
    t: int,
    kind: int,
    first_window: int,
    grid: OutputGrid,
    lattice: PricedLattice,
    ahead: Floats,
    work: Floats,
    now: Floats,
    lowering: Floats,
) -> None:
    """Add to `now`, by window from `first_window` on, the expected value of being dispatched at least cost.

    That is the value at the window's low end, plus each further cell's change in value times the chance that it runs.
    `lowering` gets the second part, if it has room.
    """
    cost = grid.period_cost[min(t, len(grid.period_cost) - 1)]
    points, outcome, risen = len(grid.mw), work[0], work[1]
    _fill(lowering, len(lowering), 0.0)
    for fan in range(lattice.fans[t]):
        n, head = lattice.fan_tail[t, fan], lattice.fan_head[t, fan]
        price, chance = load(lattice.fan_price, (t, fan, 0)), load(lattice.fan_probability, (t, fan, 0))
        store(risen, (0, 0), 0.0)
        for j in range(points):
            store(outcome, (j, 0), cost[j] + ahead[j, head] - price * grid.mw[j])
        if len(lattice.level_price):
            _pay_for_reserve(lattice, t, fan, grid.held[kind, int(first_window > 0)], outcome)
        for j in range(points - 1):
            fuel = (cost[j + 1] - cost[j]) / (grid.mw[j + 1] - grid.mw[j])
            runs = lesser(greater((price - fuel) * (1.0 / lattice.band) + 0.5, 0.0), 1.0)
            store(risen, (j + 1, 0), load(risen, (j, 0)) + runs * (load(outcome, (j + 1, 0)) - load(outcome, (j, 0))))
        for k in range(len(now)):
            first, last = grid.first[kind, first_window + k], grid.last[kind, first_window + k]
            below, above = grid.below[kind, first_window + k], grid.above[kind, first_window + k]
            under, over = first - (below > 0.0), last + (above > 0.0)
            at_low = load(outcome, (first, 0)) * (1.0 - below) + load(outcome, (under, 0)) * below
            rise = load(risen, (last, 0)) * (1.0 - above) + load(risen, (over, 0)) * above
            rise = rise - load(risen, (first, 0)) * (1.0 - below) - load(risen, (under, 0)) * below
            store(now, (k, n), load(now, (k, n)) + chance * (at_low + rise))
            if len(lowering):
                store(lowering, (k, n), load(lowering, (k, n)) + chance * rise)


@step
def _wait(t: int, graph: StatusGraph, lattice: PricedLattice, values: Values) -> None:
    """Fill `ordered` and `order`: the expected value of the start to come, or 0 where none can come.

    If the unit fails meanwhile, its value depends on how long it has been off. That is not kept, so it gets the best of
    those values, which keeps this a lower bound. `_fail_or_repair` has left them in `sound`.
    """
    ordered, periods, never_run = values.ordered, len(graph.start_row), len(graph.restart_cost)
    _fill(ordered[t], graph.notice, 0.0)
    _fill(values.order[t : t + 1], plain_int(1), 0.0)
    for fan in range(lattice.fans[t]):
        n, head = lattice.fan_tail[t, fan], lattice.fan_head[t, fan]
        chance = load(lattice.fan_probability, (t, fan, 0))
        for wait in range(1, graph.notice):
            store(ordered, (t, wait, n), load(ordered, (t, wait, n)) + chance * ordered[t + 1, wait - 1, head])
        store(values.order, (t, n), load(values.order, (t, n)) + chance * ordered[t + 1, graph.notice - 1, head])
    for n in range(ordered.shape[2]):
        ordered[t, 0, n] = values.start[t, n] if graph.start_row[t] >= 0 else 0.0
        if t + graph.notice >= periods or graph.start_row[t + graph.notice] < 0:
            values.order[t, n] = np.inf
        if graph.failure > 0.0:
            failed = values.tripped[t, n] if graph.starts_on else values.sound[t, never_run, n]
            for slot in range(min(t, never_run)):
                failed = min(failed, values.sound[t, slot, n])
            for wait in range(graph.notice):
                ordered[t, wait, n] += graph.failure * (failed - ordered[t, wait, n])


@step
def _choose(t: int, graph: StatusGraph, stoppable: int, stranded: int, must_stop: bool, values: Values) -> None:
    """Start or stop wherever that is allowed and better, or required."""
    on, off = values.on, values.off
    never_run, unlocked_row = len(graph.restart_cost), graph.first_row[t]
    for n in range(0, off.shape[2], WIDTH):
        order, stop = load(values.order, (t, n)), load(values.stop, (t, n))
        for reached in range(min(t, never_run) + 1):
            slot = never_run if reached == min(t, never_run) else reached
            cost = graph.first_start_cost[t] if slot == never_run else graph.restart_cost[slot]
            must_start = graph.must_run and cost + values.order[t, n] < np.inf
            store(
                off,
                (t, slot, n),
                cost + order if must_start else lesser(load(off, (t, slot, n)), cost + order),
            )
        if must_stop:
            for row in range(graph.first_row[t], graph.first_row[t + 1]):
                for j in range(on.shape[1]):
                    store(on, (row % len(on), j, n), stop)
        elif unlocked_row < graph.first_row[t + 1] and graph.lock[unlocked_row] == 0:
            for j in range(stranded):
                store(on, (unlocked_row % len(on), j, n), stop)
            for j in range(stranded, stoppable):
                store(on, (unlocked_row % len(on), j, n), lesser(load(on, (unlocked_row % len(on), j, n)), stop))
            for j in range(stoppable, 0 if graph.must_run else values.lowering.shape[1]):
                saving = greater(load(values.lowering, (t, j, n)), 0.0)
                store(on, (unlocked_row % len(on), j, n), load(on, (unlocked_row % len(on), j, n)) - saving)


@step
def _fail_or_repair(t: int, graph: StatusGraph, lattice: PricedLattice, values: Values) -> None:
    """Fill `broken`, with its chance of a repair, and `tripped`.

    The value of failing while off is parked in `sound`, where `_add_outages` reads it.
    """
    broken, failing, never_run = values.broken, values.sound, len(graph.restart_cost)
    chances, last = lattice.fan_outage_probability, len(lattice.fan_outage_probability) - 1
    _fill(values.tripped[t : t + 1], plain_int(1), 0.0)
    for table in (broken[t], failing[t]):
        _fill(table, min(t, never_run), 0.0)
        _fill(table[never_run:], plain_int(1), 0.0)
    for fan in range(lattice.fans[t]):
        n, head = lattice.fan_tail[t, fan], lattice.fan_head[t, fan]
        fails = load(chances, (FAILS, t, fan, 0))
        stays = load(chances, (min(STAYS_BROKEN, last), t, fan, 0)) * (1.0 - graph.repair)
        is_repaired = load(chances, (min(IS_REPAIRED, last), t, fan, 0)) * graph.repair
        for reached in range(min(t, never_run) + 1):
            slot = never_run if reached == min(t, never_run) else reached
            later = never_run if slot == never_run else min(slot + 1, never_run - 1)
            down, ready = broken[t + 1, later, head], values.off[t + 1, later, head]
            store(failing, (t, slot, n), load(failing, (t, slot, n)) + fails * down)
            store(broken, (t, slot, n), load(broken, (t, slot, n)) + stays * down + is_repaired * ready)
        store(values.tripped, (t, n), load(values.tripped, (t, n)) + fails * broken[t + 1, 0, head])


@step
def _add_outages(t: int, graph: StatusGraph, values: Values) -> None:
    """Mix the chance of a failure into the values. It overrides the decision, so this comes after `_choose`."""
    on, off, failure, never_run = values.on, values.off, graph.failure, len(graph.restart_cost)
    for n in range(0, off.shape[2], WIDTH):
        for reached in range(min(t, never_run) + 1):
            slot = never_run if reached == min(t, never_run) else reached
            decided = load(off, (t, slot, n))
            store(off, (t, slot, n), failure * load(values.sound, (t, slot, n)) + (1 - failure) * decided)
            store(values.sound, (t, slot, n), decided)
        tripped = failure * load(values.tripped, (t, n))
        store(values.stop, (t, n), tripped + (1 - failure) * load(values.stop, (t, n)))
        for row in range(graph.first_row[t], graph.first_row[t + 1]):
            for j in range(on.shape[1]):
                store(on, (row % len(on), j, n), tripped + (1 - failure) * load(on, (row % len(on), j, n)))
