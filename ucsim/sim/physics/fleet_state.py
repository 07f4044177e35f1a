"""The units' state between periods, and what a period's commitment makes of it."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records

_NONE_PENDING: Ints = np.zeros(0, np.int64)  # what states that an earlier release pickled are read with


class Override(IntEnum):
    """Why a unit did not do as it was asked."""

    NONE = 0
    MINIMUM_UP = 1
    MINIMUM_DOWN = 2
    MUST_RUN = 3
    RAMPING_DOWN = 4
    CANNOT_START = 5
    OUTAGE = 6
    TRIPPED = 7
    ORDERED = 8
    PERIOD_LIMITS = 9
    LINE_LIMIT = 10
    STARTS_PER_DAY = 11
    SHUTTING_DOWN = 12
    STORAGE_MINIMUM = 13


class FleetState(NamedTuple):
    on: Bools
    age: Ints
    """Periods spent in the present status."""
    output: Floats
    available: Bools
    pending: Ints = _NONE_PENDING
    """For an ordered start: 1 if it comes in the next period, 2 in the one after, and so on. 0 if there is none."""
    usage: Records | None = None
    """Records of `USAGE`, in a case with operating rules."""

    def each(self, change: Callable[[Any], Any]) -> "FleetState":
        return FleetState._make(None if part is None else change(part) for part in self)


class Commitment(NamedTuple):
    """The statuses of a period, and the outputs that they allow. A unit that is off allows its curve's MW, or none."""

    on: Bools
    low: Floats
    high: Floats
    start_cost: Floats
    """Of a start, or of a stop."""
    override: Ints
    pending: Ints = _NONE_PENDING
    """As in `FleetState`, after this period's orders."""

    @property
    def is_wanted(self) -> Bools:
        """Whether each unit is on, or ordered to start."""
        return self.on | (self.pending > 0)

    @property
    def curve_mw(self) -> Floats:
        """By unit: what it gives while it starts up or shuts down."""
        return np.asarray(self.low * ~self.on)


_Pickled = TypeVar("_Pickled", FleetState, Commitment)


def with_pending(pickled: _Pickled) -> _Pickled:
    """What an earlier release pickled has no pending starts."""
    return pickled._replace(pending=np.zeros(pickled.on.shape, np.int64)) if not pickled.pending.size else pickled
