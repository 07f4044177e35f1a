"""A local search over when units start and stop, for the least expected cost of the coming periods.

A move sets one unit on, or off, for a stretch of periods.
"""

import numpy as np

from ucsim.arrays import Bools, Floats, joining_kernel, plain_bool, plain_int, step
from ucsim.policies.baselines.recommitment.period_costs import exchange, expected_period_cost, fuel_at, net_cost_within
from ucsim.policies.baselines.recommitment.search_records import (
    HIGH,
    LOW,
    REMEMBERED,
    TOP,
    PeriodsAhead,
    PriceAnswers,
    Scratch,
    SearchRules,
    Timeline,
)
from ucsim.policies.baselines.recommitment.unit_runs import (
    cost_of_switches,
    fill_window,
    keeps_starts_a_day,
    obey_rules,
    stop_ceiling,
)
from ucsim.sim.physics.unit_rules import is_locked

_MOST_SWEEPS = 20
_OTHER_FILES = (is_locked, obey_rules, exchange)
_step = joining_kernel(*_OTHER_FILES, compiled_as=step)


@joining_kernel(*_OTHER_FILES)
def improve(
    offers: PriceAnswers,
    rules: SearchRules,
    now: PeriodsAhead,
    timeline: Timeline,
    saved: Timeline,
    scratch: Scratch,
    ceiling: Floats,
) -> float:
    """Make `timeline.on` obey the units' rules, then improve it until no move or swap helps. Returns the cost's change.

    `ceiling` gets the most that each unit may give in the first period, if it is to stop on time.
    """
    count, prices, off = len(timeline.on), len(offers.prices), np.full(3, -1.0)
    for t in range(len(timeline.cost)):
        for j in range(timeline.table.shape[1]):
            timeline.table[t, j] = offers.imbalance[now.sheet[t], j] if j < prices else now.constants[t, j - prices]
    for i in range(count):
        obey_rules(now, i, timeline.on[i])
        fill_window(rules, now, i, timeline.on[i], timeline.windows[i])
        for t in range(len(timeline.cost)):
            exchange(offers, now, t, i, off, timeline.windows[i, t], timeline.table[t], timeline.table[t])
    for t in range(len(timeline.cost)):
        timeline.cost[t] = expected_period_cost(offers, now, t, timeline.table[t], timeline.odds[t])
    change = _descend(offers, rules, now, timeline, scratch, plain_int(-1)) if rules.lead else 0.0
    if rules.swaps:
        change += _try_swaps(offers, rules, now, timeline, saved, scratch, np.empty(count))
    for i in range(count):
        ceiling[i] = stop_ceiling(now.limits[now.spans[i, 0] : now.spans[i, 1]], timeline.on[i], plain_int(0))
    return change


@_step
def _try_swaps(
    offers: PriceAnswers,
    rules: SearchRules,
    now: PeriodsAhead,
    timeline: Timeline,
    saved: Timeline,
    scratch: Scratch,
    changes: Floats,
) -> float:
    """Make the least costly changes to the first period in turn, and keep those that pay once other units adapt."""
    for i in range(len(changes)):
        changes[i] = _best_move(offers, rules, now, timeline, scratch, i, plain_int(1), np.inf)
    tried, total = -np.inf, 0.0
    for _ in range(rules.swaps):
        # Twins have equal changes, and only the first of them is tried.
        i, least = plain_int(-1), np.inf
        for other in range(len(changes)):
            if tried + rules.negligible < changes[other] < least:
                i, least = other, changes[other]
        if i < 0:
            break
        tried = least
        change = _best_move(offers, rules, now, timeline, scratch, i, plain_int(1), np.inf)
        if change < np.inf:
            _copy(timeline, saved)
            _make_move(offers, rules, now, timeline, scratch, i)
            change += _descend(offers, rules, now, timeline, scratch, i)
            if change < -rules.negligible:
                total += change + _descend(offers, rules, now, timeline, scratch, plain_int(-1))
            else:
                _copy(saved, timeline)
    return total


@_step
def _descend(
    offers: PriceAnswers, rules: SearchRules, now: PeriodsAhead, timeline: Timeline, scratch: Scratch, locked: int
) -> float:
    """Move any unit but the locked one, the most promising first, until none gains. Returns the change in cost."""
    total, moves, limit = 0.0, scratch.moves, -rules.negligible
    for _ in range(_MOST_SWEEPS):
        for i in range(len(moves)):
            moves[i].change = np.inf
            if i != locked:
                _best_move(offers, rules, now, timeline, scratch, i, rules.lead, limit)
        before = total
        while True:
            best = plain_int(0)
            for i in range(len(moves)):
                best = i if moves[i].change < moves[best].change else best
            if moves[best].change == np.inf:
                break
            # Earlier moves may have taken its gain.
            if _best_move(offers, rules, now, timeline, scratch, best, rules.lead, limit) < limit:
                total += moves[best].change
                _make_move(offers, rules, now, timeline, scratch, best)
            moves[best].change = np.inf
        if total == before:
            break
    return total


@_step
def _best_move(
    offers: PriceAnswers,
    rules: SearchRules,
    now: PeriodsAhead,
    timeline: Timeline,
    scratch: Scratch,
    i: int,
    lead: int,
    limit: float,
) -> float:
    """Store unit i's best move that begins within `lead` periods of the first possible, and return its change in cost.

    That is infinite if none is below `limit`. Dispatch cost is convex, so a move saves at most what the unit would gain
    by it at the present prices. That rules most moves out before they are costed.
    """
    unit, on, move, periods = offers.units[0, i], timeline.on[i], scratch.moves[i], len(timeline.cost)
    move.change = np.inf
    if unit.must_run or now.barred[i]:
        return np.inf
    limits, state = now.limits[now.spans[i, 0] : now.spans[i, 1]], (now.was_on[i], now.age[i], now.last[i])
    starts = cost_of_switches(offers.tiers, now.start_premium[i], limits, state, on, periods)
    most_saved = starts + _price_gains(offers, now, timeline, scratch, i)
    for t in range(periods):
        for slot in range(REMEMBERED):
            scratch.known[t, slot, 0] = np.nan
    wait = 0 if now.was_on[i] else now.pending[i] if now.pending[i] else unit.notice
    for first in range(wait, min(wait + lead, periods)):
        if first > wait and not _may_switch(rules, on, first):
            continue
        status, gain = not on[first], 0.0
        for end in range(first + 1, periods + 1):
            if on[end - 1] == status or (rules.only_adds and not status and now.planned[i, end - 1]):
                continue
            gain += scratch.gain[end - 1] if status else -scratch.gain[end - 1]
            if -gain - most_saved >= limit or not (end == periods or _may_switch(rules, on, end)):
                continue
            _moved(rules.only_adds, now.planned[i], on, first, end, status, scratch.row)
            change = cost_of_switches(offers.tiers, now.start_premium[i], limits, state, scratch.row, periods) - starts
            if change + starts - gain - most_saved < limit and keeps_starts_a_day(now, i, scratch.row):
                change += _dispatch_change(offers, rules, now, timeline, scratch, i)
                if change < limit:
                    limit, move.change, move.first, move.end, move.status = change, change, first, end, status
    return float(move.change)


@_step
def _price_gains(offers: PriceAnswers, now: PeriodsAhead, timeline: Timeline, scratch: Scratch, i: int) -> float:
    """Fill `gain` with what unit i would earn in each period at the present prices, if ramps did not bind it.

    Returns what they now cost it.
    """
    unit, lost = offers.units[0, i], 0.0
    for t in range(len(timeline.cost)):
        low, high, sheet = timeline.windows[i, t, LOW], timeline.windows[i, t, HIGH], now.sheet[t]
        is_bound = high >= 0 and (low > unit.minimum or high < unit.maximum)
        at_low, at_high = (fuel_at(offers, sheet, i, low), fuel_at(offers, sheet, i, high)) if is_bound else (0.0, 0.0)
        gain = 0.0
        for j in range(len(offers.prices)):
            if timeline.odds[t, j] > 0:
                gain -= timeline.odds[t, j] * offers.net_cost[sheet, i, j]
                if is_bound:
                    bound = net_cost_within(offers, sheet, i, j, low, high, at_low, at_high)
                    lost += timeline.odds[t, j] * (bound - offers.net_cost[sheet, i, j])
        for part in range(3 if now.weights.shape[2] else 0):
            price = 0.0
            for column in range(now.weights.shape[2]):
                price += timeline.odds[t, len(offers.prices) + column] * now.weights[t, i, column, part]
            least = min(price * unit.minimum, price * unit.maximum)
            gain -= least
            lost += price * timeline.windows[i, t, part] - least if high >= 0 else 0.0
        for column in range(now.running_weights.shape[1]):
            gain -= timeline.odds[t, len(offers.prices) + column] * now.running_weights[i, column]
        scratch.gain[t] = offers.hours * gain
    return offers.hours * lost


@_step
def _dispatch_change(
    offers: PriceAnswers, rules: SearchRules, now: PeriodsAhead, timeline: Timeline, scratch: Scratch, i: int
) -> float:
    """The change in the cost of dispatch if unit i runs as in `scratch.row`."""
    fill_window(rules, now, i, scratch.row, scratch.window)
    change = 0.0
    for t in range(len(timeline.cost)):
        window, known = scratch.window[t], scratch.known[t]
        if _is_same(window, timeline.windows[i, t]):
            continue
        slot = 0
        while slot < REMEMBERED - 1 and not (np.isnan(known[slot, 0]) or _is_same(window, known[slot])):
            slot += 1
        if not _is_same(window, known[slot]):
            exchange(offers, now, t, i, timeline.windows[i, t], window, timeline.table[t], scratch.table)
            for part in range(3):
                known[slot, part] = window[part]
            known[slot, 3] = expected_period_cost(offers, now, t, scratch.table, scratch.odds)
        change += known[slot, 3] - timeline.cost[t]
    return offers.hours * change


@_step
def _make_move(
    offers: PriceAnswers, rules: SearchRules, now: PeriodsAhead, timeline: Timeline, scratch: Scratch, i: int
) -> None:
    move, windows, new = scratch.moves[i], timeline.windows[i], scratch.window
    _moved(
        rules.only_adds, now.planned[i], timeline.on[i], move.first, move.end, plain_bool(move.status), timeline.on[i]
    )
    fill_window(rules, now, i, timeline.on[i], new)
    for t in range(len(timeline.cost)):
        if not _is_same(new[t], windows[t]):
            exchange(offers, now, t, i, windows[t], new[t], timeline.table[t], timeline.table[t])
            for part in range(3):
                windows[t, part] = new[t, part]
            timeline.cost[t] = expected_period_cost(offers, now, t, timeline.table[t], timeline.odds[t])


@_step
def _is_same(window: Floats, other: Floats) -> bool:
    return bool(window[LOW] == other[LOW] and window[HIGH] == other[HIGH] and window[TOP] == other[TOP])


@_step
def _may_switch(rules: SearchRules, on: Bools, t: int) -> bool:
    return bool(t < 4 or t % rules.stride == 0 or on[t] != on[t - 1])


@_step
def _moved(only_adds: bool, planned: Bools, on: Bools, first: int, end: int, status: bool, row: Bools) -> None:
    for t in range(len(on)):
        row[t] = on[t]
    for t in range(first, end):
        row[t] = status or (only_adds and on[t] and planned[t])


@_step
def _copy(source: Timeline, target: Timeline) -> None:
    for t in range(len(source.cost)):
        target.cost[t] = source.cost[t]
        for j in range(source.table.shape[1]):
            target.table[t, j], target.odds[t, j] = source.table[t, j], source.odds[t, j]
        for i in range(len(source.on)):
            target.on[i, t] = source.on[i, t]
            for part in range(3):
                target.windows[i, t, part] = source.windows[i, t, part]
