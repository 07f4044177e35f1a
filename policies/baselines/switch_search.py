"""A local search over when units start and stop, for the least expected cost of the coming periods.

A move sets one unit on, or off, for a stretch of periods. Each period is dispatched alone, for each outcome of its net
demand, within the outputs that ramps allow. By duality, that dispatch costs

    max over prices λ of  λ·net demand + imbalance's term(λ) + Σ over running units of min over p of [cost(p) − λ·p]

The last two terms are kept as a table by [period, price], so a move is costed without visiting the other units.

Requirements and lines add further columns to that table, each a weighted sum of the units' windows and statuses. A
requirement has three. Each column after those is an estimate of what the lines add, and the highest one counts.
"""

from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, kernel, plain_bool, plain_int, step

MOVE = np.dtype([("change", "f8"), ("first", "i8"), ("end", "i8"), ("status", "i8")])
REMEMBERED = 4  # output windows a period, whose costs are kept while one unit's moves are tried
LOW, HIGH, TOP = range(3)
"""A window: the least and the most MW of a unit, and the MW up to which it holds reserve."""
MOST_MISSING, SPARE, LEAST, COLUMNS_A_REQUIREMENT = range(4)
"""A requirement's columns: the most that can be missing, all credits less what it needs, and all least outputs."""
SHORTFALL_TIER = np.dtype([("column", "i8"), ("room_weight", "f8"), ("begins", "f8"), ("rise", "f8")])
"""Its requirement's first further column and weight on room, the MW at which it begins, and the price's rise there."""
_MOST_SWEEPS = 20


class Offers(NamedTuple):
    """A fleet's answers to a rising list of prices."""

    units: Records
    pieces: Records
    tiers: Records
    prices: Floats
    mw: Floats
    """By [unit, price]: the best output of a running unit."""
    net_cost: Floats
    """By [unit, price]: the cost per hour of that output, less its revenue."""
    imbalance: Floats
    """By price: the least cost of imbalance, less its revenue."""
    shortfall_tiers: Records
    hours: float


class Rules(NamedTuple):
    """What the search may change."""

    lead: int
    """A move begins within so many periods."""
    stride: int
    """After the first few periods, moves begin and end at multiples of this, or at a unit's present switches."""
    swaps: int
    """How many changes to the first period are tried that pay only once other units adapt."""
    only_adds: bool
    """Whether a unit must run wherever the plan has it on."""
    sets_outputs: bool
    """If not, a unit comes down for a stop only by being held at its least output."""
    prices_reserve: bool
    negligible: float


class Situation(NamedTuple):
    was_on: Bools
    age: Ints
    last: Floats
    pending: Ints
    barred: Ints
    """By unit: for how many periods it is expected to be out."""
    limits: Records
    spans: Ints
    """These two are as in `Timetable`."""
    planned: Bools
    """By [unit, period], like the commitment. Both go on past the costed periods, so that minimum times are seen."""
    need: Floats
    """By [costed period, outcome, 2]: demand less the least, and less the most, that renewables give."""
    chance: Floats
    constants: Floats
    """By [costed period, further column]: its value with no unit running."""
    weights: Floats
    """By [costed period, unit, further column, part of the window]."""
    running_weights: Floats
    """By [unit, further column of a requirement]."""
    day: Ints = np.zeros(0, np.int64)
    """By period, counted from today. It is empty in a case with no operating rules."""
    starts_left: Ints = np.zeros((0, 2), np.int64)
    """By [unit, today or a later day]."""


class Board(NamedTuple):
    """A commitment with its costs."""

    on: Bools
    windows: Floats
    """By [unit, period, part of the window]."""
    table: Floats
    odds: Floats
    """By [period, price]: the chance that this price clears the period. In a further column, the cost's slope in it."""
    cost: Floats
    """By period, per hour."""


class Scratch(NamedTuple):
    row: Bools
    window: Floats
    table: Floats
    odds: Floats
    gain: Floats
    known: Floats
    """By [period, slot]: a window, then the cost per hour."""
    moves: Records
    """By unit: its best move."""


@kernel
def improve(
    offers: Offers, rules: Rules, now: Situation, board: Board, saved: Board, scratch: Scratch, ceiling: Floats
) -> float:
    """Make `board.on` obey the units' rules, then improve it until no move or swap helps. Returns their change in cost.

    `ceiling` gets the most that each unit may give in the first period, if it is to stop on time.
    """
    count, prices, off = len(board.on), len(offers.prices), np.full(3, -1.0)
    for t in range(len(board.cost)):
        for j in range(board.table.shape[1]):
            board.table[t, j] = offers.imbalance[j] if j < prices else now.constants[t, j - prices]
    for i in range(count):
        _obey_rules(now, i, board.on[i])
        _fill_window(rules, now, i, board.on[i], board.windows[i])
        for t in range(len(board.cost)):
            _exchange(offers, now, t, i, off, board.windows[i, t], board.table[t], board.table[t])
    for t in range(len(board.cost)):
        board.cost[t] = _expected_cost(offers, now, t, board.table[t], board.odds[t])
    change = _descend(offers, rules, now, board, scratch, plain_int(-1)) if rules.lead else 0.0
    if rules.swaps:
        change += _try_swaps(offers, rules, now, board, saved, scratch, np.empty(count))
    for i in range(count):
        ceiling[i] = _ceiling(now.limits[now.spans[i, 0] : now.spans[i, 1]], board.on[i], plain_int(0))
    return change


@step
def _try_swaps(
    offers: Offers, rules: Rules, now: Situation, board: Board, saved: Board, scratch: Scratch, changes: Floats
) -> float:
    """Make the least costly changes to the first period in turn, and keep those that pay once other units adapt."""
    for i in range(len(changes)):
        changes[i] = _best_move(offers, rules, now, board, scratch, i, plain_int(1), np.inf)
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
        change = _best_move(offers, rules, now, board, scratch, i, plain_int(1), np.inf)
        if change < np.inf:
            _copy(board, saved)
            _make_move(offers, rules, now, board, scratch, i)
            change += _descend(offers, rules, now, board, scratch, i)
            if change < -rules.negligible:
                total += change + _descend(offers, rules, now, board, scratch, plain_int(-1))
            else:
                _copy(saved, board)
    return total


@step
def _descend(offers: Offers, rules: Rules, now: Situation, board: Board, scratch: Scratch, locked: int) -> float:
    """Move any unit but the locked one, the most promising first, until none gains. Returns the change in cost."""
    total, moves, limit = 0.0, scratch.moves, -rules.negligible
    for _ in range(_MOST_SWEEPS):
        for i in range(len(moves)):
            moves[i].change = np.inf
            if i != locked:
                _best_move(offers, rules, now, board, scratch, i, rules.lead, limit)
        before = total
        while True:
            best = plain_int(0)
            for i in range(len(moves)):
                best = i if moves[i].change < moves[best].change else best
            if moves[best].change == np.inf:
                break
            # Earlier moves may have taken its gain.
            if _best_move(offers, rules, now, board, scratch, best, rules.lead, limit) < limit:
                total += moves[best].change
                _make_move(offers, rules, now, board, scratch, best)
            moves[best].change = np.inf
        if total == before:
            break
    return total


@step
def _best_move(
    offers: Offers, rules: Rules, now: Situation, board: Board, scratch: Scratch, i: int, lead: int, limit: float
) -> float:
    """Store unit i's best move that begins within `lead` periods of the first possible, and return its change in cost.

    That is infinite if none is below `limit`. Dispatch cost is convex, so a move saves at most what the unit would gain
    by it at the present prices. That rules most moves out before they are costed.
    """
    unit, on, move, periods = offers.units[i], board.on[i], scratch.moves[i], len(board.cost)
    move.change = np.inf
    if unit.must_run or now.barred[i]:
        return np.inf
    limits, state = now.limits[now.spans[i, 0] : now.spans[i, 1]], (now.was_on[i], now.age[i], now.last[i])
    starts = _start_costs(offers.tiers, limits, state, on, periods)
    most_saved = starts + _price_gains(offers, now, board, scratch, i)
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
            change = _start_costs(offers.tiers, limits, state, scratch.row, periods) - starts
            if change + starts - gain - most_saved < limit and _keeps_starts_a_day(now, i, scratch.row):
                change += _dispatch_change(offers, rules, now, board, scratch, i)
                if change < limit:
                    limit, move.change, move.first, move.end, move.status = change, change, first, end, status
    return float(move.change)


@step
def _price_gains(offers: Offers, now: Situation, board: Board, scratch: Scratch, i: int) -> float:
    """Fill `gain` with what unit i would earn in each period at the present prices, if ramps did not bind it.

    Returns what they now cost it.
    """
    unit, lost = offers.units[i], 0.0
    for t in range(len(board.cost)):
        low, high = board.windows[i, t, LOW], board.windows[i, t, HIGH]
        is_bound = high >= 0 and (low > unit.minimum or high < unit.maximum)
        at_low, at_high = (_fuel(offers, i, low), _fuel(offers, i, high)) if is_bound else (0.0, 0.0)
        gain = 0.0
        for j in range(len(offers.prices)):
            if board.odds[t, j] > 0:
                gain -= board.odds[t, j] * offers.net_cost[i, j]
                if is_bound:
                    bound = _net_cost(offers, i, j, low, high, at_low, at_high)
                    lost += board.odds[t, j] * (bound - offers.net_cost[i, j])
        for part in range(3 if now.weights.shape[2] else 0):
            price = 0.0
            for column in range(now.weights.shape[2]):
                price += board.odds[t, len(offers.prices) + column] * now.weights[t, i, column, part]
            least = min(price * unit.minimum, price * unit.maximum)
            gain -= least
            lost += price * board.windows[i, t, part] - least if high >= 0 else 0.0
        for column in range(now.running_weights.shape[1]):
            gain -= board.odds[t, len(offers.prices) + column] * now.running_weights[i, column]
        scratch.gain[t] = offers.hours * gain
    return offers.hours * lost


@step
def _dispatch_change(offers: Offers, rules: Rules, now: Situation, board: Board, scratch: Scratch, i: int) -> float:
    """The change in the cost of dispatch if unit i runs as in `scratch.row`."""
    _fill_window(rules, now, i, scratch.row, scratch.window)
    change = 0.0
    for t in range(len(board.cost)):
        window, known = scratch.window[t], scratch.known[t]
        if _is_same(window, board.windows[i, t]):
            continue
        slot = 0
        while slot < REMEMBERED - 1 and not (np.isnan(known[slot, 0]) or _is_same(window, known[slot])):
            slot += 1
        if not _is_same(window, known[slot]):
            _exchange(offers, now, t, i, board.windows[i, t], window, board.table[t], scratch.table)
            for part in range(3):
                known[slot, part] = window[part]
            known[slot, 3] = _expected_cost(offers, now, t, scratch.table, scratch.odds)
        change += known[slot, 3] - board.cost[t]
    return offers.hours * change


@step
def _make_move(offers: Offers, rules: Rules, now: Situation, board: Board, scratch: Scratch, i: int) -> None:
    move, windows, new = scratch.moves[i], board.windows[i], scratch.window
    _moved(rules.only_adds, now.planned[i], board.on[i], move.first, move.end, plain_bool(move.status), board.on[i])
    _fill_window(rules, now, i, board.on[i], new)
    for t in range(len(board.cost)):
        if not _is_same(new[t], windows[t]):
            _exchange(offers, now, t, i, windows[t], new[t], board.table[t], board.table[t])
            for part in range(3):
                windows[t, part] = new[t, part]
            board.cost[t] = _expected_cost(offers, now, t, board.table[t], board.odds[t])


@step
def _is_same(window: Floats, other: Floats) -> bool:
    return bool(window[LOW] == other[LOW] and window[HIGH] == other[HIGH] and window[TOP] == other[TOP])


@step
def _may_switch(rules: Rules, on: Bools, t: int) -> bool:
    return bool(t < 4 or t % rules.stride == 0 or on[t] != on[t - 1])


@step
def _moved(only_adds: bool, planned: Bools, on: Bools, first: int, end: int, status: bool, row: Bools) -> None:
    for t in range(len(on)):
        row[t] = on[t]
    for t in range(first, end):
        row[t] = status or (only_adds and on[t] and planned[t])


@step
def _at(limits: Records, t: int) -> Any:
    return limits[min(t, len(limits) - 1)]


@step
def _must_stay(unit: Any, is_on: bool, age: int, least: float) -> bool:
    """Whether the simulator would refuse a switch, even if the unit had come down to its least output."""
    if is_on:
        return bool((age < unit.min_up or least > unit.stop_reach + unit.tolerance) and unit.maximum >= 0)
    return bool(age < unit.min_down or unit.start_reach < unit.minimum - unit.tolerance)


@step
def _obey_rules(now: Situation, i: int, on: Bools) -> None:
    """Put off each switch until the unit's rules allow it. `ready` is the first period that its notice allows."""
    limits, due = now.limits[now.spans[i, 0] : now.spans[i, 1]], now.pending[i] - 1
    is_on, age, least = now.was_on[i], now.age[i], now.last[i]
    ready = 0 if is_on else due if due >= 0 else now.barred[i] + limits[0].notice
    for t in range(len(on)):
        unit = _at(limits, t)
        wanted = (on[t] or unit.must_run > 0 or t == due) and t >= ready and unit.maximum >= 0
        if wanted != is_on and not _must_stay(unit, is_on, age, least):
            is_on, age, least, ready = wanted, 0, 0.0, 0 if wanted else t + 1 + unit.notice
        on[t], age, least = is_on, age + 1, max(least - unit.ramp_down, unit.minimum)


@step
def _start_costs(tiers: Records, limits: Records, state: tuple[bool, int, float], on: Bools, periods: int) -> float:
    """Up to the first switch that no move can shift. Infinite if the statuses break the unit's rules."""
    is_on, age, least = state
    total, ready = 0.0, 0  # no move begins before the first possible start
    settled = limits[0].minimum if len(limits) == 1 else np.nan
    for t in range(len(on)):
        if on[t] == is_on and least == settled:  # most periods
            age += 1
            continue
        unit = _at(limits, t)
        if on[t] and unit.maximum < 0:
            return np.inf
        if on[t] != is_on:
            if t < ready or _must_stay(unit, is_on, age, least):
                return np.inf
            cost = 0.0
            for k in range(unit.first_tier, unit.end_tier if on[t] else 0):
                if k == unit.first_tier or tiers[k].lag <= age:
                    cost = tiers[k].cost
            total += cost
            if t > periods:
                break
            is_on, age, least, ready = on[t], 0, 0.0, 0 if on[t] else t + 1 + unit.notice
        age, least = age + 1, max(least - unit.ramp_down, unit.minimum)
    return total


@step
def _keeps_starts_a_day(now: Situation, i: int, on: Bools) -> bool:
    starts, was_on = 0, now.was_on[i]
    for t in range(len(now.day)):
        starts = starts * (t > 0 and now.day[t] == now.day[t - 1]) + (on[t] and not was_on)
        if starts > now.starts_left[i, min(now.day[t], 1)]:
            return False
        was_on = on[t]
    return True


@step
def _ceiling(limits: Records, on: Bools, t: int) -> float:
    """The most output in period t from which the unit can ramp down to its next stop."""
    for stop in range(t + 1, len(on)):
        if not on[stop]:
            if len(limits) == 1:
                return float(limits[0].stop_reach + (stop - t - 1) * limits[0].ramp_down)
            ceiling = _stop_reach(limits[stop])
            for before in range(t + 1, stop):
                ceiling += limits[before].ramp_down
            return ceiling
    return np.inf


@step
def _stop_reach(unit: Any) -> float:
    """Before a planned outage, the unit's limits already bring it down."""
    return float(unit.stop_reach if unit.maximum >= 0 else np.inf)


@step
def _fill_window(rules: Rules, now: Situation, i: int, on: Bools, window: Floats) -> None:
    """By [period, part of the window]. All parts are −1 while the unit is off."""
    limits = now.limits[now.spans[i, 0] : now.spans[i, 1]]
    ceiling = _ceiling(limits, on, len(window) - 1)
    for t in range(len(window) - 1, -1, -1):
        unit = _at(limits, t)
        window[t, HIGH] = ceiling
        ceiling = ceiling + unit.ramp_down if on[t] else _stop_reach(unit)
    was_on, low, high = now.was_on[i], now.last[i], now.last[i]
    if not rules.sets_outputs and high > window[0, HIGH] + limits[0].tolerance and now.age[i] >= limits[0].min_up:
        window[0, HIGH] = 0.0
    # A unit that set-points bring down for a stop still holds reserve above them.
    holds_more = rules.sets_outputs and rules.prices_reserve
    for t in range(len(window)):
        unit = _at(limits, t)
        if not on[t]:
            low = high = top = -1.0
        else:
            low = max(low - unit.ramp_down, unit.minimum) if was_on else unit.minimum
            top = max(min(high + unit.ramp_up, unit.maximum) if was_on else unit.start_reach, low)
            high = max(min(top, window[t, HIGH]), low)
        was_on, window[t, LOW], window[t, HIGH], window[t, TOP] = on[t], low, high, top if holds_more else high


@step
def _exchange(
    offers: Offers, now: Situation, t: int, i: int, old: Floats, new: Floats, table: Floats, result: Floats
) -> None:
    """A period's row of the table, with unit i's window changed from `old` to `new`."""
    prices, old_low, old_high, low, high = len(offers.prices), old[LOW], old[HIGH], new[LOW], new[HIGH]
    if old_high >= 0:
        at_low, at_high = _fuel(offers, i, old_low), _fuel(offers, i, old_high)
        for j in range(prices):
            result[j] = table[j] - _net_cost(offers, i, j, old_low, old_high, at_low, at_high)
    else:
        for j in range(prices):
            result[j] = table[j]
    if high >= 0:
        at_low, at_high = _fuel(offers, i, low), _fuel(offers, i, high)
        for j in range(prices):
            result[j] += _net_cost(offers, i, j, low, high, at_low, at_high)
    weights = now.weights[t, i]
    for column in range(len(weights)):
        total = table[prices + column]
        if column < now.running_weights.shape[1]:
            total += now.running_weights[i, column] * (int(high >= 0) - int(old_high >= 0))
        for part in range(3):
            total += weights[column, part] * (max(new[part], 0.0) - max(old[part], 0.0))
        result[prices + column] = total


@step
def _net_cost(offers: Offers, i: int, j: int, low: float, high: float, at_low: float, at_high: float) -> float:
    """min over p in [low, high] of cost(p) − λ·p, at price j. The costs at the two ends are given."""
    mw, price, free = offers.mw[i, j], offers.prices[j], offers.net_cost[i, j]
    return float(at_low - price * low if mw < low else at_high - price * high if mw > high else free)


@step
def _fuel(offers: Offers, i: int, output: float) -> float:
    unit = offers.units[i]
    cost: float = unit.cost_at_minimum
    for k in range(unit.first_piece, unit.end_piece):
        piece = offers.pieces[k]
        mw = max(min(output, piece.end) - piece.start, 0.0)
        cost += mw * (piece.slope + piece.a * mw)
    return cost


@step
def _expected_cost(offers: Offers, now: Situation, t: int, table: Floats, odds: Floats) -> float:
    """Of a period per hour; it also fills `odds`. The dual is concave in the price, so each maximum is climbed to."""
    prices, need, chance = offers.prices, now.need[t], now.chance[t]
    for j in range(len(odds)):
        odds[j] = 0.0
    total, j = 0.0, len(prices) // 2
    for k in range(len(chance)):
        if chance[k] > 0:
            most, least = need[k, 0], need[k, 1]
            value = table[j] + min(prices[j] * most, prices[j] * least)
            for direction in (1, -1):
                while 0 <= j + direction < len(prices):
                    price = prices[j + direction]
                    beside = table[j + direction] + min(price * most, price * least)
                    if beside < value:
                        break
                    j, value = j + direction, beside
            total += chance[k] * value
            odds[j] += chance[k]
    if len(table) > len(prices):
        sums, slopes = table[len(prices) :], odds[len(prices) :]
        total += _shortfall_cost(offers.shortfall_tiers, need, chance, sums, slopes) + _line_cost(
            now.running_weights.shape[1], sums, slopes
        )
    return total


@step
def _shortfall_cost(tiers: Records, need: Floats, chance: Floats, sums: Floats, slopes: Floats) -> float:
    """Renewables are used first, and the units' room is what they do not give."""
    total = 0.0
    for k in range(len(chance)):
        for tier in tiers:
            most, spare, least = tier.column + MOST_MISSING, tier.column + SPARE, tier.column + LEAST
            missing, price = tier.room_weight * max(need[k, 1], sums[least]) - sums[spare], chance[k] * tier.rise
            total += price * max(min(missing, sums[most]) - tier.begins, 0.0)
            if tier.begins < missing < sums[most]:
                slopes[spare] -= price
                slopes[least] += price * tier.room_weight * (sums[least] > need[k, 1])
    return total


@step
def _line_cost(first_column: int, sums: Floats, slopes: Floats) -> float:
    highest, cost = -1, 0.0
    for column in range(first_column, len(sums)):
        if sums[column] > cost:
            highest, cost = column, sums[column]
    if highest >= 0:
        slopes[highest] = 1.0
    return cost


@step
def _copy(source: Board, target: Board) -> None:
    for t in range(len(source.cost)):
        target.cost[t] = source.cost[t]
        for j in range(source.table.shape[1]):
            target.table[t, j], target.odds[t, j] = source.table[t, j], source.odds[t, j]
        for i in range(len(source.on)):
            target.on[i, t] = source.on[i, t]
            for part in range(3):
                target.windows[i, t, part] = source.windows[i, t, part]
