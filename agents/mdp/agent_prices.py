"""The prices that the agents answer: of energy at their buses, of reserve, and of the water between reservoirs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.priced_lattice import PricedLattice, priced_lattice
from ucsim.arrays import Floats
from ucsim.scenarios.lattice import Lattice


class Congestion(NamedTuple):
    prices: Floats
    """By [limit, period, edge]."""
    factors: Floats
    """By [limit, bus]."""

    def at_bus(self, bus: int) -> Floats:
        """What the lines add to the price there, by [period, edge]."""
        return np.asarray(np.einsum("l,lte->te", self.factors[:, bus], self.prices))


@dataclass
class UnitPrices:
    """Laid out for the kernels. Each bus's are worked out when first asked for, so that little is sent to a worker."""

    lattice: PricedLattice
    congestion: Congestion | None
    _by_bus: dict[int, PricedLattice] = field(default_factory=dict)

    def at_bus(self, bus: int) -> PricedLattice:
        if self.congestion is None:
            return self.lattice
        if bus not in self._by_bus:
            self._by_bus[bus] = self.lattice.with_price(self.lattice.price + self.congestion.at_bus(bus))
        return self._by_bus[bus]


class AgentPrices(NamedTuple):
    """Per MWh by [period, edge]."""

    energy: Floats
    reserve: Floats | None = None
    congestion: Congestion | None = None
    water: Floats | None = None
    """By [link, period, edge], as `PlantMdps` takes them."""
    dispatch_band: float = 0.0
    """Above zero, the agents foresee commitment control, and their values are no bound. It is `PricedLattice.band`."""

    def for_units(self, lattice: Lattice, hours: float) -> UnitPrices:
        """A MW more of a unit's output is a MW less of its reserve."""
        net = self.energy if self.reserve is None else self.energy - self.reserve
        congestion = self.congestion and self.congestion._replace(prices=hours * self.congestion.prices)
        priced = priced_lattice(lattice, net, hours, self.reserve)._replace(band=float(hours * self.dispatch_band))
        return UnitPrices(priced, congestion)

    def for_plants(self, lattice: Lattice, buses: list[int]) -> tuple[list[Floats], Floats]:
        """Each plant's price at its bus, and the prices of water.

        Under commitment control a plant's flows are set before demand is known, so it earns the node's mean price.
        """
        at_buses = [self.energy + self.congestion.at_bus(bus) if self.congestion else self.energy for bus in buses]
        if self.dispatch_band:
            at_buses = [lattice.expected_at_nodes(price)[:, lattice.tail] for price in at_buses]
        return at_buses, np.zeros((0, *self.energy.shape)) if self.water is None else self.water
