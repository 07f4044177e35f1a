"""The units' operating rules as rows on the variables of `thermal_rows`.

A binary for each band, which is a range between two forbidden ones, says where a unit runs. One for each period says
whether it may change its output then. Together they are the unit's pattern. With that fixed, the rest is an LP.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import Fleet
from ucsim.model.feasibility.operating_rules import UNLIMITED, OperatingRules
from ucsim.solvers.programme import Programme, Term, shifted


class Statuses(NamedTuple):
    """Variables by [unit, period]."""

    on: Ints
    start: Ints
    stop: Ints


class RampLimits(NamedTuple):
    """By [unit, period]: the most that output above the minimum can rise and fall, while on and at a switch."""

    up: Floats
    down: Floats
    at_start: Floats
    at_stop: Floats


class Patterns(NamedTuple):
    """A schedule by [unit, period] whose bands and changes the marked `units` keep."""

    units: Bools
    on: Bools
    output: Floats

    def subset(self, chosen: Bools) -> "Patterns":
        return Patterns(self.units[chosen], self.on[chosen], self.output[chosen])


class RuleRows:
    """`above` are the variables whose sum is the output above the minimum, by [segment, unit, period]."""

    def __init__(
        self, programme: Programme, fleet: Fleet, statuses: Statuses, above: Ints, kept: Patterns | None
    ) -> None:
        assert fleet.rules is not None
        self._programme, self._fleet, self._statuses, self._above = programme, fleet, statuses, above
        self._rules: OperatingRules = fleet.rules
        self._shape = shape = statuses.on.shape
        self._kept = kept or Patterns(np.zeros(shape[0], bool), np.zeros(shape, bool), np.zeros(shape))
        self._minimum = fleet.units["minimum"][:, None]

    def add(self, moves: RampLimits) -> None:
        changes = self._add_modulation(moves)
        self._add_bands(changes)
        self._add_daily_limit(changes, self._rules.changes, self._fleet.usage["changes"])
        self._add_daily_limit(self._statuses.start, self._rules.starts, self._fleet.usage["starts"])

    def curve_terms(self) -> list[Term]:
        """The MW of the start-up and shut-down curves, by [unit, period]."""
        curves, (_, start, stop) = self._fleet.curves, self._statuses
        if curves is None:
            return []
        terms: list[Term] = [(mw[:, None], shifted(start, -k)) for k, mw in enumerate(curves.before.T, 1)]
        terms += [(np.roll(curves.after[..., k], k, axis=1), shifted(stop, k)) for k in range(curves.after.shape[2])]
        mw = curves.under_way
        return [*terms, (1.0, self._programme.variables(self._shape, mw, mw, where=mw > 0))]

    def _binaries(self, shape: tuple[int, ...], kept: Bools, where: Bools) -> Ints:
        """They have the `kept` values for the units that keep their patterns."""
        is_kept = self._kept.units[:, None]
        return self._programme.variables(shape, is_kept & kept, ~is_kept | kept, integer=True, where=where)

    def _add_modulation(self, moves: RampLimits) -> Ints:
        programme, rules, initial, (on, start, stop) = self._programme, self._rules, self._fleet.initial, self._statuses
        modulates, periods = rules.modulates[:, None] & (on >= 0), self._shape[1]
        kept = rules.has_changed(initial.on, initial.output, self._kept.on, self._kept.output)
        may_change = modulates & (np.arange(periods) >= self._fleet.usage["wait"][:, None])
        changes = self._binaries(self._shape, kept, may_change)
        programme.rows(self._shape, [(1.0, changes), (-1.0, on), (1.0, start)], high=0, where=may_change)
        at_first = np.zeros(self._shape)
        at_first[:, 0] = initial.on * (initial.output - self._minimum[:, 0])
        now, last = self._above, shifted(self._above, 1)
        rise: list[Term] = [(1.0, now), (-1.0, last), (-moves.up, changes), (-moves.at_start, start)]
        fall: list[Term] = [(1.0, last), (-1.0, now), (-moves.down, changes), (-moves.at_stop, stop)]
        programme.rows(self._shape, rise, high=at_first, where=modulates)
        programme.rows(self._shape, fall, high=-at_first, where=modulates)
        # Any `hold` periods in a row have at most one change.
        held = programme.rows(self._shape, [], high=1, where=may_change & (rules.hold > 1)[:, None])
        for lag in range(min(int(rules.hold.max(initial=0)), periods)):
            programme.extend(held, [((lag < rules.hold)[:, None], shifted(changes, lag))])
        return changes

    def _add_bands(self, changes: Ints) -> None:
        programme, rules, (on, start, _) = self._programme, self._rules, self._statuses
        has_gaps = rules.has_gaps[:, None] & (on >= 0)
        if not has_gaps.any():
            return
        maximum = self._fleet.units["maximum"][:, None]
        # By [band, unit, 1], above the minimum. A unit that has fewer bands has an infinite low end for the rest.
        low = (np.hstack([self._minimum, rules.forbidden[..., 1]]) - self._minimum).T[..., None]
        high = (np.hstack([rules.forbidden[..., 0], maximum]).clip(max=maximum) - self._minimum).T[..., None]
        exists, numbers = np.isfinite(low), np.arange(len(low))[:, None, None]
        kept = self._kept.on & (rules.bands(self._kept.output) == numbers)
        bands = self._binaries((len(low), *self._shape), kept, has_gaps & exists)
        programme.rows(self._shape, [(1.0, bands), (-1.0, on)], 0, 0, where=has_gaps)
        programme.rows(self._shape, [(1.0, self._above), (-np.where(exists, low, 0.0), bands)], low=0, where=has_gaps)
        programme.rows(self._shape, [(1.0, self._above), (-high, bands)], high=0, where=has_gaps)
        # It takes a change or a start to enter a band. Other rows imply that, but only once the binaries are whole.
        enters: list[Term] = [(1.0, bands), (-1.0, shifted(bands, 1)), (-1.0, changes), (-1.0, start)]
        is_later = np.arange(self._shape[1]) > 0
        programme.rows(bands.shape, enters, high=0, where=(bands >= 0) & rules.modulates[:, None] & is_later)

    def _add_daily_limit(self, events: Ints, most: Ints, used: Ints) -> None:
        """`used` counts on the first day."""
        day = self._fleet.limits["day"] - self._fleet.limits["day"][:, :1]
        days = np.arange(day.max(initial=0) + 1)
        left = most[:, None] - used[:, None] * (days == 0)
        rows = self._programme.rows(left.shape, [], high=left, where=(most < UNLIMITED)[:, None])
        self._programme.extend(np.take_along_axis(rows, day, axis=1), [(1.0, events)])
