"""The cost of residual demand, which is demand less thermal output.

Renewables cover it for free within their range. Beyond that range it is shortage or surplus, which has a price.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import full_load_cost, price_scale
from ucsim.model.demand import Imbalance
from ucsim.model.tiers import ImbalanceTier, tier_starts

SHORTAGE_OVER_TYPICAL = 30.0
_SHORTAGE_OVER_DEAREST = 1.5
_SURPLUS_OVER_TYPICAL = 0.5
_SHORTAGE_OVER_RESERVE = 20


class Residual(NamedTuple):
    """The convex cost per hour of z = demand − thermal output.

    Its slope is slope[k] between knot[t, k − 1] and knot[t, k]: surplus tiers, then zero across the
    renewables' range, then shortage tiers. `cost` holds its values at the knots. Where renewables are uncertain, the
    knots are by [period, outcome, k].
    """

    knot: Floats
    cost: Floats
    slope: Floats

    def at(self, left: Floats) -> Floats:
        """The cost of z, by period."""
        offset = left[:, None] - self.knot
        return np.asarray((self.cost + np.maximum(self.slope[:-1] * offset, self.slope[1:] * offset)).max(axis=1))

    def dual_value(self, price: Floats) -> Floats:
        """min over z of cost(z) − price·z, for prices within the outer slopes, one for each row of knots."""
        return np.asarray((self.cost - price[..., None] * self.knot).min(axis=-1))


def residual_cost(case: Case, imbalance: Imbalance) -> Residual:
    """With the renewables as forecast."""
    return residual_around(*case.renewable_range(), imbalance)


def residual_around(low: Floats, high: Floats, imbalance: Imbalance) -> Residual:
    """With renewables that give from `low` to `high` MW. The knots have one more axis than those."""
    surplus_mw, surplus_cost = tier_starts(imbalance.surplus)
    shortage_mw, shortage_cost = tier_starts(imbalance.shortage)
    slopes = [-tier.cost for tier in imbalance.surplus[::-1]] + [0.0] + [tier.cost for tier in imbalance.shortage]
    return Residual(
        knot=np.concatenate([low[..., None] - surplus_mw[::-1], high[..., None] + shortage_mw], axis=-1),
        cost=np.concatenate([surplus_cost[::-1], shortage_cost]),
        slope=np.array(slopes),
    )


def imbalance_prices(case: Case) -> Imbalance:
    """The case's own prices, or ones derived from its costs, so high that shortage is dearer than any unit."""
    if case.imbalance:
        return case.imbalance
    typical = price_scale(case.units)
    shortage = max(SHORTAGE_OVER_TYPICAL * typical, _SHORTAGE_OVER_DEAREST * dearest_price(case))
    return Imbalance(
        shortage=(ImbalanceTier(cost=float(f"{shortage:.2g}")),),
        surplus=(ImbalanceTier(cost=float(f"{_SURPLUS_OVER_TYPICAL * typical:.2g}")),),
    )


def dearest_price(case: Case) -> float:
    """The most that a MWh ever costs from a market, or from a unit at full load."""
    peaks = {name: float(prices.max()) for name, prices in case.fuel_prices().items()}
    units = [
        unit.with_fuel_at(peaks[unit.fuel.name]) if unit.fuel else unit for unit in case.thermal_generators.values()
    ]
    costs = [full_load_cost(unit) for unit in units if unit.power_output_maximum]
    return max([*costs, *(float(np.abs(market.price).max()) for market in case.markets.values())], default=0.0)


def with_reserve_price(imbalance: Imbalance, price: float | None = None) -> Imbalance:
    """With this price for missing reserve, or else a twentieth of the highest price of shortage."""
    cost = imbalance.shortage[-1].cost / _SHORTAGE_OVER_RESERVE if price is None else price
    return imbalance.model_copy(update={"reserve": (ImbalanceTier(cost=cost),)})
