"""Least-cost dispatch on one bus, and the fuel that it burns. Each vector operation handles eight units.

A block is eight consecutive units, and a row holds one piece of each of their cost curves. See `Grid.curves`.
"""

import numpy as np

from ucsim.arrays import Floats, Ints, step
from ucsim.lanes import WIDTH, greater, lesser, load, load_within, store, store_within, total
from ucsim.sim.physics.fleet_lanes import CURVATURE, MW_PER_PRICE, PIECE_START, PIECE_WIDTH, SLOPE

_MOST_SECANTS = 100
_STRIDE = 4  # pieces that are added up at once, since each addition must wait for the last
_CLEARED = 1e-13  # the mismatch, as a share of supply, at which supply counts as equal to demand
_TINY = 1e-200  # as good as the next price above zero, whose product with `MW_PER_PRICE` would be too small
_ENTRY, _ROOM = 0, 1
"""What `offers` holds for each row: the price at which a piece begins to rise above the window's low end, and by how
many MW it can."""


@step
def clear(
    curves: Floats, first_row: Ints, merit: Ints, prices: Floats, knot: Floats, slope: Floats, demand: float,
    low: Floats, high: Floats, offers: Floats, output: Floats,
) -> float:  # fmt: skip
    """Economic dispatch: find the price λ at which supply(λ) = demand, fill `output`, and return λ.

        supply(λ) = Σ_i offered_i(λ) + what renewables and imbalance cover at λ

    Supply rises with λ. It jumps at a linear piece's marginal cost, and slopes along a quadratic's. Bisection over
    `prices` finds the jump or the slope that holds demand, and on a slope secant steps narrow the bracket. Each output
    is then interpolated between the unit's offers at the bracket's ends, so tied units share the margin pro rata.

    `offers` is scratch space, shaped as [row, 2, lane].
    """
    demand -= _cut_to_windows(curves, first_row, low, high, offers)
    # Position 2k is just below prices[k], and 2k + 1 just above it. Past the ends, imbalance takes the rest.
    # `short` and `ample` are the supply at the lower and upper ends of the bracket.
    below, above = 0, 2 * len(prices) - 1
    short = ample = np.nan
    guess = 2 * _marginal_price(merit, offers, demand - knot[_knot_at(knot, slope, _TINY)])
    while above - below > 1:
        middle = guess if below < guess < above else guess + 1 if below < guess + 1 < above else (below + above) // 2
        supply = _supply(curves, offers, knot, slope, _price_at(prices, middle))
        if supply < demand:
            below, short = middle, supply
        else:
            above, ample = middle, supply
    cheap, dear, is_sloped = _price_at(prices, below), _price_at(prices, above), below % 2 == 1
    if np.isnan(short):
        short = _supply(curves, offers, knot, slope, cheap)
    if np.isnan(ample):
        ample = _supply(curves, offers, knot, slope, dear)
    # The slope bends where a quadratic meets an end of its window. Secants are exact between the bends.
    for attempt in range(_MOST_SECANTS if is_sloped else 0):
        if min(demand - short, ample - demand) <= _CLEARED * (abs(short) + abs(ample)):
            break
        price = cheap + (dear - cheap) * (0.5 if attempt % 3 == 2 else (demand - short) / (ample - short))
        supply = _supply(curves, offers, knot, slope, price)
        if supply < demand:
            cheap, short = price, supply
        else:
            dear, ample = price, supply
    share = min(max((demand - short) / (ample - short), 0.0), 1.0) if ample > short else 0.0
    for block in range(len(first_row) - 1):
        mw = load_within(low, block * WIDTH)
        for row in range(first_row[block], first_row[block + 1]):
            entry, room = load(offers, (row, _ENTRY, 0)), load(offers, (row, _ROOM, 0))
            mw_per_price = load(curves, (row, MW_PER_PRICE, 0))
            least = lesser(greater((cheap - entry) * mw_per_price, 0.0), room)
            mw = mw + (least + share * (lesser(greater((dear - entry) * mw_per_price, 0.0), room) - least))
        store_within(output, block * WIDTH, lesser(mw, load_within(high, block * WIDTH)))
    return float(cheap + share * (dear - cheap) if is_sloped else cheap)


@step
def fuel_above_minimum(curves: Floats, first_row: Ints, output: Floats) -> float:
    """For an hour: Σ over pieces of mw · (slope + a · mw), where mw is the part of the output in the piece."""
    fuel = load(curves, (0, SLOPE, 0)) * 0.0
    for block in range(len(first_row) - 1):
        given = load_within(output, block * WIDTH)
        for row in range(first_row[block], first_row[block + 1]):
            mw = lesser(greater(given - load(curves, (row, PIECE_START, 0)), 0.0), load(curves, (row, PIECE_WIDTH, 0)))
            fuel = fuel + mw * (load(curves, (row, SLOPE, 0)) + load(curves, (row, CURVATURE, 0)) * mw)
    return float(total(fuel))


@step
def _cut_to_windows(curves: Floats, first_row: Ints, low: Floats, high: Floats, offers: Floats) -> float:
    """Fill `offers` with the parts of the pieces that lie in the units' windows. Returns the sum of `low`."""
    least = load(curves, (0, SLOPE, 0)) * 0.0
    for block in range(len(first_row) - 1):
        floor, top = load_within(low, block * WIDTH), load_within(high, block * WIDTH)
        least = least + floor
        for row in range(first_row[block], first_row[block + 1]):
            start, width = load(curves, (row, PIECE_START, 0)), load(curves, (row, PIECE_WIDTH, 0))
            taken = lesser(greater(floor - start, 0.0), width)
            store(offers, (row, _ROOM, 0), greater(lesser(top - start, width) - taken, 0.0))
            rise = 2.0 * load(curves, (row, CURVATURE, 0)) * taken
            store(offers, (row, _ENTRY, 0), load(curves, (row, SLOPE, 0)) + rise)
    return float(total(least))


@step
def _marginal_price(merit: Ints, offers: Floats, demand: float) -> int:
    """The index of the price at which the pieces meet `demand`, if all were linear. It is the search's first guess."""
    places, k = merit[0], 0
    while k + _STRIDE < len(places):
        first, second = _room(offers, places[k]), _room(offers, places[k + 1])
        together = (first + second) + (_room(offers, places[k + 2]) + _room(offers, places[k + 3]))
        if together >= demand:
            break
        demand -= together
        k += _STRIDE
    while k + 1 < len(places) and _room(offers, places[k]) < demand:
        demand -= _room(offers, places[k])
        k += 1
    return int(merit[1, k])


@step
def _room(offers: Floats, place: int) -> float:
    """`place` is 2·`WIDTH`·row + lane, which runs past the first row on purpose."""
    room: float = offers[0, _ROOM, np.uint64(place)]
    return room


@step
def _knot_at(knot: Floats, slope: Floats, price: float) -> int:
    """The knot up to which renewables and imbalance cover demand, at a price."""
    k = 0
    while k + 1 < len(knot) and price > slope[k + 1]:
        k += 1
    return k


@step
def sum_of(by_unit: Floats) -> float:
    lanes = load_within(by_unit, 0)
    for first in range(WIDTH, len(by_unit), WIDTH):
        lanes = lanes + load_within(by_unit, first)
    return float(total(lanes))


@step
def _price_at(prices: Floats, position: int) -> float:
    """Only offers below a price are taken, so those at prices[k] are taken from the next number above it."""
    price: float = prices[position >> 1]
    return price if position & 1 == 0 else float(np.nextafter(price, np.inf)) if price else _TINY


@step
def _supply(curves: Floats, offers: Floats, knot: Floats, slope: Floats, price: float) -> float:
    """The MW offered below a price by renewables and imbalance, and by the units above their windows' low ends."""
    mw = load(curves, (0, SLOPE, 0)) * 0.0
    for row in range(len(offers)):
        wanted = (price - load(offers, (row, _ENTRY, 0))) * load(curves, (row, MW_PER_PRICE, 0))
        mw = mw + lesser(greater(wanted, 0.0), load(offers, (row, _ROOM, 0)))
    return float(knot[_knot_at(knot, slope, price)] + total(mw))
