"""A drill: what an instructor makes happen to a case. The fields are the keys of a drill file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ucsim.model.fields import Count, NonNegative, Number, Record

FORMAT_VERSION = 1
_Hours = Annotated[NonNegative, Field(gt=0)]


class Event(Record):
    hour: NonNegative
    hours: _Hours


class DemandEvent(Event):
    """Demand moves to a level and is held there. Afterwards chance takes over from that level."""

    level: Annotated[float, Field(ge=-1, le=1)] = 1.0
    """From −1, the lowest demand state, to 1, the highest."""
    rise_hours: NonNegative = 0.0


class Change(Event):
    """So many MW more, or fewer, on top of whatever else happens. They build up over `rise_hours`."""

    mw: Number
    rise_hours: NonNegative = 0.0


class RealDay(Record):
    """What really happened, in MW by period. It takes the place of demand that is drawn."""

    demand: tuple[Number, ...]
    renewables: dict[str, tuple[NonNegative, ...]] = Field(default_factory=dict)
    """What each could give."""


class Trip(Event):
    unit: str | None = None
    """By default, the largest of those that run at the start."""


class Drill(Record):
    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: Annotated[str, Field(min_length=1)]
    briefing: str = ""
    hours: _Hours = 24.0
    seed: Count = 0
    advisor: bool = True
    demand: tuple[DemandEvent, ...] = ()
    trips: tuple[Trip, ...] = ()
    demand_changes: tuple[Change, ...] = ()
    wind_changes: tuple[Change, ...] = ()
    real: RealDay | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.real and self.demand:
            raise ValueError("a real day has no states for `demand` to steer; give `demand_changes`")
        for key in ("demand", "trips", "demand_changes", "wind_changes"):
            for index, event in enumerate(getattr(self, key)):
                if event.hour >= self.hours:
                    raise ValueError(f"{key}[{index}].hour is {event.hour:g}, but the drill ends at {self.hours:g}")
        return self
