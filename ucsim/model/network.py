"""A DC transmission network. It may have islands, buses with no line, negative loads and negative reactances."""

from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from ucsim.arrays import Floats
from ucsim.errors import did_you_mean
from ucsim.model.fields import NonNegative, Number, Record, Series, number_or_series
from ucsim.model.market import MwRange, check_range

_CANCELLED = 1e-9  # a sum of loads or susceptances that is this small, relative to its terms, counts as zero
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
        return np.column_stack(np.broadcast_arrays(*(np.atleast_1d(bus.load) for bus in self.buses.values())))

    def load_shares(self, periods: int) -> Floats:
        """Each bus's share of demand, by [period, bus]."""
        loads = self.loads()
        return np.broadcast_to(loads / loads.sum(axis=1, keepdims=True), (periods, len(self.buses)))

    def islands(self, without: str | None = None) -> list[list[str]]:
        """The groups of buses that lines connect, optionally after the loss of one line."""
        neighbours: dict[str, list[str]] = {bus: [] for bus in self.buses}
        for name, line in self.lines.items():
            if name != without:
                neighbours[line.from_bus].append(line.to_bus)
                neighbours[line.to_bus].append(line.from_bus)
        islands = []
        while neighbours:
            island, frontier = [], [next(iter(neighbours))]
            while frontier:
                if (bus := frontier.pop()) in neighbours:
                    island.append(bus)
                    frontier += neighbours.pop(bus)
            islands.append(island)
        return islands

    def contingencies(self) -> list[str]:
        """The lines whose loss the flows must withstand."""
        if not self.secure:
            return []
        count = len(self.islands())
        return [name for name in self.lines if len(self.islands(name)) == count]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for kind, by_name in (("line", self.lines), ("link", self.links)):
            for name, each in by_name.items():
                if unknown := {each.from_bus, each.to_bus} - self.buses.keys():
                    raise ValueError(f"{kind} {name!r}: there is no bus {min(unknown)!r}")
        for name, interface in self.interfaces.items():
            for line in interface.lines.keys() - self.lines.keys():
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
        references = {island[0] for island in self.islands()}
        buses = [bus for bus in self.buses if bus not in references]
        # By [line, bus]: 1 where the line starts and −1 where it ends.
        incidence = np.array(
            [[int(line.from_bus == bus) - int(line.to_bus == bus) for bus in buses] for line in self.lines.values()]
        ).reshape(len(self.lines), len(buses))
        flow_per_angle = incidence / np.array([line.reactance for line in self.lines.values()])[:, None]
        susceptance = incidence.T @ flow_per_angle
        strength = np.sqrt(np.abs(flow_per_angle).sum(axis=0))
        if (np.abs(np.linalg.eigvalsh(susceptance / np.outer(strength, strength))) < _CANCELLED).any():
            raise ValueError("the reactances around a loop cancel, so its flows are not determined")
        # The share of a transfer between a line's ends that the line itself carries. At 1, its loss leaves the
        # susceptance matrix singular.
        self_factors = (flow_per_angle * np.linalg.solve(susceptance, incidence.T).T).sum(axis=1)
        self_factor_of = dict(zip(self.lines, self_factors.tolist(), strict=True))
        for name in self.contingencies():
            if abs(1 - self_factor_of[name]) < _CANCELLED:
                raise ValueError(f"after the loss of line {name!r}, the reactances around a loop cancel")
