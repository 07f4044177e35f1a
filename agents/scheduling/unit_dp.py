"""Frangioni and Gentile's exact single-unit dynamic programme.

For each period h in which the unit may have started, the least cost so far as a function of the present
output is convex and piecewise quadratic. With energy price λ and reserve price μ, one period maps it to

    F'(p) = cost(p) − (λ − μ)·p + min over p − up ≤ q ≤ p + down of [F(q) − μ·min(cap, q + up)],

which splits F at its minimum and moves the halves apart. The best commitment is a shortest path over the
runs, a run being the periods from a start to the next stop. Two exact prunings keep few functions alive. A function
is dropped when another lies below it and is free to stop no later. A start is skipped when no run from it could pay,
even without ramp limits.

A function is stored as a table and a head. The table has a row (left end, slope there, growth of the slope) for each
piece, then a row for the right end of the last piece. The head is a `HEAD` record.
"""

from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, joining_kernel, plain_bool, plain_int, step
from ucsim.formulation.fleet import OFF, ON
from ucsim.sim.physics.unit_rules import start_cost

HEAD = np.dtype(
    [
        ("pieces", "i8"),  # how many the table has
        ("left_value", "f8"),  # the function's value at its left end
        ("least", "f8"),  # its minimum; infinite if no output is feasible
        ("argmin", "f8"),  # the output at that minimum
        ("start", "i8"),  # the period in which the run started
        ("release", "i8"),  # the first period in which the minimum up time lets the unit be off
    ]
)
PERIOD = np.dtype(
    [
        ("energy", "f8"),  # prices per MW held for the period
        ("reserve", "f8"),
        ("on_cost", "f8"),  # of running at the minimum, less what running is paid
        ("premium", "f8"),  # of its fuel
        ("period", "i8"),
        ("start_charge", "f8"),
        ("stop_charge", "f8"),
        ("relaxed_sum", "f8"),  # of the best net costs of the periods before, without ramps
        ("best_end", "f8"),  # the least such sum from here on, with the charge of a stop there
        ("stop_value", "f8"),  # of the best schedule so far that stops in this period
        ("stop_from", "i8"),  # where that schedule's last run started
        ("start_from", "i8"),  # where the best schedule that starts here last stopped
        ("split", "f8"),  # the best previous output, if ramps allow it
    ]
)
SPARE_TABLES = 3
# Scratch tables: a function after the ramp step, one in its run's last period, and the one that `_dispatch` begins at.
_SHIFTED, _CLOSING, _ORIGIN = range(SPARE_TABLES)
_INITIAL = -1  # the start of a run, or of a spell off, that was under way before the first period


class Workspace(NamedTuple):
    tables: Floats
    heads: Records
    alive: Ints
    """A permutation of the tables after the spare ones; the live functions come first, oldest first."""
    periods: Records


class PricedFleet(NamedTuple):
    """By unit, or by [unit, period]. The terms and the charges may have one row for all."""

    units: Records
    pieces: Records
    tiers: Records
    limits: Records
    was_on: Bools
    age: Ints
    last_output: Floats
    forced: Ints
    energy: Floats
    room: Floats
    running: Floats
    """These three are as in `UnitTerms`."""
    tilts: Floats
    """By [piece, period]: a further cost of a MW for the period. It may have no rows."""
    hours: float
    rest: Ints
    """The fewest periods off between two runs."""
    start_charge: Floats
    stop_charge: Floats
    """What a start and a stop cost in each period, beyond the start's tier, less what their curves earn."""


@joining_kernel(start_cost)
def solve_units(fleet: PricedFleet, work: Workspace, value: Floats, on: Bools, output: Floats) -> bool:
    """Each unit's schedule of least cost less revenue, written to `value`, `on` and `output`.

    With F(h, t) the module's function after period t for a run that started in h:

        entry(h) = charge + min over stops s ≤ h − rest of [stop(s) + start-up cost(h − s)], where F(h, ·) begins
        stop(s)  = charge + min over starts h ≤ s − min_up, and outputs p that allow a stop, of F(h, s − 1)(p)
        value    = the least of stop(s) over s, and of F(h, last period)(p) over h and p

    The initial state enters as a run, or a spell off, that is already under way. The schedule is then traced back
    run by run. A unit with no feasible schedule gets an infinite value. Returns False if the workspace is too small.
    """
    for i in range(len(value)):
        if not _price_periods(fleet, i, work.periods):
            value[i] = 0.0
            continue
        value[i], end, start = _shortest_path(fleet, i, work)
        if np.isnan(value[i]):
            return False
        while end > 0 and value[i] < np.inf:
            _dispatch(fleet, i, work, start, end, on[i], output[i])
            end = work.periods[start].start_from if start >= 0 else 0
            start = work.periods[max(end, 0)].stop_from
    return True


@step
def _price_periods(fleet: PricedFleet, i: int, periods: Records) -> bool:
    """Fill in the prices and the ramp-free sums. False if the unit is off and surely stays off."""
    unit, total = fleet.units[i], 0.0
    count: int = fleet.limits.shape[1]
    may_run: bool = fleet.was_on[i]
    energy, room, running = fleet.energy, fleet.room, fleet.running
    for t in range(count):
        now, limit = periods[t], fleet.limits[i, t]
        now.energy, now.reserve = energy[min(i, len(energy) - 1), t], room[min(i, len(room) - 1), t]
        now.start_charge = fleet.start_charge[min(i, len(fleet.start_charge) - 1), t]
        now.stop_charge = fleet.stop_charge[min(i, len(fleet.stop_charge) - 1), t]
        now.relaxed_sum = total
        now.premium, now.period = limit.premium, t
        at_minimum = unit.cost_at_minimum + now.premium * unit.burn_at_minimum
        now.on_cost = fleet.hours * at_minimum - running[min(i, len(running) - 1), t]
        margin = now.energy - now.reserve
        net = now.on_cost - margin * unit.minimum - now.reserve * limit.high
        for k in range(unit.first_piece, unit.end_piece):
            piece = fleet.pieces[k]
            net += min(fleet.hours * _slope(fleet, k, now) - margin, 0.0) * (piece.end - piece.start)
        total += net
        may_run = may_run or min(net, now.start_charge, now.stop_charge) < 0.0 or fleet.forced[i, t] == ON
    periods[count].relaxed_sum = periods[count].best_end = total
    for t in range(count - 1, -1, -1):
        later = -np.inf if fleet.forced[i, t] == ON or fleet.limits[i, t].trips else periods[t + 1].best_end
        periods[t].best_end = min(periods[t].relaxed_sum + periods[t].stop_charge, later)
    return may_run


@joining_kernel(start_cost, compiled_as=step)
def _shortest_path(fleet: PricedFleet, i: int, work: Workspace) -> tuple[float, int, int]:
    """The least value (NaN if the workspace overflowed), and the end and start of the last run."""
    unit, count = fleet.units[i], fleet.limits.shape[1]
    tables, heads, alive, periods = work
    room = tables.shape[1] // 2 - 2 * (unit.end_piece - unit.first_piece) - 6
    live = rest_from = plain_int(0)  # the present spell off may have begun at `rest_from` or later
    never_run = not fleet.was_on[i]
    periods[0].stop_value, periods[0].stop_from = np.inf, _INITIAL
    if fleet.was_on[i]:
        live = 1
        _set_single_point(work, alive[0], fleet.last_output[i], 0.0, plain_int(_INITIAL), unit.min_up - fleet.age[i])
        is_low_enough = fleet.last_output[i] <= _stop_reach(fleet, i, plain_int(0)) + unit.tolerance
        if is_low_enough and (heads[alive[0]].release <= 0 or fleet.limits[i, 0].trips):
            periods[0].stop_value = periods[0].stop_charge
    for t in range(count):
        if fleet.forced[i, t] == OFF:
            live = 0
        else:
            entry, periods[t].start_from = _best_start(fleet, i, periods, t, rest_from, never_run)
            if entry < np.inf:
                _set_single_point(work, alive[live], unit.minimum, entry, t, t + unit.min_up)
                live += 1
        if fleet.forced[i, t] == ON:
            rest_from, never_run = t + 1, False
        if live + 2 > len(alive):
            return np.nan, 0, 0
        periods[t + 1].stop_value = np.inf
        kept = plain_int(0)
        for f in range(live):
            source, target = alive[f], alive[live]
            if heads[source].pieces > room:
                return np.nan, 0, 0
            may_stop = t + 1 < count and fleet.forced[i, t + 1] != ON
            if may_stop and (heads[source].release <= t + 1 or fleet.limits[i, t + 1].trips):
                _advance(fleet, i, work, t, source, plain_int(_CLOSING), plain_bool(True))
                if heads[_CLOSING].least + periods[t + 1].stop_charge < periods[t + 1].stop_value:
                    periods[t + 1].stop_value = heads[_CLOSING].least + periods[t + 1].stop_charge
                    periods[t + 1].stop_from = heads[source].start
            _advance(fleet, i, work, t, source, target, plain_bool(False))
            alive[f], alive[live] = target, source
            kept = _keep_undominated(work, kept, f, t + 1, count)
        live = kept
    best, end, start = (0.0 if never_run else np.inf), 0, 0
    for t in range(rest_from, count):
        if periods[t].stop_value < best:
            best, end, start = periods[t].stop_value, t, periods[t].stop_from
    for f in range(live):
        if heads[alive[f]].least < best:
            best, end, start = heads[alive[f]].least, count, heads[alive[f]].start
    return best, end, start


@joining_kernel(start_cost, compiled_as=step)
def _best_start(
    fleet: PricedFleet, i: int, periods: Records, t: int, rest_from: int, never_run: bool
) -> tuple[float, int]:
    """The least cost up to and including a start in period t, and the period of the stop before it."""
    unit, count = fleet.units[i], fleet.limits.shape[1]
    hot, cold = start_cost(fleet.tiers, unit, plain_int(0)), start_cost(fleet.tiers, unit, plain_int(1 << 60))
    # Leaving out a run raises the next start's cost by at most cold − hot.
    if periods[t].best_end > -np.inf:
        first_stop: int = min(t + max(unit.min_up, 1), count)
        best_run = periods[first_stop].best_end - periods[t].relaxed_sum
        if hot + periods[t].start_charge + best_run > cold - hot:
            return np.inf, 0
    best, origin = np.inf, _INITIAL
    if never_run and t + fleet.age[i] >= unit.min_down:
        best = start_cost(fleet.tiers, unit, t + fleet.age[i])
    for stop in range(t - fleet.rest[i], rest_from - 1, -1):
        if periods[stop].stop_value + hot < best:
            total = periods[stop].stop_value + start_cost(fleet.tiers, unit, t - stop)
            if total < best:
                best, origin = total, stop
    return best + periods[t].start_charge, origin


@step
def _stop_reach(fleet: PricedFleet, i: int, t: int) -> float:
    """The highest output from which the unit can be off in period t."""
    reach: float = min(fleet.limits[i, t].stop_cap, fleet.units[i].minimum + fleet.limits[i, t].stop_fall)
    return reach


@step
def _set_single_point(work: Workspace, index: int, output: float, value: float, start: int, release: int) -> None:
    """Make table `index` a function that is defined at one output only, as at the beginning of a run."""
    head = work.heads[index]
    head.pieces, head.left_value, head.start, head.release = 0, value, start, release
    work.tables[index, 0, 0] = output


@step
def _advance(fleet: PricedFleet, i: int, work: Workspace, t: int, source: int, target: int, is_last: bool) -> None:
    """One period of the recursion. The minimiser over the previous output is left in the period's `split`."""
    limit, now, head = fleet.limits[i, t], work.periods[t], work.heads[target]
    head.start, head.release = work.heads[source].start, work.heads[source].release
    cap, up = (min(limit.high, limit.start_cap), limit.start_rise) if head.start == t else (limit.high, limit.up)
    high = cap
    if is_last:
        cap, high = min(cap, fleet.limits[i, t + 1].stop_top), min(cap, _stop_reach(fleet, i, t + 1))
    now.split = _minimise_over_ramp(work, source, now.reserve, cap - up, up, limit.down)
    work.heads[_SHIFTED].left_value -= now.reserve * min(cap, work.tables[source, 0, 0] + up)
    _add_cost(fleet, i, work, now, limit.low, high, target)


@step
def _minimise_over_ramp(work: Workspace, source: int, reserve: float, kink: float, up: float, down: float) -> float:
    """The recursion's minimum over the previous output, written to the `_SHIFTED` table. Returns the minimiser.

    Left of `kink` the ramp limits the reserve, so the slope there is lowered by the reserve price. The part left of
    the minimum then moves left by `down`, the rest moves right by `up`, and a flat piece fills the gap.
    """
    table, out = work.tables[source], work.tables[_SHIFTED]
    pieces, count = work.heads[source].pieces, 0
    split, is_rising = table[pieces, 0], False
    for k in range(pieces):
        left, right, growth = table[k, 0], table[k + 1, 0], table[k, 2]
        while left < right:
            is_tilted = reserve > 0.0 and left < kink
            end = min(right, kink) if is_tilted else right
            slope = table[k, 1] + growth * (left - table[k, 0]) - (reserve if is_tilted else 0.0)
            if not is_rising and slope + growth * (end - left) >= 0.0:
                split, is_rising = left if slope >= 0.0 else min(left - slope / growth, end), True
                if split > left:
                    out[count, 0], out[count, 1], out[count, 2] = left - down, slope, growth
                    count, slope = count + 1, 0.0
                out[count, 0], out[count, 1], out[count, 2] = split - down, 0.0, 0.0
                count, left = count + 1, split
            out[count, 0], out[count, 1], out[count, 2] = left + (up if is_rising else -down), slope, growth
            count, left = count + 1, end
    if not is_rising:
        out[count, 0], out[count, 1], out[count, 2] = split - down, 0.0, 0.0
        count += 1
    out[count, 0] = table[pieces, 0] + up
    work.heads[_SHIFTED].pieces, work.heads[_SHIFTED].left_value = count, work.heads[source].left_value
    return float(split)


@step
def _add_cost(fleet: PricedFleet, i: int, work: Workspace, now: Any, low: float, high: float, target: int) -> None:
    """Cut the shifted function to the period's limits, add the net cost, and find the minimum."""
    unit, table, out, head = fleet.units[i], work.tables[_SHIFTED], work.tables[target], work.heads[target]
    margin = now.energy - now.reserve
    pieces = work.heads[_SHIFTED].pieces
    left, right = max(low, table[0, 0]), min(high, table[pieces, 0])
    head.least = np.inf
    if left > right + unit.tolerance:
        return
    value, k = work.heads[_SHIFTED].left_value, 0
    while k + 1 < pieces and table[k + 1, 0] <= left:
        value += _rise(table[k, 1], table[k, 2], table[k + 1, 0] - table[k, 0])
        k += 1
    value += _rise(table[k, 1], table[k, 2], left - table[k, 0]) + now.on_cost - margin * left
    c = unit.first_piece
    while c < unit.end_piece:
        piece = fleet.pieces[c]
        value += fleet.hours * _rise(_slope(fleet, c, now), 2 * piece.a, min(left, piece.end) - piece.start)
        if left < piece.end:
            break
        c += 1
    head.left_value, head.least, head.argmin, count = value, value, left, 0
    while left < right and c < unit.end_piece and k < pieces:
        piece = fleet.pieces[c]
        end = min(right, piece.end, table[k + 1, 0])
        if end > left:
            slope = table[k, 1] + table[k, 2] * (left - table[k, 0]) - margin
            slope += fleet.hours * (_slope(fleet, c, now) + 2 * piece.a * (left - piece.start))
            growth = table[k, 2] + 2 * fleet.hours * piece.a
            if slope < 0.0:
                width = end - left if slope + growth * (end - left) <= 0.0 else -slope / growth
                head.least, head.argmin = head.least + _rise(slope, growth, width), left + width
            out[count, 0], out[count, 1], out[count, 2] = left, slope, growth
            count, left = count + 1, end
        c, k = c + (end == piece.end), k + (end == table[k + 1, 0])
    head.pieces, out[count, 0] = count, left


@step
def _slope(fleet: PricedFleet, k: int, now: Any) -> float:
    """Of the cost per hour, at the start of piece k."""
    slope: float = fleet.pieces[k].slope + now.premium * fleet.pieces[k].burn
    return slope + fleet.tilts[k, now.period] / fleet.hours if len(fleet.tilts) else slope


@step
def _rise(slope: float, growth: float, width: float) -> float:
    """How much a quadratic piece rises over `width`, from a point where it has this slope."""
    return width * (slope + 0.5 * growth * width)


@step
def _keep_undominated(work: Workspace, kept: int, newest: int, now: int, count: int) -> int:
    """Add alive[newest] to the `kept` functions unless one lies below it; drop those that it lies below."""
    heads, alive = work.heads, work.alive
    new = alive[newest]
    if heads[new].least == np.inf:
        return kept
    for f in range(kept - 1, -1, -1):
        if _lies_below(work, alive[f], new):
            return kept
    release = max(min(heads[new].release, count), now)
    while kept > 0 and release <= max(heads[alive[kept - 1]].release, now) and _lies_below(work, new, alive[kept - 1]):
        kept -= 1
    alive[newest], alive[kept] = alive[kept], new
    return kept + 1


@step
def _lies_below(work: Workspace, lower: int, upper: int) -> bool:
    """Whether one function is defined, and no higher, wherever the other is."""
    a, b, head_a, head_b = work.tables[lower], work.tables[upper], work.heads[lower], work.heads[upper]
    if head_a.least > head_b.least or a[0, 0] > b[0, 0] or a[head_a.pieces, 0] < b[head_b.pieces, 0]:
        return False
    slack = 1e-13 * abs(head_b.least)
    x, excess, j, k = a[0, 0], head_a.left_value - head_b.left_value, 0, 0
    while j < head_a.pieces and x < b[head_b.pieces, 0]:
        slope, growth, end = a[j, 1] + a[j, 2] * (x - a[j, 0]), a[j, 2], min(a[j + 1, 0], b[0, 0])
        if x >= b[0, 0]:
            end = min(a[j + 1, 0], b[k + 1, 0])
            slope, growth = slope - b[k, 1] - b[k, 2] * (x - b[k, 0]), growth - b[k, 2]
            peak = min(max(-slope / growth, 0.0), end - x) if growth < 0.0 else 0.0
            if excess + _rise(slope, growth, peak) > slack:
                return False
            k += end == b[k + 1, 0]
        excess += _rise(slope, growth, end - x)
        x, j = end, j + (end == a[j + 1, 0])
    return bool(excess <= slack)


@step
def _dispatch(fleet: PricedFleet, i: int, work: Workspace, start: int, end: int, on: Bools, output: Floats) -> None:
    """Run the recursion again over one run, then walk back from its best last output."""
    source, target, first = plain_int(_ORIGIN), plain_int(_CLOSING), max(start, 0)
    _set_single_point(work, source, fleet.last_output[i] if start < 0 else fleet.units[i].minimum, 0.0, start, end)
    for t in range(first, end):
        _advance(fleet, i, work, t, source, target, t + 1 == end < len(on))
        source, target = target, source
    mw = work.heads[source].argmin
    for t in range(end - 1, first - 1, -1):
        on[t], output[t] = True, mw
        mw = min(max(work.periods[t].split, mw - fleet.limits[i, t].up), mw + fleet.limits[i, t].down)
