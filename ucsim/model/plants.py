"""Plants that store energy: hydro valleys and single-reservoir storage.

Volumes are in any one unit, and flows in that unit per hour.
"""

from itertools import pairwise
from math import inf
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ucsim.arrays import Floats
from ucsim.model.fields import Count, NonNegative, NonNegativeSeries, Record

_Efficiency = Annotated[float, Field(gt=0, le=1)]


class FlowPoint(Record):
    flow: Annotated[NonNegative, Field(gt=0)]
    mw: Annotated[NonNegative, Field(gt=0)]


class FlowRange(Record):
    """Each is one flow for all periods, or a series."""

    minimum: NonNegativeSeries = 0.0
    maximum: NonNegativeSeries | None = None

    def in_period(self, period: int) -> tuple[float, float]:
        least, most = (end[period] if isinstance(end, tuple) else end for end in (self.minimum, self.maximum))
        return least or 0.0, inf if most is None else most


class FlowLimits(Record):
    """Limits on a reservoir's flows, besides the ratings of its turbine and its pump."""

    turbine: FlowRange = FlowRange()
    pump: FlowRange = FlowRange()
    spill: FlowRange = FlowRange()

    def series(self) -> dict[str, tuple[float, ...]]:
        """The limits that vary by period, by key."""
        return {f"{flow}.{key}": end for flow, ends in self for key, end in ends if isinstance(end, tuple)}


class Reservoir(Record):
    """A reservoir with the station below it. Whatever it turbines or spills reaches `downstream`."""

    volume_minimum: NonNegative = 0.0
    volume_maximum: NonNegative
    volume_t0: NonNegative
    inflow: tuple[NonNegative, ...] | None = None
    water_value: NonNegative = 0.0
    """What a unit of volume is worth if it is kept; a plan pays for the value that it uses up."""
    downstream: str | None = None
    delay: Annotated[Count, Field(le=10_000)] = 0
    in_transit: tuple[NonNegative, ...] = ()
    """Flows released before the first period, which arrive downstream in periods 0, 1, ..."""
    turbine: tuple[FlowPoint, ...] = ()
    """A concave curve from (0, 0)."""
    discrete: bool = False
    """Whether the turbine runs only at the curve's points."""
    pump: FlowPoint | None = None
    """The largest flow that can be pumped up from downstream, and the MW that this takes. Pumping has no delay."""
    flow_limits: FlowLimits | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.volume_minimum <= self.volume_t0 <= self.volume_maximum:
            raise ValueError(
                f"volume_t0 {self.volume_t0:g} is outside {self.volume_minimum:g} to {self.volume_maximum:g}"
            )
        if len(self.in_transit) > self.delay:
            raise ValueError(f"in_transit has {len(self.in_transit)} entries, but the delay is {self.delay}")
        points = [(0.0, 0.0), *((point.flow, point.mw) for point in self.turbine)]
        last_slope = float("inf")
        for (flow, mw), (next_flow, next_mw) in pairwise(points):
            if next_flow <= flow or next_mw <= mw:
                raise ValueError(
                    f"turbine points must rise, but ({next_flow:g}, {next_mw:g}) follows ({flow:g}, {mw:g})"
                )
            slope = (next_mw - mw) / (next_flow - flow)
            if slope > last_slope * (1 + 1e-9):
                raise ValueError(f"the turbine curve must be concave, but it steepens at flow {flow:g}")
            last_slope = slope
        if self.flow_limits:
            self._check_flow_limits(self.flow_limits)
        return self

    def _check_flow_limits(self, limits: FlowLimits) -> None:
        points = [0.0, *(point.flow for point in self.turbine)]
        ratings = {"turbine": points[-1], "pump": self.pump.flow if self.pump else 0.0, "spill": inf}
        for flow, ends in limits:
            lengths = [len(end) for _, end in ends if isinstance(end, tuple)]
            for period in range(min(lengths, default=1)):
                least, most = ends.in_period(period)
                where = f"flow_limits.{flow}" + (f" in period {period}" if lengths else "")
                if least > most:
                    raise ValueError(f"{where}: the minimum {least:g} is above the maximum {most:g}")
                if least > ratings[flow]:
                    raise ValueError(f"{where}: the minimum {least:g} is above the {flow}'s most, {ratings[flow]:g}")
                if flow == "turbine" and self.discrete and not any(least <= point <= most for point in points):
                    raise ValueError(f"{where}: the discrete turbine has no point from {least:g} to {most:g}")


class Valley(Record):
    bus: str | None = None
    reservoirs: Annotated[dict[str, Reservoir], Field(min_length=1)]

    @property
    def has_flow_limits(self) -> bool:
        return any(reservoir.flow_limits for reservoir in self.reservoirs.values())

    def upstream_first(self) -> list[int]:
        """The reservoirs' indices, each before the one that its water reaches."""
        depths = [self.depth(name) for name in self.reservoirs]
        return sorted(range(len(depths)), key=lambda r: -depths[r])

    def depth(self, name: str) -> int:
        """How many reservoirs lie downstream of this one."""
        below = self.reservoirs[name].downstream
        for count in range(len(self.reservoirs)):
            if below is None:
                return count
            if below not in self.reservoirs:
                raise ValueError(f"reservoir {name!r}: downstream {below!r} is not in this valley")
            below = self.reservoirs[below].downstream
        raise ValueError(f"reservoir {name!r}: its water flows in a circle")

    def typical_flow(self, name: str, mw: float, hours: float) -> float:
        """A scale for this reservoir's flows: the flow that corresponds to `mw` at its turbine or pump.

        If it has neither, another station of the valley is used. If there is none, the largest inflow or volume is.
        """
        for reservoir in (self.reservoirs[name], *self.reservoirs.values()):
            point = reservoir.turbine[-1] if reservoir.turbine else reservoir.pump
            if point:
                return mw * point.flow / point.mw
        flows = [
            flow
            for reservoir in self.reservoirs.values()
            for flow in (*(reservoir.inflow or ()), reservoir.volume_t0 / hours)
        ]
        return max(flows) or 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.reservoirs:
            self.depth(name)  # raises if a downstream name is unknown, or the water flows in a circle
        return self


class EndLevel(Record):
    """The MWh that a storage should hold after the last period, and the cost of each that it is off by."""

    minimum: NonNegative = 0.0
    maximum: NonNegative | None = None
    cost: NonNegative

    @property
    def ends(self) -> tuple[float, float]:
        return self.minimum, inf if self.maximum is None else self.maximum


class Storage(Record):
    """A battery or a pumped store. Energy is in MWh."""

    bus: str | None = None
    energy_maximum: NonNegative
    energy_t0: NonNegative = 0.0
    charge_maximum: Annotated[NonNegative, Field(gt=0)]
    discharge_maximum: Annotated[NonNegative, Field(gt=0)]
    charge_efficiency: _Efficiency = 1.0
    discharge_efficiency: _Efficiency = 1.0
    energy_minimum: NonNegative = 0.0
    energy_value: NonNegative = 0.0
    """What a MWh is worth if it is left at the end. As with water, a schedule pays for the value that it uses up."""
    self_discharge: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its energy that it loses in an hour."""
    charge_cost: NonNegative = 0.0
    discharge_cost: NonNegative = 0.0
    """Both are for a MWh that is drawn from the grid, or given to it."""
    end_level: EndLevel | None = None

    @property
    def has_costs(self) -> bool:
        return bool(self.charge_cost or self.discharge_cost or self.end_level)

    def running_cost(self, mw: Floats) -> Floats:
        """Per hour. Charging is negative."""
        return np.asarray(np.maximum(self.discharge_cost * mw, -self.charge_cost * mw))

    def end_cost(self, energy: Floats) -> Floats:
        level = self.end_level or EndLevel(cost=0)
        return np.asarray(level.cost * np.abs(energy - np.clip(energy, *level.ends)))

    def retention(self, hours: float) -> float:
        """The share of its energy that self-discharge leaves after so long."""
        return float((1 - self.self_discharge) ** hours)

    def holding_mw(self, hours: float) -> float:
        """The charge that makes up for self-discharge at `energy_minimum`, in periods of this length."""
        return self.energy_minimum * (1 - self.retention(hours)) / (hours * self.charge_efficiency)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.energy_t0 > self.energy_maximum:
            raise ValueError(f"energy_t0 {self.energy_t0:g} is above energy_maximum {self.energy_maximum:g}")
        if self.energy_t0 < self.energy_minimum:
            raise ValueError(f"energy_t0 {self.energy_t0:g} is below energy_minimum {self.energy_minimum:g}")
        least, most = self.end_level.ends if self.end_level else (0.0, inf)
        if least > min(most, self.energy_maximum):
            raise ValueError(f"end_level.minimum {least:g} is above the maximum, {min(most, self.energy_maximum):g}")
        return self
