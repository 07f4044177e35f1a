"""Fuels, and how much of one a unit burns. Amounts are in any one unit, such as MMBtu."""

import numpy as np
from numpy.typing import ArrayLike

from ucsim.arrays import Floats
from ucsim.model.fields import NonNegative, NonNegativeSeries, Number, Record


class Fuel(Record):
    """The price of a unit of it, and the tonnes of CO2 that it emits."""

    price: NonNegativeSeries
    co2: NonNegative = 0.0


class BurnPoint(Record):
    """The amount that is burnt in an hour at an output."""

    mw: Number
    amount: NonNegative


class UnitFuel(Record):
    name: str
    curve: tuple[BurnPoint, ...] = ()
    """Convex. Without it, only starts burn this fuel."""
    start: NonNegative = 0.0
    """The amount that a start burns."""

    def burnt_at(self, mw: ArrayLike) -> Floats:
        """In an hour of running."""
        points = [(point.mw, point.amount) for point in self.curve] or [(0.0, 0.0)]
        return np.asarray(np.interp(np.asarray(mw), *np.transpose(points)))
