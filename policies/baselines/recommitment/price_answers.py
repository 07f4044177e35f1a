"""A fleet's cost curves, and its answers to a list of prices."""

import numpy as np

from ucsim.arrays import Floats, Records
from ucsim.model.case import Case
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.coupling.residual import Residual
from ucsim.model.tiers import tier_arrays, tier_starts
from ucsim.policies.baselines.recommitment.search_records import COLUMNS_A_REQUIREMENT, SHORTFALL_TIER, PriceAnswers
from ucsim.sim.physics.grid import PIECE, Grid

_PRICES = 48
_SAME_PRICE = 1e-6  # of the range of prices. Between closer ones, rounding could hide which way the dual rises.


def pieces_by_unit(grid: Grid) -> Records:
    """By [unit, 1, piece], filled up with pieces of no width."""
    first, end = grid.units["first_piece"][:, None], grid.units["end_piece"][:, None]
    index = first + np.arange((end - first).max())
    return np.append(grid.pieces, np.zeros(1, PIECE))[np.where(index < end, index, -1)][:, None]


def fuel(units: Records, pieces: Records, output: Floats) -> Floats:
    """The cost per hour of outputs by [unit, any]. `pieces` are from `pieces_by_unit`."""
    mw = output[..., None].clip(pieces["start"], pieces["end"]) - pieces["start"]
    return np.asarray(units["cost_at_minimum"][:, None] + (mw * (pieces["slope"] + pieces["a"] * mw)).sum(axis=2))


def offers_of(case: Case, grid: Grid) -> PriceAnswers:
    prices, pieces = _prices(grid), pieces_by_unit(grid)
    width, excess = pieces["end"] - pieces["start"], prices[:, None] - pieces["slope"]
    taken = np.where(pieces["a"] > 0, (excess * pieces["mw_per_price"]).clip(0, width), width * (excess > 0))
    mw = grid.units["minimum"][:, None] + taken.sum(axis=2)
    net_cost = fuel(grid.units, pieces, mw) - prices * mw
    imbalance = Residual(grid.knot, grid.knot_cost, grid.slope).dual_value(prices)
    tiers = _shortfall_tiers(RequirementRows.priced(case), grid.slope[-1])
    return PriceAnswers(grid.units, grid.pieces, grid.tiers, prices, mw, net_cost, imbalance, tiers, float(grid.hours))


def _shortfall_tiers(requirements: RequirementRows, shortage_price: float) -> Records:
    """Room can be freed by shedding load, so it never costs more than that."""
    tiers = []
    for k, row in enumerate(requirements):
        prices = tier_arrays(row.tiers)[1].clip(max=shortage_price if row.room_weight else np.inf)
        for begins, rise in zip(tier_starts(row.tiers)[0], np.diff(prices, prepend=0.0), strict=True):
            tiers.append((COLUMNS_A_REQUIREMENT * k, row.room_weight, begins, rise))
    return np.array(tiers, SHORTFALL_TIER)


def _prices(grid: Grid) -> Floats:
    """Those of imbalance, and others spread evenly over the merit order: all of its steps, if they are few."""
    count = len(grid.prices)
    spread = np.interp(np.linspace(0, count - 1, _PRICES), np.arange(count), grid.prices)
    prices = np.sort(np.concatenate([spread, grid.slope, grid.prices if count <= _PRICES else []]))
    return np.asarray(prices[np.diff(prices, prepend=-np.inf) > _SAME_PRICE * (prices[-1] - prices[0])])
