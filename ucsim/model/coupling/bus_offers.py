"""What each bus offers besides the agents' output: a range of MW at a price. Dispatches and plans read these."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.demand import Imbalance
from ucsim.model.tiers import Tiers

SHED, DUMP, RENEWABLES = range(3)
"""The offers, in the order of every array over them."""


class BusOffer(NamedTuple):
    sign: float
    """1 if its MW are put in, and −1 if they are taken out."""
    tiers: Tiers
    """The prices of its total over all buses. An offer that has none is free, and is no imbalance."""


def bus_offers(prices: Imbalance) -> tuple[BusOffer, ...]:
    return BusOffer(1.0, prices.shortage), BusOffer(-1.0, prices.surplus), BusOffer(1.0, ())


def offer_ranges(load: Floats, least_renewables: Floats, most_renewables: Floats) -> Floats:
    """MW by [least or most, offer, ...]. A bus can shed its own load, and dump any amount."""
    ranges = np.zeros((2, 3, *load.shape))
    ranges[1, SHED], ranges[1, DUMP] = np.maximum(load, 0.0), np.inf
    ranges[0, RENEWABLES], ranges[1, RENEWABLES] = least_renewables, most_renewables
    return ranges
