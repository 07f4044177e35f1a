"""The plants' part of DADP's value function, and the offers that follow from it.

Plants are the hydro stations, valley by valley, then the storages.
"""

import numpy as np

from ucsim.agents.mdp.agent_prices import PlantPrices
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps
from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.unit import MW_TOLERANCE
from ucsim.policies.dadp.values.valley_values import ValleyValues
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.physics.plant_dynamics import Plants, PlantState, storage_flows

Offer = tuple[float, Floats, Floats]
_MOST_KEPT = 64


class PlantValues:
    def __init__(self, case: Case, lattice: Lattice, paid: PlantPrices) -> None:
        prices, water_prices, rooms = paid
        self._plants, mdps = Plants(case), PlantMdps(case)
        self._stations, self._hours = len(self._plants.reservoirs), case.period_hours
        self._valleys = [
            (ValleyValues(valley, lattice, prices[stations], water_prices[links]), stations)
            for valley, stations, links in mdps.valleys()
        ]
        self._stores = [
            (mdp, mdp.respond(lattice, prices[plant], rooms[plant])[2])
            for plant, mdp in enumerate(mdps.stores, self._stations)
        ]
        self._last_offers: tuple[object, list[Offer]] = None, []
        self._kept: dict[bytes, tuple[Floats, Floats]] = {}
        self.most_segments = sum(valley.most_steps for valley, _ in self._valleys)
        self.most_segments += sum(len(mdp.energy) + 2 for mdp in mdps.stores)

    def to_go(self, period: int, node: int, state: PlantState) -> float:
        """An estimate of their cost less revenue from `period` on, with the water and energy that they will use."""
        total = 0.0
        for valley, stations in self._valleys:
            total += valley.to_go(period, node, state.volume[stations], state.in_transit[stations])
        for (mdp, table), stored in zip(self._stores, state.energy, strict=True):
            if period < len(table) - 1 or not mdp.storage.end_level:  # the last period has paid for that
                total += np.interp(stored, mdp.energy, table[period, node]) + mdp.storage.energy_value * stored
        return float(total)

    def offers(self, period: int, heads: Ints, state: PlantState, is_projected: bool = False) -> list[Offer]:
        """For each plant its lowest MW, then widths and, by head, slopes of its cost plus value to go."""
        key = period, is_projected, heads.tobytes(), state.volume.tobytes(), state.in_transit.tobytes()
        if key != self._last_offers[0]:
            self._last_offers = key, self._station_offers(period, heads, state, is_projected)
        offers = list(self._last_offers[1])
        windows = self._plants.storage_window(state.energy)
        for (mdp, table), stored, least, most in zip(self._stores, state.energy, *windows, strict=True):
            mw = np.append(mdp.mw_for(mdp.energy - mdp.retention * stored), 0.0)
            mw = np.unique(mw.clip(least, most))
            mw = mw[np.diff(mw, prepend=-np.inf) > MW_TOLERANCE * (most - least)]
            values = np.array(
                [np.interp(mdp.energy_after(stored, mw), mdp.energy, table[period + 1, head]) for head in heads]
            )
            if mdp.storage.has_costs:
                values += self._hours * mdp.storage.running_cost(mw)
            offers.append((float(mw[0]), np.diff(mw), np.diff(values) / np.diff(mw)))
        return offers

    def _station_offers(self, period: int, heads: Ints, state: PlantState, is_projected: bool) -> list[Offer]:
        offers = []
        for valley, stations in self._valleys:
            offers += valley.offers(period, heads, state.volume[stations], state.in_transit[stations])
        if not self._plants.has_flow_limits:
            return offers
        if is_projected:  # the volumes are a guess, so it is not worth an LP to see what they must keep for later
            ends = self._plants.station_ranges[..., period]
        else:
            wanted = np.array([(low, low + width.sum()) for low, width, _ in offers]).T
            ends = np.sort([self._limited(period, state, mw)[1] for mw in wanted], axis=0)
        return [_cut(offer, least, most) for offer, least, most in zip(offers, *ends, strict=True)]

    def flows(self, period: int, state: PlantState, mw: Floats) -> Floats:
        """Allowed flows for this MW by plant. A valley shares its total out by its merit order.

        A plant that cannot give so much, or so little, stops at its limit. A discrete turbine rounds up.
        """
        return self._operation(period, state, mw)[0]

    def after(self, period: int, state: PlantState, mw: Floats) -> tuple[PlantState, float, Floats]:
        """The next state, the plants' cost, and the MW that each plant really gives."""
        plants = self._plants
        if self._valleys:
            flows, given = self._operation(period, state, mw)
            following = plants.advance(period, state, flows)
        else:
            given = mw.clip(*plants.storage_window(state.energy))
            energy = [
                mdp.energy_after(stored, one)
                for (mdp, _), stored, one in zip(self._stores, state.energy, given, strict=True)
            ]
            following = PlantState(state.volume, state.in_transit, np.array(energy))
        return following, plants.cost(period, state, given[self._stations :], following), given

    def _operation(self, period: int, state: PlantState, mw: Floats) -> tuple[Floats, Floats]:
        """The flows, and the MW by plant."""
        flows, given = np.empty(self._plants.size), np.empty(len(mw))
        if self._plants.has_flow_limits:
            flows[: self._plants.first_store], given[: self._stations] = self._limited(period, state, mw)
        else:
            for valley, stations in self._valleys:
                flows[3 * stations.start : 3 * stations.stop], given[stations] = valley.operation(
                    period, state.volume[stations], state.in_transit[stations], sum(mw[stations].tolist())
                )
        if self._stores:
            given[self._stations :] = mw[self._stations :].clip(*self._plants.storage_window(state.energy))
            flows[self._plants.first_store :] = storage_flows(given[self._stations :])
        return flows, given

    def _limited(self, period: int, state: PlantState, mw: Floats) -> tuple[Floats, Floats]:
        """The stations' flows and MW where there are flow limits, which the valleys' merit orders do not know."""
        key = np.concatenate([[period], state.volume, state.in_transit.ravel(), mw[: self._stations]]).tobytes()
        if key not in self._kept:  # a period asks again for each dispatch that it tries
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = self._lawful_flows(period, state, mw)
        return self._kept[key]

    def _lawful_flows(self, period: int, state: PlantState, mw: Floats) -> tuple[Floats, Floats]:
        plants, stations = self._plants, self._stations
        wanted = plants.flows_for_mw(np.append(mw[:stations], np.zeros(len(plants.stores))))
        for valley, rows in self._valleys:
            by_merit = valley.operation(period, state.volume[rows], state.in_transit[rows], float(mw[rows].sum()))[0]
            wanted[3 * rows.start + 2 : 3 * rows.stop : 3] = by_merit[2::3]
        flows = plants.allowed(period, state, wanted)
        return flows[: plants.first_store], np.array(plants.reservoir_mw(flows))


def _cut(offer: Offer, least: float, most: float) -> Offer:
    """The part of an offer from `least` to `most` MW."""
    low, width, slope = offer
    width = np.diff((low + np.append(0.0, width.cumsum())).clip(least, most))
    return float(np.clip(low, least, most)), width[width > 0], slope[:, width > 0]
