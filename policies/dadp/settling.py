"""Prices for a lumpy fleet (one with units that are large for its demand) that make each unit clearly on or off.

At the dual optimum a unit near indifference runs with some probability, and prices treat that as a fraction
of a unit. In truth a unit of size s that runs with probability u costs about κ·s²·u·(1 − u)/2 more, where κ
is the slope of the supply curve. That cost is concave in u, so it is linearised into a charge for running,
and raised from nothing in stages while the prices follow. The largest units settle first, and the others
adapt to them. Each stage gives a candidate policy. None of this touches the bound.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ucsim.arrays import Floats
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.pricing import FINE, Pricer
from ucsim.scenarios.lattice import Lattice

STRENGTHS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)  # multiples of κ·s²
_STEPS = 20  # in each stage
_RATES = np.geomspace(0.12, 0.03, _STEPS)
_PROBABILITY_MEMORY = 0.88
_TIE_BREAK = 0.1  # identical units need different thresholds, or they would all switch together


def settled_prices(pricer: Pricer, lattice: Lattice, prices: Floats) -> Iterator[Prices]:
    """One candidate for each of `STRENGTHS`: the stage's averaged prices, with its charges for running."""
    capacity = np.array([unit.power_output_maximum for unit in pricer.case.units])
    slope = _supply_slope(lattice, pricer.learnt(lattice, prices).energy)
    # The regression is zero where demand is certain, so every period gets some slope on top of it.
    largest = capacity.max() or 1.0  # it is a divisor
    slope += max(0.2 * slope.mean(), 0.5 * pricer.price_scale / largest)
    lumpiness_cost = pricer.case.period_hours * np.multiply.outer(capacity**2, slope)[:, :, None]
    threshold = _thresholds(len(capacity))[:, None, None]
    run_probability = np.full((len(capacity), *lattice.node_weight.shape), 0.5)
    charges = np.zeros(run_probability.shape)
    # A first stage, without charges, measures how often each unit runs.
    for strength in (0.0, *STRENGTHS):
        ascent = pricer.ascent(lattice, prices)
        weighted_prices, total_weight = np.zeros(prices.shape), 0.0
        rates = _RATES if strength else _RATES[_STEPS // 2 :]
        for count, rate in enumerate(rates, 1):
            response = pricer.respond(lattice, ascent.prices, FINE, charges)
            assert response.running is not None
            smoothing = 1 - _PROBABILITY_MEMORY if strength else 1 / count
            run_probability += smoothing * (response.running - run_probability)
            charges = strength * lumpiness_cost * (threshold - run_probability)
            weight = count**3  # later steps count for more
            weighted_prices += weight * ascent.prices
            total_weight += weight
            pricer.step(lattice, ascent, response, rate)
        prices = ascent.prices
        if strength:
            learnt = pricer.learnt(lattice, weighted_prices / total_weight)
            yield replace(learnt, charges=charges, expected_charge=(charges * run_probability).sum(axis=0))


def _thresholds(units: int) -> Floats:
    """For each unit, the probability of running above which its charge turns into a reward. All are near a half."""
    spread = np.arange(units) * (np.sqrt(5) - 1) / 2 % 1  # multiples of the golden ratio cover [0, 1) evenly
    return np.asarray(0.5 + _TIE_BREAK * (2 * spread - 1))


def _supply_slope(lattice: Lattice, prices: Floats) -> Floats:
    """In each period, the regression of price on net demand over the edges."""
    weight, strain = lattice.weight, np.ascontiguousarray(lattice.demand.strain[:, lattice.state])
    deviation = strain - (weight * strain).sum(axis=1, keepdims=True)
    variance = (weight * deviation**2).sum(axis=1)
    is_uncertain = variance > 1e-12 * (weight * strain**2).sum(axis=1)
    covariance = (weight * deviation * prices).sum(axis=1).clip(0)
    return np.asarray(np.divide(covariance, variance, out=np.zeros(len(prices)), where=is_uncertain))
