"""All of a case's plants as DADP agents: the hydro stations, valley by valley, then the storages."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.agent_prices import PlantPrices
from ucsim.agents.mdp.plants.convex_store import ROUGH_POINTS, TRAINING_POINTS, bound_points
from ucsim.agents.mdp.plants.storage_mdp import storage_mdp
from ucsim.agents.mdp.plants.valley_mdp import ValleyMdp
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.scenarios.lattice import Lattice


class PlantResponse(NamedTuple):
    value: float
    """An estimate of the sum of the plants' expected cost less revenue."""
    output: Floats
    """Expected MW by [plant, period, edge], given the edge."""
    water_slack: Floats
    """By [link, period, edge], given the edge: the water bought less the water sold, as the MW that it gives at the
    link's station. Moving a link's price along it climbs the dual."""
    ends: Floats = np.zeros((0, 2, 0, 0))
    """By [plant, top or bottom, period, edge]: the expected ends of the window of one that holds reserve."""


class PlantMdps:
    """The prices of water are by [link, period, edge]. A link is a reservoir with others above it.

    Its price is what it pays over its `water_value` for the water that gives a MWh at its station. It has either sign.
    """

    def __init__(self, case: Case) -> None:
        self._hours = case.period_hours
        price = Sizes.of(case).price if case.hydro_valleys else 0.0
        self._valleys = [
            ValleyMdp(valley, self._hours, case.time_periods, price) for valley in case.hydro_valleys.values()
        ]
        self._stations = sum(len(valley.reservoirs) for valley in self._valleys)
        self.stores = [storage_mdp(store, self._hours) for store in case.storage.values()]
        self.links = sum(len(valley.links) for valley in self._valleys)

    def valleys(self) -> Iterator[tuple[ValleyMdp, slice, slice]]:
        """Each valley, with where its stations lie among the plants, and its links among the links."""
        stations = links = slice(0, 0)
        for valley in self._valleys:
            stations = slice(stations.stop, stations.stop + len(valley.reservoirs))
            links = slice(links.stop, links.stop + len(valley.links))
            yield valley, stations, links

    def respond(self, lattice: Lattice, paid: PlantPrices, is_coarse: bool = False) -> PlantResponse:
        points = ROUGH_POINTS if is_coarse else TRAINING_POINTS
        prices, water_prices, rooms = paid
        total, shape = 0.0, lattice.weight.shape
        output, slack = np.zeros((self._stations + len(self.stores), *shape)), np.zeros((self.links, *shape))
        for valley, stations, links in self.valleys():
            value, output[stations], slack[links] = valley.respond(
                lattice, prices[stations], water_prices[links], points
            )
            total += value
        ends = np.zeros((len(output), 2, *shape))
        for plant, store in enumerate(self.stores, self._stations):
            value, output[plant], _, by_node = store.respond(lattice, prices[plant], rooms[plant])
            total += value
            if rooms[plant] is not None:
                ends[plant] = (by_node / np.maximum(lattice.node_weight, 1e-300))[..., lattice.tail]
        weight = np.maximum(lattice.weight, 1e-300)
        return PlantResponse(total, output / weight, slack / weight, ends)

    def proven_value(self, lattice: Lattice, paid: PlantPrices, strides: int) -> float:
        """A lower bound on the sum of the plants' values. More `strides` make it tighter."""
        prices, water_prices, rooms = paid
        valleys = sum(
            valley.proven_value(lattice, prices[stations], water_prices[links], bound_points(lattice, strides))
            for valley, stations, links in self.valleys()
        )
        stores = sum(
            store.proven_value(lattice, prices[plant], strides, rooms[plant])
            for plant, store in enumerate(self.stores, self._stations)
        )
        return float(valleys + stores)
