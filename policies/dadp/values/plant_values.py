"""The plants' part of DADP's value function, and the offers that follow from it.

Plants are the hydro stations, valley by valley, then the storages.
"""

from itertools import pairwise

import numpy as np

from ucsim.agents.mdp.agent_prices import PlantPrices
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps
from ucsim.arrays import Floats, Ints, plain
from ucsim.model.case import Case
from ucsim.policies.dadp.values import plant_kernels
from ucsim.policies.dadp.values.plant_kernels import PlantOffers, StoreValues
from ucsim.policies.dadp.values.valley_path import Paths, merit_paths
from ucsim.policies.dadp.values.valley_values import valued_valleys
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.physics.plant_dynamics import Plants, PlantState

Offer = tuple[float, Floats, Floats]
_MOST_KEPT = 64
_NO_ENDS = np.zeros((0, 0))


class PlantValues:
    def __init__(self, case: Case, lattice: Lattice, paid: PlantPrices) -> None:
        self._plants, mdps = Plants(case), PlantMdps(case)
        self._stations, self._valleys = len(self._plants.reservoirs), valued_valleys(mdps, lattice, paid)
        self._stores = _store_values(mdps, lattice, paid, self._stations)
        steps, sizes = self._valleys.most_steps, np.diff(self._valleys.first)
        self._path_shape = len(steps), int(steps.max(initial=0)) + 1, int(sizes.max(initial=0))
        self._kept_paths: dict[object, Paths] = {}
        self._kept_flows: dict[bytes, tuple[Floats, Floats]] = {}
        self.most_segments = int(steps.sum() + (self._stores.points + 2).sum())

    def to_go(self, period: int, node: int, state: PlantState) -> float:
        """An estimate of their cost less revenue from `period` on, with the water and energy that they will use."""
        tables = self._plants.tables, self._valleys, self._stores
        return plant_kernels.plants_to_go(*tables, period, node, *state, np.empty(self._stations))

    def outcomes(self, period: int, state: PlantState, mw: Floats, head: Floats) -> Floats:
        """For MW by [outcome, plant]: the water and energy used, plus the value to go at the shares of `head`."""
        tables, totals = (self._plants.tables, self._valleys, self._stores), np.zeros(len(mw))
        plant_kernels.add_plants_part(*tables, period, *state, self._operations(period, state, mw)[0], head, totals)
        return totals

    def offers(self, period: int, heads: Ints, state: PlantState, is_projected: bool = False) -> list[Offer]:
        """For each plant its lowest MW, then widths and, by head, slopes of its cost plus value to go."""
        first, low, width, slope = self.all_offers(period, heads, state, is_projected)
        return [
            (mw, width[start:end], slope[:, start:end])
            for mw, (start, end) in zip(low.tolist(), pairwise(first), strict=True)
        ]

    def all_offers(
        self, period: int, heads: Ints, state: PlantState, is_projected: bool = False, order_of: int | None = None
    ) -> PlantOffers:
        """The valleys may keep the merit order of another period, which is known already."""
        plants, count, ends = self._plants, self.most_segments, _NO_ENDS
        paths = self._paths(period if order_of is None else order_of, state)
        if plants.has_flow_limits and is_projected:
            # The volumes are a guess, so it is not worth an LP to see what they must keep for later.
            ends = plants.station_ranges[..., period].copy()
        elif plants.has_flow_limits:
            extremes = self._by_merit(
                period, state, np.outer([-1.0, 1.0], np.full(len(plants.buses), plants.largest_swing))
            )[1]
            ends = np.sort(self._operations(period, state, extremes)[1][:, : self._stations], axis=0)
        offers = PlantOffers(
            np.empty(len(plants.buses) + 1, np.int64),
            np.empty(len(plants.buses)),
            np.empty(count),
            np.empty((len(heads), count)),
        )
        plant_kernels.fill_plant_offers(
            plants.tables, self._valleys, paths, self._stores, period, plain(heads), state.energy, ends, offers
        )
        return offers

    def flows(self, period: int, state: PlantState, mw: Floats) -> Floats:
        """Allowed flows for this MW by plant. A valley shares its total out by its merit order.

        A plant that cannot give so much, or so little, stops at its limit. A discrete turbine rounds up.
        """
        return np.asarray(self._operations(period, state, mw[None])[0][0])

    def given(self, period: int, state: PlantState, mw: Floats) -> Floats:
        """The MW that each plant really gives for those."""
        return np.asarray(self._operations(period, state, mw[None])[1][0])

    def after(self, period: int, state: PlantState, mw: Floats) -> tuple[PlantState, float, Floats]:
        """The next state, the plants' cost, and the MW that each plant really gives."""
        (flows,), (given,) = self._operations(period, state, mw[None])
        return *self._plants.moved_on(period, state, flows), given

    def _operations(self, period: int, state: PlantState, mw: Floats) -> tuple[Floats, Floats]:
        """The flows and the MW by plant, for each row of MW."""
        if not self._plants.has_flow_limits:
            return self._by_merit(period, state, mw)
        key = np.concatenate([[period], state.volume, state.in_transit.ravel(), state.energy, mw.ravel()]).tobytes()
        if key not in self._kept_flows:  # a period asks again for each dispatch that it tries
            if len(self._kept_flows) >= _MOST_KEPT:
                self._kept_flows.clear()
            self._kept_flows[key] = self._within_flow_limits(period, state, mw)
        flows, given = self._kept_flows[key]
        return flows.copy(), given.copy()

    def _by_merit(self, period: int, state: PlantState, mw: Floats) -> tuple[Floats, Floats]:
        flows, given, paths = np.empty((len(mw), self._plants.size)), np.empty(mw.shape), self._paths(period, state)
        plant_kernels.fill_operations(self._plants.tables, self._valleys, paths, state.energy, plain(mw), flows, given)
        return flows, given

    def _paths(self, period: int, state: PlantState) -> Paths:
        """The last few are kept, as a period asks for them many times."""
        key = (period, state.volume.tobytes(), state.in_transit.tobytes()) if self._stations else None
        if (paths := self._kept_paths.get(key)) is None:
            if len(self._kept_paths) >= _MOST_KEPT // 8:
                self._kept_paths.clear()
            paths = self._kept_paths[key] = merit_paths(self._valleys, period, *state[:2], self._path_shape)
        return paths

    def _within_flow_limits(self, period: int, state: PlantState, mw: Floats) -> tuple[Floats, Floats]:
        """The valleys' merit orders do not know those limits."""
        plants, (flows, given) = self._plants, self._by_merit(period, state, mw)
        hydro, spills = slice(plants.first_store), slice(2, plants.first_store, 3)
        wanted = np.array([plants.flows_for_mw(row) for row in mw])
        wanted[:, spills] = flows[:, spills]
        lawful = plants.toward(period, state, wanted)
        flows[:, hydro], given[:, : self._stations] = lawful[:, hydro], plants.mw_by_plant(lawful)[:, : self._stations]
        return flows, given


def _store_values(mdps: PlantMdps, lattice: Lattice, paid: PlantPrices, first: int) -> StoreValues:
    points = np.array([len(mdp.energy) for mdp in mdps.stores], np.int64)
    energy = np.zeros((len(points), points.max(initial=0)))
    values = np.zeros((len(points), len(lattice.weight) + 1, lattice.nodes, energy.shape[1]))
    for s, mdp in enumerate(mdps.stores):
        energy[s, : points[s]] = mdp.energy
        values[s, ..., : points[s]] = mdp.respond(lattice, paid.energy[first + s], paid.rooms[first + s]).values
    return StoreValues(
        points, energy, values, np.array([mdp.storage.end_level is not None for mdp in mdps.stores], np.int64)
    )
