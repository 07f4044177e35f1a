"""The rules of one period, as kernels: commit, trip, dispatch at least cost, and settle. one_period.py calls them."""

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, joining_kernel, lean_kernel, step
from ucsim.lanes import WIDTH, greater, is_not, load, load_within, store_within, total, where
from ucsim.sim.physics.fleet_lanes import (
    CAN_START,
    COST_AT_MINIMUM,
    FIRST_TIER,
    MAXIMUM,
    MIN_UP,
    MINIMUM,
    MUST_RUN,
    NOTICE,
    OFF_BEFORE_ORDER,
    RAMP_DOWN,
    RAMP_UP,
    START_TOP,
    STOP_COST,
    STOP_TOP,
)
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.physics.merit_order import clear, fuel_above_minimum, sum_of
from ucsim.sim.physics.unit_rules import highest_after, is_locked, is_too_high_to_stop, lowest_after


@joining_kernel(clear, is_locked, compiled_as=lean_kernel)
def step_all(
    rules: Floats, curves: Floats, first_row: Ints, merit: Ints, knot: Floats, knot_cost: Floats,
    slope: Floats, prices: Floats, free_piece: int, hours: float, was_on: Bools, age: Ints, output: Floats,
    was_available: Bools, pending: Ints, requests: Bools, conditions: Floats, available: Bools, overrides: Ints,
    costs: Floats, on: Bools, windows: Floats, placed: Floats, offers: Floats,
) -> None:  # fmt: skip
    """For each episode k: commit, trip, dispatch at least cost and settle, then move the state on in place.

    age ← age + 1 if the status is unchanged, else 1
    was_on ← on,  was_available ← available,  output ← the dispatch

    The arguments from `on` on are scratch space.
    """
    # The grid is passed field by field: numba takes longer to unpack a named tuple than to step ten units.
    low, high, start_cost = windows[0], windows[1], windows[2]
    for k in range(len(conditions)):
        _place_knots(knot, free_piece, conditions[k], placed)
        commit(
            rules, was_on[k], age[k], output[k], was_available[k], pending[k], requests[k], on[:0],
            on, low, high, start_cost, overrides[k], pending[k],
        )  # fmt: skip
        trip(available[k], on, low, high, start_cost, overrides[k], pending[k])
        clear(curves, first_row, merit, prices, placed, slope, conditions[k, 0], low, high, offers, output[k])
        _settle(
            rules, curves, first_row, knot, knot_cost, slope, free_piece, hours, conditions[k], on, start_cost,
            output[k], costs[k],
        )  # fmt: skip
        for i in range(0, len(on), WIDTH):
            runs, ran = load_within(on, i), load_within(was_on[k], i)
            has_stayed = (runs & ran) | is_not(runs | ran)
            store_within(age[k], i, where(has_stayed, load_within(age[k], i) + 1.0, 1.0))
            store_within(was_on[k], i, runs)
            store_within(was_available[k], i, load_within(available[k], i))


@joining_kernel(is_locked, compiled_as=lean_kernel)
def commit(
    rules: Floats,
    was_on: Bools,
    age: Ints,
    last: Floats,
    available: Bools,
    was_pending: Ints,
    request: Bools,
    is_barred: Bools,
    on: Bools,
    low: Floats,
    high: Floats,
    start_cost: Floats,
    override: Ints,
    pending: Ints,
) -> None:
    """Turn requests into statuses, output windows and start costs. `last` is the last period's output.

    A unit follows its request, and a must-run unit is asked to run, except that:

        it cannot stop   while age < min_up, or while last > stop_reach
        it cannot start  while it is unavailable, while age + notice < min_down, or if start_reach < minimum

    With a notice, a start is first an order, and the unit comes on so many periods later whatever is asked meanwhile.

    `override` gets the reason wherever a request is not followed. The window [low, high] is:

        staying on  [max(minimum, last − ramp_down), min(maximum, last + ramp_up)]
        starting    [minimum, start_reach]
        off         [0, 0]

    A unit that was asked to stop, and is on only because last > stop_reach, is held at `low` so that it ramps down. A
    start costs the last tier whose lag ≤ age, or else the first tier. A stop has a cost too.

    A unit that `is_barred` is taken to be neither asked nor bound to run. That array may be empty.
    """
    for block in range(len(rules)):
        unit, i = rules[block], block * WIDTH
        was_running, is_asked, can_run = load_within(was_on, i), load_within(request, i), load_within(available, i)
        periods, mw, countdown = load_within(age, i), load_within(last, i), load_within(was_pending, i)
        must_run, is_ordered = load(unit, (MUST_RUN, 0)) > 0.0, countdown > 0.0
        if len(is_barred):
            is_allowed = is_not(load_within(is_barred, i))
            must_run, is_asked = must_run & is_allowed, is_asked & is_allowed
        is_wanted = is_asked | must_run
        would_stop = was_running & is_not(is_wanted | is_ordered)
        would_start = is_wanted & is_not(was_running | is_ordered)
        is_locked_on = would_stop & is_locked(periods, load(unit, (MIN_UP, 0)))
        is_ramping_down = would_stop & is_not(is_locked_on) & is_too_high_to_stop(mw, load(unit, (STOP_TOP, 0)))
        is_locked_off = is_locked(periods, load(unit, (OFF_BEFORE_ORDER, 0)))
        is_accepted = would_start & can_run & is_not(is_locked_off) & (load(unit, (CAN_START, 0)) > 0.0)
        is_due = is_ordered | is_locked_on | is_ramping_down | is_accepted | (is_wanted & was_running)

        why_off = where(is_locked_off, Override.MINIMUM_DOWN.value, Override.CANNOT_START.value)
        why_off = where(is_asked, where(can_run, why_off, Override.OUTAGE.value), 0.0)
        why_on = where(is_locked_on, Override.MINIMUM_UP.value, Override.RAMPING_DOWN.value)
        why_on = where(must_run, Override.MUST_RUN.value, where(is_ordered, Override.ORDERED.value, why_on))
        store_within(override, i, where(is_due, where(is_asked, 0.0, why_on), why_off))

        waiting = greater(where(is_accepted, load(unit, (NOTICE, 0)), countdown - 1.0), 0.0)
        runs = is_due & (waiting < 1.0)
        store_within(pending, i, waiting)
        store_within(on, i, runs)

        minimum = load(unit, (MINIMUM, 0))
        lowest = where(was_running, lowest_after(mw, load(unit, (RAMP_DOWN, 0)), minimum), minimum)
        highest = highest_after(mw, load(unit, (RAMP_UP, 0)), load(unit, (MAXIMUM, 0)))
        highest = where(was_running, where(is_ramping_down, lowest, highest), load(unit, (START_TOP, 0)))
        store_within(low, i, where(runs, lowest, 0.0))
        store_within(high, i, where(runs, highest, 0.0))

        cost = minimum * 0.0
        for tier in range(FIRST_TIER, len(unit), 2):
            cost = where(periods < load(unit, (tier, 0)), cost, load(unit, (tier + 1, 0)))
        if_stopped = where(was_running & is_not(runs), load(unit, (STOP_COST, 0)), 0.0)
        store_within(start_cost, i, where(runs & is_not(was_running), cost, if_stopped))


@joining_kernel(is_locked, compiled_as=lean_kernel)
def commit_within_limits(
    rules: Floats, was_on: Bools, age: Ints, last: Floats, available: Bools, was_pending: Ints, request: Bools,
    lawful_request: Bools, is_barred: Bools, least: Floats, most: Floats, on: Bools, low: Floats, high: Floats,
    start_cost: Floats, override: Ints, pending: Ints,
) -> None:  # fmt: skip
    """`commit`. Then the units with limits by period get their windows, and the reason where those overrode them."""
    commit(
        rules,
        was_on,
        age,
        last,
        available,
        was_pending,
        lawful_request,
        is_barred,
        on,
        low,
        high,
        start_cost,
        override,
        pending,
    )
    for i in range(len(is_barred)):
        if is_barred[i] and was_pending[i] == 0:
            override[i] = Override.PERIOD_LIMITS.value if request[i] else Override.NONE.value
        elif is_barred[i] and request[i]:
            override[i] = Override.NONE.value
        if on[i] and not np.isnan(least[i]):
            low[i], high[i] = least[i], least[i] if override[i] == Override.RAMPING_DOWN.value else most[i]


@joining_kernel(is_locked, compiled_as=lean_kernel)
def commit_each(
    rules: Floats, was_on: Bools, age: Ints, last: Floats, available: Bools, was_pending: Ints, request: Bools,
    is_barred: Bools, least: Floats, most: Floats, on: Bools, low: Floats, high: Floats, start_cost: Floats,
    override: Ints, pending: Ints,
) -> None:  # fmt: skip
    for k in range(len(request)):
        j = min(k, len(is_barred) - 1)
        commit_within_limits(
            rules, was_on[k], age[k], last[k], available[k], was_pending[k], request[k], request[k], is_barred[j],
            least[j], most[j], on[k], low[k], high[k], start_cost[k], override[k], pending[k],
        )  # fmt: skip


@lean_kernel
def trip(
    available: Bools, on: Bools, low: Floats, high: Floats, start_cost: Floats, override: Ints, pending: Ints
) -> None:
    """Each unit that is on or ordered but unavailable becomes off and TRIPPED, with no window, start cost or order.

    One that is shutting down loses the rest of its curve, and one that was stopping does not pay for that.
    """
    for i in range(len(on)):
        if not available[i]:
            low[i], high[i], start_cost[i] = 0.0, 0.0, 0.0
            if on[i] or pending[i] > 0:
                on[i], override[i], pending[i] = False, Override.TRIPPED.value, 0


@joining_kernel(clear, compiled_as=lean_kernel)
def least_cost_each(
    curves: Floats, first_row: Ints, merit: Ints, prices: Floats, knot: Floats, slope: Floats, free_piece: int,
    conditions: Floats, low: Floats, high: Floats, placed: Floats, offers: Floats, output: Floats, price: Floats,
) -> None:  # fmt: skip
    for k in range(len(conditions)):
        _place_knots(knot, free_piece, conditions[k], placed)
        price[k] = clear(
            curves, first_row, merit, prices, placed, slope, conditions[k, 0], low[k], high[k], offers, output[k]
        )


@step
def _place_knots(knot: Floats, free_piece: int, conditions: Floats, placed: Floats) -> None:
    """As `Grid.knots`."""
    for j in range(len(knot)):
        placed[j] = knot[j] + (conditions[1] if j < free_piece else conditions[2])


@joining_kernel(fuel_above_minimum)
def settle_each(
    rules: Floats, curves: Floats, first_row: Ints, knot: Floats, knot_cost: Floats, slope: Floats, free_piece: int,
    hours: float, conditions: Floats, on: Bools, start_cost: Floats, output: Floats, costs: Floats,
) -> None:  # fmt: skip
    for k in range(len(conditions)):
        j = min(k, len(on) - 1)
        _settle(
            rules, curves, first_row, knot, knot_cost, slope, free_piece, hours, conditions[k], on[j], start_cost[j],
            output[k], costs[k],
        )  # fmt: skip


@joining_kernel(fuel_above_minimum, compiled_as=step)
def _settle(
    rules: Floats, curves: Floats, first_row: Ints, knot: Floats, knot_cost: Floats, slope: Floats, free_piece: int,
    hours: float, conditions: Floats, on: Bools, start_cost: Floats, output: Floats, costs: Floats,
) -> None:  # fmt: skip
    """Fill `costs` with the plain fields of `Costs`, for one period with these fields of `Conditions`.

        fuel = hours · (Σ over running units of cost_at_minimum + fuel_above_minimum)
        starts = Σ start_cost
        imbalance = hours · residual cost(demand − Σ output)

    A unit that is off has no output. The residual cost is convex, so it is the highest of its linear
    pieces. It counts as shortage above the renewables' range, and as surplus below it.
    """
    demand, renewable_low, renewable_high = conditions[0], conditions[1], conditions[2]
    fuel, starts, left = fuel_above_minimum(curves, first_row, output), sum_of(start_cost), demand - sum_of(output)
    at_minimum = load(rules, (0, MINIMUM, 0)) * 0.0
    for block in range(len(rules)):
        cost = load(rules, (block, COST_AT_MINIMUM, 0))
        at_minimum = at_minimum + where(load_within(on, block * WIDTH), cost, 0.0)
    fuel += total(at_minimum)
    imbalance = knot_cost[0] + slope[0] * (left - (knot[0] + renewable_low))
    for k in range(len(knot)):
        placed = knot[k] + (renewable_low if k < free_piece else renewable_high)
        imbalance = max(imbalance, knot_cost[k] + slope[k + 1] * (left - placed))
    short = max(left - (knot[free_piece] + renewable_high), 0.0)
    over = max(knot[free_piece - 1] + renewable_low - left, 0.0)
    costs[0], costs[1], costs[4], costs[5] = hours * fuel, starts, short, over
    costs[2], costs[3] = hours * imbalance * (short > 0), hours * imbalance * (over > 0)
