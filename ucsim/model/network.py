"""A DC transmission network. It may have islands, buses with no line, negative loads and negative reactances."""

from itertools import compress, filterfalse
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ucsim.arrays import Floats
from ucsim.errors import did_you_mean
from ucsim.model.coupling.topology import Topology
from ucsim.model.fields import NonNegative, Number, Record, Series, number_or_series
from ucsim.model.limits import MOST_BUSES, MOST_LINES
from ucsim.model.market import MwRange, check_range

_CANCELLED = 1e-9  # a sum of loads that is this small, relative to its terms, counts as zero
_OverloadCost = Annotated[NonNegative, Field(gt=0)] | None
"""Of a MWh beyond the limit. Without it the limit is hard."""


class Bus(Record):
    load: Annotated[
        Annotated[Number, Tag("<number>")] | Annotated[tuple[Number, ...], Field(min_length=1), Tag("<series>")],
        Discriminator(number_or_series),
    ] = 0.0
    """Demand is shared among the buses in proportion to this, which may be a series. A negative load gives power."""


class Line(Record):
    from_bus: str
    to_bus: str
    reactance: Number
    """Negative for a series capacitor."""
    limit: NonNegative
    emergency_limit: NonNegative | None = None
    """After the loss of another line; `limit` if absent."""
    overload_cost: _OverloadCost = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reactance == 0:
            raise ValueError("reactance is 0; merge the two buses, or give the line a small reactance")
        return self


class Link(MwRange):
    """A DC line, whose flow is chosen."""

    from_bus: str
    to_bus: str


class Interface(Record):
    """Limits on a weighted sum of lines' flows, with all lines in service."""

    lines: Annotated[dict[str, Number], Field(min_length=1)]
    minimum: Series | None = None
    maximum: Series | None = None
    overload_cost: _OverloadCost = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.minimum is None and self.maximum is None:
            raise ValueError("it limits nothing; give minimum, maximum or both")
        if self.minimum is not None and self.maximum is not None:
            check_range(self.minimum, self.maximum)
        return self


class Network(Record):
    buses: Annotated[dict[str, Bus], Field(min_length=1)]
    lines: dict[str, Line]
    secure: bool = False
    """Whether flows must also be within limits after the loss of any one line that leaves no new island."""
    links: dict[str, Link] = Field(default_factory=dict)
    interfaces: dict[str, Interface] = Field(default_factory=dict)

    def limited(self) -> list[Line | Interface]:
        return [*self.lines.values(), *self.interfaces.values()]

    def soft_limits(self) -> list[tuple[str, float]]:
        """The name and the cost of each line, and then of each interface, that may be overloaded."""
        limited = zip([*self.lines, *self.interfaces], self.limited(), strict=True)
        return [(name, each.overload_cost) for name, each in limited if each.overload_cost]

    def loads(self) -> Floats:
        """By [period, bus]. There is one row, for all periods, unless some bus has a series."""
        given = [bus.load for bus in self.buses.values()]
        loads = np.empty((max(len(load) if isinstance(load, tuple) else 1 for load in given), len(given)))
        for bus, load in enumerate(given):
            loads[:, bus] = load
        return loads

    def load_shares(self, periods: int) -> Floats:
        """Each bus's share of demand, by [period, bus]."""
        loads = self.loads()
        return np.broadcast_to(loads / loads.sum(axis=1, keepdims=True), (periods, len(self.buses)))

    def topology(self) -> Topology:
        number, lines = {bus: k for k, bus in enumerate(self.buses)}, self.lines.values()
        start, end = np.array([(number[line.from_bus], number[line.to_bus]) for line in lines], int).reshape(-1, 2).T
        return Topology(len(number), start, end, np.array([line.reactance for line in lines], float))

    def islands(self) -> list[list[str]]:
        """The groups of buses that lines connect."""
        islands: dict[int, list[str]] = {}
        for bus, island in zip(self.buses, self.topology().islands().tolist(), strict=True):
            islands.setdefault(island, []).append(bus)
        return list(islands.values())

    def contingencies(self) -> list[str]:
        """The lines whose loss the flows must withstand."""
        return list(compress(self.lines, self.topology().in_loops())) if self.secure else []

    @model_validator(mode="before")
    @classmethod
    def _check_size(cls, document: Any) -> Any:
        for key, most in (("buses", MOST_BUSES), ("lines", MOST_LINES)):
            given = document.get(key) if isinstance(document, dict) else None
            if isinstance(given, dict) and len(given) > most:
                raise ValueError(f"{len(given):,} {key} are more than the limit of {most:,}; reduce the network")
        return document

    @model_validator(mode="after")
    def _check(self) -> Self:
        for kind, by_name in (("line", self.lines), ("link", self.links)):
            for name, each in by_name.items():
                if unknown := [bus for bus in (each.from_bus, each.to_bus) if bus not in self.buses]:
                    raise ValueError(f"{kind} {name!r}: there is no bus {min(unknown)!r}")
        for name, interface in self.interfaces.items():
            for line in filterfalse(self.lines.__contains__, interface.lines):
                advice = did_you_mean(line, list(self.lines), "only lines count, and links do not")
                raise ValueError(f"interface {name!r}: there is no line {line!r}{advice}")
        self._check_loads()
        if any(line.reactance < 0 for line in self.lines.values()):
            self._check_flows_are_determined()
        return self

    def _check_loads(self) -> None:
        if len({len(bus.load) for bus in self.buses.values() if isinstance(bus.load, tuple)}) > 1:
            raise ValueError("the buses' series of load differ in length")
        loads = self.loads()
        if not loads.any():
            raise ValueError("no bus has any load")
        for period in np.flatnonzero(loads.sum(axis=1) <= _CANCELLED * np.abs(loads).max(axis=1)):
            when = f" in period {period}" if len(loads) > 1 else ""
            raise ValueError(
                f"the buses' loads add up to {loads[period].sum():g}{when}; they share demand, so it must be above 0"
            )

    def _check_flows_are_determined(self) -> None:
        """Refuse a loop whose reactances add up to zero, since any amount of power could circulate around it."""
        topology = self.topology()
        if not topology.is_determined():
            raise ValueError("the reactances around a loop cancel, so its flows are not determined")
        for line in topology.undetermined_without(np.flatnonzero(topology.in_loops())) if self.secure else ():
            raise ValueError(f"after the loss of line {list(self.lines)[line]!r}, the reactances around a loop cancel")
