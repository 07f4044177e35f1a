"""Keeping a modulating unit's changes for the periods in which its plan makes them."""

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.feasibility.operating_rules import OperatingRules, day_of
from ucsim.sim.dispatch.records import Window
from ucsim.sim.simulator import Observation


class PlannedChanges:
    """`on` and `output` are the plan's, by [unit, period from `first_period`]."""

    def __init__(self, rules: OperatingRules, hours: float, first_period: int, on: Bools, output: Floats) -> None:
        self._rules, self._first_period, self._on, self._output = rules, first_period, on, output
        self._changes = rules.has_changed(on[:, 0], output[:, 0], on, output)
        self._day = day_of(first_period + np.arange(on.shape[1]), hours)

    def window(self, observation: Observation, window: Window) -> Window:
        """A unit is free if it has a change to leave the plan and one to come back, and neither blocks a planned one.

        Otherwise it goes to the plan's output if it can afford to, and else it holds.
        """
        rules, t, (low, high) = self._rules, observation.period - self._first_period, window
        assert observation.usage is not None
        later, ahead = self._changes[:, t + 1 :], np.arange(1, len(self._day) - t)
        spare = (
            rules.changes - observation.usage["changes"] - (later & (self._day[t + 1 :] == self._day[t])).sum(axis=1)
        )
        is_in_time = ~(later & (ahead < rules.hold[:, None])).any(axis=1)
        is_due = self._changes[:, t] | (t == 0) | ~observation.on
        is_free = ~rules.modulates | ~self._on[:, t] | (is_in_time & (spare > 1) & ~is_due)
        target = np.where(is_due | (is_in_time & (spare > 0)), self._output[:, t], observation.output).clip(low, high)
        return np.where(is_free, low, target), np.where(is_free, high, target)
