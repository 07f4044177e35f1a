"""A series that is forecast again and again, so that what is known of an hour depends on when one asks."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints

ALWAYS_KNOWN = 0
"""The hour of issue of a series that gives none."""
_LATER_THAN_ANY = 10**8


class Issues(NamedTuple):
    """A value for each pair of hours since 1970, in the order of `hour` and then of `issued`."""

    hour: Ints
    issued: Ints
    """The first whole hour at which it is known."""
    mw: Floats

    def latest(self, hours: Ints, known_at: Ints | int) -> Floats:
        """Each hour's value from the last issue by then. NaN where there is none."""
        keys = _LATER_THAN_ANY * self.hour + self.issued
        place = np.searchsorted(keys, _LATER_THAN_ANY * hours + known_at, side="right") - 1
        return np.where((place >= 0) & (self.hour[place] == hours), self.mw[place], np.nan)

    def scaled(self, factor: float) -> "Issues":
        return self._replace(mw=factor * self.mw)
