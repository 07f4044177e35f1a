"""The rules of one period. The environments, the harness and the policies all use these kernels.

A period is `commit` (requests become statuses and output windows), then `least_cost` or a policy's own
set-points, then `settle` (the costs).
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ucsim.model.arrays import MW_TOLERANCE, Bools, Floats, Ints, Records, kernel, step
from ucsim.sim.grid import Grid

_MOST_SECANTS = 100


class Override(IntEnum):
    """Why a unit did not do as it was asked."""

    NONE = 0
    MINIMUM_UP = 1
    MINIMUM_DOWN = 2
    MUST_RUN = 3
    RAMPING_DOWN = 4
    CANNOT_START = 5


class FleetState(NamedTuple):
    on: Bools
    age: Ints
    """Periods spent in the present status."""
    output: Floats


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
    count = len(request)
    result = Commitment(
        np.empty(count, np.bool_),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
    )
    _commit(grid.units, grid.tiers, *state, request, *result)
    return result


def action_masks(grid: Grid, state: FleetState) -> Bools:
    """For each unit in turn, whether asking for off has any effect, then whether asking for on has."""
    everyone = np.ones(len(state.on), dtype=bool)
    refusal = commit(grid, state, ~everyone).override
    may_stop = (refusal == Override.NONE) | (refusal == Override.RAMPING_DOWN)
    return np.column_stack([may_stop, commit(grid, state, everyone).on]).ravel()


def least_cost(grid: Grid, period: int, demand: float, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The cheapest outputs within the windows for this period alone, and the marginal price."""
    output = np.empty(len(low))
    price = _clear(
        grid.units, grid.pieces, grid.prices, grid.knot[period], grid.slope, demand, low, high, output
    )
    return output, price


def settle(grid: Grid, period: int, demand: float, commitment: Commitment, output: Floats) -> Costs:
    fuel, starts, supplied = _unit_costs(
        grid.units, grid.pieces, commitment.on, commitment.start_cost, output
    )
    knot, free = grid.knot[period], grid.free_piece
    left = demand - supplied
    imbalance = grid.hours * _residual_cost(knot, grid.knot_cost, grid.slope, left)
    shortage_mw, surplus_mw = max(left - float(knot[free]), 0.0), max(float(knot[free - 1]) - left, 0.0)
    shortage, surplus = (imbalance, 0.0) if shortage_mw else (0.0, imbalance)
    return Costs(grid.hours * fuel, starts, shortage, surplus, shortage_mw, surplus_mw)


def advance(state: FleetState, on: Bools, output: Floats) -> FleetState:
    return FleetState(on, state.age * (on == state.on) + 1, output)


@kernel
def _commit(
    units: Records,
    tiers: Records,
    was_on: Bools,
    age: Ints,
    last: Floats,
    request: Bools,
    on: Bools,
    low: Floats,
    high: Floats,
    start_cost: Floats,
    override: Ints,
) -> None:
    for i in range(len(units)):
        unit = units[i]
        reason = Override.NONE
        if not request[i] and unit.must_run:
            reason = Override.MUST_RUN
        elif was_on[i] and not request[i]:
            if age[i] < unit.min_up:
                reason = Override.MINIMUM_UP
            elif last[i] > unit.stop_reach + MW_TOLERANCE:
                reason = Override.RAMPING_DOWN
        elif request[i] and not was_on[i]:
            if age[i] < unit.min_down:
                reason = Override.MINIMUM_DOWN
            elif unit.start_reach < unit.minimum - MW_TOLERANCE:
                reason = Override.CANNOT_START
        override[i] = reason.value
        on[i] = request[i] == (reason == Override.NONE)
        if on[i] and was_on[i]:
            low[i] = max(unit.minimum, last[i] - unit.ramp_down)
            high[i] = low[i] if reason == Override.RAMPING_DOWN else min(unit.maximum, last[i] + unit.ramp_up)
        elif on[i]:
            low[i], high[i] = unit.minimum, max(unit.minimum, unit.start_reach)
            for k in range(unit.first_tier, unit.end_tier):
                if k == unit.first_tier or tiers[k].lag <= age[i]:
                    start_cost[i] = tiers[k].cost


@kernel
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
    """Find where the supply curve meets demand, first among its jumps and then on the slope between two."""
    # Position 2k is just below prices[k], and 2k + 1 just above it. Past the ends, imbalance takes the rest.
    below, above = 0, 2 * len(prices) - 1
    while above - below > 1:
        middle = (below + above) // 2
        if _supply(units, pieces, knot, slope, low, high, prices[middle // 2], middle % 2 == 1) < demand:
            below = middle
        else:
            above = middle
    cheap, dear, is_sloped = prices[below // 2], prices[above // 2], below % 2 == 1
    short = _supply(units, pieces, knot, slope, low, high, cheap, is_sloped)
    ample = _supply(units, pieces, knot, slope, low, high, dear, not is_sloped)
    # The slope bends where a quadratic meets an end of its window. Secants are exact between the bends.
    for attempt in range(_MOST_SECANTS if is_sloped else 0):
        if min(demand - short, ample - demand) <= 1e-3 * MW_TOLERANCE:
            break
        price = cheap + (dear - cheap) * (0.5 if attempt % 2 else (demand - short) / (ample - short))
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
    k = 0
    while k + 1 < len(knot) and (price > slope[k + 1] or (price == slope[k + 1] and takes_ties)):
        k += 1
    total: float = knot[k]
    for i in range(len(units)):
        total += _offered(units[i], pieces, price, takes_ties, low[i], high[i])
    return total


@step
def _offered(unit: Any, pieces: Records, price: float, takes_ties: bool, low: float, high: float) -> float:
    if low == high:
        return low
    mw: float = unit.minimum
    for k in range(unit.first_piece, unit.end_piece):
        piece = pieces[k]
        if price < piece.slope or (price == piece.slope and not takes_ties):
            break
        mw = min(piece.start + (price - piece.slope) / (2 * piece.a), piece.end) if piece.a > 0 else piece.end
    return min(max(mw, low), high)


@kernel
def _unit_costs(
    units: Records, pieces: Records, on: Bools, start_cost: Floats, output: Floats
) -> tuple[float, float, float]:
    """Fuel per hour, start costs and total output."""
    fuel = starts = total = 0.0
    for i in range(len(units)):
        if on[i]:
            fuel += units[i].cost_at_minimum
            starts += start_cost[i]
            total += output[i]
            for k in range(units[i].first_piece, units[i].end_piece):
                mw = max(min(output[i], pieces[k].end) - pieces[k].start, 0.0)
                fuel += mw * (pieces[k].slope + pieces[k].a * mw)
    return fuel, starts, total


@kernel
def _residual_cost(knot: Floats, knot_cost: Floats, slope: Floats, left: float) -> float:
    cost = knot_cost[0] + slope[0] * (left - knot[0])
    for k in range(len(knot)):
        cost = max(cost, knot_cost[k] + slope[k + 1] * (left - knot[k]))
    return float(cost)
