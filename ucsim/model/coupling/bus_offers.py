"""What each bus offers besides the agents' output: a range of MW at a price. Dispatches and plans read these."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.demand import Imbalance
from ucsim.model.fields import by_period
from ucsim.model.tiers import Tiers

SHED, DUMP, RENEWABLES = range(3)
"""The offers, in the order of every array over them."""
_KEYS = ("minimum", "maximum", "price")


class BusOffer(NamedTuple):
    sign: float
    """1 if its MW are put in, and −1 if they are taken out."""
    tiers: Tiers
    """The prices of its total over all buses. An offer that has none is free, and is no imbalance."""


def bus_offers(prices: Imbalance) -> tuple[BusOffer, ...]:
    return BusOffer(1.0, prices.shortage), BusOffer(-1.0, prices.surplus), BusOffer(1.0, ())


class MarketOffers(NamedTuple):
    """By [period, market]."""

    least: Floats
    most: Floats
    price: Floats

    @staticmethod
    def of(case: Case) -> "MarketOffers":
        periods = case.time_periods
        series = [by_period(getattr(each, key), periods) for key in _KEYS for each in case.markets.values()]
        return MarketOffers(*np.reshape(series, (3, -1, periods)).transpose(0, 2, 1))

    @property
    def largest(self) -> float:
        """The most MW that all can give or take together."""
        return float(np.maximum(-self.least, self.most).sum(axis=1).max())

    def taken_at(self, periods: slice, prices: Floats) -> Floats:
        """MW by [period, price, market], if power is worth each of these prices."""
        least, most, price = (part[periods, None] for part in self)
        return np.where(price < prices[:, None], most, least)


def offer_ranges(load: Floats, least_renewables: Floats, most_renewables: Floats) -> Floats:
    """MW by [least or most, offer, ...]. A bus can shed its own load, and dump any amount."""
    ranges = np.zeros((2, 3, *load.shape))
    ranges[1, SHED], ranges[1, DUMP] = np.maximum(load, 0.0), np.inf
    ranges[0, RENEWABLES], ranges[1, RENEWABLES] = least_renewables, most_renewables
    return ranges
