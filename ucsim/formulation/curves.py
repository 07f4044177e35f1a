"""Start-up and shut-down curves as planners read them. A commitment fixes their MW, so they are linear in it."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.feasibility.operating_rules import OperatingRules


class Curves(NamedTuple):
    """Every array is by unit first."""

    before: Floats
    """By [unit, k]: the MW in the period that is k + 1 before a start."""
    after: Floats
    """By [unit, period of a stop, k]: the MW so many periods later. A failure, or the horizon, cuts them off."""
    under_way: Floats
    """By [unit, period]: the rest of a shut-down curve that began before the first period."""
    price: Floats
    """Per MWh, by [unit, period]."""

    @staticmethod
    def of(rules: OperatingRules, curve_left: Ints, trips: Bools, premium: Floats) -> "Curves":
        """`trips` and the `premium` on a MWh are by [unit, period], and `curve_left` is as in the units' usage."""
        (units, periods), length = trips.shape, rules.shutdown.shape[1]
        is_cut = np.column_stack([trips, np.ones((units, length), bool)])
        lasts = ~np.logical_or.accumulate(is_cut[:, np.arange(periods)[:, None] + np.arange(length)], axis=2)
        under_way = np.zeros((units, periods + length))
        for i in curve_left.nonzero()[0].tolist():
            end = rules.shutdown_periods[i]
            under_way[i, : curve_left[i]] = rules.shutdown[i, end - curve_left[i] : end] * lasts[i, 0, : curve_left[i]]
        price = rules.curve_price[:, None] + premium
        return Curves(rules.startup, rules.shutdown[:, None] * lasts, under_way[:, :periods], price)

    @property
    def peak(self) -> Floats:
        """By [unit, 1]: the most that a unit gives while it is off."""
        parts = (self.before, self.after.reshape(len(self.after), -1), self.under_way)
        return np.asarray(np.hstack(parts).max(axis=1, keepdims=True))

    def mw(self, was_on: Bools, on: Bools) -> Floats:
        """By [unit, period]. `was_on` is of the period before the first."""
        before, periods = np.column_stack([was_on, on[:, :-1]]), on.shape[1]
        starts, stops, mw = on & ~before, before & ~on, self.under_way.copy()
        for k in range(min(self.before.shape[1], periods - 1)):
            mw[:, : -k - 1] += self.before[:, k, None] * starts[:, k + 1 :]
        for k in range(min(self.after.shape[2], periods)):
            mw[:, k:] += (self.after[..., k] * stops)[:, : periods - k]
        return mw

    def net_costs(self, energy: Floats, hours: float) -> tuple[Floats, Floats, Floats]:
        """Cost less revenue of the curve of a start and of a stop, by [unit, period], and of what is under way."""
        net, periods = hours * self.price - energy, energy.shape[1]
        of_start, of_stop = np.zeros((2, *net.shape))
        for k in range(min(self.before.shape[1], periods - 1)):
            of_start[:, k + 1 :] += self.before[:, k, None] * net[:, : -k - 1]
        for k in range(min(self.after.shape[2], periods)):
            of_stop[:, : periods - k] += self.after[:, : periods - k, k] * net[:, k:]
        return of_start, of_stop, (self.under_way * net).sum(axis=1)
