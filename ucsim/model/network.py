"""A DC transmission network."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ucsim.model.fields import NonNegative, Record


class Bus(Record):
    load: NonNegative = 0.0
    """Demand is shared among the buses in proportion to this."""


class Line(Record):
    from_bus: str
    to_bus: str
    reactance: Annotated[NonNegative, Field(gt=0)]
    limit: NonNegative
    emergency_limit: NonNegative | None = None
    """After the loss of another line; `limit` if absent."""


class Network(Record):
    buses: Annotated[dict[str, Bus], Field(min_length=1)]
    lines: dict[str, Line]
    secure: bool = False
    """Whether flows must also be within limits after the loss of any one line that splits nothing off."""

    def is_connected(self, without: str | None = None) -> bool:
        neighbours: dict[str, list[str]] = {bus: [] for bus in self.buses}
        for name, line in self.lines.items():
            if name != without:
                neighbours[line.from_bus].append(line.to_bus)
                neighbours[line.to_bus].append(line.from_bus)
        frontier = [next(iter(self.buses))]
        while frontier:
            frontier += neighbours.pop(frontier.pop(), [])
        return not neighbours

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, line in self.lines.items():
            if unknown := {line.from_bus, line.to_bus} - self.buses.keys():
                raise ValueError(f"line {name!r}: there is no bus {min(unknown)!r}")
        if not any(bus.load for bus in self.buses.values()):
            raise ValueError("no bus has any load")
        if not self.is_connected():
            raise ValueError("the lines do not connect all the buses")
        return self
