"""A unit's limits in each period, with the periods that have the same limits sharing one record."""

import numpy as np

from ucsim.arrays import Ints, Records
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.model.unit import ThermalUnit

KIND = np.dtype(
    [(name, "f8") for name in ("low", "high", "maximum", "up", "down", "start_reach", "stop_reach")]
    + [("must_stop", "?")]
)
"""Every lawful output lies from `low` to `high`. Output and spinning reserve add up to at most `maximum`."""


def period_kinds(unit: ThermalUnit) -> tuple[Records, Ints]:
    """The kinds of period, and each period's kind. A unit with constant limits has one entry for all periods."""
    low, high = unit.power_output_minimum, unit.power_output_maximum
    periods = max((len(series or ()) for _, series in unit.period_limits or ()), default=0)
    if not periods:
        limits = (low, high, high, unit.ramp_up_limit, unit.ramp_down_limit, unit.start_reach, unit.stop_reach, False)
        return np.array([limits], KIND), np.zeros(1, np.int64)
    viable, by_period = ViableOutputs(unit, periods), np.empty(periods, KIND)
    for t in range(periods):
        ranges = viable.running(t, unit.min_up)
        ends = (ranges[0][0], ranges[-1][1]) if ranges else (low, high)
        # A unit that must run stops only where it cannot run.
        reaches = (viable.start_reach[t], -np.inf if unit.must_run else viable.stop_reach[t])
        by_period[t] = (*ends, viable.maximum[t], viable.ramp_up[t], viable.ramp_down[t], *reaches, not ranges)
    kinds, kind = np.unique(by_period, return_inverse=True)
    return kinds, kind.astype(np.int64)
