"""The prices that the agents answer: of energy at their buses, of room up, of running, and of water."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import PricedLattice, priced_lattice
from ucsim.arrays import Floats, Ints
from ucsim.model.coupling.weighed import UP, Weighed
from ucsim.scenarios.lattice import Lattice
from ucsim.scenarios.outage_patterns import UNWATCHED


class SharedPrices(NamedTuple):
    """The prices of rows in which each bus, or each unit, has a factor of its own."""

    prices: Floats
    """By [row, period, edge]."""
    factors: Floats
    """By [row, bus or unit]."""

    def at(self, place: int) -> Floats:
        """What the rows pay there, by [period, edge]."""
        return np.asarray(np.einsum("l,lte->te", self.factors[:, place], self.prices))


class WeighedPrices(NamedTuple):
    """Those of the requirements, with each provider's weights."""

    prices: Floats
    """By [row, period, edge]."""
    weighed: Weighed
    plants: Ints
    """Each plant's place among the providers."""

    def paid(self, weights: Floats) -> Floats:
        """By [..., period, edge], for weights by [row, ...]."""
        return np.asarray(np.tensordot(weights, self.prices, (0, 0)))


class PlantPrices(NamedTuple):
    """Per MWh by [period, edge], as `PlantMdps` takes them."""

    energy: list[Floats]
    """By plant."""
    water: Floats
    rooms: list[Floats | None]
    """By plant, if it holds reserve: of room up and of room down. `energy` is net of those."""


@dataclass
class UnitPrices:
    """Laid out for the kernels when a bus and a group first ask for them, so that little is sent to a worker."""

    lattice: Lattice
    prices: "AgentPrices"
    hours: float
    _laid_out: dict[tuple[int | None, int], PricedLattice] = field(default_factory=dict)

    _by_class: dict[tuple[bytes, int], PricedLattice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._on_one_bus(UNWATCHED)  # a worker that is sent these prices then need not lay the lattice out

    def for_unit(self, unit: int, bus: int) -> PricedLattice:
        group = self.lattice.patterns.group_of(unit) if self.lattice.patterns else UNWATCHED
        priced, running = self._on_one_bus(group), self.prices.running
        if self.prices.congestion is not None:
            if (bus, group) not in self._laid_out:
                self._laid_out[bus, group] = priced.with_price(priced.price + self._congestion.at(bus))
            priced = self._laid_out[bus, group]
        if self.prices.weighed:
            priced = self._weighed(priced, self.prices.weighed, unit, group)
        return priced._replace(running_price=priced.at_nodes(self.hours * running.at(unit))) if running else priced

    def _weighed(self, priced: PricedLattice, prices: WeighedPrices, unit: int, group: int) -> PricedLattice:
        weighed, hours = prices.weighed, self.hours
        if (key := (weighed.class_of(unit), group)) not in self._by_class:
            plain, (_, up, down) = self._on_one_bus(group), prices.paid(hours * weighed.by_state[..., unit].T)
            capped = prices.paid(hours * weighed.room[:, weighed.is_capped, unit])
            self._by_class[key] = plain.with_price(prices.paid(hours * weighed.by_mw[:, unit]))._replace(
                room_price=plain.room_price + plain.at_nodes(up),
                bottom_price=plain.at_nodes(down),
                **plain.levels_priced(capped),
            )
        of_class = self._by_class[key]
        return of_class._replace(price=priced.price + of_class.price, fan_price=priced.fan_price + of_class.fan_price)

    def _on_one_bus(self, group: int) -> PricedLattice:
        """A MW more of a unit's output is a MW less of its room."""
        if (None, group) not in self._laid_out:
            energy, room, hours = self.prices.energy, self.prices.room, self.hours
            priced = priced_lattice(self.lattice, energy if room is None else energy - room, hours, room, group)
            self._laid_out[None, group] = priced._replace(band=float(hours * self.prices.dispatch_band))
        return self._laid_out[None, group]

    @cached_property
    def _congestion(self) -> SharedPrices:
        assert self.prices.congestion is not None
        return self.prices.congestion._replace(prices=self.hours * self.prices.congestion.prices)


class AgentPrices(NamedTuple):
    """Per MWh by [period, edge]."""

    energy: Floats
    room: Floats | None = None
    running: SharedPrices | None = None
    """By unit, for an hour of running."""
    congestion: SharedPrices | None = None
    """By bus: what the lines add to the price of energy."""
    water: Floats | None = None
    """By [link, period, edge], as `PlantMdps` takes them."""
    dispatch_band: float = 0.0
    """Above zero, the agents foresee commitment control, and their values are no bound. It is `PricedLattice.band`."""
    weighed: WeighedPrices | None = None

    def for_units(self, lattice: Lattice, hours: float) -> UnitPrices:
        return UnitPrices(lattice, self, hours)

    def for_plants(self, lattice: Lattice, buses: list[int]) -> PlantPrices:
        """Each plant is paid its bus's price.

        Under commitment control a plant's flows are set before demand is known, so it earns the node's mean price.
        """
        at_buses = [self.energy + self.congestion.at(bus) if self.congestion else self.energy for bus in buses]
        rooms: list[Floats | None] = [None] * len(buses)
        if prices := self.weighed:
            for plant, provider in enumerate(prices.plants.tolist()):
                at_buses[plant] = at_buses[plant] + prices.paid(prices.weighed.by_mw[:, provider])
                if (weights := prices.weighed.by_state[UP:, :, provider]).any():
                    rooms[plant] = prices.paid(weights.T)
        if self.dispatch_band:
            at_buses = [lattice.expected_at_nodes(price)[:, lattice.tail] for price in at_buses]
        return PlantPrices(at_buses, np.zeros((0, *self.energy.shape)) if self.water is None else self.water, rooms)
