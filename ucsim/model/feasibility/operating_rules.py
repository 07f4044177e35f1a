"""A fleet's operating rules as arrays: forbidden ranges, modulation, starts a day, and start-up and shut-down curves.

Modulation and the daily limits make a unit remember what it has done. That memory is its usage.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.unit import ThermalUnit

USAGE = np.dtype([("wait", "i8"), ("changes", "i8"), ("starts", "i8"), ("curve_left", "i8")])
"""Before a period: for how many periods the unit must still hold its output, its changes and its starts so far on that
period's day, and how many periods of its shut-down curve are still to come."""
UNLIMITED = 2**40
SMALLEST_CHANGE = 5e-7
"""As a share of a unit's maximum. A smaller move is rounding, as in a solver or a float32 action, and means a hold."""
_ROUNDING = 1e-9


def day_of(period: Any, hours: float) -> Ints:
    """The day in which each period begins, counted in 24 hours from the case's start."""
    return np.asarray(np.floor(np.asarray(period) * hours / 24 + _ROUNDING), dtype=np.int64)


def hold_periods(unit: ThermalUnit, hours: float) -> int:
    """The fewest periods from one change to the next."""
    return min(max(ceil(unit.modulation.hold_hours / hours - _ROUNDING), 1), UNLIMITED) if unit.modulation else 1


def daily_changes(unit: ThermalUnit) -> int:
    most = unit.modulation.changes_per_day if unit.modulation else None
    return UNLIMITED if most is None else most


class OperatingRules(NamedTuple):
    """Every array is by unit. Lists of different lengths are padded."""

    forbidden: Floats
    """By [unit, range, low or high], rising. The padding is infinite."""
    hold: Ints
    changes: Ints
    starts: Ints
    """These two are the most in a day."""
    startup: Floats
    """By [unit, k]: the MW in the period that is k + 1 before a start."""
    shutdown: Floats
    """By [unit, k]: the MW in the period that is k after the first one off."""
    startup_periods: Ints
    shutdown_periods: Ints
    curve_price: Floats
    """Per MWh of either curve."""
    rest: Ints
    """The fewest periods off that the curves and the notice need between two runs."""
    smallest_change: Floats
    """In MW."""

    @staticmethod
    def of(units: Sequence[ThermalUnit], hours: float) -> "OperatingRules | None":
        """None if no unit has any."""
        if not any(unit.operating_rules for unit in units):
            return None
        forbidden = np.full((len(units), max(len(unit.forbidden_ranges) for unit in units), 2), np.inf)
        for row, unit in zip(forbidden, units, strict=True):
            row[: len(unit.forbidden_ranges)] = np.reshape(sorted(unit.forbidden_ranges), (-1, 2))
        before = np.array([len(unit.startup_curve) for unit in units])
        after = np.array([len(unit.shutdown_curve) for unit in units])
        return OperatingRules(
            forbidden,
            hold=np.array([hold_periods(unit, hours) for unit in units]),
            changes=np.array([daily_changes(unit) for unit in units]),
            starts=np.array([UNLIMITED if unit.starts_per_day is None else unit.starts_per_day for unit in units]),
            startup=_padded([unit.startup_curve[::-1] for unit in units]),
            shutdown=_padded([unit.shutdown_curve for unit in units]),
            startup_periods=before,
            shutdown_periods=after,
            curve_price=np.array([curve_price(unit) for unit in units]),
            rest=np.maximum(before + after, [unit.start_notice + 1 for unit in units]),
            smallest_change=SMALLEST_CHANGE * np.array([unit.power_output_maximum for unit in units]),
        )

    def subset(self, chosen: Ints | Bools) -> "OperatingRules":
        return OperatingRules._make(part[chosen] for part in self)

    @property
    def modulates(self) -> Bools:
        return (self.hold > 1) | (self.changes < UNLIMITED)

    @property
    def has_gaps(self) -> Bools:
        return np.asarray(np.isfinite(self.forbidden).any(axis=(1, 2)))

    @property
    def restricts_output(self) -> Bools:
        """By unit: whether the outputs of a given commitment no longer form a convex set."""
        return np.asarray(self.modulates | self.has_gaps)

    def bands(self, output: Floats) -> Ints:
        """By [unit, period]: how many forbidden ranges lie below an output, or have their middle below it."""
        return np.asarray((output[:, None] > self.forbidden.mean(axis=2)[:, :, None]).sum(axis=1))

    def has_changed(self, was_on: Bools, last: Floats, on: Bools, output: Floats) -> Bools:
        """By [unit, period], for the units that modulate. `was_on` and `last` are of the period before the first."""
        stays_on = on & np.column_stack([was_on, on[:, :-1]]) & self.modulates[:, None]
        return np.asarray(stays_on & (np.abs(np.diff(output, prepend=last[:, None])) > self.smallest_change[:, None]))

    def usage_after(self, usage: Records, was_on: Bools, on: Bools, changed: Bools, ends_day: bool) -> Records:
        """The usage a period later."""
        after = np.zeros(len(usage), USAGE)
        after["wait"] = np.where(changed, self.hold, usage["wait"]).clip(1) - 1
        after["curve_left"] = np.where(was_on & ~on, self.shutdown_periods, usage["curve_left"]).clip(1) - 1
        if not ends_day:
            after["changes"] = usage["changes"] + (changed & (self.changes < UNLIMITED))
            after["starts"] = usage["starts"] + (on & ~was_on & (self.starts < UNLIMITED))
        return after


def curve_price(unit: ThermalUnit) -> float:
    """The average cost per MWh at the minimum, which a unit that has a curve pays for it."""
    return float(cost_curve(unit).cost[0]) / unit.power_output_minimum if unit.has_curves else 0.0


def _padded(curves: list[tuple[float, ...]]) -> Floats:
    table = np.zeros((len(curves), max(map(len, curves))))
    for row, curve in zip(table, curves, strict=True):
        row[: len(curve)] = curve
    return table
