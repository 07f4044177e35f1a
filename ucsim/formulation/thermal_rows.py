"""The tight formulation of thermal units, after Knueven, Ostrowski and Watson's survey.

The variables are the status u, the start v and the stop w, the output above minimum by cost segment, and
the reserve. Everything is built over [unit, period] at once. With all statuses forced it is the dispatch LP.

In the comments, p is the output above minimum and r is the reserve. A variable that `where` leaves out has the index
−1, and counts as zero in every row.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import FREE, OFF, ON, Fleet
from ucsim.formulation.rule_rows import Patterns, RampLimits, RuleRows, Statuses
from ucsim.solvers.programme import Programme, Solution, Term, shifted

_MOST_TANGENTS = 64


class ThermalVariables(NamedTuple):
    on: Ints
    start: Ints
    reserve: Ints
    output: list[Term]
    curves: list[Term]
    """The part of `output` that units give while they are off."""
    reserve_down: Ints

    def read(self, solution: Solution) -> tuple[Bools, Floats]:
        on = solution.of([(1.0, self.on)]) > 0.5
        return on, on * solution.of(self.output)


def add_thermal(
    programme: Programme,
    fleet: Fleet,
    forced: Ints,
    has_reserve: Bools,
    accuracy: float,
    weight: float = 1.0,
    patterns: Patterns | None = None,
    holds_down: bool = False,
) -> ThermalVariables:
    """Quadratic costs are under-estimated by tangents, to the relative `accuracy`. Costs count `weight` times."""
    builder = _Builder(programme, fleet, forced, weight)
    builder.add_status()
    builder.add_start_costs()
    builder.add_output(has_reserve, holds_down, accuracy)
    builder.add_limits()
    builder.add_ramps()
    curves = builder.add_operating_rules(patterns)
    output: list[Term] = [(builder.minimum, builder.u), *builder.above(), *curves]
    return ThermalVariables(builder.u, builder.v, builder.reserve, output, curves, builder.reserve_down)


class _Builder:
    def __init__(self, programme: Programme, fleet: Fleet, forced: Ints, weight: float) -> None:
        self.programme, self.fleet, self.forced, self.weight = programme, fleet, forced, weight
        self.shape, self.may_run = forced.shape, forced != OFF
        self.limits = limits = fleet.limits
        self.minimum = fleet.units["minimum"][:, None]
        self.min_up = fleet.units["min_up"].clip(1)[:, None]
        # The limits below are MW above the unit's minimum.
        self.high = limits["high"] - self.minimum
        span = fleet.units["maximum"][:, None] - self.minimum
        self.up, self.down = np.minimum(limits["up"], span), np.minimum(limits["down"], span)
        self.start_cap = np.minimum(np.minimum(limits["start_cap"] - self.minimum, limits["start_rise"]), self.high)
        # The most p from which the unit can be off in period t.
        self.stop_reach = np.minimum(np.minimum(limits["stop_cap"] - self.minimum, limits["stop_fall"]), span)
        # The most p + r, and the most p, in period t if that is the last period of a run.
        self.last_cap = np.minimum(np.roll(limits["stop_top"] - self.minimum, -1, axis=1), self.high)
        self.last_reach = np.minimum(np.roll(self.stop_reach, -1, axis=1), self.high)
        self.trips_so_far = limits["trips"].cumsum(axis=1)
        self.undecided = (forced == FREE).any(axis=1)

    def add_status(self) -> None:
        programme, fleet, now = self.programme, self.fleet, self.forced
        before = np.column_stack([fleet.initial.on.astype(np.int64), now[:, :-1]])
        premium = self.limits["premium"] * fleet.units["burn_at_minimum"][:, None]
        cost = self.weight * fleet.hours * (fleet.units["cost_at_minimum"][:, None] + premium)
        self.u = programme.variables(self.shape, now == ON, 1, cost, integer=True, where=self.may_run)
        self.v = programme.variables(
            self.shape, (before == OFF) & (now == ON), 1, integer=True, where=(before != ON) & (now != OFF)
        )
        self.w = programme.variables(
            self.shape, (before == ON) & (now == OFF), 1, integer=True, where=(before != OFF) & (now != ON)
        )
        initial = programme.variables((len(now),), fleet.initial.on, fleet.initial.on, integer=True)
        self.u_before = np.column_stack([initial, self.u[:, :-1]])
        self.w_next = shifted(self.w, -1)
        # u[t] − u[t − 1] = v[t] − w[t].
        change = [(1.0, self.u), (-1.0, self.u_before), (-1.0, self.v), (1.0, self.w)]
        programme.rows(self.shape, change, 0, 0, where=(now == FREE) | (before == FREE))
        undecided, no_lag = self.undecided[:, None], np.zeros(len(now), int)
        # Minimum up time: a start within the last min_up periods means that the unit is on, unless it has tripped.
        stays_up = programme.rows(self.shape, [(-1.0, self.u)], high=0, where=undecided)
        self._add_window(stays_up, self.v, 1.0, no_lag, self.min_up[:, 0], ends_at_trip=True)
        # Minimum down time: a stop within the last least_rest periods means that it is off.
        stays_down = programme.rows(self.shape, [(1.0, self.u)], high=1, where=undecided)
        self._add_window(stays_down, self.w, 1.0, no_lag, fleet.least_rest)

    def _add_window(
        self, rows: Ints, index: Ints, coefficient: float, first: Ints, end: Ints, ends_at_trip: bool = False
    ) -> None:
        """Add each unit's variables of the periods from t − end + 1 to t − first to its row of period t."""
        has_rows = (rows >= 0).any(axis=1)
        for lag in range(min(int(end[has_rows].max(initial=0)), self.fleet.periods)):
            units = has_rows & (first <= lag) & (lag < end)
            earlier = self._within_run(index, lag) if ends_at_trip else shifted(index, lag)
            self.programme.extend(rows[units], [(coefficient, earlier[units])])

    def _within_run(self, index: Ints, lag: int) -> Ints:
        """The variables of `lag` periods before, but for those that a trip since then has made void."""
        return np.where(self.trips_so_far == np.roll(self.trips_so_far, lag, axis=1), shifted(index, lag), -1)

    def add_start_costs(self) -> None:
        """A start pays the coldest tier, less a discount if a stop lies in a warmer tier's window."""
        programme, fleet, units = self.programme, self.fleet, self.fleet.units
        count = units["end_tier"] - units["first_tier"]
        if fleet.switch_costs:
            of_start, of_stop = fleet.switch_costs
            programme.add_cost([(self.weight * of_start, self.v), (self.weight * of_stop, self.w)])
        if not count.any():
            return
        cold = np.where(count > 0, fleet.tiers["cost"][units["end_tier"] - 1], 0.0)[:, None]
        programme.add_cost([(self.weight * cold, self.v)])
        time_off = np.where(fleet.initial.on, -np.inf, fleet.initial.age)[:, None] + np.arange(fleet.periods)
        discounts: list[Term] = []
        for k in range(count.max() - 1):
            tier = np.minimum(units["first_tier"] + k, len(fleet.tiers) - 2)
            first, end = fleet.tiers["lag"][tier] * (k > 0), fleet.tiers["lag"][tier + 1]
            used = (k + 1 < count)[:, None] & (self.v >= 0)
            saving = self.weight * (fleet.tiers["cost"][tier][:, None] - cold)
            discount = programme.variables(self.shape, 0, 1, saving, unit=1, where=used)
            # The discount needs a stop between `first` and `end` periods ago, which may be before the horizon.
            since_initial = (first[:, None] <= time_off) & (time_off < end[:, None])
            rows = programme.rows(self.shape, [(1.0, discount)], high=since_initial, where=used)
            self._add_window(rows, self.w, -1.0, np.maximum(first, fleet.least_rest), end)
            discounts.append((1.0, discount))
        # A start takes at most one discount.
        programme.rows(self.shape, [*discounts, (-1.0, self.v)], high=0, where=(count > 1)[:, None] & (self.v >= 0))

    def add_output(self, has_reserve: Bools, holds_down: bool, accuracy: float) -> None:
        programme = self.programme
        width, slope, burn = _segments(self.fleet, accuracy)[..., None]
        slope = slope + burn * self.limits["premium"]
        shape, used = (len(width), *self.shape), (width > 0) & self.may_run
        self.segments = programme.variables(shape, 0, width, self.weight * self.fleet.hours * slope, where=used)
        self.reserve = programme.variables(self.shape, 0, self.high, where=self.may_run & has_reserve)
        self.reserve_down = programme.variables(self.shape, 0, self.high.clip(0), where=self.may_run & holds_down)
        ends = width.cumsum(axis=0)
        # A segment is empty while the unit is off, and loses what lies above the limit of a start or a stop.
        lost_at_start = (ends - self.start_cap).clip(0, width)
        lost_at_stop = (ends - self.last_reach).clip(0, width)
        terms: list[Term] = [(1.0, self.segments), (-width, self.u), (lost_at_start, self.v)]
        lost_at_stop = np.where(self.min_up > 1, lost_at_stop, (lost_at_stop - lost_at_start).clip(0))
        is_split = ((width > 0).sum(axis=0) > 1) & self.undecided[:, None]
        programme.rows(shape, [*terms, (lost_at_stop, self.w_next)], high=0, where=used & is_split)

    def above(self, sign: float = 1.0, lag: int = 0) -> list[Term]:
        """The terms of sign · p[t − lag]."""
        return [(sign, segment) for segment in shifted(self.segments, lag)]

    def add_limits(self) -> None:
        programme, high, has_min_up = self.programme, self.high, self.min_up > 1
        at_start, at_stop = high - self.start_cap, high - self.last_cap
        capped = [*self.above(), (1.0, self.reserve), (-high, self.u)]
        # p + r ≤ high·u, less what is out of reach at a start, soon after one, or just before a stop.
        rising = [(at_start, self.v), (np.where(has_min_up, at_stop, (at_stop - at_start).clip(0)), self.w_next)]
        rising += self._trajectory(self.start_cap, self.up, self.v, 1)
        programme.rows(self.shape, capped + rising, high=0, where=self.may_run)
        # A unit that may run for a single period needs a second row, which has the stop limit in full.
        one_period_run = [((at_start - at_stop).clip(0), self.v), (at_stop, self.w_next)]
        may_run_one_period = ~has_min_up & (at_start > 0) & (at_stop > 0) & (self.w_next >= 0)
        programme.rows(self.shape, capped + one_period_run, high=0, where=may_run_one_period)
        # A slow unit must ramp down over several periods before a stop. This limits p, but not r.
        falling = [
            (high - self.last_reach, self.w_next),
            *self._trajectory(self.last_reach, self.down, self.w_next, -1),
        ]
        is_slow = self.undecided[:, None] & has_min_up & (self.last_reach + self.down < high)
        terms = [*self.above(), (-high, self.u), (at_start, self.v), *falling]
        programme.rows(self.shape, terms, high=0, where=is_slow & self.may_run)
        # In some periods the least output lies above the unit's usual minimum.
        floor = self.limits["low"] - self.minimum
        terms = [*self.above(), (-floor, self.u), (-1.0, self.reserve_down)]
        programme.rows(self.shape, terms, low=0, where=((floor > 0) & self.may_run) | (self.reserve_down >= 0))

    def _trajectory(self, reach: Floats, ramp: Floats, switch: Ints, direction: int) -> list[Term]:
        """Terms for the MW that ramping puts out of reach after a start (`direction` 1) or before a stop (−1)."""
        terms: list[Term] = []
        for lag in range(1, self.fleet.periods):
            lost = (self.high - reach.max(axis=1, keepdims=True) - lag * ramp.max(axis=1, keepdims=True)).clip(0)
            lost *= (lag <= self.min_up - 2) & self.undecided[:, None]
            if not lost.any():
                break
            terms.append((lost, self._within_run(switch, direction * lag)))
        return terms

    def add_ramps(self) -> None:
        initial = np.zeros(self.shape)
        initial[:, 0] = self.fleet.initial.on * (self.fleet.initial.output - self.minimum[:, 0])
        # Ramp up: p[t] + r[t] − p[t − 1] is at most `up`, or `start_cap` at a start.
        rise = [*self.above(), (1.0, self.reserve), *self.above(-1.0, 1)]
        rise += [(-self.up, self.u), (self.up - self.start_cap, self.v)]
        self.programme.rows(self.shape, rise, high=initial, where=self.may_run & (self.up < self.high))
        # Ramp down: p[t − 1] − p[t], plus any reserve down, is at most `down`, or `stop_reach` at a stop.
        fall = [
            *self.above(1.0, 1),
            *self.above(-1.0),
            (1.0, self.reserve_down),
            (-self.down, self.u_before),
            (self.down - self.stop_reach, self.w),
        ]
        binds = self.down < self.fleet.units["maximum"][:, None] - self.minimum
        # Otherwise the row that limits p + r before a stop also limits p, unless `stop_top` lies higher.
        binds |= (self.limits["stop_top"] > self.limits["stop_cap"]) & (self.w >= 0)
        binds[:, 0] = True
        self.programme.rows(self.shape, fall, high=-initial, where=binds & (self.u_before >= 0))

    def add_operating_rules(self, patterns: Patterns | None) -> list[Term]:
        """Returns the MW of the curves."""
        if self.fleet.rules is None:
            return []
        rows = RuleRows(self.programme, self.fleet, Statuses(self.u, self.v, self.w), self.segments, patterns)
        rows.add(RampLimits(self.up, self.down, self.start_cap, self.stop_reach))
        curves = rows.curve_terms()
        price = self.weight * self.fleet.hours * self.fleet.curves.price if self.fleet.curves else 0.0
        self.programme.add_cost([(price * np.asarray(mw), index) for mw, index in curves])
        return curves


def _segments(fleet: Fleet, accuracy: float) -> Floats:
    """Widths, slopes and rates of burn, by [segment, unit]; a unit with fewer segments has widths of zero."""
    curves = []
    for unit in fleet.units:
        pieces = fleet.pieces[unit["first_piece"] : unit["end_piece"]]
        width, slope = pieces["end"] - pieces["start"], pieces["slope"]
        if len(pieces) and (a := pieces["a"][0]) > 0:
            # Tangents a spacing s apart lie at most a·s²/4 below the curve.
            typical_cost = abs(unit["cost_at_minimum"] + width[0] * slope[0] / 2)
            allowed = accuracy * typical_cost + 1e-12 * a * width[0] ** 2
            spans = int(np.clip(np.ceil(width[0] * np.sqrt(a / allowed) / 2), 2, _MOST_TANGENTS))
            tangent_points = np.linspace(0, width[0], spans + 1)
            width = np.diff((tangent_points[1:] + tangent_points[:-1]) / 2, prepend=0, append=width[0])
            slope = slope[0] + 2 * a * tangent_points
        curves.append((width, slope, np.broadcast_to(pieces["burn"], width.shape)))
    table = np.zeros((3, max((len(width) for width, *_ in curves), default=0), len(curves)))
    for i, curve in enumerate(curves):
        table[:, : len(curve[0]), i] = curve
    return table
