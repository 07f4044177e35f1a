"""The rules of one period. The environments, the harness and the policies all use these kernels.

A period is `commit` (requests become statuses and output windows), `trip` for the units that fail,
`least_cost` or a policy's own set-points, then `settle` (the costs).
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, kernel, lean_kernel, step
from ucsim.scenarios.conditions import Conditions
from ucsim.sim.grid import Grid

_MOST_SECANTS = 100
_CLEARED = 1e-13  # the mismatch, as a share of supply, at which supply counts as equal to demand

MONEY_FIELDS = 4
"""The first so many fields of `Costs` are money, and add up to its total. The rest are MW."""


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


class FleetState(NamedTuple):
    on: Bools
    age: Ints
    """Periods spent in the present status."""
    output: Floats
    available: Bools

    def each(self, change: Callable[[Any], Any]) -> "FleetState":
        return FleetState._make(change(part) for part in self)


class Commitment(NamedTuple):
    """The statuses of a period, and the outputs that they allow."""

    on: Bools
    low: Floats
    high: Floats
    start_cost: Floats
    override: Ints


class Costs(NamedTuple):
    fuel: float
    starts: float
    shortage: float
    surplus: float
    shortage_mw: float
    surplus_mw: float

    @property
    def total(self) -> float:
        return self.fuel + self.starts + self.shortage + self.surplus


def commit(grid: Grid, state: FleetState, request: Bools) -> Commitment:
    """Apply the units' rules to the requested statuses. `_commit` states the rules."""
    count = len(request)
    result = Commitment(
        np.empty(count, np.bool_),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
    )
    _commit(grid.units, grid.tiers, state.on, state.age, state.output, state.available, request, *result)
    return result


def action_masks(grid: Grid, state: FleetState) -> Bools:
    """For each unit in turn, whether asking for off has any effect, then whether asking for on has."""
    all_on = np.ones(len(state.on), dtype=bool)
    stop_override = commit(grid, state, ~all_on).override
    may_stop = (stop_override == Override.NONE) | (stop_override == Override.RAMPING_DOWN)
    return np.column_stack([may_stop, commit(grid, state, all_on).on]).ravel()


def least_cost(grid: Grid, conditions: Conditions, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The cheapest outputs within the windows for this period alone, and the marginal price."""
    output = np.empty(len(low))
    knot = grid.knots(conditions.renewable_low, conditions.renewable_high)
    price = _clear(grid.units, grid.pieces, grid.prices, knot, grid.slope, conditions.demand, low, high, output)
    return output, price


def trip(commitment: Commitment, available: Bools) -> None:
    """Failed units stop at once, whatever their limits say. One that was starting pays for no start."""
    _trip(available, *commitment)


def settle(grid: Grid, conditions: Conditions, commitment: Commitment, output: Floats) -> Costs:
    """The period's costs. `_settle` gives the formulas."""
    knot = grid.knots(conditions.renewable_low, conditions.renewable_high)
    return Costs(*_settle(grid, knot, conditions.demand, commitment.on, commitment.start_cost, output))


def advance(state: FleetState, on: Bools, output: Floats) -> FleetState:
    """The state after a period. A unit that switched has an age of 1."""
    return FleetState(on, np.where(on == state.on, state.age + 1, 1), output, state.available)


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

    `conditions` are by [episode, field of `Conditions`].
    """
    _step_all(*grid, *states, requests, conditions, available, overrides, costs)


@kernel
def _step_all(
    units: Records, pieces: Records, tiers: Records, knot: Floats, knot_cost: Floats, slope: Floats, prices: Floats,
    free_piece: int, hours: float, was_on: Bools, age: Ints, output: Floats, was_available: Bools,
    requests: Bools, conditions: Floats, available: Bools, overrides: Ints, costs: Floats,
) -> None:  # fmt: skip
    """For each episode k: commit, trip, dispatch at least cost and settle, then move the state on in place.

    age ← age + 1 if the status is unchanged, else 1
    was_on ← on,  was_available ← available,  output ← the dispatch
    """
    # The grid is passed field by field: numba takes longer to unpack a named tuple than to step ten units.
    grid = Grid(units, pieces, tiers, knot, knot_cost, slope, prices, free_piece, hours)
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
            requests[k],
            on,
            low,
            high,
            start_cost,
            overrides[k],
        )
        _trip(available[k], on, low, high, start_cost, overrides[k])
        _clear(units, pieces, prices, placed, slope, demand, low, high, output[k])
        for part, cost in enumerate(_settle(grid, placed, demand, on, start_cost, output[k])):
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
    request: Bools,
    on: Bools,
    low: Floats,
    high: Floats,
    start_cost: Floats,
    override: Ints,
) -> None:
    """Turn requests into statuses, output windows and start costs. `last` is the last period's output.

    A unit follows its request, and a must-run unit is asked to run, except that:

        it cannot stop   while age < min_up, or while last > stop_reach
        it cannot start  while it is unavailable, while age < min_down, or if start_reach < minimum

    `override` gets the reason wherever the status differs from the request. The window [low, high] is:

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
        if was_on[i] and not on[i]:
            if age[i] < unit.min_up:
                on[i], reason = True, Override.MINIMUM_UP
            elif last[i] > unit.stop_reach + unit.tolerance:
                on[i], reason = True, Override.RAMPING_DOWN
        elif on[i] and not was_on[i]:
            if not available[i]:
                on[i], reason = False, Override.OUTAGE
            elif age[i] < unit.min_down:
                on[i], reason = False, Override.MINIMUM_DOWN
            elif unit.start_reach < unit.minimum - unit.tolerance:
                on[i], reason = False, Override.CANNOT_START
        if on[i] == request[i]:
            reason = Override.NONE
        elif on[i] and unit.must_run:
            reason = Override.MUST_RUN
        override[i] = reason.value
        if on[i] and was_on[i]:
            low[i] = max(unit.minimum, last[i] - unit.ramp_down)
            high[i] = low[i] if reason == Override.RAMPING_DOWN else min(unit.maximum, last[i] + unit.ramp_up)
        elif on[i]:
            low[i], high[i] = unit.minimum, max(unit.minimum, unit.start_reach)
            for k in range(unit.first_tier, unit.end_tier):
                if k == unit.first_tier or tiers[k].lag <= age[i]:
                    start_cost[i] = tiers[k].cost


@lean_kernel
def _trip(available: Bools, on: Bools, low: Floats, high: Floats, start_cost: Floats, override: Ints) -> None:
    """Each unit that is on but unavailable becomes off, with the window [0, 0], no start cost, and TRIPPED."""
    for i in range(len(on)):
        if on[i] and not available[i]:
            on[i], low[i], high[i], start_cost[i], override[i] = False, 0.0, 0.0, 0.0, Override.TRIPPED.value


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
    grid: Grid, knot: Floats, demand: float, on: Bools, start_cost: Floats, output: Floats
) -> tuple[float, float, float, float, float, float]:
    """The fields of `Costs` for one period, whose residual cost has these knots.

        fuel = hours · Σ over running units of (cost_at_minimum + Σ over pieces of mw · (slope + a · mw))
        starts = Σ over running units of start_cost
        imbalance = hours · residual cost(demand − Σ output)

    Here mw is the part of the output that lies in the piece. The residual cost is convex, so it is the highest of its
    linear pieces. It counts as shortage above the renewables' range, and as surplus below it.
    """
    units, pieces = grid.units, grid.pieces
    fuel, starts, left = 0.0, 0.0, demand
    for i in range(len(units)):
        if on[i]:
            fuel += units[i].cost_at_minimum
            starts += start_cost[i]
            left -= output[i]
            for k in range(units[i].first_piece, units[i].end_piece):
                mw = max(min(output[i], pieces[k].end) - pieces[k].start, 0.0)
                fuel += mw * (pieces[k].slope + pieces[k].a * mw)
    imbalance = grid.knot_cost[0] + grid.slope[0] * (left - knot[0])
    for k in range(len(knot)):
        imbalance = max(imbalance, grid.knot_cost[k] + grid.slope[k + 1] * (left - knot[k]))
    short, over = max(left - knot[grid.free_piece], 0.0), max(knot[grid.free_piece - 1] - left, 0.0)
    return (
        grid.hours * fuel,
        starts,
        grid.hours * imbalance * (short > 0),
        grid.hours * imbalance * (over > 0),
        short,
        over,
    )
