"""A fleet's rules and cost curves, laid out so that one vector holds a figure for eight consecutive units."""

import numpy as np

from ucsim.arrays import Floats, Ints, Records
from ucsim.lanes import WIDTH

# The fields of `Grid.curves`, and then those of `Grid.rules`.
PIECE_START, PIECE_WIDTH, SLOPE, CURVATURE, MW_PER_PRICE = range(5)
MINIMUM, MAXIMUM, RAMP_UP, RAMP_DOWN, START_TOP, STOP_TOP, MIN_UP, OFF_BEFORE_ORDER, NOTICE = range(9)
MUST_RUN, CAN_START, COST_AT_MINIMUM, STOP_COST, FIRST_TIER = range(9, 14)  # each tier is a lag and then a cost
_AT_ONCE = 1e290  # the MW per price of a linear piece, which is all taken as soon as the price is above its slope


def rules_in_lanes(units: Records, tiers: Records) -> Floats:
    """A unit's first tier has no lag, and one that it lacks is never reached."""
    minimum, tolerance = units["minimum"], units["tolerance"]
    fields = [
        minimum,
        units["maximum"],
        units["ramp_up"],
        units["ramp_down"],
        np.maximum(minimum, units["start_reach"]),
    ]
    fields += [units["stop_reach"] + tolerance, units["min_up"], units["min_down"] - units["notice"], units["notice"]]
    fields += [units["must_run"], units["start_reach"] >= minimum - tolerance, units["cost_at_minimum"]]
    fields.append(units["stop_cost"])
    for k in range(int((units["end_tier"] - units["first_tier"]).max())):
        tier = tiers.take(units["first_tier"] + k, mode="clip")
        fields.append(np.where(units["first_tier"] + k < units["end_tier"], tier["lag"] * (k > 0), np.inf))
        fields.append(tier["cost"] + units["start_premium"])
    padded = np.zeros((len(fields), -(-len(units) // WIDTH) * WIDTH))
    padded[:, : len(units)] = fields
    return np.ascontiguousarray(padded.reshape(len(fields), -1, WIDTH).swapaxes(0, 1))


def merit_order(curves: Floats, prices: Floats) -> Ints:
    """`Grid.merit`."""
    order = curves[:, SLOPE].ravel().argsort(kind="stable")
    row, lane = np.divmod(order, WIDTH)
    return np.array([2 * WIDTH * row + lane, np.searchsorted(prices, curves[row, SLOPE, lane])])


def curves_in_lanes(units: Records, pieces: Records) -> tuple[Floats, Ints]:
    """`Grid.curves` and `Grid.first_row`. A lane with no piece has no width."""
    counts = units["end_piece"] - units["first_piece"]
    first_row = np.append(0, np.maximum.reduceat(counts, np.arange(0, len(units), WIDTH)).clip(1).cumsum())
    unit = np.arange(len(units)).repeat(counts)
    row = first_row[unit // WIDTH] + np.arange(len(pieces)) - units["first_piece"][unit]
    mw_per_price = np.where(pieces["a"] > 0, pieces["mw_per_price"], _AT_ONCE)
    fields = (pieces["start"], pieces["end"] - pieces["start"], pieces["slope"], pieces["a"], mw_per_price)
    curves = np.zeros((first_row[-1], len(fields), WIDTH))
    curves[row, :, unit % WIDTH] = np.column_stack(fields)
    return curves, first_row
