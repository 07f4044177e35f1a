"""Thermal units, with PGLib-UC's field names. Durations count periods and ramps are MW a period."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ucsim.arrays import Floats
from ucsim.model.costs.convex_points import RELATIVE_SLACK, ConvexPoints
from ucsim.model.costs.fuel import BurnPoint, UnitFuel
from ucsim.model.fields import Count, NonNegative, Number, Record, check_ordered
from ucsim.model.limits import MOST_CURVE_PERIODS, MOST_PERIODS

MW_TOLERANCE = 1e-9
"""As a share of a unit's maximum: outputs this close to a limit count as on it."""

_OPERATING_RULES = ("forbidden_ranges", "modulation", "starts_per_day", "startup_curve", "shutdown_curve")
_Curve = Annotated[tuple[NonNegative, ...], Field(max_length=MOST_CURVE_PERIODS)]


class CostPoint(Record):
    """Cost per hour at an output."""

    mw: Number
    cost: Number


class QuadraticCost(Record):
    """a·p² + b·p + c per hour while on."""

    a: NonNegative
    b: Number
    c: Number


class StartupTier(Record):
    """The cost of a start after at least `lag` periods off."""

    lag: Count
    cost: NonNegative


class PeriodLimits(Record):
    """Limits that vary by period. Ramps replace the unit's own.

    Outputs lie inside the unit's range, except that a maximum below the unit's minimum is a planned outage.
    """

    minimum: tuple[NonNegative, ...] | None = None
    maximum: tuple[NonNegative, ...] | None = None
    ramp_up: tuple[NonNegative, ...] | None = None
    ramp_down: tuple[NonNegative, ...] | None = None


class Outage(Record):
    """Forced outages, as a two-state chain that runs whether or not the unit does. Units start available."""

    failure: Annotated[float, Field(ge=0, lt=1)]
    """The chance, in a period, that an available unit fails."""
    repair: Annotated[float, Field(gt=0, le=1)]
    """The chance, in a period, that a failed unit is repaired."""


class Modulation(Record):
    """Limits on changes of output. A change is a period whose output differs from the last, both being on."""

    hold_hours: NonNegative = 0.0
    """The least time from one change to the next."""
    changes_per_day: Count | None = None


class ThermalUnit(Record):
    """A unit that is switched on and off."""

    name: str | None = None
    bus: str | None = None
    must_run: bool = False
    power_output_minimum: NonNegative
    power_output_maximum: NonNegative
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: Count
    time_down_minimum: Count
    power_output_t0: NonNegative
    unit_on_t0: bool
    time_up_t0: Count
    time_down_t0: Count
    startup: tuple[StartupTier, ...]
    piecewise_production: Annotated[tuple[CostPoint, ...], Field(min_length=1)] | None = None
    quadratic_production: QuadraticCost | None = None
    period_limits: PeriodLimits | None = None
    outage: Outage | None = None
    start_notice: Annotated[Count, Field(le=MOST_PERIODS)] = 0
    """Periods from the order to start to the first period on."""
    start_pending_t0: Count = 0
    """For a start that was ordered before the case: 1 if it comes in the first period, 2 in the second, and so on."""
    available_from: Annotated[Count, Field(le=MOST_PERIODS)] = 0
    """If it is broken at the start: the first period in which it can run. A case makes that a planned outage."""
    ramps_only_while_on: bool = False
    """If so, a start or a stop keeps only its own limit. Otherwise it keeps the ramp too, counted from the minimum."""
    forbidden_ranges: tuple[tuple[NonNegative, NonNegative], ...] = ()
    """Open intervals of MW in which it may not run."""
    modulation: Modulation | None = None
    starts_per_day: Count | None = None
    """Like `changes_per_day`, it counts in each 24 hours from the case's start."""
    startup_curve: _Curve = ()
    """MW in the periods just before the first one on. The unit counts as off in them."""
    shutdown_curve: _Curve = ()
    """MW in the periods just after the last one on."""
    fuel: UnitFuel | None = None
    """Its cost comes on top of the others."""
    shutdown_cost: NonNegative = 0.0
    """Of a stop. A trip is free."""

    @property
    def operating_rules(self) -> list[str]:
        """The keys of those that it has."""
        return [key for key in _OPERATING_RULES if getattr(self, key) not in (None, ())]

    @property
    def has_curves(self) -> bool:
        return bool(self.startup_curve or self.shutdown_curve)

    @property
    def curve_periods(self) -> int:
        """The periods off that its curves take between two runs."""
        return len(self.shutdown_curve) + len(self.startup_curve)

    @property
    def has_output_rules(self) -> bool:
        """Whether a rule limits what it may give while it runs."""
        return bool(self.forbidden_ranges or self.modulation)

    @property
    def notice(self) -> int:
        """Periods from an order to the start. A start-up curve follows the order, so it takes notice too."""
        return max(self.start_notice, len(self.startup_curve))

    @property
    def min_up(self) -> int:
        return max(self.time_up_minimum, 1)

    @property
    def min_down(self) -> int:
        return max(self.time_down_minimum, 1)

    @property
    def periods_to_cool(self) -> int:
        """After so many periods off, more of them change nothing."""
        return max([self.min_down, *(tier.lag for tier in self.startup)])

    @property
    def initial_age(self) -> int:
        """Periods already spent in the initial status."""
        return self.time_up_t0 if self.unit_on_t0 else self.time_down_t0

    @property
    def initial_lock(self) -> int:
        """Periods for which the initial status must be kept."""
        required = self.time_up_minimum if self.unit_on_t0 else self.time_down_minimum
        return max(required - self.initial_age, 0)

    def at_a_switch(self, ramp: float) -> float:
        """How far above its minimum this ramp lets the unit be, just after a start or just before a stop."""
        return self.power_output_maximum if self.ramps_only_while_on else ramp

    @property
    def start_reach(self) -> float:
        """The highest output in the period of a start."""
        ramped = self.power_output_minimum + self.at_a_switch(self.ramp_up_limit)
        return min(self.ramp_startup_limit, ramped, self.power_output_maximum)

    @property
    def stop_reach(self) -> float:
        """The highest output from which the unit can stop."""
        ramped = self.power_output_minimum + self.at_a_switch(self.ramp_down_limit)
        return min(self.ramp_shutdown_limit, ramped, self.power_output_maximum)

    @property
    def tolerance(self) -> float:
        """Outputs this many MW from a limit count as on it."""
        return MW_TOLERANCE * self.power_output_maximum

    def planned_outages(self) -> list[bool]:
        """Whether each period's maximum is below the unit's minimum output. Empty if the maximum does not vary."""
        maxima = self.period_limits.maximum if self.period_limits else None
        return [mw < self.power_output_minimum for mw in maxima or ()]

    def limited_to(self, most: Floats) -> Self:
        """With a maximum by period that is nowhere above these MW, or above its own."""
        limits = self.period_limits or PeriodLimits()
        maximum = np.minimum(most, limits.maximum or self.power_output_maximum)
        return self.model_copy(update={"period_limits": limits.model_copy(update={"maximum": tuple(maximum.tolist())})})

    def with_first_outage(self, periods: int) -> Self:
        """With no output before `available_from`."""
        return (
            self.limited_to(np.where(np.arange(periods) < self.available_from, 0.0, np.inf))
            if self.available_from
            else self
        )

    @property
    def can_start(self) -> bool:
        return self.ramp_startup_limit >= self.power_output_minimum - self.tolerance

    @property
    def can_stop(self) -> bool:
        return self.ramp_shutdown_limit >= self.power_output_minimum - self.tolerance

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.power_output_minimum, self.power_output_maximum
        if low > high:
            raise ValueError(f"power_output_minimum {low:g} is above power_output_maximum {high:g}")
        self._check_production()
        self._check_startup()
        self._check_initial_state()
        self._check_pending_start()
        self._check_period_limits()
        _check_operating_rules(self)
        return self

    def _check_production(self) -> None:
        burns = self.fuel.curve if self.fuel else ()
        given = (self.piecewise_production is not None) + (self.quadratic_production is not None)
        if given > 1 or not (given or burns):
            raise ValueError("give exactly one of piecewise_production and quadratic_production, or a fuel.curve alone")
        if self.quadratic_production and len(burns) > 2:
            raise ValueError("beside quadratic_production, fuel.curve must be straight: give two points")
        for points in filter(None, (self._cost_points(), self._burn_points())):
            points.check(self.power_output_minimum, self.power_output_maximum)

    def _cost_points(self) -> ConvexPoints | None:
        if not (points := self.piecewise_production):
            return None
        return ConvexPoints("piecewise_production", "costs", [p.mw for p in points], [p.cost for p in points])

    def _burn_points(self) -> ConvexPoints | None:
        if not (points := self.fuel and self.fuel.curve):
            return None
        return ConvexPoints("fuel.curve", "burns", [p.mw for p in points], [p.amount for p in points])

    def made_convex(self) -> tuple[Self, list[tuple[str, str]]]:
        """The unit with its curves lowered onto their convex hulls, and words for each that moved, and how far."""
        changes: dict[str, object] = {}
        moves, costs, burns = [], self._cost_points(), self._burn_points()
        if lowered := costs and costs.lowered():
            changes["piecewise_production"] = tuple(CostPoint(mw=mw, cost=cost) for mw, cost in lowered[0])
            moves.append(("cost curve", lowered[1]))
        if self.fuel and (lowered := burns and burns.lowered()):
            curve = tuple(BurnPoint(mw=mw, amount=amount) for mw, amount in lowered[0])
            changes["fuel"] = self.fuel.model_copy(update={"curve": curve})
            moves.append(("fuel curve", lowered[1]))
        return self.model_copy(update=changes) if changes else self, moves

    def with_fuel_at(self, price: float) -> Self:
        """A unit with no `fuel`, whose costs include that of this one's at this price."""
        if not (fuel := self.fuel):
            return self
        low, high = self.power_output_minimum, self.power_output_maximum
        tiers = self.startup or (StartupTier(lag=1, cost=0),) * (fuel.start > 0)
        startup = tuple(
            StartupTier.model_construct(lag=tier.lag, cost=tier.cost + price * fuel.start) for tier in tiers
        )
        changes: dict[str, object] = {"fuel": None, "startup": startup}
        if quadratic := self.quadratic_production:
            at_low, at_high = (price * fuel.burnt_at([low, high])).tolist()
            slope = (at_high - at_low) / (high - low or 1.0)
            added = {"b": quadratic.b + slope, "c": quadratic.c + at_low - slope * low}
            return self.model_copy(update=changes | {"quadratic_production": quadratic.model_copy(update=added)})
        others = self.piecewise_production or (CostPoint(mw=low, cost=0),)
        mw = np.unique(np.clip([low, high, *(p.mw for p in others), *(p.mw for p in fuel.curve)], low, high))
        costs = np.interp(mw, [p.mw for p in others], [p.cost for p in others]) + price * fuel.burnt_at(mw)
        points = tuple(
            CostPoint.model_construct(mw=x, cost=y) for x, y in zip(mw.tolist(), costs.tolist(), strict=True)
        )
        return self.model_copy(update=changes | {"piecewise_production": points})

    def _check_startup(self) -> None:
        for hot, cold in pairwise(self.startup):
            if cold.lag <= hot.lag:
                raise ValueError(f"startup lags must rise, but {cold.lag} follows {hot.lag}")
            if cold.cost < hot.cost:
                raise ValueError(f"startup costs must not fall with lag, but {cold.cost:g} follows {hot.cost:g}")

    def _check_initial_state(self) -> None:
        low, high, output = self.power_output_minimum, self.power_output_maximum, self.power_output_t0
        slack = RELATIVE_SLACK * high
        if self.available_from and (self.unit_on_t0 or 0 < self.start_pending_t0 <= self.available_from):
            raise ValueError(
                f"available_from is {self.available_from}, so the unit cannot be on, or start, before then"
            )
        if self.unit_on_t0:
            if not low - slack <= output <= high + slack:
                raise ValueError(f"power_output_t0 {output:g} is outside the limits {low:g} to {high:g} MW")
        elif output > slack:
            raise ValueError(f"power_output_t0 is {output:g}, but unit_on_t0 is 0")
        elif (
            self.must_run
            and self._is_held_off_at_first()
            and not (self.available_from or any(self.planned_outages()[:1]))
        ):
            raise ValueError(
                "must_run is 1, but the unit is off and cannot start in the first period "
                f"(time_down_t0 {self.time_down_t0}, time_down_minimum {self.time_down_minimum}, "
                f"ramp_startup_limit {self.ramp_startup_limit:g})"
            )

    def _is_held_off_at_first(self) -> bool:
        """Whether an order in the first period would be refused. A unit with notice is then on as soon as it can be."""
        return not self.can_start or (self.initial_lock > self.notice and not self.start_pending_t0)

    def _check_pending_start(self) -> None:
        pending = self.start_pending_t0
        if not pending:
            return
        if pending > self.notice:
            also = f" and the {len(self.startup_curve)} periods of startup_curve" if self.startup_curve else ""
            raise ValueError(
                f"start_pending_t0 is {pending}, which is more than start_notice {self.start_notice}{also}"
            )
        if self.unit_on_t0:
            raise ValueError(f"start_pending_t0 is {pending}, but the unit is already on")
        if pending <= self.initial_lock or not self.can_start:
            raise ValueError(
                f"start_pending_t0 is {pending}, but the unit cannot start then (time_down_t0 {self.time_down_t0}, "
                f"time_down_minimum {self.time_down_minimum}, ramp_startup_limit {self.ramp_startup_limit:g})"
            )

    def _check_period_limits(self) -> None:
        if self.period_limits is None:
            return
        low, high = self.power_output_minimum, self.power_output_maximum
        lows, highs = self.period_limits.minimum or (), self.period_limits.maximum or ()
        for period, mw in enumerate(lows):
            is_planned_outage = period < len(highs) and highs[period] < low
            if mw > high or (mw < low and not is_planned_outage):
                raise ValueError(
                    f"period_limits.minimum[{period}] is {mw:g}, outside the limits {low:g} to {high:g} MW"
                )
        for period, mw in enumerate(highs):
            if mw > high:
                raise ValueError(f"period_limits.maximum[{period}] is {mw:g}, above power_output_maximum {high:g}")
        # During a planned outage the minimum does not apply.
        check_ordered("period_limits.minimum", lows, tuple(high if mw < low else mw for mw in highs))


def _check_operating_rules(unit: ThermalUnit) -> None:
    """Raise a `ValueError` that names the keys at fault."""
    _check_forbidden_ranges(unit)
    _check_curves(unit)
    if unit.modulation and not unit.modulation.hold_hours and unit.modulation.changes_per_day is None:
        raise ValueError("modulation limits nothing; give hold_hours, changes_per_day or both")
    if unit.starts_per_day == 0 and unit.start_pending_t0:
        raise ValueError(f"starts_per_day is 0, but start_pending_t0 is {unit.start_pending_t0}")
    has_to_start = unit.outage or any(unit.planned_outages()) or not unit.unit_on_t0
    if unit.must_run and unit.starts_per_day is not None and has_to_start:
        raise ValueError("a must_run unit starts whenever it is off and able to, so it cannot keep starts_per_day")
    if unit.must_run and unit.shutdown_curve and any(unit.planned_outages()):
        raise ValueError("a must_run unit runs right up to a planned outage, which leaves no time for a shutdown_curve")


def _check_forbidden_ranges(unit: ThermalUnit) -> None:
    least, most = unit.power_output_minimum, unit.power_output_maximum
    for low, high in unit.forbidden_ranges:
        if low >= high:
            raise ValueError(f"forbidden_ranges has [{low:g}, {high:g}], whose low end is not below its high end")
        if low < least or high > most:
            raise ValueError(
                f"forbidden_ranges has [{low:g}, {high:g}], which reaches outside the limits {least:g} to {most:g} MW"
            )
    for lower, upper in pairwise(sorted(unit.forbidden_ranges)):
        if upper[0] < lower[1]:
            raise ValueError(f"forbidden_ranges overlap from {upper[0]:g} to {min(lower[1], upper[1]):g} MW; join them")


def _check_curves(unit: ThermalUnit) -> None:
    for key, curve in (("startup_curve", unit.startup_curve), ("shutdown_curve", unit.shutdown_curve)):
        if curve and not unit.power_output_minimum:
            raise ValueError(f"{key} costs the average cost at the minimum, so power_output_minimum must be above 0")
        if max(curve, default=0.0) > unit.power_output_maximum:
            raise ValueError(f"{key} has {max(curve):g} MW, above power_output_maximum {unit.power_output_maximum:g}")
