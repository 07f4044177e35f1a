"""What it costs that a unit is wholly on or off, where prices treat it as a fraction.

At the dual optimum a unit near indifference runs with some probability u. In truth a unit of size s then costs about
κ·s²·u·(1 − u)/2 more, where κ is the slope of the supply curve.
"""

import numpy as np

from ucsim.arrays import Floats
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.scenarios.lattice import Lattice

_TIE_BREAK = 0.1  # identical units need different thresholds, or they would all switch together


class Lumpiness:
    """That cost is concave in u, so it is linearised into a charge for running. Arrays are by [unit, period, node]."""

    def __init__(self, pricer: Pricer, lattice: Lattice, energy_prices: Floats) -> None:
        capacity = np.array([unit.power_output_maximum for unit in pricer.case.units])
        slope = _supply_slope(lattice, energy_prices)
        # The regression is zero where demand is certain, so every period gets some slope on top of it.
        largest = capacity.max() or 1.0  # it is a divisor
        slope += max(0.2 * slope.mean(), 0.5 * pricer.price_scale / largest)
        self.weight: Floats = pricer.case.period_hours * np.multiply.outer(capacity**2, slope)[:, :, None]
        """κ·s², for a period."""
        self._threshold = _thresholds(len(capacity))[:, None, None]

    def cost(self, running: Floats) -> Floats:
        return np.asarray(self.weight * running * (1 - running) / 2)

    def charges(self, running: Floats, strength: float) -> Floats:
        """They push each unit further toward what it mostly does. `strength` is a multiple of κ·s²."""
        return np.asarray(strength * self.weight * (self._threshold - running))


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
