"""The statuses that a unit can reach in each period, and where each leads.

An on status is a lock: the periods for which the unit must still run, cut at the horizon's end. Only the
locks that can occur in a period get a row, so a minimum up time of a week costs one or two rows, not 168.
An off status is a slot: slot d − 1 after d periods off, up to the time that still matters, and one more
slot for a unit that has been off since before the first period.

A unit with a start notice decides to start so many periods before it does. Its start costs are by the slot and the
period of that order. Once it is ordered only the countdown matters, so that is a third kind of status.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.costs.cost_curves import start_costs
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.model.unit import ThermalUnit


class StatusGraph(NamedTuple):
    first_row: Ints
    """The rows before period t are first_row[t] to first_row[t + 1], by rising lock."""
    lock: Ints
    """By row: the periods for which the unit must still run."""
    successor: Ints
    """The row that follows when the unit stays on."""
    start_row: Ints
    """The row that follows a start in each period, or −1 if there can be none."""
    restart_cost: Floats
    """By off slot: the expected cost of a start that is ordered from it. Infinite inside the minimum down time."""
    first_start_cost: Floats
    """By period, for a unit that has not yet run."""
    min_up: int
    """Longer than the horizon for a unit that never stops."""
    starts_on: bool
    must_run: bool
    failure: float
    """The probability of a forced outage in a period. `repair` is that of its end."""
    repair: float
    notice: int = 0
    pending: int = 0
    """Before the first period, as in `FleetState`. `pending_cost` is that start's expected cost."""
    pending_cost: float = 0.0
    starts_broken: bool = False
    order_cost: Floats = np.zeros(0)
    """By period of the order: the expected premium on the start's fuel. Empty if it and `stop_cost` are both zero."""
    stop_cost: float = 0.0


def status_graph(
    unit: ThermalUnit, periods: int, is_available: bool = True, start_premium: Floats | None = None
) -> StatusGraph:
    """`start_premium` is by period: what a start costs beyond its tier."""
    stays_on = (unit.must_run or not unit.can_stop) and not unit.period_limits
    notice, pending = unit.notice, unit.start_pending_t0
    min_up = periods if stays_on else min(unit.min_up, periods)
    period = np.arange(periods + 1)
    failure = unit.outage.failure if unit.outage else 0.0
    # `first_start` is the earliest period of a start, and `release` the earliest in which the unit is on and unlocked.
    if unit.unit_on_t0:
        release = periods if stays_on else min(unit.initial_lock, periods)
        first_start = max(unit.min_down, notice + 1) + (0 if failure else release)
    else:
        first_start = pending - 1 if pending else max(unit.initial_lock, notice)
        release = min(first_start + min_up, periods)
    may_start = (period[:-1] >= first_start) & unit.can_start
    if unit.period_limits:
        viable = ViableOutputs(unit, periods)
        may_start &= [bool(viable.starting(t)) for t in range(periods)]
    elif unit.must_run and not failure:
        may_start[first_start + 1 :] = False

    starts = may_start.nonzero()[0]
    ends = np.minimum(starts + min_up, periods)
    longest_lock = max(min_up, release) if unit.unit_on_t0 else min_up
    reachable = np.zeros((periods + 1, longest_lock + 1), dtype=bool)  # by [period, lock]
    for elapsed in range(1, min_up + 1):
        now = np.minimum(starts + elapsed, periods)
        reachable[now, ends - now] = True
    if unit.unit_on_t0:
        reachable[period, np.maximum(release - period, 0)] = True
    elif len(starts):
        reachable[release:, 0] = True

    row_period, lock = reachable.nonzero()
    row = reachable.cumsum().reshape(reachable.shape) - 1
    start_row = np.full(periods, -1)
    start_row[starts] = row[starts + 1, ends - starts - 1]
    # A failure cuts a shut-down curve short, so only a unit that cannot fail is known to wait for its end.
    rest = max(unit.min_down, 0 if failure else unit.curve_periods)
    longest_lag = max([rest, *(tier.lag for tier in unit.startup)])
    off_slots = 1 if stays_on and not failure else min(max(longest_lag - notice, 1), periods)
    periods_off = np.arange(1, off_slots + 1) + notice
    may_order = np.append(may_start, np.zeros(notice, bool))[notice:] & (not unit.unit_on_t0)
    initial_periods_off = period[:-1] + unit.initial_age + notice
    arrives = (1 - failure) ** notice  # an order lapses if the unit fails, and is then not paid for
    premium = np.append(np.zeros(periods) if start_premium is None else start_premium, np.zeros(notice))
    pending_cost = (start_costs(unit, unit.initial_age + pending - 1) + premium[pending - 1]) * (1 - failure) ** pending
    return StatusGraph(
        first_row=np.searchsorted(row_period, np.arange(periods + 2)),
        lock=np.ascontiguousarray(lock),
        successor=row[np.minimum(row_period + 1, periods), np.maximum(lock - 1, 0)],
        start_row=start_row,
        restart_cost=np.where(periods_off >= rest, arrives * start_costs(unit, periods_off), np.inf),
        first_start_cost=np.where(may_order, arrives * start_costs(unit, initial_periods_off), np.inf),
        min_up=periods + unit.initial_age + 1 if stays_on else unit.time_up_minimum,
        starts_on=unit.unit_on_t0,
        must_run=unit.must_run,
        failure=failure,
        repair=unit.outage.repair if unit.outage else 1.0,
        notice=notice,
        pending=pending,
        pending_cost=float(pending_cost) if 0 < pending <= periods else 0.0,
        starts_broken=bool(failure and not is_available),
        order_cost=arrives * premium[notice:] if premium.any() or unit.shutdown_cost else np.zeros(0),
        stop_cost=float(unit.shutdown_cost),
    )
