"""Limits that vary by period, and planned outages, applied around the simulator's kernel."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.case import Case
from ucsim.model.viable_outputs import Ranges, ViableOutputs


class PeriodRules(NamedTuple):
    units: Records
    """The grid's units, with the period's own limits."""
    is_barred: Bools
    """By unit: it may neither run nor be ordered to start."""
    windows: dict[int, Ranges]
    """By unit with limits: what it may give if it runs."""


class PeriodLimits:
    """The units of a case that have `period_limits`."""

    def __init__(self, case: Case) -> None:
        self._periods = case.time_periods
        self._viable = {
            i: ViableOutputs(unit, self._periods) for i, unit in enumerate(case.units) if unit.period_limits
        }

    def rules(self, units: Records, period: int, on: Bools, age: Ints, output: Floats) -> PeriodRules:
        """For a period that begins with these statuses, ages and outputs."""
        units, is_barred, windows = units.copy(), np.zeros(len(on), dtype=bool), {}
        for i, viable in self._viable.items():
            if on[i]:
                windows[i] = viable.staying_on(period, int(age[i]), float(output[i]))
                is_barred[i] = not windows[i]
            else:
                windows[i] = viable.starting(period)
                arrival = period + int(units["notice"][i])
                is_barred[i] = arrival < self._periods and not viable.starting(arrival)
            units["stop_reach"][i] = viable.stop_reach[period]
            units["start_reach"][i] = units["maximum"][i]  # whether it can start is in `is_barred`
        units["must_run"][is_barred] = 0
        return PeriodRules(units, is_barred, windows)

    def confine(self, period: int, was_on: Bools, on: Bools, low: Floats, high: Floats) -> None:
        """Fit a guess at a later period's statuses and windows to that period's limits."""
        for i, viable in self._viable.items():
            ranges = viable.running(period, self._periods) if was_on[i] else viable.starting(period)
            on[i] &= bool(ranges)
            low[i], high[i] = np.clip([low[i], high[i]], ranges[0][0], ranges[-1][1]) if on[i] else (0.0, 0.0)

    def narrow(self, period: int, age: Ints, on: Bools, output: Floats, low: Floats, high: Floats) -> bool:
        """Where an output lies between two viable ranges, narrow its window to the nearer. Returns whether any did.

        `age` counts this period too.
        """
        has_narrowed = False
        for i, viable in self._viable.items():
            ranges = viable.running(period, int(age[i])) if on[i] else ()
            if len(ranges) > 1 and low[i] < high[i]:
                least, most = min(ranges, key=lambda ends: max(ends[0] - output[i], output[i] - ends[1]))
                narrowed = np.clip([least, most], low[i], high[i])
                if not narrowed[0] <= output[i] <= narrowed[1]:
                    low[i], high[i] = narrowed
                    has_narrowed = True
        return has_narrowed
