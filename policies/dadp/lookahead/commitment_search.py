"""The commitment that minimises a period's expected cost plus value to go, under true balance.

For a given commitment each demand state clears by merit order over the units' convex offers. The search
keeps every state's clearing point and moves it as units flip, so a trial costs a few segments' work.
To flip a unit is to switch it from on to off, or from off to on.
By convexity a flip can save no more than it would at the present prices, which screens out most trials.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel, step

_SHORTLIST = 12  # units near indifference, tried in pairs
_EXHAUSTIVE = 7  # the nearest of those, tried in every combination
_MOST_ROUNDS = 50


class PeriodMarket(NamedTuple):
    """The offers of one period. Offers differ by head: by the lattice node that the period leads to, and, if renewables
    are uncertain, by their range.

    After the units come the residual (renewables, imbalance and markets), which can clear any demand, and any
    plants. These count as units that are always on.
    """

    first: Ints
    """Unit i has the segments first[i] to first[i + 1]."""
    owner: Ints
    """By segment: its unit."""
    width: Floats
    """By [head, segment], in MW. Only the renewables' range differs by head."""
    slope: Floats
    """By [head, segment]."""
    order: Ints
    """By [head, rank]: segments in the order in which they are dispatched."""
    low: Floats
    """By unit: its lowest output if it runs."""
    cost_at_low: Floats
    """By [head, unit]: what running at `low` costs over being off."""
    head: Ints
    """By demand state, as are the next three."""
    demand: Floats
    chance: Floats
    tripped: Ints
    """The unit that gives nothing even if it is on, or −1. Its segments have no width there, and it has no cost."""
    top: Floats
    """By thermal unit: what its output and its room add up to if it runs."""
    credit: Floats
    """By [requirement, thermal unit], as `RequirementRows.credits` gives it."""
    needed: Floats
    """By requirement, as is `room_weight`."""
    room_weight: Floats
    shortfall_tiers: Floats
    """By [requirement, tier, width or price]."""

    @property
    def works(self) -> Bools:
        """By [demand state, unit]: whether it gives anything if it is on."""
        return np.asarray(self.tripped[:, None] != np.arange(len(self.low)))

    def credit_earned(self, prices: Floats) -> Floats:
        """By thermal unit: what its credits are expected to earn, at prices by [demand state, requirement]."""
        return np.asarray((self.credit * ((self.chance * prices.T) @ self.works[:, : len(self.top)])).sum(axis=0))


class Clearing(NamedTuple):
    """The search's state. The fields from `marginal` to `displaced_price` are by demand state."""

    on: Bools
    rank_of: Ints
    """By [head, segment]."""
    marginal: Ints
    """The rank of the marginal segment."""
    supply: Floats
    """The MW of all that is on and ranks below the marginal segment. `cost` is what those MW cost."""
    cost: Floats
    price: Floats
    row_price: Floats
    """By [demand state, requirement]."""
    displaced_price: Floats
    """The price of room where no thermal unit is marginal, and else 0. A unit's output then costs the fleet room."""
    credit: Floats
    """By requirement: the sum over the units that are on."""


@kernel
def search(
    market: PeriodMarket, free: Ints, is_convex: bool, clearing: Clearing, saving: Floats, output: Floats
) -> None:
    """Flip the `free` units of `clearing.on`, in a local search for the least expected cost

        Σ_k chance(k) · [Σ over units i that are on of extra(head(k), i) + Σ_s slope(head(k), s) · mw(k, s)],

    where in each demand state k the segments s of those units are filled in `order` until demand(k) is met. The
    shortfalls that this dispatch leaves are paid for, but do not change it. A round
    tries single flips, then pairs, then every combination of a few units. It ends when none of those helps.

    If the order is that of the slopes, the market `is_convex`: each unit then starts from its best response to
    `clearing.price`, and trials are screened. `output` receives the dispatch by [demand state, unit]. `saving` is
    scratch space by free unit.
    """
    for i in free:
        if is_convex and _flip_saving(market, clearing, i) > 0.0:
            clearing.on[i] = not clearing.on[i]
    best = _clear_from_scratch(market, clearing)
    for _ in range(_MOST_ROUNDS):
        before = best
        listed = _shortlist(market, clearing, free, saving)
        tolerance = 1e-12 * abs(best)
        least_saving = tolerance if is_convex else -np.inf
        for f in range(len(free)):
            if saving[f] > least_saving and _flip_saving(market, clearing, free[f]) > least_saving:
                best = _try_combinations(market, clearing, free[f : f + 1], best, tolerance)
        if best == before:
            best = _try_pairs(market, clearing, free[:listed], saving, best, tolerance, least_saving)
        if best == before and listed > 2 and saving[0] > least_saving:
            best = _try_combinations(market, clearing, free[: min(listed, _EXHAUSTIVE)], best, tolerance)
        if best == before:
            break
    _read_dispatch(market, clearing, output)


@step
def _flip_saving(market: PeriodMarket, clearing: Clearing, i: int) -> float:
    """What flipping unit i would save at the present prices. In a convex market the true saving is no greater."""
    running = 0.0
    for k in range(len(market.head)):
        h, price = market.head[k], clearing.price[k]
        net = market.cost_at_low[h, i] - (price - clearing.displaced_price[k]) * market.low[i]
        for r in range(len(market.needed)):
            net -= clearing.row_price[k, r] * market.credit[r, i]
        for s in range(market.first[i], market.first[i + 1]):
            net += min(market.slope[h, s] - price, 0.0) * market.width[h, s]
        running += market.chance[k] * net * (market.tripped[k] != i)
    return running if clearing.on[i] else -running


@step
def _shortlist(market: PeriodMarket, clearing: Clearing, free: Ints, saving: Floats) -> int:
    """Move the units with the highest savings to the front of `free`, and return how many were moved."""
    for f in range(len(free)):
        saving[f] = _flip_saving(market, clearing, free[f])
    listed = min(len(free), _SHORTLIST)
    for front in range(listed):
        top = front
        for f in range(front + 1, len(free)):
            if saving[f] > saving[top]:
                top = f
        free[front], free[top], saving[front], saving[top] = free[top], free[front], saving[top], saving[front]
    return listed


@step
def _try_pairs(
    market: PeriodMarket,
    clearing: Clearing,
    units: Ints,
    saving: Floats,
    best: float,
    tolerance: float,
    least_saving: float,
) -> float:
    """Keep the first flip of two `units` that beats `best`. Returns the expected cost afterwards."""
    for a in range(len(units)):
        if saving[a] <= least_saving:
            break
        alone = _flip(market, clearing, units[a])
        for b in range(a + 1, len(units)):
            if alone - _flip_saving(market, clearing, units[b]) < best - least_saving:
                paired = _try_combinations(market, clearing, units[b : b + 1], best, tolerance)
                if paired < best:
                    return paired
        _flip(market, clearing, units[a])
    return best


@step
def _try_combinations(market: PeriodMarket, clearing: Clearing, units: Ints, best: float, tolerance: float) -> float:
    """Walk every combination of flips in Gray-code order, and keep the one that beats `best` by most."""
    flipped = kept = 0
    for count in range(1, 1 << len(units)):
        bit = 0
        while not count >> bit & 1:
            bit += 1
        flipped ^= 1 << bit
        value = _flip(market, clearing, units[bit])
        if value < best - tolerance:
            best, kept = value, flipped
    for bit in range(len(units)):
        if (flipped ^ kept) >> bit & 1:
            _flip(market, clearing, units[bit])
    return best


@step
def _clear_from_scratch(market: PeriodMarket, clearing: Clearing) -> float:
    """Clear every demand state for `clearing.on`, and return the expected cost."""
    for h in range(len(market.order)):
        for rank in range(market.order.shape[1]):
            clearing.rank_of[h, market.order[h, rank]] = rank
    for r in range(len(market.needed)):
        for i in range(len(market.top)):
            clearing.credit[r] += market.credit[r, i] * clearing.on[i]
    for k in range(len(market.head)):
        clearing.marginal[k], clearing.supply[k], clearing.cost[k] = 0, 0.0, 0.0
        for i in range(len(clearing.on)):
            if clearing.on[i] and market.tripped[k] != i:
                clearing.supply[k] += market.low[i]
                clearing.cost[k] += market.cost_at_low[market.head[k], i]
    return _clear(market, clearing)


@step
def _flip(market: PeriodMarket, clearing: Clearing, i: int) -> float:
    """Switch unit i on or off, clear again, and return the expected cost."""
    clearing.on[i] = not clearing.on[i]
    sign = 1.0 if clearing.on[i] else -1.0
    for r in range(len(market.needed)):
        clearing.credit[r] += sign * market.credit[r, i]
    for k in range(len(market.head)):
        if market.tripped[k] == i:
            continue
        h = market.head[k]
        mw, cost = market.low[i], market.cost_at_low[h, i]
        for s in range(market.first[i], market.first[i + 1]):
            if clearing.rank_of[h, s] < clearing.marginal[k]:
                mw += market.width[h, s]
                cost += market.width[h, s] * market.slope[h, s]
        clearing.supply[k] += sign * mw
        clearing.cost[k] += sign * cost
    return _clear(market, clearing)


@step
def _clear(market: PeriodMarket, clearing: Clearing) -> float:
    """Walk each state's marginal segment to where supply meets demand, and return the expected cost."""
    expected = 0.0
    for k in range(len(market.head)):
        h, rank, cost = np.uint64(market.head[k]), clearing.marginal[k], clearing.cost[k]
        shortfall = market.demand[k] - clearing.supply[k]
        while shortfall < 0.0:
            rank -= 1
            s = np.uint64(market.order[h, np.uint64(rank)])
            width = market.width[h, s] * clearing.on[np.uint64(market.owner[s])]
            shortfall += width
            cost -= width * market.slope[h, s]
        while True:
            s = np.uint64(market.order[h, np.uint64(rank)])
            width = market.width[h, s] * clearing.on[np.uint64(market.owner[s])]
            if shortfall < width:
                break
            rank += 1
            shortfall -= width
            cost += width * market.slope[h, s]
        clearing.marginal[k], clearing.cost[k], clearing.supply[k] = rank, cost, market.demand[k] - shortfall
        clearing.price[k] = market.slope[h, s]
        expected += market.chance[k] * (cost + shortfall * market.slope[h, s])
    return expected + _shortfall_cost(market, clearing) if len(market.needed) else expected


@step
def _shortfall_cost(market: PeriodMarket, clearing: Clearing) -> float:
    """The expected cost of the shortfalls in a cleared market. It sets the requirements' prices."""
    units, expected = len(market.top), 0.0
    for k in range(len(market.head)):
        h, marginal = market.head[k], clearing.marginal[k]
        is_thermal = market.owner[market.order[h, marginal]] < units
        thermal = market.demand[k] if is_thermal else clearing.supply[k]
        for i in range(units, len(market.low)):
            thermal -= market.low[i]
        for s in range(market.first[units], market.first[-1]):
            thermal -= market.width[h, s] * (clearing.rank_of[h, s] < marginal)
        clearing.displaced_price[k] = 0.0
        for r in range(len(market.needed)):
            missing, price = market.needed[r] + market.room_weight[r] * thermal - clearing.credit[r], 0.0
            if market.tripped[k] >= 0:
                missing += market.credit[r, market.tripped[k]] * clearing.on[market.tripped[k]]
            for tier in market.shortfall_tiers[r]:
                if missing > 1e-9 * abs(clearing.credit[r]):
                    price = tier[1]
                    expected += market.chance[k] * price * min(missing, tier[0])
                    missing -= tier[0]
            clearing.row_price[k, r] = price
            clearing.displaced_price[k] += 0.0 if is_thermal else price * market.room_weight[r]
    return expected


@step
def _read_dispatch(market: PeriodMarket, clearing: Clearing, output: Floats) -> None:
    for k in range(len(market.head)):
        h, marginal = market.head[k], clearing.marginal[k]
        for i in range(len(clearing.on)):
            mw = market.low[i]
            for s in range(market.first[i], market.first[i + 1]):
                if clearing.rank_of[h, s] < marginal:
                    mw += market.width[h, s]
            output[k, i] = mw if clearing.on[i] and market.tripped[k] != i else 0.0
        output[k, market.owner[market.order[h, marginal]]] += market.demand[k] - clearing.supply[k]
