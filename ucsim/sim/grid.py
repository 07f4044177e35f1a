"""A case as the arrays that the simulator's kernel reads."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.lanes import WIDTH
from ucsim.model.case import Case
from ucsim.model.costs import cost_curve
from ucsim.model.residual import imbalance_prices, residual_around
from ucsim.sim.period_limits import PeriodLimits

UNIT = np.dtype(
    [
        ("minimum", "f8"),
        ("maximum", "f8"),
        ("ramp_up", "f8"),
        ("ramp_down", "f8"),
        ("start_reach", "f8"),
        ("stop_reach", "f8"),
        ("cost_at_minimum", "f8"),
        ("tolerance", "f8"),
        ("min_up", "i8"),
        ("min_down", "i8"),
        ("must_run", "i8"),
        ("notice", "i8"),
        ("first_piece", "i8"),
        ("end_piece", "i8"),
        ("first_tier", "i8"),
        ("end_tier", "i8"),
    ]
)
# From `start` to `end` MW, the marginal cost is slope + 2·a·(p − start). `mw_per_price` is 1 / (2·a), or 0 if a is 0.
PIECE = np.dtype([("start", "f8"), ("end", "f8"), ("slope", "f8"), ("a", "f8"), ("mw_per_price", "f8")])
TIER = np.dtype([("lag", "i8"), ("cost", "f8")])
SEGMENT = np.dtype([("unit", "i8"), ("start", "f8"), ("end", "f8"), ("slope", "f8")])
PIECE_START, PIECE_WIDTH, SLOPE, CURVATURE, MW_PER_PRICE = range(5)
_AT_ONCE = 1e290  # the MW per price of a linear piece, which is all taken as soon as the price is above its slope
_CHORDS = 32  # of a quadratic cost, where an LP needs straight lines


class Grid(NamedTuple):
    """The fleet and the cost of imbalance as flat arrays. It has nothing to do with a transmission network.

    A unit's cost curve is pieces[first_piece:end_piece], and its start-up costs are tiers[first_tier:end_tier]. `knot`,
    `knot_cost` and `slope` are the fields of a `Residual` for no renewables; `knots` moves it to a period's.
    """

    units: Records
    pieces: Records
    tiers: Records
    knot: Floats
    knot_cost: Floats
    slope: Floats
    prices: Floats
    """Every price at which total supply jumps or bends, rising."""
    free_piece: int
    """The index of the slope that spans the renewables' range."""
    hours: float
    limits: PeriodLimits | None = None
    """None if no unit's limits vary by period."""
    # A grid that an earlier release pickled lacks these three, and is rebuilt.
    curves: Floats = np.zeros((0, 0, 0))
    """The pieces again, by [row, field, lane]. A row holds one piece from each of eight consecutive units."""
    first_row: Ints = np.zeros(0, np.int64)
    """Those of units 8·b to 8·b + 7 are the rows first_row[b] to first_row[b + 1]."""
    merit: Ints = np.zeros((2, 0), np.int64)
    """For the pieces by rising slope: each one's 16·row + lane, and then the index of its slope in `prices`."""

    def knots(self, renewable_low: float, renewable_high: float) -> Floats:
        """The surplus tiers end at the least that renewables give, and the shortage tiers begin at the most."""
        knot = self.knot + renewable_high
        knot[: self.free_piece] = self.knot[: self.free_piece] + renewable_low
        return knot


def grid_of(case: Case) -> Grid:
    units = []
    pieces: list[tuple[float, float, float, float]] = []
    tiers: list[tuple[int, float]] = []
    for unit in case.units:
        curve = cost_curve(unit)
        first_piece, first_tier = len(pieces), len(tiers)
        pieces += [(curve.mw[k], curve.mw[k + 1], slope, curve.a) for k, slope in enumerate(curve.slope)]
        tiers += [(tier.lag, tier.cost) for tier in unit.startup]
        limits = (
            unit.power_output_minimum,
            unit.power_output_maximum,
            unit.ramp_up_limit,
            unit.ramp_down_limit,
        )
        rules = (unit.start_reach, unit.stop_reach, curve.cost[0], unit.tolerance)
        times = (unit.time_up_minimum, unit.time_down_minimum, unit.must_run, unit.start_notice)
        units.append((*limits, *rules, *times, first_piece, len(pieces), first_tier, len(tiers)))
    imbalance = imbalance_prices(case)
    residual = residual_around(np.zeros(()), np.zeros(()), imbalance)
    end_prices = [slope + 2 * a * (end - start) for start, end, slope, a in pieces]
    prices = np.concatenate([[piece[2] for piece in pieces], end_prices, residual.slope])
    unit_records = np.array(units, UNIT)
    piece_records = np.array([(*piece, 0.5 / piece[3] if piece[3] else 0.0) for piece in pieces], PIECE)
    prices = np.unique(prices.clip(residual.slope[0], residual.slope[-1]))
    curves, first_row = _in_lanes(unit_records, piece_records)
    return Grid(
        unit_records,
        piece_records,
        np.array(tiers, TIER),
        *residual,
        prices=prices,
        free_piece=len(imbalance.surplus),
        hours=case.period_hours,
        limits=PeriodLimits(case) if any(unit.period_limits for unit in case.units) else None,
        curves=curves,
        first_row=first_row,
        merit=_merit_order(curves, prices),
    )


def _merit_order(curves: Floats, prices: Floats) -> Ints:
    order = curves[:, SLOPE].ravel().argsort(kind="stable")
    row, lane = np.divmod(order, WIDTH)
    return np.array([2 * WIDTH * row + lane, np.searchsorted(prices, curves[row, SLOPE, lane])])


def _in_lanes(units: Records, pieces: Records) -> tuple[Floats, Ints]:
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


def segments_of(grid: Grid, chords: int = _CHORDS) -> Records:
    """The cost curves as straight segments, by unit and rising. A quadratic is cut into chords."""
    count = np.where(grid.pieces["a"] > 0, chords, 1)
    pieces, width = grid.pieces.repeat(count), ((grid.pieces["end"] - grid.pieces["start"]) / count).repeat(count)
    below = width * (np.arange(len(pieces)) - (count.cumsum() - count).repeat(count))
    segments = np.empty(len(pieces), SEGMENT)
    pieces_a_unit = grid.units["end_piece"] - grid.units["first_piece"]
    segments["unit"] = np.arange(len(grid.units)).repeat(pieces_a_unit).repeat(count)
    segments["start"], segments["end"] = pieces["start"] + below, pieces["start"] + below + width
    segments["slope"] = pieces["slope"] + pieces["a"] * (2 * below + width)
    return segments


def initial_state(case: Case) -> tuple[Bools, Ints, Floats, Bools, Ints]:
    """The fields of `FleetState` before the first period."""
    units = case.units
    on = np.array([unit.unit_on_t0 for unit in units])
    output = [min(max(unit.power_output_t0, unit.power_output_minimum), unit.power_output_maximum) for unit in units]
    return (
        on,
        np.array([unit.initial_age for unit in units], dtype=np.int64),
        np.where(on, output, 0.0),
        np.ones(len(on), bool),
        np.array([unit.start_pending_t0 for unit in units], dtype=np.int64),
    )
