"""The rules of one period. The environments, the harness and the policies all use these kernels.

A period is `commit` (requests become statuses and output windows), `trip` for the units that fail,
`least_cost` or a policy's own set-points, then `settle` (the costs). A function that is not told the period takes
that period's grid, from `Grid.at`.
"""

from typing import Any

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, joining_kernel, lean_kernel, step
from ucsim.lanes import WIDTH, greater, is_not, load, load_within, store_within, total, where
from ucsim.model.costs.ledger import PLAIN_FIELDS, Costs
from ucsim.model.feasibility.operating_rules import USAGE
from ucsim.scenarios.conditions import Conditions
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
from ucsim.sim.physics.fleet_state import Commitment, FleetState, Override
from ucsim.sim.physics.grid import Grid, burnt
from ucsim.sim.physics.merit_order import clear, fuel_above_minimum, sum_of
from ucsim.sim.physics.output_limits import PeriodRules
from ucsim.sim.physics.rule_keeper import RuleKeeper
from ucsim.sim.physics.unit_rules import highest_after, is_locked, is_too_high_to_stop, lowest_after


def commit(grid: Grid, state: FleetState, request: Bools, period: int) -> Commitment:
    """Apply the units' rules to the requested statuses. `_commit` states the rules."""
    count, grid = len(request), grid.at(period)
    result = Commitment(
        np.empty(count, np.bool_),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
    )
    filled: Any = result
    if grid.limits is None:
        _commit(grid.rules, *state[:5], request, *filled)
        return result
    rules = grid.limits.rules(grid.units, period, state.on, state.age, state.output, state.usage)
    usage = np.zeros(count, USAGE) if state.usage is None else state.usage
    refusals = _refused_starts(grid.keeper, period, state, usage) if grid.keeper else np.zeros(count, np.int64)
    _commit(grid.with_units(rules.units).rules, *state[:5], request & ~rules.is_barred & (refusals == 0), *filled)
    _keep_period_limits(rules, state, request, result)
    if grid.keeper:
        np.copyto(result.override, refusals, where=request & (refusals > 0))
        curve_mw = grid.keeper.curve_mw(period, usage, state.on & ~result.on, result.pending)
        result.low[~result.on] = result.high[~result.on] = curve_mw[~result.on]
    return result


def _refused_starts(keeper: RuleKeeper, period: int, state: FleetState, usage: Records) -> Ints:
    """By unit: the `Override` for which its operating rules would refuse an order now."""
    reason = np.where(keeper.is_shutting_down(usage), Override.SHUTTING_DOWN, Override.NONE)
    reason = np.where(keeper.has_used_starts(period, usage), Override.STARTS_PER_DAY, reason)
    return np.asarray(reason * (~state.on & (state.pending == 0) & state.available))


def _keep_period_limits(rules: PeriodRules, state: FleetState, request: Bools, commitment: Commitment) -> None:
    """Give the units with limits by period their windows, and the reason where those limits overrode a request."""
    for i, ranges in rules.windows.items():
        if rules.is_barred[i] and state.pending[i] == 0:
            commitment.override[i] = Override.PERIOD_LIMITS if request[i] else Override.NONE
        elif rules.is_barred[i] and request[i]:
            commitment.override[i] = Override.NONE
        if commitment.on[i]:
            commitment.low[i] = ranges[0][0]
            is_held_down = commitment.override[i] == Override.RAMPING_DOWN
            commitment.high[i] = commitment.low[i] if is_held_down else ranges[-1][1]


def action_masks(grid: Grid, state: FleetState, period: int) -> Bools:
    """For each unit in turn, whether asking for off has any effect, then whether asking for on has."""
    all_on = np.ones(len(state.on), dtype=bool)
    stop_override = commit(grid, state, ~all_on, period).override
    may_stop = (stop_override == Override.NONE) | (stop_override == Override.RAMPING_DOWN)
    return np.column_stack([may_stop, commit(grid, state, all_on, period).is_wanted]).ravel()


def least_cost(grid: Grid, conditions: Conditions, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The cheapest outputs within the windows for this period alone, and the marginal price."""
    output = np.empty(len(low))
    knot = grid.knots(conditions.renewable_low, conditions.renewable_high)
    curves = (grid.curves, grid.first_row, grid.merit, grid.prices, knot, grid.slope)
    price = _least_cost(*curves, conditions.demand, low, high, _empty_offers(grid), output)
    return output, price


def _empty_offers(grid: Grid) -> Floats:
    return np.empty((len(grid.curves), 2, WIDTH))


def trip(commitment: Commitment, available: Bools) -> None:
    """Failed units stop at once, whatever their limits say. A start that fails is not paid for, and an order lapses."""
    _trip(available, *commitment)


def settle(grid: Grid, conditions: Conditions, commitment: Commitment, output: Floats) -> Costs:
    """The period's costs. `_settle` gives the formulas."""
    return Costs(*_plain_costs(grid, np.array([conditions], float), commitment, output[None])[0].tolist())


def settle_each(grid: Grid, conditions: Floats, commitment: Commitment, output: Floats) -> tuple[Floats, Floats]:
    """By outcome: the cost of fuel and starts, and that of imbalance. `conditions` and `output` are by outcome too."""
    fuel, starts, shortage, surplus = _plain_costs(grid, conditions, commitment, output).T[:4]
    return fuel + starts, shortage + surplus


def _plain_costs(grid: Grid, conditions: Floats, commitment: Commitment, output: Floats) -> Floats:
    costs = np.empty((len(output), PLAIN_FIELDS))
    curves = (grid.rules, grid.curves, grid.first_row, grid.knot, grid.knot_cost, grid.slope, grid.free_piece)
    _settle_each(*curves, grid.hours, conditions, commitment.on, commitment.start_cost, output, costs)
    if grid.keeper:
        costs[:, 0] += grid.keeper.curve_fuel(commitment.on, output)
    if grid.keeper and grid.premium is not None:
        # The keeper prices curves at the mean, and the kernel has charged the premium on their MW above the minimum.
        on_curves, if_running = (burnt(grid.units, grid.pieces, on, output.T).T for on in (False, True))
        uncharged = on_curves - if_running + grid.units["burn_at_minimum"]
        costs[:, 0] += grid.hours * uncharged @ (grid.premium * ~commitment.on)
    return costs


def advance(state: FleetState, commitment: Commitment, output: Floats) -> FleetState:
    """The state after a period. A unit that switched has an age of 1. Usage is left to `Settlement`."""
    age = np.where(commitment.on == state.on, state.age + 1, 1)
    return FleetState(commitment.on, age, output, state.available, commitment.pending, state.usage)


def step_all(
    grid: Grid,
    states: FleetState,
    requests: Bools,
    conditions: Floats,
    available: Bools,
    overrides: Ints,
    costs: Floats,
) -> None:
    """Play a whole period at least cost in many episodes. It updates `states`, and fills `overrides` and `costs`.

    `conditions` are by [episode, field of `Conditions`]. It is for one bus, no priced requirement and constant limits.
    """
    assert grid.limits is None
    units = states.on.shape[1]
    scratch = (np.empty(units, np.bool_), np.empty((3, units)), np.empty(len(grid.knot)), _empty_offers(grid))
    _step_all(
        grid.rules, grid.curves, grid.first_row, grid.merit, grid.knot, grid.knot_cost, grid.slope, grid.prices,
        grid.free_piece, grid.hours, *states[:5], requests, conditions, available, overrides, costs, *scratch,
    )  # fmt: skip


@joining_kernel(clear, is_locked, compiled_as=lean_kernel)
def _step_all(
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
        demand, renewable_low, renewable_high = conditions[k, 0], conditions[k, 1], conditions[k, 2]
        for j in range(len(knot)):
            placed[j] = knot[j] + (renewable_low if j < free_piece else renewable_high)
        _commit(
            rules, was_on[k], age[k], output[k], was_available[k], pending[k], requests[k],
            on, low, high, start_cost, overrides[k], pending[k],
        )  # fmt: skip
        _trip(available[k], on, low, high, start_cost, overrides[k], pending[k])
        clear(curves, first_row, merit, prices, placed, slope, demand, low, high, offers, output[k])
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
def _commit(
    rules: Floats,
    was_on: Bools,
    age: Ints,
    last: Floats,
    available: Bools,
    was_pending: Ints,
    request: Bools,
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
    """
    for block in range(len(rules)):
        unit, i = rules[block], block * WIDTH
        was_running, is_asked, can_run = load_within(was_on, i), load_within(request, i), load_within(available, i)
        periods, mw, countdown = load_within(age, i), load_within(last, i), load_within(was_pending, i)
        must_run, is_ordered = load(unit, (MUST_RUN, 0)) > 0.0, countdown > 0.0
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


@lean_kernel
def _trip(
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


@joining_kernel(clear)
def _least_cost(
    curves: Floats, first_row: Ints, merit: Ints, prices: Floats, knot: Floats, slope: Floats, demand: float,
    low: Floats, high: Floats, offers: Floats, output: Floats,
) -> float:  # fmt: skip
    """`clear`, for a caller in Python."""
    return clear(curves, first_row, merit, prices, knot, slope, demand, low, high, offers, output)


@joining_kernel(fuel_above_minimum)
def _settle_each(
    rules: Floats, curves: Floats, first_row: Ints, knot: Floats, knot_cost: Floats, slope: Floats, free_piece: int,
    hours: float, conditions: Floats, on: Bools, start_cost: Floats, output: Floats, costs: Floats,
) -> None:  # fmt: skip
    for k in range(len(conditions)):
        _settle(
            rules, curves, first_row, knot, knot_cost, slope, free_piece, hours, conditions[k], on, start_cost,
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
