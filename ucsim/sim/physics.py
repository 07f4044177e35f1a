"""The rules of one period. The environments, the harness and the policies all use these kernels.

A period is `commit` (requests become statuses and output windows), `trip` for the units that fail,
`least_cost` or a policy's own set-points, then `settle` (the costs).
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, joining_kernel, lean_kernel
from ucsim.lanes import WIDTH
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.grid import Grid
from ucsim.sim.merit_order import clear, fuel_above_minimum, sum_of
from ucsim.sim.period_limits import PeriodRules

PLAIN_FIELDS = 6
"""The first so many fields of `Costs` are all that a case with no price on reserve has."""
_NONE_PENDING: Ints = np.zeros(0, np.int64)  # what states that an earlier release pickled are read with


class Override(IntEnum):
    """Why a unit did not do as it was asked."""

    NONE = 0
    MINIMUM_UP = 1
    MINIMUM_DOWN = 2
    MUST_RUN = 3
    RAMPING_DOWN = 4
    CANNOT_START = 5
    OUTAGE = 6
    TRIPPED = 7
    ORDERED = 8
    PERIOD_LIMITS = 9
    LINE_LIMIT = 10


class FleetState(NamedTuple):
    on: Bools
    age: Ints
    """Periods spent in the present status."""
    output: Floats
    available: Bools
    pending: Ints = _NONE_PENDING
    """For an ordered start: 1 if it comes in the next period, 2 in the one after, and so on. 0 if there is none."""

    def each(self, change: Callable[[Any], Any]) -> "FleetState":
        return FleetState._make(change(part) for part in self)


class Commitment(NamedTuple):
    """The statuses of a period, and the outputs that they allow."""

    on: Bools
    low: Floats
    high: Floats
    start_cost: Floats
    override: Ints
    pending: Ints = _NONE_PENDING
    """As in `FleetState`, after this period's orders."""

    @property
    def is_wanted(self) -> Bools:
        """Whether each unit is on, or ordered to start."""
        return self.on | (self.pending > 0)


class Costs(NamedTuple):
    fuel: float
    starts: float
    shortage: float
    surplus: float
    shortage_mw: float
    surplus_mw: float
    reserve: float = 0.0
    reserve_mw: float = 0.0
    """Of missing reserve."""

    @property
    def total(self) -> float:
        return self.fuel + self.starts + self.shortage + self.surplus + self.reserve

    def by_name(self, prices_reserve: bool) -> dict[str, Any]:
        return dict(zip(self._fields if prices_reserve else self._fields[:PLAIN_FIELDS], self, strict=False))


_Pickled = TypeVar("_Pickled", FleetState, Commitment)


def with_pending(pickled: _Pickled) -> _Pickled:
    """What an earlier release pickled has no pending starts."""
    return pickled._replace(pending=np.zeros(pickled.on.shape, np.int64)) if not pickled.pending.size else pickled


def total_costs(costs: Floats) -> Floats:
    """By episode, for the fields of `Costs` by [episode, field]. Those of reserve may be left out."""
    total: Floats = costs[:, 0] + costs[:, 1] + costs[:, 2] + costs[:, 3]
    return total + costs[:, PLAIN_FIELDS] if costs.shape[1] > PLAIN_FIELDS else total


def commit(grid: Grid, state: FleetState, request: Bools, period: int) -> Commitment:
    """Apply the units' rules to the requested statuses. `_commit` states the rules."""
    count = len(request)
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
        _commit(grid.units, grid.tiers, *state, request, *filled)
        return result
    rules = grid.limits.rules(grid.units, period, state.on, state.age, state.output)
    _commit(rules.units, grid.tiers, *state, request & ~rules.is_barred, *filled)
    _keep_period_limits(rules, state, request, result)
    return result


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
    knot = grid.knots(conditions.renewable_low, conditions.renewable_high)
    curves = (grid.units, grid.curves, grid.first_row, knot, grid.knot_cost, grid.slope, grid.free_piece, grid.hours)
    return Costs(*_settle(*curves, conditions.demand, commitment.on, commitment.start_cost, output))


def advance(state: FleetState, commitment: Commitment, output: Floats) -> FleetState:
    """The state after a period. A unit that switched has an age of 1."""
    age = np.where(commitment.on == state.on, state.age + 1, 1)
    return FleetState(commitment.on, age, output, state.available, commitment.pending)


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

    `conditions` are by [episode, field of `Conditions`]. It is for one bus, no price on reserve and constant limits.
    """
    assert grid.limits is None
    fleet = (grid.units, grid.curves, grid.first_row, grid.merit, grid.tiers)
    residual = (grid.knot, grid.knot_cost, grid.slope, grid.prices, grid.free_piece, grid.hours)
    _step_all(*fleet, *residual, *states, requests, conditions, available, overrides, costs, _empty_offers(grid))


@joining_kernel(clear)
def _step_all(
    units: Records, curves: Floats, first_row: Ints, merit: Ints, tiers: Records, knot: Floats, knot_cost: Floats,
    slope: Floats, prices: Floats, free_piece: int, hours: float, was_on: Bools, age: Ints, output: Floats,
    was_available: Bools, pending: Ints, requests: Bools, conditions: Floats, available: Bools, overrides: Ints,
    costs: Floats, offers: Floats,
) -> None:  # fmt: skip
    """For each episode k: commit, trip, dispatch at least cost and settle, then move the state on in place.

    age ← age + 1 if the status is unchanged, else 1
    was_on ← on,  was_available ← available,  output ← the dispatch
    """
    # The grid is passed field by field: numba takes longer to unpack a named tuple than to step ten units.
    on, ordered = np.empty(len(units), np.bool_), np.empty(len(units), np.int64)
    low, high, start_cost = np.empty(len(units)), np.empty(len(units)), np.empty(len(units))
    placed = np.empty(len(knot))
    for k in range(len(conditions)):
        demand, renewable_low, renewable_high = conditions[k, 0], conditions[k, 1], conditions[k, 2]
        for j in range(len(knot)):
            placed[j] = knot[j] + (renewable_low if j < free_piece else renewable_high)
        _commit(
            units, tiers, was_on[k], age[k], output[k], was_available[k], pending[k], requests[k],
            on, low, high, start_cost, overrides[k], ordered,
        )  # fmt: skip
        _trip(available[k], on, low, high, start_cost, overrides[k], ordered)
        clear(curves, first_row, merit, prices, placed, slope, demand, low, high, offers, output[k])
        settled = _settle(
            units, curves, first_row, placed, knot_cost, slope, free_piece, hours, demand, on, start_cost, output[k]
        )
        for part, cost in enumerate(settled):
            costs[k, part] = cost
        # Each array has a loop of its own, which the compiler can then vectorise.
        for i in range(len(units)):
            age[k, i] = age[k, i] * (on[i] == was_on[k, i]) + 1
        for i in range(len(units)):
            was_on[k, i] = on[i]
        for i in range(len(units)):
            was_available[k, i] = available[k, i]
        for i in range(len(units)):
            pending[k, i] = ordered[i]


@lean_kernel
def _commit(
    units: Records,
    tiers: Records,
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
    start costs the last tier whose lag ≤ age, or else the first tier.
    """
    # The first loop has no branches, so the compiler can take several units at once.
    for i in range(len(units)):
        unit, is_ordered = units[i], was_pending[i] > 0
        is_wanted = request[i] | (unit.must_run > 0)
        would_stop, would_start = was_on[i] & ~is_wanted & ~is_ordered, is_wanted & ~was_on[i] & ~is_ordered
        is_locked_on = would_stop & (age[i] < unit.min_up)
        is_ramping_down = would_stop & ~is_locked_on & (last[i] > unit.stop_reach + unit.tolerance)
        is_locked_off = age[i] + unit.notice < unit.min_down
        is_accepted = would_start & available[i] & ~is_locked_off & (unit.start_reach >= unit.minimum - unit.tolerance)
        is_due = is_ordered | is_locked_on | is_ramping_down | is_accepted | (is_wanted & was_on[i])
        why_off = Override.MINIMUM_DOWN if is_locked_off else Override.CANNOT_START
        why_off = why_off if available[i] else Override.OUTAGE
        why_on = Override.ORDERED if is_ordered else Override.MINIMUM_UP if is_locked_on else Override.RAMPING_DOWN
        why_on = Override.MUST_RUN if unit.must_run else why_on
        override[i] = (Override.NONE if is_due == request[i] else why_on if is_due else why_off).value
        countdown = unit.notice + 1 if is_accepted else was_pending[i]
        runs = is_due & (countdown <= 1)
        on[i], pending[i] = runs, max(countdown - 1, 0)
        from_last = max(unit.minimum, last[i] - unit.ramp_down), min(unit.maximum, last[i] + unit.ramp_up)
        from_start = unit.minimum, max(unit.minimum, unit.start_reach)
        lowest, highest = from_last if was_on[i] else from_start
        low[i], high[i] = lowest if runs else 0.0, lowest if is_ramping_down else highest if runs else 0.0
    for i in range(len(units)):
        start_cost[i] = 0.0
    for i in range(len(units)):
        if on[i] > was_on[i]:
            first, end = np.uint64(units[i].first_tier), np.uint64(units[i].end_tier)
            for k in range(first, end):
                start_cost[i] = tiers[k].cost if (k == first) | (tiers[k].lag <= age[i]) else start_cost[i]


@lean_kernel
def _trip(
    available: Bools, on: Bools, low: Floats, high: Floats, start_cost: Floats, override: Ints, pending: Ints
) -> None:
    """Each unit that is on or ordered but unavailable becomes off and TRIPPED, with no window, start cost or order."""
    for i in range(len(on)):
        if not available[i] and (on[i] or pending[i] > 0):
            on[i], low[i], high[i], start_cost[i], override[i] = False, 0.0, 0.0, 0.0, Override.TRIPPED.value
            pending[i] = 0


@joining_kernel(clear)
def _least_cost(
    curves: Floats, first_row: Ints, merit: Ints, prices: Floats, knot: Floats, slope: Floats, demand: float,
    low: Floats, high: Floats, offers: Floats, output: Floats,
) -> float:  # fmt: skip
    """`clear`, for a caller in Python."""
    return clear(curves, first_row, merit, prices, knot, slope, demand, low, high, offers, output)


@joining_kernel(fuel_above_minimum, is_lean=True)
def _settle(
    units: Records, curves: Floats, first_row: Ints, knot: Floats, knot_cost: Floats, slope: Floats, free_piece: int,
    hours: float, demand: float, on: Bools, start_cost: Floats, output: Floats,
) -> tuple[float, float, float, float, float, float]:  # fmt: skip
    """The plain fields of `Costs` for one period, whose residual cost has these knots.

        fuel = hours · (Σ over running units of cost_at_minimum + fuel_above_minimum)
        starts = Σ over running units of start_cost
        imbalance = hours · residual cost(demand − Σ output)

    A unit that is off has no output and no start cost. The residual cost is convex, so it is the highest of its linear
    pieces. It counts as shortage above the renewables' range, and as surplus below it.
    """
    fuel, starts, left = fuel_above_minimum(curves, first_row, output), sum_of(start_cost), demand - sum_of(output)
    other = 0.0  # two sums take turns, since each addition must wait for the last
    for i in range(len(units)):
        fuel, other = other, fuel + units[i].cost_at_minimum * on[i]
    fuel += other
    imbalance = knot_cost[0] + slope[0] * (left - knot[0])
    for k in range(len(knot)):
        imbalance = max(imbalance, knot_cost[k] + slope[k + 1] * (left - knot[k]))
    short, over = max(left - knot[free_piece], 0.0), max(knot[free_piece - 1] - left, 0.0)
    return (
        hours * fuel,
        starts,
        hours * imbalance * (short > 0),
        hours * imbalance * (over > 0),
        short,
        over,
    )
