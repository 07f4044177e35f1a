"""The outputs that units may give, where limits vary by period or operating rules restrict them."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records
from ucsim.lanes import WIDTH
from ucsim.model.case import Case
from ucsim.model.feasibility.lawful_outputs import ModulationState, lawful_outputs
from ucsim.model.feasibility.viable_outputs import Ranges, ViableOutputs
from ucsim.sim.physics.fleet_lanes import CAN_START, START_TOP, STOP_TOP

_LIMITED_FIELDS = np.array([STOP_TOP, START_TOP, CAN_START])
_UNUSED = ModulationState(0, 0)


class PeriodRules(NamedTuple):
    """By unit, or by [episode, unit]."""

    is_barred: Bools
    """It may neither run nor be ordered to start."""
    low: Floats
    high: Floats
    """The ends of what it may give if it runs. They are NaN for a unit with no such limits."""


class OutputLimits:
    """The units of a case that have `period_limits`, `forbidden_ranges` or `modulation`."""

    def __init__(self, case: Case) -> None:
        self._periods, units = case.time_periods, list(enumerate(case.units))
        self._viable = {i: ViableOutputs(unit, self._periods) for i, unit in units if unit.period_limits}
        self._lawful = {
            i: lawful_outputs(unit, self._periods, case.period_hours) for i, unit in units if unit.has_output_rules
        }
        self._notice = [unit.notice for _, unit in units]
        self._block, self._lane = np.divmod(np.array(list(self._viable), int)[:, None], WIDTH)
        # Whether a unit can start is in `is_barred`, so its lanes say that it always can.
        by_unit = [
            [(reach + units[i][1].tolerance, units[i][1].power_output_maximum, 1.0) for reach in viable.stop_reach]
            for i, viable in self._viable.items()
        ]
        self._lanes = np.reshape(by_unit, (len(by_unit), self._periods, len(_LIMITED_FIELDS))).swapaxes(0, 1)
        self._last: tuple[object, PeriodRules, dict[int, Ranges]] | None = None

    def lanes(self, rules: Floats, period: int) -> Floats:
        """`Grid.rules`, with that period's limits on starts and stops."""
        rules = rules.copy()
        rules[self._block, _LIMITED_FIELDS, self._lane] = self._lanes[period]
        return rules

    def stop_reaches(self, units: Records, period: int) -> Floats:
        reaches: Floats = units["stop_reach"].copy()
        reaches[list(self._viable)] = [viable.stop_reach[period] for viable in self._viable.values()]
        return reaches

    def rules(self, period: int, on: Bools, age: Ints, output: Floats, usage: Records | None = None) -> PeriodRules:
        """For a period that begins with these statuses, ages, outputs and usages. Nothing may write to them."""
        return self._worked_out(period, on, age, output, usage)[0]

    def lawful_ranges(
        self, period: int, on: Bools, age: Ints, output: Floats, usage: Records | None
    ) -> dict[int, Ranges]:
        """By unit with forbidden ranges or modulation: what it may give if it runs."""
        return self._worked_out(period, on, age, output, usage)[1] if self._lawful else {}

    def rules_of_each(self, period: int, on: Bools, age: Ints, output: Floats) -> PeriodRules:
        """For arrays by [episode, unit], in a case with no operating rules."""
        rules = PeriodRules(np.zeros(on.shape, bool), *np.full((2, *on.shape), np.nan))
        for i in self._viable:
            states = zip(on[:, i].tolist(), age[:, i].tolist(), output[:, i].tolist(), strict=True)
            off = self._unit_rules(i, period, False, self._ranges(i, period, False, 0, 0.0, _UNUSED), _UNUSED)
            found = [
                self._unit_rules(i, period, True, self._ranges(i, period, *each, _UNUSED), _UNUSED) if each[0] else off
                for each in states
            ]
            rules.is_barred[:, i], rules.low[:, i], rules.high[:, i] = zip(*found, strict=True)
        return rules

    def has_gaps(self, period: int) -> bool:
        """Whether `narrow` could have anything to do."""
        return any(viable.has_gaps(period) for viable in self._viable.values())

    def _worked_out(
        self, period: int, on: Bools, age: Ints, output: Floats, usage: Records | None
    ) -> tuple[PeriodRules, dict[int, Ranges]]:
        """The last answer is kept, since a policy asks about one state many times."""
        key, last = (
            (period, on.tobytes(), age.tobytes(), output.tobytes(), usage is None or usage.tobytes()),
            self._last,
        )
        if last is None or last[0] != key:
            rules, lawful = PeriodRules(np.zeros(len(on), bool), *np.full((2, len(on)), np.nan)), {}
            for i in self._viable.keys() | self._lawful.keys():
                is_on, moves = on.item(i), _moves(usage, i)
                ranges = self._ranges(i, period, is_on, age.item(i), output.item(i), moves)
                rules.is_barred[i], rules.low[i], rules.high[i] = self._unit_rules(i, period, is_on, ranges, moves)
                lawful[i] = ranges
            last = self._last = key, rules, {i: lawful[i] for i in self._lawful}
        return last[1], last[2]

    def _ranges(self, i: int, period: int, is_on: bool, age: int, output: float, moves: ModulationState) -> Ranges:
        if lawful := self._lawful.get(i):
            return lawful.staying_on(period, age, output, moves) if is_on else lawful.starting(period, moves)
        return self._viable[i].staying_on(period, age, output) if is_on else self._viable[i].starting(period)

    def _unit_rules(
        self, i: int, period: int, is_on: bool, ranges: Ranges, moves: ModulationState
    ) -> tuple[bool, float, float]:
        is_barred = not ranges if is_on else i in self._viable and not self._can_start(i, period, moves)
        return (is_barred, ranges[0][0], ranges[-1][1]) if ranges else (is_barred, 0.0, 0.0)

    def _can_start(self, i: int, period: int, moves: ModulationState) -> bool:
        arrival = period + self._notice[i]
        if arrival >= self._periods:
            return True
        if lawful := self._lawful.get(i):
            return bool(lawful.starting(arrival, lawful.after_resting(period, arrival, moves)))
        return bool(self._viable[i].starting(arrival))

    def confine(self, period: int, was_on: Bools, on: Bools, low: Floats, high: Floats) -> None:
        """Fit a guess at a later period's statuses and windows to that period's limits."""
        for i, viable in self._viable.items():
            ranges = viable.running(period, self._periods) if was_on[i] else viable.starting(period)
            on[i] &= bool(ranges)
            low[i], high[i] = (
                (min(max(mw, ranges[0][0]), ranges[-1][1]) for mw in (low[i], high[i])) if on[i] else (0.0, 0.0)
            )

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
    return _UNUSED if usage is None else ModulationState(*usage[i].item()[:2])
