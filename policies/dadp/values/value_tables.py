"""Every unit's value function in flat arrays, and what kernels read from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucsim.agents.mdp.thermal.backward_pass import Values
from ucsim.agents.mdp.thermal.status_graph import StatusGraph
from ucsim.agents.mdp.thermal.unit_mdp import UnitMdp
from ucsim.arrays import Bools, Floats, Ints, Records, kernel, plain_bool, plain_int, step
from ucsim.lanes import prefetch
from ucsim.model.unit import MW_TOLERANCE

_LAYOUT = np.dtype(
    [(name, "i8") for name in ("first_value", "first_off", "first_point", "points", "slots", "first_lock")]
    + [("min_up", "i8"), ("starts_on", "i8"), ("can_fail", "i8"), ("first_ordered", "i8"), ("notice", "i8")]
)
_FETCHED_AHEAD = 4  # units
_IN_A_CACHE_LINE = 16  # values


class ValueTables(NamedTuple):
    """Values are stored in single precision. A reference by [period, node] is subtracted first, to keep them small."""

    layout: Records
    """By unit: where its part of each flat array begins, and its sizes."""
    value: NDArray[np.float32]
    """For each unit [row, node, grid point], then [period, off slot, node], and that again if it can fail, then
    [period, periods still to wait, node] if it has a start notice."""
    mw: Floats
    fuel: Floats
    """The cost at each grid point of `mw`, by period. The last row holds for all later periods."""
    lock: Ints
    first_row: Ints
    """By [period, unit]."""
    reference: Floats
    """The sum of the units' references."""


class UnitOffers(NamedTuple):
    """Each unit's cost plus value to go in one period, for each node that the period may lead to."""

    first: Ints
    """Unit i has the segments first[i] to first[i + 1], which run from its lowest output up."""
    width: Floats
    fuel_slope: Floats
    slope: Floats
    """By [head, segment]."""
    cost_at_low: Floats
    """By [head, unit]: what running at the lowest output costs over being off."""


def value_tables(mdps: list[UnitMdp], nodes: int, solve: Callable[[int], Values]) -> ValueTables:
    """Pack the values that `solve` gives for each unit. Units with the same `UnitMdp` object share a table."""
    periods = len(mdps[0].graph.start_row)
    first_user = {id(mdp): unit for unit, mdp in reversed(list(enumerate(mdps)))}
    owners = sorted(first_user.values())
    layout = np.zeros(len(mdps), _LAYOUT)
    value = np.zeros(nodes * sum(mdps[i].size for i in owners), np.float32)
    reference = np.zeros((len(mdps), periods + 1, nodes))
    filled = points = locks = 0
    for i, mdp in enumerate(mdps):
        owner = first_user[id(mdp)]
        if owner != i:
            layout[i], reference[i] = layout[owner], reference[owner]
            continue
        graph, grid = mdp.graph, mdp.grid
        values = solve(i)
        on, off = values.on[: len(graph.lock), :, :nodes], values.off[:, :, :nodes]
        reference[i] = _reference(graph, on, off)
        off_tables = [off, values.broken[:, :, :nodes]] if graph.failure else [off]
        start = filled
        ordered = values.ordered[:, :, :nodes] if graph.notice else np.zeros((periods + 1, 0, nodes))
        row_period = np.arange(periods + 1).repeat(np.diff(graph.first_row))
        parts = [(on.transpose(0, 2, 1), reference[i][row_period, :, None])]
        parts += [(table, reference[i][:, None]) for table in (*map(_with_unreached_cleared, off_tables), ordered)]
        for table, less in parts:
            np.subtract(table, less, out=value[filled : filled + table.size].reshape(table.shape), casting="same_kind")
            filled += table.size
        sizes = (len(grid.mw), off.shape[1], locks, graph.min_up, graph.starts_on, graph.failure > 0)
        layout[i] = (start, start + on.size, points, *sizes, filled - ordered.size, graph.notice)
        points += len(grid.mw)
        locks += len(graph.lock)
    costs = [mdps[i].grid.period_cost for i in owners]
    return ValueTables(
        layout,
        value,
        np.concatenate([mdps[i].grid.mw for i in owners]),
        np.hstack([np.broadcast_to(cost, (max(map(len, costs)), cost.shape[1])) for cost in costs]),
        np.concatenate([mdps[i].graph.lock for i in owners]),
        np.column_stack([mdp.graph.first_row for mdp in mdps]),
        reference.sum(axis=0),
    )


def _reference(graph: StatusGraph, on: Floats, off: Floats) -> Floats:
    """By [period, node]: the value of being on at the lowest output or, where the unit cannot be on, of being off."""
    reference = np.zeros((len(off), off.shape[2]))
    has_row = np.diff(graph.first_row) > 0
    reference[~has_row] = off[~has_row, -1]
    reference[has_row] = on[graph.first_row[:-1][has_row], 0]
    return reference


def _with_unreached_cleared(off: Floats) -> Floats:
    """The backward pass does not fill the off slots that cannot be reached by a period."""
    for period in range(min(off.shape[1] - 1, len(off))):
        off[period, period:-1] = 0.0
    return off


@kernel
def unit_values(
    tables: ValueTables,
    period: int,
    nodes: Ints,
    on: Bools,
    age: Ints,
    output: Floats,
    available: Bools,
    pending: Ints,
    values: Floats,
) -> None:
    """Write each unit's value before `period`, less its reference, for outcomes that differ in node and outputs.

    `values` are by [outcome, unit], and so is `output` unless it has one row.
    For a unit that is on, with its output a share w of the way from grid point j to the next:

        values[k, i] = (1 − w)·V(row, nodes[k], j) + w·V(row, nodes[k], j + 1)

    For one that is off it is its off slot's entry, and for one that is ordered it leaves out the cost of the start.
    """
    for i in range(len(on)):
        start = _state_start(tables, i, period, on[i], age[i], available[i], pending[i])
        for k in range(len(nodes)):
            j, share = _locate(tables.mw, tables.layout[i], output[min(k, len(output) - 1), i]) if on[i] else (0, 0.0)
            values[k, i] = _between(
                tables.value, start + nodes[k] * (tables.layout[i].points if on[i] else 1) + j, share
            )


@kernel
def add_expected_values(
    tables: ValueTables, period: int, head: Floats, on: Bools, age: Ints, output: Floats, available: Bools,
    pending: Ints, changed: Ints, was_on: Bools, age_before: Ints, unpaid: Floats, totals: Floats,
) -> None:  # fmt: skip
    """Add the sum of `unit_values` to each outcome's total, at its shares of the nodes, which are `head`.

    A unit that has `changed` in an outcome is off, with its availability reversed, and is spared its `unpaid` cost.
    """
    outcome, node, count = np.empty(head.size, np.int64), np.empty(head.size, np.int64), 0
    for k in range(len(head)):
        totals[k] -= unpaid[changed[k]] if changed[k] >= 0 else 0.0
        for n in range(head.shape[1]):
            outcome[count], node[count] = k, n
            count += head[k, n] != 0.0
    for i in range(len(on)):
        unit, start = tables.layout[i], _state_start(tables, i, period, on[i], age[i], available[i], pending[i])
        for place in range(count):
            k, n = outcome[place], node[place]
            if changed[k] == i:
                value = float(
                    tables.value[
                        _off_start(tables, unit, period, 1 if was_on[i] else age_before[i] + 1, available[i]) + n
                    ]
                )
            else:
                j, share = _locate(tables.mw, unit, output[k, i]) if on[i] else (0, 0.0)
                value = _between(tables.value, start + n * (unit.points if on[i] else 1) + j, share)
            totals[k] += head[k, n] * value


@step
def _state_start(tables: ValueTables, i: int, period: int, on: bool, age: int, available: bool, pending: int) -> int:
    """Where in `tables.value` the values by node begin."""
    unit = tables.layout[i]
    if on:
        return _row_start(tables, i, period, age)
    if pending:
        return int(unit.first_ordered + (period * unit.notice + pending - 1) * tables.reference.shape[1])
    return _off_start(tables, unit, period, age, not available)


@kernel
def fill_offers(
    tables: ValueTables,
    period: int,
    heads: Ints,
    was_on: Bools,
    age: Ints,
    low: Floats,
    high: Floats,
    make_convex: bool,
    offers: UnitOffers,
) -> None:
    """Write each unit's offer for each node h in `heads`: what running at output p costs over being off,

        offer(h, p) = fuel(p) + V_on(period + 1, h, p) − V_off(period + 1, h)   for low ≤ p ≤ high.

    `cost_at_low` gets offer(h, low), and `slope` its slopes between grid points; `make_convex` takes their lower hull.
    `low` and `high` are each unit's window if it runs. `high` is NaN if it cannot, and it then gets no segments.
    """
    count, costs = 0, tables.fuel[min(period, len(tables.fuel) - 1)]
    for i in range(len(age)):
        _fetch_ahead(tables, i, period + 1, heads[0], heads[-1], was_on, age)
        unit = tables.layout[i]
        offers.first[i] = count
        if not low[i] <= high[i]:
            continue
        row = _row_start(tables, i, period + 1, age[i] + 1 if was_on[i] else 1)
        off = _off_start(tables, unit, period + 1, 1 if was_on[i] else age[i] + 1, plain_bool(False))
        first, first_share = _locate(tables.mw, unit, low[i])
        last, last_share = _locate(tables.mw, unit, high[i])
        cells = 0 if high[i] - low[i] <= MW_TOLERANCE * high[i] else last - first + (last_share > 0.0)
        mw, fuel = tables.mw[unit.first_point + first :], costs[unit.first_point + first :]
        for k in range(cells):
            offers.width[count + k] = min(mw[k + 1], high[i]) - max(mw[k], low[i])
            offers.fuel_slope[count + k] = (fuel[k + 1] - fuel[k]) / (mw[k + 1] - mw[k])
        for h in range(len(heads)):
            value = tables.value[row + heads[h] * unit.points + first :]
            offers.cost_at_low[h, i] = fuel[0] + first_share * (fuel[1] - fuel[0]) if first_share > 0.0 else fuel[0]
            offers.cost_at_low[h, i] += _between(value, plain_int(0), first_share)
            offers.cost_at_low[h, i] -= tables.value[off + heads[h]]
            slope = offers.slope[h]
            for k in range(cells):
                slope[count + k] = (fuel[k + 1] - fuel[k] + value[k + 1] - value[k]) / (mw[k + 1] - mw[k])
            if make_convex:
                _make_convex(slope, offers.width, plain_int(count), count + cells)
        count += cells
    offers.first[len(age)] = count


@step
def _fetch_ahead(tables: ValueTables, i: int, period: int, first: int, last: int, was_on: Bools, age: Ints) -> None:
    """Ask for what the units after unit i will need, at the nodes from `first` to `last`.

    A large fleet's tables are far bigger than the cache, and waiting for each entry in turn takes most of the time.
    """
    soon, later = i + _FETCHED_AHEAD, i + 2 * _FETCHED_AHEAD
    if later < len(age):
        prefetch(tables.lock, tables.layout[later].first_lock + tables.first_row[period, later])
        unit, age_on, age_off = tables.layout[soon], was_on[soon] * age[soon] + 1, (not was_on[soon]) * age[soon] + 1
        row = _row_start(tables, soon, period, age_on)
        for entry in range(row + first * unit.points, row + (last + 1) * unit.points, _IN_A_CACHE_LINE):
            prefetch(tables.value, entry)
        prefetch(tables.value, _off_start(tables, unit, period, age_off, plain_bool(False)) + first)


@step
def _make_convex(slope: Floats, width: Floats, first: int, end: int) -> None:
    """Pool each slope with the steeper ones before it, which gives the lower hull."""
    for k in range(first + 1, end):
        start, span, rise = k, width[k], width[k] * slope[k]
        while start > first and slope[start - 1] * span > rise:
            start -= 1
            span += width[start]
            rise += width[start] * slope[start]
        if start < k:
            for pooled in range(start, k + 1):
                slope[pooled] = rise / span


@step
def _row_start(tables: ValueTables, i: int, period: int, age: int) -> int:
    """Where in `tables.value` the row begins for unit i after `age` periods on."""
    unit, periods = tables.layout[i], len(tables.reference) - 1
    wanted = min(max(unit.min_up - age, 0), periods - period)
    row = tables.first_row[period, i]
    while row + 1 < tables.first_row[period + 1, i] and tables.lock[unit.first_lock + row] < wanted:
        row += 1
    start: int = unit.first_value + row * tables.reference.shape[1] * unit.points
    return start


@step
def _off_start(tables: ValueTables, unit: Any, period: int, age: int, is_broken: bool) -> int:
    """Where in `tables.value` the values by node begin, for a unit that has been off for `age` periods."""
    never_run, (periods, nodes) = unit.slots - 1, tables.reference.shape
    slot = never_run if age >= period + unit.starts_on else max(min(age, never_run) - 1, 0)
    row = (period + periods * (is_broken and unit.can_fail > 0)) * unit.slots + slot
    start: int = unit.first_off + row * nodes
    return start


@step
def _locate(grid_mw: Floats, unit: Any, output: float) -> tuple[int, float]:
    """The grid point at or below an output, and the share of the way to the next."""
    mw, j = grid_mw[unit.first_point :], 0
    tolerance = MW_TOLERANCE * mw[unit.points - 1]
    while j + 1 < unit.points and mw[j + 1] <= output + tolerance:
        j += 1
    if j + 1 == unit.points or output <= mw[j] + tolerance:
        return j, 0.0
    return j, (output - mw[j]) / (mw[j + 1] - mw[j])


@step
def _between(values: NDArray[np.float32], j: int, share: float) -> float:
    """Interpolate `share` of the way from values[j] to values[j + 1]."""
    here = np.float64(values[j])
    return here + share * (values[j + 1] - here) if share > 0.0 else here
