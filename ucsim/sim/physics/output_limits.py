"""The outputs that units may give, where limits vary by period or operating rules restrict them."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.model.case import Case
from ucsim.model.feasibility.lawful_outputs import ModulationState, lawful_outputs
from ucsim.model.feasibility.viable_outputs import Ranges, ViableOutputs


class PeriodRules(NamedTuple):
    units: Records
    """The grid's units, with the period's own limits."""
    is_barred: Bools
    """By unit: it may neither run nor be ordered to start."""
    windows: dict[int, Ranges]
    """By unit with limits: what it may give if it runs."""


class OutputLimits:
    """The units of a case that have `period_limits`, `forbidden_ranges` or `modulation`."""

    def __init__(self, case: Case) -> None:
        self._periods, units = case.time_periods, list(enumerate(case.units))
        self._viable = {i: ViableOutputs(unit, self._periods) for i, unit in units if unit.period_limits}
        self._lawful = {
            i: lawful_outputs(unit, self._periods, case.period_hours) for i, unit in units if unit.has_output_rules
        }

    def rules(
        self, units: Records, period: int, on: Bools, age: Ints, output: Floats, usage: Records | None = None
    ) -> PeriodRules:
        """For a period that begins with these statuses, ages, outputs and usages."""
        units, is_barred = units.copy(), np.zeros(len(on), dtype=bool)
        windows = self.lawful_ranges(period, on, age, output, usage)
        for i, viable in self._viable.items():
            if i not in windows and on[i]:
                windows[i] = viable.staying_on(period, int(age[i]), float(output[i]))
            elif i not in windows:
                windows[i] = viable.starting(period)
            units["stop_reach"][i] = viable.stop_reach[period]
            units["start_reach"][i] = units["maximum"][i]  # whether it can start is in `is_barred`
            if not on[i]:
                is_barred[i] = not self._can_start(i, period, period + int(units["notice"][i]), usage)
        for i, ranges in windows.items():
            is_barred[i] |= on[i] and not ranges
        units["must_run"][is_barred] = 0
        return PeriodRules(units, is_barred, windows)

    def lawful_ranges(
        self, period: int, on: Bools, age: Ints, output: Floats, usage: Records | None
    ) -> dict[int, Ranges]:
        """By unit with forbidden ranges or modulation: what it may give if it runs."""
        return {
            i: lawful.staying_on(period, int(age[i]), float(output[i]), _moves(usage, i))
            if on[i]
            else lawful.starting(period, _moves(usage, i))
            for i, lawful in self._lawful.items()
        }

    def _can_start(self, i: int, period: int, arrival: int, usage: Records | None) -> bool:
        if arrival >= self._periods:
            return True
        if lawful := self._lawful.get(i):
            return bool(lawful.starting(arrival, lawful.after_resting(period, arrival, _moves(usage, i))))
        return bool(self._viable[i].starting(arrival))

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


def _moves(usage: Records | None, i: int) -> ModulationState:
    return ModulationState(0, 0) if usage is None else ModulationState(*usage[i].item()[:2])
