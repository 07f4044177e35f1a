"""The outputs from which a unit with limits by period can keep all of its rules to the end of the case.

A unit must start ramping toward a lower maximum, a higher minimum or a planned outage well before it comes. Working
back from the last period gives the outputs that leave it in time. They may form more than one range: low enough to
stop, or high enough to reach a coming minimum, with nothing viable between.
"""

from functools import cached_property

from ucsim.model.unit import PeriodLimits, ThermalUnit

Range = tuple[float, float]
Ranges = tuple[Range, ...]
"""MW, rising and apart."""


class ViableOutputs:
    """The limits are lists by period, in which the unit's own values fill in for series that it does not have."""

    def __init__(self, unit: ThermalUnit, periods: int) -> None:
        self._unit, self._periods = unit, periods
        limits = unit.period_limits or PeriodLimits()
        floor = unit.power_output_minimum
        self.minimum = limits.minimum or (floor,) * periods
        self.maximum = limits.maximum or (unit.power_output_maximum,) * periods
        self.ramp_up = limits.ramp_up or (unit.ramp_up_limit,) * periods
        self.ramp_down = limits.ramp_down or (unit.ramp_down_limit,) * periods
        self.is_out = [mw < floor for mw in self.maximum]
        self.start_reach = [min(unit.ramp_startup_limit, floor + unit.at_a_switch(ramp)) for ramp in self.ramp_up]
        self.stop_reach = [min(unit.ramp_shutdown_limit, floor + unit.at_a_switch(ramp)) for ramp in self.ramp_down]
        """The highest output in the period before, from which it can be off in this one."""
        if limits.maximum:
            self._bar_curves_above(limits.maximum)

    def _bar_curves_above(self, maximum: tuple[float, ...]) -> None:
        """No start or stop is allowed whose curve would pass a period's maximum."""
        unit = self._unit
        for t in range(self._periods if unit.has_curves else 0):
            if any(mw > maximum[t - k] for k, mw in enumerate(unit.startup_curve[::-1][:t], 1)):
                self.start_reach[t] = -unit.power_output_maximum
            if any(mw > most for mw, most in zip(unit.shutdown_curve, maximum[t:], strict=False)):
                self.stop_reach[t] = -unit.power_output_maximum

    def running(self, period: int, age: int) -> Ranges:
        """In a period that brings its time on to `age` periods."""
        by_lock = self._by_lock[period]
        return by_lock[min(max(self._unit.min_up - age, 0), len(by_lock) - 1)]

    def has_gaps(self, period: int) -> bool:
        return any(len(ranges) > 1 for ranges in self._by_lock[period])

    def staying_on(self, period: int, age: int, last_output: float) -> Ranges:
        """For a unit that has been on for `age` periods before this one. Empty if it has to stop."""
        reach = (last_output - self.ramp_down[period], last_output + self.ramp_up[period])
        return self.within(self.running(period, age + 1), reach)

    def starting(self, period: int) -> Ranges:
        """Empty if it cannot start in this period."""
        return self.within(self.running(period, 1), (0.0, self.start_reach[period]))

    def first_clash(self) -> str | None:
        """Why the initial state leaves the unit no way to keep its limits, if that is so."""
        unit = self._unit
        pending = unit.start_pending_t0
        if 0 < pending <= self._periods and not self.starting(pending - 1):
            return f"the start that is pending for period {pending - 1} cannot keep its period_limits"
        if not unit.unit_on_t0 or self.staying_on(0, unit.time_up_t0, unit.power_output_t0):
            return None
        if self.can_stop_at_first():
            return None
        return (
            f"from {unit.power_output_t0:g} MW and {unit.time_up_t0} periods on, its ramps and minimum up time "
            "leave it no way to keep its period_limits"
        )

    def can_stop_at_first(self) -> bool:
        unit = self._unit
        return not unit.initial_lock and any(
            unit.power_output_t0 <= top + unit.tolerance for _, top in self.stopping(0)
        )

    def stopping(self, period: int) -> list[Range]:
        """The outputs in the period before from which it can be off in this one, minimum up time aside."""
        may_stop = (not self._unit.must_run or self.is_out[period]) and self.stop_reach[period] >= 0
        return [(0.0, self.stop_reach[period])] if may_stop else []

    @cached_property
    def _by_lock(self) -> list[list[Ranges]]:
        """By period, then by the periods that it must still run after that one. Longer locks are like the last."""
        later: list[Ranges] = []
        table = []
        for t in reversed(range(self._periods)):
            allowed = (self.minimum[t], self.maximum[t])
            if self.is_out[t]:
                later = [()]
            elif t + 1 == self._periods:
                later = [(allowed,)]
            else:
                up, down = self.ramp_up[t + 1], self.ramp_down[t + 1]
                going_on = [[(low - up, high + down) for low, high in ranges] for ranges in later]
                options = [going_on[0] + self.stopping(t + 1), *going_on][: self._unit.min_up + 1]
                later = [self.within(self.merged(ranges), allowed) for ranges in options]
                while len(later) > 1 and later[-1] == later[-2]:
                    later.pop()
            table.append(later)
        return table[::-1]

    def merged(self, ranges: list[Range]) -> Ranges:
        merged: list[Range] = []
        for low, high in sorted(ranges):
            if merged and low <= merged[-1][1] + self._unit.tolerance:
                merged[-1] = (merged[-1][0], max(merged[-1][1], high))
            else:
                merged.append((low, high))
        return tuple(merged)

    def within(self, ranges: Ranges, bounds: Range) -> Ranges:
        """The parts of `ranges` inside `bounds`. One that is missed only by rounding keeps its nearest point."""
        return tuple(
            (min(max(bounds[0], low), high), max(min(bounds[1], high), low))
            for low, high in ranges
            if max(low, bounds[0]) <= min(high, bounds[1]) + self._unit.tolerance
        )
