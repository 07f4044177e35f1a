"""Reserve within a response time, and reserve down, in the units' dynamic programmes.

Both are taken to depend on the output alone: min(cap, maximum − output) up, and min(cap, output − minimum) down.
That is never less than the truth, so the dual stays a bound. Their revenue then only tilts the pieces of the cost.
"""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formulation.fleet import Fleet
from ucsim.model.coupling.weighed import UP, Weighed


class TimelyRoom:
    """For all levels but reserve up with no response time, which the programmes know exactly."""

    def __init__(self, fleet: Fleet, weighed: Weighed) -> None:
        self.levels = np.flatnonzero(weighed.is_capped | (weighed.side != UP))
        self._is_up, limits = (weighed.side[self.levels] == UP)[:, None], fleet.limits
        self._least, self._most = (fleet.units[end][:, None, None] for end in ("minimum", "maximum"))
        up, down = (limits[ramp].max(axis=1)[:, None, None] for ramp in ("up", "down"))
        top = np.minimum(np.minimum(limits["start_cap"], limits["high"]), self._least[:, 0] + limits["start_rise"])
        at_start = (top[:, None] - self._least).clip(0)
        periods = weighed.minutes[self.levels, None] / (60 * fleet.hours)
        any_time = np.maximum(up + down, at_start.max(axis=2, keepdims=True))
        is_capped = periods < np.inf
        in_time = np.where(self._is_up, up, down) * np.where(is_capped, periods, 0.0)
        self._caps = np.minimum(np.where(is_capped, in_time, any_time), self._most - self._least)
        self.lost_at_start = self._is_up * (self._caps - at_start).clip(0)
        """By [unit, level, period]: at least so much less is held in the period of a start."""
        self.fleet = self._with_bends(fleet)
        pieces, units = self.fleet.pieces, self.fleet.units
        self._owner = np.arange(len(units)).repeat(units["end_piece"] - units["first_piece"])
        ends = np.stack([pieces["start"], pieces["end"]], axis=1)
        self._slopes = np.diff(self.held(ends, self._owner))[..., 0] / np.diff(ends)

    def held(self, output: Floats, units: slice | Ints = slice(None)) -> Floats:
        """By [unit, level, any], for the outputs of running units by [unit, any]."""
        room = np.where(self._is_up, self._most[units] - output[:, None], output[:, None] - self._least[units])
        return np.asarray(np.minimum(self._caps[units], room))

    def tilts(self, prices: Floats) -> Floats:
        """What a MW more costs in revenue, by [piece, period], at prices by [unit, level, period]."""
        return np.asarray(-np.einsum("pl,plt->pt", self._slopes, prices[self._owner]), order="C")

    def _with_bends(self, fleet: Fleet) -> Fleet:
        bends = np.where(self._is_up, self._most - self._caps, self._least + self._caps)[..., 0]
        units, by_unit = fleet.units.copy(), [fleet.pieces[:0]]
        for unit, inner in zip(units, bends, strict=True):
            pieces = fleet.pieces[unit["first_piece"] : unit["end_piece"]]
            starts = np.union1d(pieces["start"], inner[inner < unit["maximum"] - unit["tolerance"]])
            starts = starts[np.diff(starts, prepend=-np.inf) > unit["tolerance"]]
            cut = pieces[np.searchsorted(pieces["start"], starts + unit["tolerance"], side="right") - 1]
            cut["slope"] += 2 * cut["a"] * (starts - cut["start"])
            cut["start"], cut["end"] = starts, np.append(starts, unit["maximum"])[1:]
            by_unit.append(cut)
        counts = np.cumsum([len(pieces) for pieces in by_unit])
        units["first_piece"], units["end_piece"] = counts[:-1], counts[1:]
        return replace(fleet, units=units, pieces=np.concatenate(by_unit))
