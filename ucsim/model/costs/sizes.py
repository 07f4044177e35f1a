"""A case's typical magnitudes. Tolerances and solvers are scaled to them, so a case may be written in any units."""

from typing import NamedTuple

import numpy as np

from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import price_scale
from ucsim.model.coupling.residual import SHORTAGE_OVER_TYPICAL

_SLACK_SHARE = 1e-7
_SMALLEST_SHARE_OF_PEAK = 1e-4


class Sizes(NamedTuple):
    mw: float
    """The output of a typical unit."""
    price: float
    """A typical price per MWh."""
    hours: float
    """The length of a period."""
    periods: int

    @staticmethod
    def of(case: Case) -> "Sizes":
        mw = _typical_mw(case)
        return Sizes(mw, _typical_price(case, mw), case.period_hours, case.time_periods)

    @property
    def slack_mw(self) -> float:
        """A schedule that misses a hard limit by no more than this meets it."""
        return _SLACK_SHARE * self.mw

    @property
    def negligible_cost(self) -> float:
        """What that slack is worth over the whole horizon. Costs that differ by less are equal."""
        return self.slack_mw * self.price * self.hours * self.periods


def _typical_mw(case: Case) -> float:
    """The median capacity. It is kept between a tiny share of peak demand and the peak, in case of dummy units."""
    capacities = [unit.power_output_maximum for unit in case.units if unit.power_output_maximum]
    peak = float(np.abs(case.demand).max())
    median = float(np.median(capacities)) if capacities else peak
    if peak == 0:
        return median or 1.0
    return min(max(median, _SMALLEST_SHARE_OF_PEAK * peak), peak)


def _typical_price(case: Case, mw: float) -> float:
    """A typical fuel cost per MWh. If all fuel is free, the highest price that other costs imply."""
    water = [
        reservoir.water_value * reservoir.turbine[-1].flow / reservoir.turbine[-1].mw
        for valley in case.hydro_valleys.values()
        for reservoir in valley.reservoirs.values()
        if reservoir.turbine
    ]
    stored = [store.energy_value for store in case.storage.values()]
    stored += [float(np.abs(market.price).mean()) for market in case.markets.values()]
    starts = [tier.cost / (mw * case.period_hours) for unit in case.units for tier in unit.startup]
    tiers = (*case.imbalance.shortage, *case.imbalance.surplus) if case.imbalance else ()
    imbalance = [tier.cost / SHORTAGE_OVER_TYPICAL for tier in tiers]
    return price_scale(case.units, if_free=max([0.0, *water, *stored, *starts, *imbalance]) or 1.0)
