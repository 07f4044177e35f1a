"""A fleet's cost curves, and its answers to a list of prices."""

import numpy as np

from ucsim.arrays import Floats, Records
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.model.coupling.requirement_rows import RequirementRows
from ucsim.model.coupling.residual import Residual
from ucsim.model.tiers import tier_arrays, tier_starts
from ucsim.policies.baselines.recommitment.search_records import COLUMNS_A_REQUIREMENT, SHORTFALL_TIER, PriceAnswers
from ucsim.sim.physics.grid import PIECE, Grid

_PRICES = 48
_SAME_PRICE = 1e-6  # of the range of prices. Between closer ones, rounding could hide which way the dual rises.


class FuelCurves:
    """The units' cost per hour in any period."""

    def __init__(self, grid: Grid) -> None:
        first, end = grid.units["first_piece"][:, None], grid.units["end_piece"][:, None]
        index = first + np.arange((end - first).max())
        self._grid, self._index = grid, np.where(index < end, index, -1)[:, None]
        self._at_mean = self._by_unit(grid)

    def pieces(self, period: int) -> Records:
        """By [unit, 1, piece], filled up with pieces of no width."""
        return self._at_mean if self._grid.premiums is None else self._by_unit(self._grid.at(period))

    def costs(self, period: int, output: Floats) -> Floats:
        """Of outputs by [unit, any]."""
        pieces, at_minimum = self.pieces(period), self._grid.at(period).units["cost_at_minimum"]
        mw = output[..., None].clip(pieces["start"], pieces["end"]) - pieces["start"]
        return np.asarray(at_minimum[:, None] + (mw * (pieces["slope"] + pieces["a"] * mw)).sum(axis=2))

    def _by_unit(self, grid: Grid) -> Records:
        return np.asarray(np.append(grid.pieces, np.zeros(1, PIECE))[self._index])


def offers_of(case: Case, grid: Grid, price_count: int = _PRICES) -> PriceAnswers:
    markets, curves = MarketOffers.of(case), FuelCurves(grid)
    grids = [grid.at(t) for t in range(case.time_periods if grid.premiums is not None or case.markets else 1)]
    merit = np.concatenate(
        [markets.price.ravel().clip(grid.slope[0], grid.slope[-1]), *(each.prices for each in grids)]
    )
    prices = _prices(np.unique(merit), grid.slope, price_count)
    mw, net_cost = np.empty((2, len(grids), len(grid.units), len(prices)))
    for t in range(len(grids)):
        pieces = curves.pieces(t)
        width, excess = pieces["end"] - pieces["start"], prices[:, None] - pieces["slope"]
        taken = np.where(pieces["a"] > 0, (excess * pieces["mw_per_price"]).clip(0, width), width * (excess > 0))
        mw[t] = grid.units["minimum"][:, None] + taken.sum(axis=2)
        net_cost[t] = curves.costs(t, mw[t]) - prices * mw[t]
    imbalance = np.tile(Residual(grid.knot, grid.knot_cost, grid.slope).dual_value(prices), (len(grids), 1))
    if case.markets:
        imbalance += (markets.taken_at(slice(None), prices) * (markets.price[:, None] - prices[:, None])).sum(axis=2)
    units, pieces = np.stack([each.units for each in grids]), np.stack([each.pieces for each in grids])
    tiers = _shortfall_tiers(RequirementRows.priced(case).outline, grid.slope[-1])
    return PriceAnswers(units, pieces, grid.tiers, prices, mw, net_cost, imbalance, tiers, float(grid.hours))


def _shortfall_tiers(requirements: RequirementRows, shortage_price: float) -> Records:
    """Room can be freed by shedding load, so it never costs more than that."""
    tiers = []
    for k, row in enumerate(requirements):
        prices = tier_arrays(row.tiers)[1].clip(max=shortage_price if row.room_weight else np.inf)
        for begins, rise in zip(tier_starts(row.tiers)[0], np.diff(prices, prepend=0.0), strict=True):
            tiers.append((COLUMNS_A_REQUIREMENT * k, row.room_weight, begins, rise))
    return np.array(tiers, SHORTFALL_TIER)


def _prices(merit: Floats, imbalance: Floats, wanted: int) -> Floats:
    """Those of imbalance, and others spread evenly over the merit order: all of its steps, if they are few."""
    count = len(merit)
    spread = np.interp(np.linspace(0, count - 1, wanted), np.arange(count), merit)
    prices = np.sort(np.concatenate([spread, imbalance, merit if count <= wanted else []]))
    return np.asarray(prices[np.diff(prices, prepend=-np.inf) > _SAME_PRICE * (prices[-1] - prices[0])])
