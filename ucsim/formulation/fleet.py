"""The thermal units as planners read them: arrays by unit, and by [unit, period] where limits may vary."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, Records, kernel
from ucsim.formulation.curves import Curves
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import tier_cost
from ucsim.model.feasibility.operating_rules import USAGE, OperatingRules, day_of
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.grid import burnt, grid_of, initial_state

FREE, OFF, ON = -1, 0, 1
"""The entries of a `forced` table by [unit, period]: the planner chooses, or the unit must be off, or must be on."""

LIMITS = np.dtype(
    [
        (name, "f8")
        for name in ("low", "high", "up", "down", "start_cap", "stop_cap", "stop_top", "start_rise", "stop_fall")
    ]
    + [("is_barred", "i8"), ("trips", "i8"), ("day", "i8"), ("premium", "f8")]
)
"""A unit's limits in one period: its least and most output, its ramps, and its most output at a start or a stop.

`start_rise` and `stop_fall` are the ramps that hold at a start and at a stop, counted from the unit's minimum.
If it stops in period t, which is its first period off, the `stop_cap` and `stop_fall` of t limit its output in t − 1,
and `stop_top` limits that output plus its reserve. A `start_cap` below zero rules a start out.
A unit that `is_barred` must be off. One that `trips` goes off whatever its minimum up time. Limits by day count
in the periods that have the same `day`. `premium` is the price of its fuel less the mean, at which its costs are given.
"""


class Envelope(NamedTuple):
    """What each [unit, period] can give under a commitment, each period taken alone."""

    least: Floats
    most: Floats
    most_with_reserve: Floats


@dataclass(frozen=True)
class Fleet:
    units: Records
    pieces: Records
    tiers: Records
    """The units, the pieces of their cost curves and their start-cost tiers, as in the simulator's `Grid`."""
    limits: Records
    initial: FleetState
    hours: float
    rules: OperatingRules | None = None

    @staticmethod
    def of(case: Case) -> "Fleet":
        grid = grid_of(case)
        limits = np.empty((len(case.units), case.time_periods), LIMITS)
        for row, unit in zip(limits, case.units, strict=True):
            fixed = (
                unit.power_output_minimum,
                unit.power_output_maximum,
                unit.ramp_up_limit,
                unit.ramp_down_limit,
            )
            caps = (unit.ramp_startup_limit, unit.ramp_shutdown_limit, unit.ramp_shutdown_limit)
            row[:] = (*fixed, *caps, 0, 0, 0, 0, 0, 0)
            for name, (_, series) in zip(("low", "high", "up", "down"), unit.period_limits or (), strict=False):
                if series:
                    row[name] = series
            for name, ramp in (("start_rise", "up"), ("stop_fall", "down")):
                row[name] = unit.power_output_maximum if unit.ramps_only_while_on else row[ramp]
            if is_out := unit.planned_outages():
                row["is_barred"] = is_out
                row["low"][is_out] = row["high"][is_out] = unit.power_output_minimum
            if unit.has_curves and unit.period_limits:
                viable = ViableOutputs(unit, case.time_periods)
                for name, reach in (("start_cap", viable.start_reach), ("stop_cap", viable.stop_reach)):
                    row[name][np.array(reach) < 0] = -unit.power_output_maximum
        if grid.premiums is not None:
            limits["premium"] = grid.premiums.T
        limits["day"] = day_of(np.arange(case.time_periods), grid.hours)
        initial, rules = FleetState(*initial_state(case)), grid.keeper.rules if grid.keeper else None
        return Fleet(grid.units, grid.pieces, grid.tiers, limits, initial, grid.hours, rules)

    @staticmethod
    def as_simulated(case: Case) -> "Fleet":
        """Under the simulator's rules, where they differ from a plan's."""
        fleet = Fleet.of(case)
        if case.prices_reserve() or any(each.of == "up" for each in case.requirements.values()):
            # A unit's window cannot know that it will stop in the next period.
            fleet.limits["stop_top"] = fleet.units["maximum"][:, None]
        for row, unit in zip(fleet.limits, case.units, strict=True):
            if unit.period_limits:
                viable = ViableOutputs(unit, case.time_periods)
                is_refused = [not viable.starting(t) for t in range(case.time_periods)]
                row["start_cap"][is_refused] = -(unit.power_output_maximum or 1.0)
        if rules := fleet.rules:
            # A start-up curve follows an order, which is taken only once the unit is off.
            return replace(fleet, rules=rules._replace(rest=np.maximum(rules.rest, fleet.units["notice"] + 1)))
        return fleet

    @property
    def least_rest(self) -> Ints:
        """By unit: the fewest periods off after a stop. The next start can be ordered only once the unit is off."""
        rest = self.rules.rest if self.rules else self.units["notice"] + 1
        return np.asarray(np.maximum(self.units["min_down"], rest))

    @property
    def usage(self) -> Records:
        """By unit, before the first period."""
        return np.zeros(len(self.units), USAGE) if self.initial.usage is None else self.initial.usage

    @cached_property
    def curves(self) -> Curves | None:
        """None if no unit has one."""
        if self.rules is None or not (self.rules.startup_periods + self.rules.shutdown_periods).any():
            return None
        rate = burnt(self.units, self.pieces, False, np.ones((len(self.units), 1)))
        return Curves.of(self.rules, self.usage["curve_left"], self.limits["trips"] > 0, self.limits["premium"] * rate)

    @cached_property
    def switch_costs(self) -> tuple[Floats, Floats] | None:
        """By [unit, period]: what a start costs beyond its tier, and what a stop costs. None if neither ever does."""
        if not (self.units["stop_cost"].any() or self.limits["premium"].any()):
            return None
        of_stop = self.units["stop_cost"][:, None] * (self.limits["trips"] == 0)
        return self.limits["premium"] * self.units["start_burn"][:, None], of_stop

    def with_curves(self, on: Bools, output: Floats) -> Floats:
        """These outputs where a unit is on, and its curves' MW where it is off."""
        return np.where(on, output, self.curves.mw(self.initial.on, on) if self.curves else 0.0)

    @property
    def periods(self) -> int:
        return int(self.limits.shape[1])

    def subset(self, chosen: Ints | Bools) -> "Fleet":
        initial = self.initial.each(lambda part: part[chosen])
        rules = self.rules and self.rules.subset(chosen)
        return replace(self, units=self.units[chosen], limits=self.limits[chosen], initial=initial, rules=rules)

    def barred(self, when: Bools) -> "Fleet":
        """The same fleet, with units also kept off by [unit, period]."""
        limits = self.limits.copy()
        limits["is_barred"] |= when
        return replace(self, limits=limits)

    def ordered_in_time(self) -> "Fleet":
        """The same fleet, if orders could also be placed before the first period. Notice is then only a longer rest."""
        units = self.units.copy()
        units["min_down"], units["notice"] = np.where(units["notice"] > 0, self.least_rest, units["min_down"]), 0
        return replace(self, units=units, initial=self.initial._replace(pending=0 * self.initial.pending))

    def with_outages(self, available: Bools) -> "Fleet":
        """The fleet under known failures, by the simulator's rules.

        A unit that fails stops at once, whatever its limits. A repaired unit may be ordered from the next period,
        and so starts no sooner than its notice after that.
        """
        before = np.column_stack([self.initial.available, available[:, :-1]])
        periods = np.arange(self.periods)
        last_broken = np.maximum.accumulate(np.where(available & before, -np.inf, periods), axis=1)
        fleet = self.barred(periods - last_broken <= self.units["notice"][:, None])
        trips = before & ~available
        fleet.limits["trips"] = trips
        for name in ("stop_cap", "stop_top", "down", "stop_fall"):
            fleet.limits[name][trips] = self.units["maximum"].max()
        if rules := fleet.rules:
            # A failure cuts a shut-down curve short, so the next start need not wait for its end.
            rest = np.where(trips.any(axis=1), self.units["notice"] + 1, rules.rest)
            return replace(fleet, rules=rules._replace(rest=rest))
        return fleet

    def forced(self) -> Ints:
        """The statuses that must-run, outages, notice and the initial state leave no choice about."""
        on, age, _, available, pending, _ = self.initial
        periods, is_barred = np.arange(self.periods), self.limits["is_barred"] > 0
        earliest_start = np.where(pending > 0, pending - 1, self.units["notice"] + ~available)
        if self.rules:
            curve_left = self.usage["curve_left"]
            earliest_start = np.maximum(earliest_start, (curve_left > 0) * (curve_left + self.rules.startup_periods))
        lock = np.where(on, self.units["min_up"] - age, np.maximum(self.units["min_down"] - age, earliest_start))
        is_locked = (periods < lock[:, None]) & ~(on[:, None] & (is_barred.cumsum(axis=1) > 0))
        status = np.where(periods == pending[:, None] - 1, ON, FREE)
        status = np.where(is_barred, OFF, np.where(is_locked, on[:, None].astype(np.int64), status))
        for i in self.units["must_run"].nonzero()[0].tolist():
            self._run_whenever_possible(i, status[i])
        return status

    def _run_whenever_possible(self, i: int, status: Ints) -> None:
        """Fill in the free statuses of a must-run unit."""
        unit, rest = self.units[i], self.least_rest[i]
        can_start = (self.limits["start_cap"][i] >= 0) & (unit["start_reach"] >= unit["minimum"] - unit["tolerance"])
        runs, rested_at = bool(self.initial.on[i]), 0
        for t in range(self.periods):
            if status[t] == FREE:
                status[t] = runs or (can_start[t] and t >= rested_at and self._has_room_to_run(i, t))
            if runs and status[t] == OFF:
                rested_at = t + rest
            runs = status[t] == ON

    def _has_room_to_run(self, unit: int, start: int) -> bool:
        """Whether the minimum up time would end before the next planned outage. A trip is not foreseen."""
        run = self.limits[unit, start : start + self.units["min_up"][unit]]
        barred = run[run["is_barred"] > 0]
        return not len(barred) or bool(barred[0]["trips"])

    def requests(self, on: Bools) -> Bools:
        """What to ask the simulator for, to get this commitment: a unit is asked for from its order to its stop."""
        periods = np.arange(on.shape[1])
        next_on = np.minimum.accumulate(np.where(on, periods, np.inf)[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(next_on - periods <= self.units["notice"][:, None])

    def envelope(self, on: Bools) -> Envelope:
        envelope = Envelope(*np.zeros((3, *on.shape)))
        _fill_envelope(
            self.units, self.limits, self.initial.on, self.initial.output, np.ascontiguousarray(on), *envelope
        )
        return Envelope._make(self.with_curves(on, part) for part in envelope) if self.curves else envelope

    def headroom(self, on: Bools, output: Floats) -> Floats:
        """The most spinning reserve that each unit can hold beside its output."""
        limits = self.limits
        was_on = self.was_on(on)
        ramped = np.column_stack([self.initial.output, output[:, :-1]]) + limits["up"]
        started = np.minimum(self.units["minimum"][:, None] + limits["start_rise"], limits["start_cap"])
        cap = np.minimum(limits["high"], np.where(was_on, ramped, started))
        cap[:, :-1] = np.minimum(cap[:, :-1], np.where(on[:, 1:], np.inf, limits["stop_top"][:, 1:]))
        return np.asarray(on * (cap - output).clip(0))

    def footroom(self, on: Bools, output: Floats) -> Floats:
        """The most reserve down."""
        ramped = np.column_stack([self.initial.output, output[:, :-1]]) - self.limits["down"]
        return np.asarray(on * (output - np.maximum(self.limits["low"], ramped * self.was_on(on))).clip(0))

    def was_on(self, on: Bools) -> Bools:
        """In the period before each."""
        return np.column_stack([self.initial.on, on[:, :-1]])

    def fuel(self, on: Bools, output: Floats) -> Floats:
        """Each unit's cost per hour at its fuel's mean price, summed over the periods given."""
        units = self.units
        per_hour = units["cost_at_minimum"] * on.sum(axis=1)
        for k in range(int((units["end_piece"] - units["first_piece"]).max(initial=0))):
            has_piece = units["first_piece"] + k < units["end_piece"]
            piece = self.pieces[units["first_piece"][has_piece] + k, None]
            mw = on[has_piece] * (output[has_piece].clip(piece["start"], piece["end"]) - piece["start"])
            per_hour[has_piece] += (mw * (piece["slope"] + piece["a"] * mw)).sum(axis=1)
        return np.asarray(per_hour)

    def full_load_costs(self) -> Floats:
        """Per MWh."""
        maximum = self.units["maximum"]
        return np.asarray(
            self.fuel(np.ones((len(maximum), 1), bool), maximum[:, None]) / np.where(maximum > 0, maximum, 1.0)
        )

    def merit_order_prices(self, net_demand: Floats) -> Floats:
        """A first guess at prices: the full-load cost of the unit that meets each demand, cheapest first."""
        costs = self.full_load_costs()
        order = costs.argsort(kind="stable")
        marginal = np.searchsorted(self.units["maximum"][order].cumsum(), net_demand).clip(max=len(costs) - 1)
        return np.asarray(costs[order][marginal] * (net_demand > 0))

    def costs(self, on: Bools, output: Floats) -> Floats:
        """Each unit's costs of fuel, starts and stops. `output` includes the curves."""
        total = self.hours * self.fuel(on, output)
        if self.rules and self.curves:
            total += self.hours * self.rules.curve_price * (output * ~on).sum(axis=1)
        was_on = self.was_on(on)
        if self.switch_costs:
            premiums = self.hours * self.limits["premium"] * burnt(self.units, self.pieces, on, output)
            total += (premiums + (on != was_on) * np.where(on, *self.switch_costs)).sum(axis=1)
        for i, t in zip(*(on & ~was_on).nonzero(), strict=True):
            earlier = was_on[i, :t].nonzero()[0]
            tiers = self.tiers[self.units["first_tier"][i] : self.units["end_tier"][i]]
            periods_off = t - earlier[-1] if len(earlier) else t + self.initial.age[i]
            total[i] += tier_cost(tiers["lag"], tiers["cost"], periods_off)
        return np.asarray(total)


@kernel
def _fill_envelope(
    units: Records,
    limits: Records,
    was_on: Bools,
    last: Floats,
    on: Bools,
    least: Floats,
    most: Floats,
    with_reserve: Floats,
) -> None:
    """Fill `least`, `most` and `with_reserve`, which come as zeros. `last` is the output before the first period.

    Forwards, in the periods in which a unit is on:

        least[t] = max(least[t − 1] − down[t], low[t])
        most[t] = min(most[t − 1] + up[t], high[t]), or min(minimum + start_rise[t], start_cap[t], high[t]) at a start

    `with_reserve` begins as this `most`. Before a stop they are also at most stop_top[t + 1] and stop_cap[t + 1]. Then
    backwards, because output must be able to ramp down in time, while reserve need not:

        most[t] = min(most[t], most[t + 1] + down[t + 1] if on[t + 1] else minimum + stop_fall[t + 1])
        with_reserve[t + 1] = min(with_reserve[t + 1], most[t] + up[t + 1]), if on[t]
    """
    periods = on.shape[1]
    for i in range(len(on)):
        for t in range(periods):
            if on[i, t]:
                limit, continues = limits[i, t], on[i, t - 1] if t else was_on[i]
                if continues:
                    high = (most[i, t - 1] if t else last[i]) + limit.up
                else:
                    high = min(units[i].minimum + limit.start_rise, max(limit.start_cap, 0.0))
                most[i, t] = min(high, limit.high)
                with_reserve[i, t] = most[i, t]
                if t + 1 < periods and not on[i, t + 1]:
                    with_reserve[i, t] = min(most[i, t], limits[i, t + 1].stop_top)
                    most[i, t] = min(most[i, t], limits[i, t + 1].stop_cap)
                least[i, t] = max((least[i, t - 1] if t else last[i]) - limit.down, limit.low)
        for t in range(periods - 2, -1, -1):
            limit = limits[i, t + 1]
            high = most[i, t + 1] + limit.down if on[i, t + 1] else units[i].minimum + limit.stop_fall
            most[i, t] = min(most[i, t], high)
            if on[i, t]:
                with_reserve[i, t + 1] = min(with_reserve[i, t + 1], most[i, t] + limit.up)
