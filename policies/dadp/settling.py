"""Prices for a lumpy fleet, under which the large units stop tossing coins.

At the dual optimum a unit near indifference runs with some probability, and prices treat that as a fraction
of a unit. In truth a unit of size s that runs with probability u costs about κ·s²·u·(1 − u)/2 more, where κ
is the slope of the supply curve. That cost is concave in u, so it is linearised into a charge for running,
and raised from nothing in stages while the prices follow. The largest units settle first, and the others
adapt to them. Each stage gives a candidate policy. None of this touches the bound.
"""

from collections.abc import Iterator

import numpy as np

from ucsim.arrays import Floats
from ucsim.policies.dadp.pricing import FINE, Pricer
from ucsim.policies.dadp.values import Prices
from ucsim.scenarios.lattice import Lattice

STRENGTHS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # multiples of κ·s²
_STEPS = 20  # a stage
_RATES = np.geomspace(0.12, 0.03, _STEPS)
_PROBABILITY_MEMORY = 0.88
_TIE_BREAK = 0.1  # twins must lean different ways, or they would flip together


def settled_prices(pricer: Pricer, lattice: Lattice, prices: Floats) -> Iterator[Prices]:
    capacity = np.array([unit.power_output_maximum for unit in pricer.case.units])
    slope = _supply_slope(lattice, prices)
    slope += max(0.2 * slope.mean(), 0.5 * pricer.price_scale / (capacity.max() or 1.0))
    lumpiness_cost = pricer.case.period_hours * np.multiply.outer(capacity**2, slope)[:, :, None]
    golden = np.arange(len(capacity)) * (np.sqrt(5) - 1) / 2 % 1
    threshold = (0.5 + _TIE_BREAK * (2 * golden - 1))[:, None, None]
    run_probability = np.full((len(capacity), len(prices), lattice.nodes), 0.5)
    charges = np.zeros(run_probability.shape)
    # A stage of no strength first learns how often each unit runs.
    for strength in (0.0, *STRENGTHS):
        ascent, weighted_prices, total_weight = pricer.ascent(prices), np.zeros(prices.shape), 0.0
        for count, rate in enumerate(_RATES if strength else _RATES[_STEPS // 2 :], 1):
            response = pricer.fleet.respond(lattice, ascent.prices, FINE, charges)
            assert response.running is not None
            run_probability += (1 - _PROBABILITY_MEMORY if strength else 1 / count) * (
                response.running - run_probability
            )
            charges = strength * lumpiness_cost * (threshold - run_probability)
            weighted_prices, total_weight = weighted_prices + count**3 * ascent.prices, total_weight + count**3
            pricer.step(lattice, ascent, response.output, rate)
        prices = ascent.prices
        if strength:
            yield Prices(lattice, weighted_prices / total_weight, charges, (charges * run_probability).sum(axis=0))


def _supply_slope(lattice: Lattice, prices: Floats) -> Floats:
    """In each period, the regression of price on demand over the edges."""
    weight = lattice.weight
    deviation = lattice.load - (weight * lattice.load).sum(axis=1, keepdims=True)
    variance = (weight * deviation**2).sum(axis=1)
    is_uncertain = variance > 1e-12 * (weight * lattice.load**2).sum(axis=1)
    covariance = (weight * deviation * prices).sum(axis=1).clip(0)
    return np.asarray(np.divide(covariance, variance, out=np.zeros(len(prices)), where=is_uncertain))
