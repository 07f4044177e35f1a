"""What is known ahead about when units can run: their limits by period, and the notice that a start needs."""

import numpy as np

from ucsim.arrays import Bools, Ints, Records
from ucsim.model.case import Case
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.scenarios.events import Outages
from ucsim.sim.simulator import Observation

OUT = -1.0
"""The `maximum` of a unit that cannot run in a period, and the `start_reach` of one that cannot start in it."""
_QUICK_SHARE = 0.1  # of the capacity that can be switched


class Timetable:
    """`limits` are records like a grid's units: one for each period if the unit's limits vary, or else only one.

    Each `minimum` and `maximum` leaves the unit time to ramp to its later limits, as the simulator's windows do. A
    period's `stop_reach` limits the output in the period before, if this is the unit's first one off.
    """

    def __init__(self, case: Case, units: Records) -> None:
        self.varies = np.array([unit.period_limits is not None for unit in case.units])
        count = np.where(self.varies, case.time_periods, 1)
        self.limits, self._end = units.repeat(count), count.cumsum()
        self._first = self._end - count
        on_curves = [unit.curve_periods for unit in case.units]
        self.limits["min_down"] = np.maximum(self.limits["min_down"], np.repeat(on_curves, count))
        for i in self.varies.nonzero()[0].tolist():
            _fill(self.limits[self._first[i] : self._end[i]], ViableOutputs(case.units[i], case.time_periods))

    def spans(self, period: int) -> Ints:
        """By [unit, first or end]: where its `limits` from this period on lie."""
        return np.column_stack([self._first + period * self.varies, self._end])

    def ahead(self, period: int, count: int) -> Records:
        """By [unit, period], for periods of the case. If no limits vary, one column stands for them all."""
        if not self.varies.any():
            return self.limits[:, None]
        return np.asarray(self.limits[self._first[:, None] + np.outer(self.varies, period + np.arange(count))])


def _fill(limits: Records, viable: ViableOutputs) -> None:
    limits["ramp_up"], limits["ramp_down"], limits["stop_reach"] = viable.ramp_up, viable.ramp_down, viable.stop_reach
    for t, limit in enumerate(limits):
        running, starting = viable.running(t, max(limit["min_up"], 1)), viable.starting(t)
        limit["minimum"], limit["maximum"] = (running[0][0], running[-1][1]) if running else (0.0, OUT)
        limit["start_reach"] = starting[-1][1] if starting else OUT


def requests(on: Bools, notice: Ints, observation: Observation) -> Bools:
    """What to ask for now, so as to run as `on` says by [unit, period from now].

    A unit that is off is ordered its notice before it is to run, and is asked for until it comes.
    """
    wait = np.where(observation.on, 0, notice)
    is_due = on[np.arange(len(on)), wait.clip(max=on.shape[1] - 1)] & (wait < on.shape[1])
    return np.asarray(is_due | (observation.fleet.pending > 0))


def repair_periods(case: Case, most: int) -> Ints:
    """By unit: when it is expected back if it is broken. That is its mean time to repair, if the case gives one."""
    outages = Outages.of(case)
    repair = np.where(outages.failure > 0, outages.repair, 0.0) if outages else np.zeros(len(case.units))
    return np.asarray(np.ceil(1 / repair.clip(1 / most)).astype(np.int64))


def reaction_periods(units: Records) -> int:
    """How long the fleet takes to answer a surprise by starts: the notice of the quickest tenth of its capacity."""
    free = units[units["must_run"] == 0]
    free = free[np.argsort(free["notice"])]
    capacity = free["maximum"].cumsum()
    return int(free["notice"][np.searchsorted(capacity, _QUICK_SHARE * capacity[-1])]) if len(free) else 0
