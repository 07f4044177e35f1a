"""Generators, with PGLib-UC's field names. Durations count periods and ramps are MW a period."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from ucsim.model.arrays import MW_TOLERANCE
from ucsim.model.fields import Count, NonNegative, Number, Record

_RELATIVE_SLACK = 1e-6  # published cost curves are convex and span the limits only up to rounding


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
    """Limits that vary by period. Outputs lie inside the unit's own range; ramps replace its own."""

    minimum: tuple[NonNegative, ...] | None = None
    maximum: tuple[NonNegative, ...] | None = None
    ramp_up: tuple[NonNegative, ...] | None = None
    ramp_down: tuple[NonNegative, ...] | None = None


class Outage(Record):
    """Forced outages, as a two-state chain that runs whether or not the unit does. All start available."""

    failure: Annotated[float, Field(ge=0, lt=1)]
    """The chance, in a period, that an available unit fails."""
    repair: Annotated[float, Field(gt=0, le=1)]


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

    @property
    def min_up(self) -> int:
        return max(self.time_up_minimum, 1)

    @property
    def min_down(self) -> int:
        return max(self.time_down_minimum, 1)

    @property
    def initial_age(self) -> int:
        """Periods already spent in the initial status."""
        return self.time_up_t0 if self.unit_on_t0 else self.time_down_t0

    @property
    def initial_lock(self) -> int:
        """Periods for which the initial status must be kept."""
        required = self.time_up_minimum if self.unit_on_t0 else self.time_down_minimum
        return max(required - self.initial_age, 0)

    @property
    def start_reach(self) -> float:
        """The highest output in the period of a start."""
        ramped = self.power_output_minimum + self.ramp_up_limit
        return min(self.ramp_startup_limit, ramped, self.power_output_maximum)

    @property
    def stop_reach(self) -> float:
        """The highest output from which the unit can stop."""
        ramped = self.power_output_minimum + self.ramp_down_limit
        return min(self.ramp_shutdown_limit, ramped, self.power_output_maximum)

    @property
    def can_start(self) -> bool:
        return self.ramp_startup_limit >= self.power_output_minimum - MW_TOLERANCE

    @property
    def can_stop(self) -> bool:
        return self.ramp_shutdown_limit >= self.power_output_minimum - MW_TOLERANCE

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.power_output_minimum, self.power_output_maximum
        if low > high:
            raise ValueError(f"power_output_minimum {low:g} is above power_output_maximum {high:g}")
        self._check_production()
        self._check_startup()
        self._check_initial_state()
        self._check_period_limits()
        return self

    def _check_production(self) -> None:
        points = self.piecewise_production
        if (points is None) == (self.quadratic_production is None):
            raise ValueError("give exactly one of piecewise_production and quadratic_production")
        if points is None:
            return
        low, high = self.power_output_minimum, self.power_output_maximum
        slack = _RELATIVE_SLACK * max(high, 1.0)
        for left, right in pairwise(points):
            if right.mw <= left.mw and right != left:
                raise ValueError(f"piecewise_production must rise in mw, but {right.mw:g} follows {left.mw:g}")
        if points[0].mw > low + slack or points[-1].mw < high - slack:
            raise ValueError(
                f"piecewise_production covers {points[0].mw:g} to {points[-1].mw:g} MW, "
                f"but the output limits are {low:g} to {high:g} MW"
            )
        slopes = [
            ((right.cost - left.cost) / (right.mw - left.mw), left.mw)
            for left, right in pairwise(points)
            if right.mw - left.mw > slack
        ]
        for (before, _), (after, mw) in pairwise(slopes):
            if after < before - _RELATIVE_SLACK * max(abs(before), 1e-2):
                raise ValueError(
                    f"piecewise_production must be convex, but its slope falls from {before:g} "
                    f"to {after:g} at {mw:g} MW"
                )

    def _check_startup(self) -> None:
        for hot, cold in pairwise(self.startup):
            if cold.lag <= hot.lag:
                raise ValueError(f"startup lags must rise, but {cold.lag} follows {hot.lag}")
            if cold.cost < hot.cost:
                raise ValueError(f"startup costs must not fall with lag, but {cold.cost:g} follows {hot.cost:g}")

    def _check_initial_state(self) -> None:
        low, high, output = self.power_output_minimum, self.power_output_maximum, self.power_output_t0
        slack = _RELATIVE_SLACK * max(high, 1.0)
        if self.unit_on_t0:
            if not low - slack <= output <= high + slack:
                raise ValueError(f"power_output_t0 {output:g} is outside the limits {low:g} to {high:g} MW")
        elif output > slack:
            raise ValueError(f"power_output_t0 is {output:g}, but unit_on_t0 is 0")
        elif self.must_run and (self.initial_lock or not self.can_start):
            raise ValueError(
                "must_run is 1, but the unit is off and cannot start in the first period "
                f"(time_down_t0 {self.time_down_t0}, time_down_minimum {self.time_down_minimum}, "
                f"ramp_startup_limit {self.ramp_startup_limit:g})"
            )

    def _check_period_limits(self) -> None:
        if self.period_limits is None:
            return
        low, high = self.power_output_minimum, self.power_output_maximum
        lows, highs = self.period_limits.minimum or (), self.period_limits.maximum or ()
        for key, series in (("minimum", lows), ("maximum", highs)):
            for period, mw in enumerate(series):
                if not low <= mw <= high:
                    raise ValueError(
                        f"period_limits.{key}[{period}] is {mw:g}, outside the limits {low:g} to {high:g} MW"
                    )
        _check_ordered("period_limits.minimum", lows, highs)


class RenewableUnit(Record):
    """Free output anywhere between a minimum and a maximum that vary by period."""

    name: str | None = None
    bus: str | None = None
    power_output_minimum: tuple[NonNegative, ...]
    power_output_maximum: tuple[NonNegative, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_ordered("power_output_minimum", self.power_output_minimum, self.power_output_maximum)
        return self


def _check_ordered(key: str, lows: tuple[float, ...], highs: tuple[float, ...]) -> None:
    for period, (low, high) in enumerate(zip(lows, highs, strict=False)):
        if low > high:
            raise ValueError(f"{key}[{period}] is {low:g}, above the maximum {high:g}")
