"""The units' operating rules, applied around the simulator's kernel."""

from math import ceil

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.feasibility.operating_rules import OperatingRules, day_of


class RuleKeeper:
    """It keeps no state: a unit's usage is part of the fleet's."""

    def __init__(self, case: Case, rules: OperatingRules) -> None:
        self.rules, self._periods, self._hours = rules, case.time_periods, case.period_hours
        self._notice = np.array([unit.notice for unit in case.units])
        # The kernel charges any unit for its MW above its minimum, which a curve's price already covers.
        self._high_curves = {
            i: cost_curve(unit)
            for i, unit in enumerate(case.units)
            if max((0.0, *unit.startup_curve, *unit.shutdown_curve)) > unit.power_output_minimum
        }

    def has_used_starts(self, period: int, usage: Records) -> Bools:
        """By unit: whether a start that is ordered now would be one too many for its day."""
        is_same_day = day_of(period + self._notice, self._hours) == day_of(period, self._hours)
        return np.asarray(usage["starts"] * is_same_day >= self.rules.starts)

    def is_shutting_down(self, usage: Records) -> Bools:
        """By unit: whether a start that is ordered now would come, or begin its curve, during the shut-down."""
        return np.asarray(usage["curve_left"] > self._notice - self.rules.startup_periods)

    def periods_to_order(self, period: int, usage: Records) -> Ints:
        """By unit that is off: for how many periods its rules will refuse an order."""
        midnight = ceil((day_of(period, self._hours) + 1) * 24 / self._hours - 1e-9)
        for_starts = self.has_used_starts(period, usage) * (midnight - period - self._notice)
        return np.asarray(
            np.maximum(for_starts, usage["curve_left"] + self.rules.startup_periods - self._notice).clip(0)
        )

    def curve_mw(self, period: int, usage: Records, stops: Bools, pending: Ints) -> Floats:
        """By unit, in a period after whose orders these starts are `pending`. One after the horizon has no curve."""
        rules, mw = self.rules, np.zeros(len(stops))
        left = np.where(stops, rules.shutdown_periods, usage["curve_left"])
        (units,) = left.nonzero()
        mw[units] = rules.shutdown[units, (rules.shutdown_periods - left)[units]]
        (units,) = ((pending > 0) & (pending <= rules.startup_periods) & (period + pending < self._periods)).nonzero()
        mw[units] = rules.startup[units, pending[units] - 1]
        return mw

    def curve_fuel(self, on: Bools, output: Floats) -> Floats:
        """What to add to the kernel's fuel for a period, for outputs by [outcome, unit]."""
        per_hour = output @ (self.rules.curve_price * ~on)
        for i, curve in self._high_curves.items():
            per_hour -= (curve.at(output[:, i].clip(curve.mw[0])) - curve.cost[0]) * ~on[i]
        return np.asarray(self._hours * per_hour)

    def usage_after(
        self, period: int, usage: Records, was_on: Bools, last: Floats, on: Bools, output: Floats, available: Bools
    ) -> Records:
        changed = self.rules.has_changed(was_on, last, on[:, None], output[:, None])[:, 0]
        ends_day = bool(day_of(period + 1, self._hours) > day_of(period, self._hours))
        after = self.rules.usage_after(usage, was_on, on, changed, ends_day)
        after["curve_left"] *= available  # a failure ends a curve
        return after
