"""The rules of one period. The environments, the harness and the policies all use these kernels.

A period is `commit` (requests become statuses and output windows), `trip` for the units that fail,
`least_cost` or a policy's own set-points, then `settle` (the costs).
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, kernel, lean_kernel, step
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.grid import Grid
from ucsim.sim.period_limits import PeriodRules

_MOST_SECANTS = 100
_CLEARED = 1e-13  # the mismatch, as a share of supply, at which supply counts as equal to demand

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
    price = _clear(grid.units, grid.pieces, grid.prices, knot, grid.slope, conditions.demand, low, high, output)
    return output, price


def trip(commitment: Commitment, available: Bools) -> None:
    """Failed units stop at once, whatever their limits say. A start that fails is not paid for, and an order lapses."""
    _trip(available, *commitment)


def settle(grid: Grid, conditions: Conditions, commitment: Commitment, output: Floats) -> Costs:
    """The period's costs. `_settle` gives the formulas."""
    knot = grid.knots(conditions.renewable_low, conditions.renewable_high)
    curves = (grid.units, grid.pieces, knot, grid.knot_cost, grid.slope, grid.free_piece, grid.hours)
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
    _step_all(*grid[:-1], *states, requests, conditions, available, overrides, costs)


@kernel
def _step_all(
    units: Records, pieces: Records, tiers: Records, knot: Floats, knot_cost: Floats, slope: Floats, prices: Floats,
    free_piece: int, hours: float, was_on: Bools, age: Ints, output: Floats, was_available: Bools, pending: Ints,
    requests: Bools, conditions: Floats, available: Bools, overrides: Ints, costs: Floats,
) -> None:  # fmt: skip
    """For each episode k: commit, trip, dispatch at least cost and settle, then move the state on in place.

    age ← age + 1 if the status is unchanged, else 1
    was_on ← on,  was_available ← available,  output ← the dispatch
    """
    # The grid is passed field by field: numba takes longer to unpack a named tuple than to step ten units.
    on, low, high, start_cost = (
        np.empty(len(units), np.bool_),
        np.empty(len(units)),
        np.empty(len(units)),
        np.empty(len(units)),
    )
    placed = np.empty(len(knot))
    for k in range(len(conditions)):
        demand, renewable_low, renewable_high = conditions[k, 0], conditions[k, 1], conditions[k, 2]
        for j in range(len(knot)):
            placed[j] = knot[j] + (renewable_low if j < free_piece else renewable_high)
        _commit(
            units,
            tiers,
            was_on[k],
            age[k],
            output[k],
            was_available[k],
            pending[k],
            requests[k],
            on,
            low,
            high,
            start_cost,
            overrides[k],
            pending[k],
        )
        _trip(available[k], on, low, high, start_cost, overrides[k], pending[k])
        _clear(units, pieces, prices, placed, slope, demand, low, high, output[k])
        settled = _settle(units, pieces, placed, knot_cost, slope, free_piece, hours, demand, on, start_cost, output[k])
        for part, cost in enumerate(settled):
            costs[k, part] = cost
        for i in range(len(units)):
            age[k, i] = age[k, i] * (on[i] == was_on[k, i]) + 1
            was_on[k, i], was_available[k, i] = on[i], available[k, i]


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
    for i in range(len(units)):
        unit, reason = units[i], Override.NONE
        on[i] = request[i] or unit.must_run
        low[i] = high[i] = start_cost[i] = 0.0
        countdown = was_pending[i]
        if countdown > 0:
            on[i], reason = True, Override.ORDERED
        elif was_on[i] and not on[i]:
            if age[i] < unit.min_up:
                on[i], reason = True, Override.MINIMUM_UP
            elif last[i] > unit.stop_reach + unit.tolerance:
                on[i], reason = True, Override.RAMPING_DOWN
        elif on[i] and not was_on[i]:
            if not available[i]:
                on[i], reason = False, Override.OUTAGE
            elif age[i] + unit.notice < unit.min_down:
                on[i], reason = False, Override.MINIMUM_DOWN
            elif unit.start_reach < unit.minimum - unit.tolerance:
                on[i], reason = False, Override.CANNOT_START
            else:
                countdown = unit.notice + 1
        if on[i] == request[i]:
            reason = Override.NONE
        elif on[i] and unit.must_run:
            reason = Override.MUST_RUN
        override[i], pending[i] = reason.value, max(countdown - 1, 0)
        on[i] = on[i] and countdown <= 1
        if on[i] and was_on[i]:
            low[i] = max(unit.minimum, last[i] - unit.ramp_down)
            high[i] = low[i] if reason == Override.RAMPING_DOWN else min(unit.maximum, last[i] + unit.ramp_up)
        elif on[i]:
            low[i], high[i] = unit.minimum, max(unit.minimum, unit.start_reach)
            for k in range(unit.first_tier, unit.end_tier):
                if k == unit.first_tier or tiers[k].lag <= age[i]:
                    start_cost[i] = tiers[k].cost


@lean_kernel
def _trip(
    available: Bools, on: Bools, low: Floats, high: Floats, start_cost: Floats, override: Ints, pending: Ints
) -> None:
    """Each unit that is on or ordered but unavailable becomes off and TRIPPED, with no window, start cost or order."""
    for i in range(len(on)):
        if not available[i] and (on[i] or pending[i] > 0):
            on[i], low[i], high[i], start_cost[i], override[i] = False, 0.0, 0.0, 0.0, Override.TRIPPED.value
            pending[i] = 0


@lean_kernel
def _clear(
    units: Records,
    pieces: Records,
    prices: Floats,
    knot: Floats,
    slope: Floats,
    demand: float,
    low: Floats,
    high: Floats,
    output: Floats,
) -> float:
    """Economic dispatch: find the price λ at which supply(λ) = demand, fill `output`, and return λ.

        supply(λ) = Σ_i offered_i(λ) + what renewables and imbalance cover at λ

    Supply rises with λ. It jumps at a linear piece's marginal cost, and slopes along a quadratic's. Bisection over
    `prices` finds the jump or the slope that holds demand, and on a slope secant steps narrow the bracket. Each output
    is then interpolated between the unit's offers at the bracket's ends, so tied units share the margin pro rata.
    """
    # Position 2k is just below prices[k], and 2k + 1 just above it. Past the ends, imbalance takes the rest.
    # `short` and `ample` are the supply at the lower and upper ends of the bracket.
    below, above = 0, 2 * len(prices) - 1
    short = ample = np.nan
    while above - below > 1:
        middle = (below + above) // 2
        supply = _supply(units, pieces, knot, slope, low, high, prices[middle // 2], middle % 2 == 1)
        if supply < demand:
            below, short = middle, supply
        else:
            above, ample = middle, supply
    cheap, dear, is_sloped = prices[below // 2], prices[above // 2], below % 2 == 1
    if np.isnan(short):
        short = _supply(units, pieces, knot, slope, low, high, cheap, is_sloped)
    if np.isnan(ample):
        ample = _supply(units, pieces, knot, slope, low, high, dear, not is_sloped)
    # The slope bends where a quadratic meets an end of its window. Secants are exact between the bends.
    for attempt in range(_MOST_SECANTS if is_sloped else 0):
        if min(demand - short, ample - demand) <= _CLEARED * (abs(short) + abs(ample)):
            break
        price = cheap + (dear - cheap) * (0.5 if attempt % 3 == 2 else (demand - short) / (ample - short))
        supply = _supply(units, pieces, knot, slope, low, high, price, price < dear)
        if supply < demand:
            cheap, short = price, supply
        else:
            dear, ample = price, supply
    share = min(max((demand - short) / (ample - short), 0.0), 1.0) if ample > short else 0.0
    for i in range(len(units)):
        first = _offered(units[i], pieces, cheap, is_sloped, low[i], high[i])
        output[i] = first + share * (_offered(units[i], pieces, dear, not is_sloped, low[i], high[i]) - first)
    return float(cheap + share * (dear - cheap))


@step
def _supply(
    units: Records,
    pieces: Records,
    knot: Floats,
    slope: Floats,
    low: Floats,
    high: Floats,
    price: float,
    takes_ties: bool,
) -> float:
    """The MW offered at a price by units, renewables and imbalance. `takes_ties` includes offers at that very price."""
    k = 0
    while k + 1 < len(knot) and (price > slope[k + 1] or (price == slope[k + 1] and takes_ties)):
        k += 1
    total: float = knot[k]
    for i in range(len(units)):
        total += _offered(units[i], pieces, price, takes_ties, low[i], high[i])
    return total


@step
def _offered(unit: Any, pieces: Records, price: float, takes_ties: bool, low: float, high: float) -> float:
    """The output in [low, high] up to which the unit's marginal cost is below the price."""
    # Free of branches, which would be mispredicted half the time.
    mw: float = unit.minimum
    for k in range(np.uint64(unit.first_piece), np.uint64(unit.end_piece)):
        piece = pieces[k]
        is_taken = (price > piece.slope) | ((price == piece.slope) & takes_ties)
        share = min(max((price - piece.slope) * piece.mw_per_price, 0.0), piece.end - piece.start)
        mw += share if piece.a > 0 else (piece.end - piece.start) * is_taken
    return min(max(mw, low), high)


@lean_kernel
def _settle(
    units: Records, pieces: Records, knot: Floats, knot_cost: Floats, slope: Floats, free_piece: int, hours: float,
    demand: float, on: Bools, start_cost: Floats, output: Floats,
) -> tuple[float, float, float, float, float, float]:  # fmt: skip
    """The plain fields of `Costs` for one period, whose residual cost has these knots.

        fuel = hours · Σ over running units of (cost_at_minimum + Σ over pieces of mw · (slope + a · mw))
        starts = Σ over running units of start_cost
        imbalance = hours · residual cost(demand − Σ output)

    Here mw is the part of the output that lies in the piece. The residual cost is convex, so it is the highest of its
    linear pieces. It counts as shortage above the renewables' range, and as surplus below it.
    """
    fuel, starts, left = 0.0, 0.0, demand
    for i in range(len(units)):
        if on[i]:
            fuel += units[i].cost_at_minimum
            starts += start_cost[i]
            left -= output[i]
            for k in range(units[i].first_piece, units[i].end_piece):
                mw = max(min(output[i], pieces[k].end) - pieces[k].start, 0.0)
                fuel += mw * (pieces[k].slope + pieces[k].a * mw)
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
