"""The dynamic programme of one unit with forbidden ranges, modulation or a limit on its starts.

After each period a running unit has an output, one of finitely many levels, a lock (the periods that it must still
run) and a usage (its wait for the next change, and the day's changes and starts). A row holds the least cost so far of
every level, for one usage and lock. Periods off need no rows: a start looks back over the stops.

A row is dropped wherever one with the same usage and a shorter lock is as cheap, so few stay alive.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats, Ints, Records, joining_kernel, plain_bool, plain_int, step
from ucsim.formulation.fleet import OFF, ON
from ucsim.sim.physics.unit_rules import start_cost

SIZES = np.dtype(
    [
        ("waits", "i8"),  # how many values each part of the usage takes; 1 for a part that is not counted
        ("changes", "i8"),
        ("starts", "i8"),
        ("counts_changes", "?"),
        ("counts_starts", "?"),
        ("modulates", "?"),
        ("locks", "i8"),  # the lock with this number marks the last period of a run
        ("rest", "i8"),
        ("was_on", "?"),  # the rest are of the state before the first period
        ("age", "i8"),
        ("level", "i8"),
        ("usage", "i8"),
    ],
    align=True,
)
_INITIAL = -1  # as an origin. A row of the trace is 0 or more, and stop s is −2 − s


class PricedUnit(NamedTuple):
    """One unit, priced. `unit` and `sizes` hold one record each."""

    unit: Records
    sizes: Records
    tiers: Records
    limits: Records
    forced: Ints
    mw: Floats
    fuel: Floats
    burn: Floats
    least: Floats
    most: Floats
    """For the ramps, a level counts as any output from `least` to `most`."""
    energy: Floats
    reserve: Floats
    running: Floats
    start_charge: Floats
    stop_charge: Floats
    tilted: Floats
    """A further cost by [period, level]. It may have no rows."""


class LevelTables(NamedTuple):
    value: Floats
    """By [period's parity, usage, lock, level]."""
    is_alive: Bools
    row: Ints
    """Its place in the trace. These two are by [period's parity, usage, lock]."""
    origin: NDArray[np.int32]
    """By [usage, lock, level, row or level]: what came before, in the period at hand."""
    trace: NDArray[np.int32]
    """The same by [row, level, row or level], for every row that was kept."""
    stop_value: Floats
    """By [period, usage]: of the best schedule so far that stops in that period."""
    stop_origin: Ints
    """By [period, usage, row or level]."""
    scratch: Floats
    """Two rows: the period's net cost, and a row less the revenue of the reserve that its ramp leaves."""
    reach: Ints
    """Three rows: the first and the last level from which each can be reached, and a queue."""


@joining_kernel(start_cost)
def solve_under_rules(unit: PricedUnit, work: LevelTables, on: Bools, output: Floats) -> float:
    """The least cost less revenue, with its schedule in `on` and `output`, which come as zeros.

    It is infinite if there is no schedule, and NaN if the trace is too small.
    """
    sizes, periods = unit.sizes[0], len(on)
    never_run, rest_from, rows = not sizes.was_on, plain_int(0), plain_int(0)
    _place_initial_state(unit, work)
    for t in range(periods):
        work.is_alive[t % 2].fill(False)
        if unit.forced[t] != OFF:
            _fill_reach(unit, work, t)
            _run(unit, work, t, rest_from, never_run, plain_bool(False))
            if t + 1 < periods and unit.forced[t + 1] != ON:
                _run(unit, work, t, rest_from, never_run, plain_bool(True))
            rows = _keep_rows(unit, work, t, rows)
            if rows < 0:
                return np.nan
        if unit.forced[t] == ON:
            rest_from, never_run = t + 1, False
    best, row, level = _best_end(unit, work, rest_from, never_run)
    t = periods - 1
    while row != _INITIAL:
        if row < 0:
            stop, usage = divmod(-2 - row, work.stop_value.shape[1])
            t, row, level = stop - 1, work.stop_origin[stop, usage, 0], work.stop_origin[stop, usage, 1]
        else:
            on[t], output[t] = True, unit.mw[level]
            t, row, level = t - 1, work.trace[row, level, 0], work.trace[row, level, 1]
    return best


@step
def _place_initial_state(unit: PricedUnit, work: LevelTables) -> None:
    sizes, limit = unit.sizes[0], unit.limits[0]
    work.stop_value.fill(np.inf)
    work.is_alive[1].fill(False)
    if not sizes.was_on:
        return
    lock = min(max(unit.unit[0].min_up - sizes.age, 0), sizes.locks - 1)
    _open(work, plain_int(1), sizes.usage, lock)
    work.value[1, sizes.usage, lock, sizes.level], work.row[1, sizes.usage, lock] = 0.0, _INITIAL
    if (lock == 0 or limit.trips) and unit.mw[sizes.level] <= _stop_reach(unit, limit) + unit.unit[0].tolerance:
        work.stop_value[0, sizes.usage], work.stop_origin[0, sizes.usage, 0] = unit.stop_charge[0], _INITIAL


@step
def _stop_reach(unit: PricedUnit, limit: Any) -> float:
    reach: float = min(limit.stop_cap, unit.unit[0].minimum + limit.stop_fall)
    return reach


@step
def _open(work: LevelTables, parity: int, usage: int, lock: int) -> None:
    """Make a row alive. If it was not, its values are infinite."""
    if not work.is_alive[parity, usage, lock]:
        work.is_alive[parity, usage, lock] = True
        work.value[parity, usage, lock].fill(np.inf)


@step
def _later_usage(unit: PricedUnit, usage: int, period: int, until: int) -> int:
    """The usage before period `until`, if nothing is used from `period` on."""
    counts, wait = divmod(usage, unit.sizes[0].waits)
    is_same_day = unit.limits[period].day == unit.limits[min(until, len(unit.limits) - 1)].day
    return int(counts * unit.sizes[0].waits * is_same_day + max(wait - (until - period), 0))


@step
def _fill_reach(unit: PricedUnit, work: LevelTables, t: int) -> None:
    limit, tolerance, first, last = unit.limits[t], unit.unit[0].tolerance, 0, 0
    for j in range(len(unit.mw)):
        while unit.most[first] + limit.up + tolerance < unit.least[j]:
            first += 1
        while last + 1 < len(unit.mw) and unit.least[last + 1] - limit.down - tolerance <= unit.most[j]:
            last += 1
        work.reach[0, j], work.reach[1, j] = first, last


@step
def _run(unit: PricedUnit, work: LevelTables, t: int, rest_from: int, never_run: bool, is_last: bool) -> None:
    """Fill the rows of period t from those before it and from the starts. If `is_last`, the unit stops after it."""
    sizes, limit, tolerance, net = unit.sizes[0], unit.limits[t], unit.unit[0].tolerance, work.scratch[0]
    cap = high = limit.high
    if is_last:
        cap, high = min(cap, unit.limits[t + 1].stop_top), min(high, _stop_reach(unit, unit.limits[t + 1]))
    for j in range(len(net)):
        is_allowed = limit.low - tolerance <= unit.mw[j] <= high + tolerance
        earned = (unit.energy[t] - unit.reserve[t]) * unit.mw[j] + unit.running[t]
        earned -= unit.tilted[t, j] if len(unit.tilted) else 0.0
        net[j] = unit.fuel[j] + limit.premium * unit.burn[j] - earned if is_allowed else np.inf
    for lock in range(sizes.locks):
        later = _later_lock(unit, t, lock, is_last)
        for usage in range(work.stop_value.shape[1] * (later >= 0)):
            if work.is_alive[1 - t % 2, usage, lock]:
                _stay_on(unit, work, t, usage, lock, later, cap)
    later = _later_lock(unit, t, min(unit.unit[0].min_up, sizes.locks - 1), is_last)
    if later >= 0:
        top = min(cap, limit.start_cap, unit.unit[0].minimum + limit.start_rise)
        _starts(unit, work, t, rest_from, never_run, later, top)


@step
def _starts(
    unit: PricedUnit, work: LevelTables, t: int, rest_from: int, never_run: bool, lock: int, top: float
) -> None:
    """Start in period t, at up to `top` MW, after the best stop for each usage."""
    sizes = unit.sizes[0]
    if never_run and t + sizes.age >= unit.unit[0].min_down:
        cost = start_cost(unit.tiers, unit.unit[0], t + sizes.age)
        _start(unit, work, t, _later_usage(unit, sizes.usage, plain_int(0), t), lock, top, cost, plain_int(_INITIAL))
    usages = work.stop_value.shape[1]
    work.stop_value[-1].fill(np.inf)  # this spare row gathers the best way into each usage
    for stop in range(rest_from, t - sizes.rest + 1):
        cost = start_cost(unit.tiers, unit.unit[0], t - stop)
        for usage in range(usages):
            if work.stop_value[stop, usage] < np.inf:
                now = _later_usage(unit, usage, stop, t)
                if work.stop_value[stop, usage] + cost < work.stop_value[-1, now]:
                    work.stop_value[-1, now] = work.stop_value[stop, usage] + cost
                    work.stop_origin[-1, now, 0] = -2 - (stop * usages + usage)
    for usage in range(usages):
        if work.stop_value[-1, usage] < np.inf:
            _start(unit, work, t, usage, lock, top, work.stop_value[-1, usage], work.stop_origin[-1, usage, 0])


@step
def _later_lock(unit: PricedUnit, t: int, lock: int, is_last: bool) -> int:
    """The lock after period t, cut at the horizon's end. It is −1 if the unit is to stop then, and may not."""
    if is_last:
        return int(unit.sizes[0].locks if lock <= 1 or unit.limits[t + 1].trips else -1)
    return max(min(lock - 1, len(unit.limits) - 1 - t), 0)


@step
def _start(
    unit: PricedUnit, work: LevelTables, t: int, usage: int, lock: int, top: float, cost: float, origin: int
) -> None:
    sizes = unit.sizes[0]
    if sizes.counts_starts:
        usage += sizes.waits * sizes.changes
        if usage >= work.stop_value.shape[1]:
            return
    usage = _later_usage(unit, usage, t, t + 1)
    _open(work, t % 2, usage, lock)
    value, entry = work.value[t % 2, usage, lock], cost + unit.start_charge[t] - unit.reserve[t] * top
    for j in range(len(value)):
        if unit.mw[j] <= top + unit.unit[0].tolerance and entry + work.scratch[0, j] < value[j]:
            value[j], work.origin[usage, lock, j, 0] = entry + work.scratch[0, j], origin


@step
def _stay_on(unit: PricedUnit, work: LevelTables, t: int, usage: int, lock: int, later_lock: int, cap: float) -> None:
    """From one row, hold the output or change it."""
    sizes, net, before = unit.sizes[0], work.scratch[0], work.scratch[1]
    source, row = work.value[1 - t % 2, usage, lock], work.row[1 - t % 2, usage, lock]
    for j in range(len(net)):
        before[j] = source[j] - unit.reserve[t] * min(cap, unit.mw[j] + unit.limits[t].up)
    later = _later_usage(unit, usage, t, t + 1)
    if sizes.modulates:
        _open(work, t % 2, later, later_lock)
        value, origin = work.value[t % 2, later, later_lock], work.origin[later, later_lock]
        for j in range(len(net)):
            if before[j] + net[j] < value[j]:
                value[j], origin[j, 0], origin[j, 1] = before[j] + net[j], row, j
        counts, wait = divmod(usage, sizes.waits)
        if wait > 0 or (sizes.counts_changes and counts % sizes.changes == sizes.changes - 1):
            return
        later = _later_usage(unit, usage + sizes.waits * sizes.counts_changes, t, t + 1) + sizes.waits - 1
    _open(work, t % 2, later, later_lock)
    value, origin = work.value[t % 2, later, later_lock], work.origin[later, later_lock]
    # A sliding minimum: the queue holds the levels in reach whose values rise, the best first.
    queue, head, tail, taken = work.reach[2], 0, 0, 0
    for j in range(len(net)):
        while taken <= work.reach[1, j]:
            while tail > head and before[queue[tail - 1]] >= before[taken]:
                tail -= 1
            queue[tail], tail, taken = taken, tail + 1, taken + 1
        while queue[head] < work.reach[0, j]:
            head += 1
        if before[queue[head]] + net[j] < value[j]:
            value[j], origin[j, 0], origin[j, 1] = before[queue[head]] + net[j], row, queue[head]


@step
def _keep_rows(unit: PricedUnit, work: LevelTables, t: int, rows: int) -> int:
    """Add the period's useful rows to the trace, and note its stops. Returns its length, or −1 if it is full."""
    locks, best = unit.sizes[0].locks, work.scratch[1]
    for usage in range(work.stop_value.shape[1]):
        best.fill(np.inf)
        for lock in range(locks + 1):
            if not work.is_alive[t % 2, usage, lock]:
                continue
            value, is_useful = work.value[t % 2, usage, lock], False
            for j in range(len(value)):
                if lock < locks and value[j] < best[j]:
                    best[j], is_useful = value[j], True
                elif lock == locks and value[j] + unit.stop_charge[t + 1] < work.stop_value[t + 1, usage]:
                    work.stop_value[t + 1, usage], is_useful = value[j] + unit.stop_charge[t + 1], True
                    work.stop_origin[t + 1, usage, 0], work.stop_origin[t + 1, usage, 1] = rows, j
            work.is_alive[t % 2, usage, lock], work.row[t % 2, usage, lock] = is_useful, rows
            if is_useful:
                if rows == len(work.trace):
                    return -1
                for j in range(len(value)):
                    work.trace[rows, j, 0], work.trace[rows, j, 1] = work.origin[usage, lock, j]
                rows += 1
    return rows


@step
def _best_end(unit: PricedUnit, work: LevelTables, rest_from: int, never_run: bool) -> tuple[float, int, int]:
    """The least value after the last period, and its origin."""
    periods, usages = len(unit.limits), work.stop_value.shape[1]
    best, row, level = 0.0 if never_run else np.inf, plain_int(_INITIAL), plain_int(0)
    for usage in range(usages):
        for stop in range(rest_from, periods):
            if work.stop_value[stop, usage] < best:
                best, row = work.stop_value[stop, usage], -2 - (stop * usages + usage)
        for j in range(len(unit.mw) * work.is_alive[1 - periods % 2, usage, 0]):
            if work.value[1 - periods % 2, usage, 0, j] < best:
                best, row, level = work.value[1 - periods % 2, usage, 0, j], work.row[1 - periods % 2, usage, 0], j
    return best, row, level
