"""Cost curves as arrays. Piecewise-linear and quadratic costs share one form: convex pieces."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats, Ints
from ucsim.model.costs.hull import lower_hull
from ucsim.model.unit import CostPoint, QuadraticCost, ThermalUnit

_NARROWEST_PIECE = 1e-8  # of the maximum; the slope of anything narrower is rounding noise
_MOST_KEPT = 4096  # a backtest asks for every unit's curve many times an hour


class CostCurve(NamedTuple):
    """Cost per hour over the unit's range. On piece k the marginal cost is slope[k] + 2·a·(p − mw[k])."""

    mw: Floats
    cost: Floats
    slope: Floats
    a: float

    def at(self, output: ArrayLike) -> Floats:
        mw = np.asarray(output, dtype=float)
        # A quadratic has one piece, and lies below its chord by a·(p − low)·(high − p).
        return np.asarray(np.interp(mw, self.mw, self.cost) - self.a * (mw - self.mw[0]) * (self.mw[-1] - mw))


def cost_curve(unit: ThermalUnit) -> CostCurve:
    """Units with the same curve share its arrays, so they must not be changed."""
    ends = (unit.power_output_minimum, unit.power_output_maximum)
    return _cost_curve(*ends, unit.quadratic_production, unit.piecewise_production or ())


@lru_cache(_MOST_KEPT)
def _cost_curve(low: float, high: float, quadratic: QuadraticCost | None, points: tuple[CostPoint, ...]) -> CostCurve:
    ends = [low, high] if high > low else [low]
    if quadratic:
        mw = np.array(ends)
        cost = (quadratic.a * mw + quadratic.b) * mw + quadratic.c
        return CostCurve(mw, cost, 2 * quadratic.a * mw[:-1] + quadratic.b, quadratic.a)
    given = [point.mw for point in points]
    inner = {mw for mw in given if low + _NARROWEST_PIECE * high < mw < high - _NARROWEST_PIECE * high}
    mw = np.array(sorted({*ends, *inner}))
    cost = np.interp(mw, given, lower_hull(given, [point.cost for point in points]))
    return CostCurve(mw, cost, np.maximum.accumulate(np.diff(cost) / np.diff(mw)), 0.0)


def start_costs(unit: ThermalUnit, periods_off: ArrayLike) -> Floats:
    """The cost of a start: that of the last tier whose lag the time off has reached, or else of the first tier."""
    return tier_cost([tier.lag for tier in unit.startup], [tier.cost for tier in unit.startup], periods_off)


def tier_cost(lags: Sequence[int] | Ints, costs: Sequence[float] | Floats, periods_off: ArrayLike) -> Floats:
    return np.asarray(np.append(costs, 0.0)[np.searchsorted(lags[1:], np.asarray(periods_off), side="right")])


def full_load_cost(unit: ThermalUnit) -> float:
    """The average cost per MWh at maximum output."""
    return float(cost_curve(unit).cost[-1]) / (unit.power_output_maximum or 1.0)


def price_scale(units: list[ThermalUnit], if_free: float = 1.0) -> float:
    """A typical price per MWh, to which steps, tolerances and default penalties are scaled.

    It is the median of the units' full-load costs, weighted by capacity. Units that cost nothing are left out, and if
    all are such it is `if_free`.
    """
    costs = np.array([full_load_cost(unit) for unit in units])
    capacities = np.where(costs > 0, [unit.power_output_maximum for unit in units], 0.0)
    if not capacities.any():
        return if_free
    return float(np.quantile(costs, 0.5, weights=capacities, method="inverted_cdf"))
