"""A drill: what an instructor makes happen to a case. The fields are the keys of a drill file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ucsim.model.fields import Count, NonNegative, Record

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, events in (("demand", self.demand), ("trips", self.trips)):
            for index, event in enumerate(events):
                if event.hour >= self.hours:
                    raise ValueError(f"{key}[{index}].hour is {event.hour:g}, but the drill ends at {self.hours:g}")
        return self
