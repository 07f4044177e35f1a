"""The kernel that solves a period's LPs. A line's limit gets a row only once a solution has broken it."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, joining_kernel, plain_int, step
from ucsim.model.coupling.gates import largest_lost_flow, worst_condition
from ucsim.model.coupling.power_flow import find_flows
from ucsim.sim.dispatch.system_arrays import SystemArrays, fill_limit_row
from ucsim.solvers.dual_simplex import SOLVED, STALLED, Basis, SimplexWork, new_work, solve_one, with_tie_broken

DONE, NEEDS_HIGHS, NEEDS_ROOM = range(3)
_PARTS = (find_flows, worst_condition, fill_limit_row, solve_one)


class Variables(NamedTuple):
    """All but `group` are by [outcome, variable]. `price` may have one row for all outcomes."""

    group: Ints
    price: Floats
    low: Floats
    high: Floats


class Needs(NamedTuple):
    """By outcome."""

    period: Ints
    net_load: Floats
    """By bus too."""
    spare: Floats
    """By requirement too: how far it is exceeded anyway. With no columns, the requirements are left out."""
    guess: Floats
    """A price near which to begin. It may be empty."""


class WorkingRows(NamedTuple):
    """The fixed rows, and then one for each limit that is watched. The arrays have room for more."""

    used: Ints
    """One entry: the number of rows in use."""
    limits: Ints
    """By [row, gate or condition]."""
    by_group: Floats
    by_bus: Floats
    low: Floats
    high: Floats
    duals: Floats
    """These three are of the outcome in hand."""


class Solved(NamedTuple):
    """By outcome. Where there is no solution the cost is infinite, and the prices are 0."""

    cost: Floats
    values: Floats
    """The blocks, and then the system's variables."""
    duals: Floats
    """Of the fixed rows."""
    bus_prices: Floats
    group_prices: Floats
    is_congested: Bools


class _Scratch(NamedTuple):
    work: SimplexWork
    variable: Ints
    """Those that can move, in the order of `work`. `group` has their groups, and `place` is the way back."""
    group: Ints
    place: Ints
    cost: Floats
    reach: Floats
    """By group: the most MW that its variables can add up to."""
    slots: Floats
    factor_slots: Floats


@joining_kernel(*_PARTS)
def clear_each(
    system: SystemArrays, blocks: Variables, own: Variables, needs: Needs, rows: WorkingRows, basis: Basis,
    solved: Solved, slot_count: int, first: int, is_answered: bool, is_warm: bool, is_chained: bool, most_pivots: int,
) -> tuple[int, int]:  # fmt: skip
    """Solve the outcomes from `first` on. Returns where it stopped and why, so that the caller can help and go on.

    If it `is_answered`, the first has its values, its cost and the rows' duals already. If it `is_warm`, each outcome
    starts from its own basis. Otherwise, if it `is_chained`, each starts from the last one's rows and basis. With
    neither, no outcome's answer depends on the others.
    """
    total, groups = len(blocks.group) + len(own.group), len(system.group_bus)
    places = np.empty((3, total), np.int64)
    scratch = _Scratch(
        new_work(total, len(rows.low), groups), places[0], places[1], places[2], np.empty(total), np.empty(groups),
        np.empty(slot_count), np.empty(slot_count),
    )  # fmt: skip
    for k in range(first, len(needs.period)):
        if not (is_warm or is_chained) and k > first:
            rows.used[0] = len(system.by_group)
        if not is_warm:
            _start_basis(blocks, needs, basis, k, is_chained)
        count = _load(
            blocks, own, k, basis.variables[k, : basis.size[k]], solved.values[k], scratch, is_answered and k == first
        )
        bounded = plain_int(0)
        while True:
            for row in range(bounded, rows.used[0]):
                _bound_row(system, needs, k, rows, row, scratch.reach)
            bounded = rows.used[0]
            if is_answered and k == first:
                is_answered = False
            elif _solve(system, rows, basis, k, count, solved, scratch, most_pivots) == STALLED:
                return k, NEEDS_HIGHS
            if solved.cost[k] == np.inf:
                break
            if not _watch_broken(system, blocks, needs, k, solved.values[k], rows, scratch):
                return k, NEEDS_ROOM
            if rows.used[0] == bounded:
                break
        _read_prices(system, rows, k, solved)
    return len(needs.period), DONE


@step
def _start_basis(blocks: Variables, needs: Needs, basis: Basis, k: int, is_chained: bool) -> None:
    basis.size[k] = 0
    if is_chained and k:
        basis.size[k] = basis.size[k - 1]
        for a in range(basis.size[k]):
            basis.rows[k, a], basis.variables[k, a] = basis.rows[k - 1, a], basis.variables[k - 1, a]
    elif len(needs.guess):  # the block whose price is nearest makes up the balance
        nearest, prices = np.inf, blocks.price[min(k, len(blocks.price) - 1)]
        for j in range(len(prices)):
            if blocks.low[k, j] < blocks.high[k, j] and abs(prices[j] - needs.guess[k]) < nearest:
                nearest, basis.size[k], basis.rows[k, 0], basis.variables[k, 0] = (
                    abs(prices[j] - needs.guess[k]),
                    1,
                    0,
                    j,
                )


@joining_kernel(solve_one, compiled_as=step)
def _load(
    blocks: Variables, own: Variables, k: int, basic: Ints, values: Floats, scratch: _Scratch, keeps_values: bool
) -> int:
    """Put the variables into the scratch space, but for those that are held at 0. Returns how many there are."""
    work, count, first, largest = scratch.work, 0, 0, 0.0
    for j in range(len(values)):
        scratch.place[j] = -1
    for j in basic:
        scratch.place[j] = 0
    for group in range(len(scratch.reach)):
        scratch.reach[group] = 0.0
    for part in (blocks, own):
        prices, lows, highs = part.price[min(k, len(part.price) - 1)], part.low[k], part.high[k]
        for j in range(len(prices)):
            largest = max(largest, abs(prices[j]))
            if lows[j] != 0.0 or highs[j] != 0.0 or scratch.place[first + j] == 0:
                scratch.variable[count], scratch.group[count], scratch.place[first + j] = (
                    first + j,
                    part.group[j],
                    count,
                )
                scratch.cost[count], work.low[count], work.high[count] = prices[j], lows[j], highs[j]
                scratch.reach[part.group[j]] += max(-lows[j], highs[j])
                count += 1
        first += len(prices)
    for j in range(count):
        work.cost[j] = with_tie_broken(scratch.cost[j], scratch.variable[j], largest)
    for j in range(0 if keeps_values else len(values)):
        values[j] = 0.0
    return count


@step
def _bound_row(system: SystemArrays, needs: Needs, k: int, rows: WorkingRows, row: int, reach: Floats) -> None:
    """A row that has no top gets one that it cannot reach."""
    centre, is_open = 0.0, 1 <= row <= system.requirements
    for bus in range(needs.net_load.shape[1]):
        centre += rows.by_bus[row, bus] * needs.net_load[k, bus]
    low = high = centre
    if row >= len(system.by_group):
        lines, gate = system.lines, rows.limits[row, 0]
        limit = lines.gates.limits[min(rows.limits[row, 1], 1), gate]
        limit += lines.varying[min(needs.period[k], len(lines.varying) - 1), gate]
        low, high, is_open = centre - limit, centre + limit, lines.gates.is_one_sided[gate]
    if is_open:
        most = 0.0
        for group in range(len(reach)):
            most += 2 * abs(rows.by_group[row, group]) * reach[group]
        if row <= system.requirements:
            low = -needs.spare[k, row - 1] if needs.spare.shape[1] else -most
        high = max(low, most)
    rows.low[row], rows.high[row] = low, high


@joining_kernel(solve_one, compiled_as=step)
def _solve(
    system: SystemArrays,
    rows: WorkingRows,
    basis: Basis,
    k: int,
    count: int,
    solved: Solved,
    scratch: _Scratch,
    most_pivots: int,
) -> int:
    work, used, binding, basic = scratch.work, rows.used[0], basis.rows[k], basis.variables[k]
    for row in range(used):
        work.low[count + row], work.high[count + row], rows.duals[row] = rows.low[row], rows.high[row], 0.0
    for a in range(basis.size[k]):
        basic[a] = scratch.place[basic[a]]
    factors, group = rows.by_group[:used], scratch.group[:count]
    status, size = solve_one(factors, group, system.tolerance / 4, basis.size[k], binding, basic, work, most_pivots)
    cost, values = 0.0 if status == SOLVED else np.inf, solved.values[k]
    for j in range(count):
        value = min(max(work.value[j], work.low[j]), work.high[j])
        values[scratch.variable[j]] = value
        cost += scratch.cost[j] * value
    for a in range(size if status == SOLVED else 0):
        for b in range(size):
            rows.duals[binding[a]] += scratch.cost[basic[b]] * work.inverse[b, a]
    for a in range(size):
        basic[a] = scratch.variable[basic[a]]
    solved.cost[k], basis.size[k] = cost, size
    return status


@joining_kernel(*_PARTS, compiled_as=step)
def _watch_broken(
    system: SystemArrays, blocks: Variables, needs: Needs, k: int, values: Floats, rows: WorkingRows, scratch: _Scratch
) -> bool:
    """Add a row for the worst limit of each gate that is passed. Returns whether there was room for them."""
    lines, slots, own = system.lines, scratch.slots, values[len(blocks.group) :]
    if not len(lines.overload):
        return True
    buses = needs.net_load.shape[1]
    for bus in range(buses):
        slots[bus] = -needs.net_load[k, bus]
    for j in range(len(blocks.group)):
        if values[j] != 0.0:
            slots[system.group_bus[blocks.group[j]]] += values[j]
    for j in range(len(own)):
        if system.variables[j].bus >= 0:
            slots[system.variables[j].bus] += own[j]
    for link in lines.links:
        slots[link.from_bus] -= own[link.forward] - own[link.backward]
        slots[link.to_bus] += own[link.forward] - own[link.backward]
    find_flows(lines.additions, buses, slots)
    flows, wider = slots[2 * buses + 1 :], lines.varying[min(needs.period[k], len(lines.varying) - 1)]
    largest_lost = largest_lost_flow(lines.gates, flows)
    for gate in range(len(flows)):
        allowed = system.tolerance + wider[gate] + (own[lines.overload[gate]] if lines.overload[gate] >= 0 else 0.0)
        excess, condition = worst_condition(lines.gates, gate, flows, largest_lost, allowed)
        is_new, row = excess > allowed, rows.used[0]
        for known in range(len(system.by_group), row if is_new else 0):
            is_new = is_new and (rows.limits[known, 0] != gate or rows.limits[known, 1] != condition)
        if is_new and row == len(rows.low):
            return False
        if is_new:
            rows.limits[row, 0], rows.limits[row, 1], rows.used[0] = gate, condition, row + 1
            fill_limit_row(system, gate, condition, scratch.factor_slots, rows.by_bus[row], rows.by_group[row])
    return True


@step
def _read_prices(system: SystemArrays, rows: WorkingRows, k: int, solved: Solved) -> None:
    """The prices must be 0 beforehand."""
    for row in range(rows.used[0]):
        dual = rows.duals[row]
        if dual != 0.0:
            if row < len(system.by_group):
                solved.duals[k, row] = dual
            solved.is_congested[k] |= row >= system.first_line_row
            for bus in range(rows.by_bus.shape[1]):
                solved.bus_prices[k, bus] += dual * rows.by_bus[row, bus]
            for group in range(rows.by_group.shape[1]):
                solved.group_prices[k, group] += dual * rows.by_group[row, group]
