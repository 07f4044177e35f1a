"""The dynamics of valleys and storage.

Their decision is one vector of flows: (turbine, pump, spill) for each reservoir, valley by valley in the
case's order, then (charge, discharge) in MW for each storage.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.feasibility.lawful_flows import PUMP, LawfulFlows, flow_ranges
from ucsim.model.plants import Reservoir


class PlantState(NamedTuple):
    volume: Floats
    """By reservoir."""
    in_transit: Floats
    """By [reservoir, periods from now]: the flows that it has released and that have yet to arrive."""
    energy: Floats
    """By storage."""


class _Valley(NamedTuple):
    rows: slice
    """Its reservoirs, among the case's."""
    upstream_first: list[int]
    lawful: LawfulFlows | None
    """None if it has no flow limits."""


def _valleys_of(case: Case) -> Iterator[_Valley]:
    first = 0
    for valley in case.hydro_valleys.values():
        order = [first + r for r in valley.upstream_first()]
        lawful = LawfulFlows(case, valley) if valley.has_flow_limits else None
        yield _Valley(slice(first, first + len(order)), order, lawful)
        first += len(order)


def turbine_curve(reservoir: Reservoir) -> tuple[Floats, Floats]:
    """The flows and the MW of the turbine's points, beginning with (0, 0)."""
    flow, mw = np.array([(0.0, 0.0), *((point.flow, point.mw) for point in reservoir.turbine)]).T
    return flow, mw


class Plants:
    """A case's reservoirs and storages. `size` is the length of a vector of flows; storage begins at `first_store`."""

    def __init__(self, case: Case) -> None:
        self._case, self._hours = case, case.period_hours
        keys = [(valley, name) for valley, cascade in case.hydro_valleys.items() for name in cascade.reservoirs]
        self.reservoirs = [case.hydro_valleys[valley].reservoirs[name] for valley, name in keys]
        self.stores = list(case.storage.values())
        self._keys = keys
        self.buses = [case.hydro_valleys[valley].bus for valley, _ in keys] + [store.bus for store in self.stores]
        """By plant: the hydro stations, then the storages."""
        self._curves = [turbine_curve(reservoir) for reservoir in self.reservoirs]
        # The index of the reservoir downstream of each, if there is one.
        self._below = [
            None if reservoir.downstream is None else keys.index((valley, reservoir.downstream))
            for (valley, _), reservoir in zip(keys, self.reservoirs, strict=True)
        ]
        self._inflow = np.array(
            [reservoir.inflow or [0.0] * case.time_periods for reservoir in self.reservoirs]
        ).reshape(-1, case.time_periods)
        self._valleys = list(_valleys_of(case))
        self.has_flow_limits = any(valley.lawful for valley in self._valleys)
        self.first_store = 3 * len(keys)
        self.size = self.first_store + 2 * len(self.stores)
        transit = np.zeros((len(keys), 1 + max((reservoir.delay for reservoir in self.reservoirs), default=0)))
        for row, reservoir in zip(transit, self.reservoirs, strict=True):
            row[: len(reservoir.in_transit)] = reservoir.in_transit
        volume = np.array([reservoir.volume_t0 for reservoir in self.reservoirs])
        self.initial = PlantState(volume, transit, np.array([store.energy_t0 for store in self.stores]))

    def allowed(self, period: int, state: PlantState, wanted: Floats | None) -> Floats:
        """The flows nearest to `wanted` that the plants' limits allow.

        If `wanted` is None, each station turbines the water that reaches it, and storage only holds its minimum.
        """
        flows = np.zeros(self.size) if wanted is None else wanted.clip(0)
        for valley in self._valleys:
            self._allow(valley, period, state, flows, passes_inflow=wanted is None)
        least, most = self.storage_window(state.energy)
        flows[self.first_store :] = storage_flows(self.storage_mw(flows).clip(least, most))
        return flows

    def allowed_at(self, r: int, period: int, state: PlantState, wanted: Floats) -> Floats:
        """Reservoir r's three flows in `allowed`, at the cost of its valley alone."""
        flows = wanted.clip(0)
        self._allow(next(valley for valley in self._valleys if r < valley.rows.stop), period, state, flows)
        return flows[3 * r : 3 * r + 3]

    @cached_property
    def flow_ranges(self) -> Floats:
        """By [least or most, reservoir, turbine or pump or spill, period]."""
        valleys = self._case.hydro_valleys.values()
        return np.concatenate([flow_ranges(valley, self._case.time_periods) for valley in valleys], axis=1)

    @cached_property
    def station_ranges(self) -> Floats:
        """By [least or most, reservoir, period]: the MW that the limits on turbine and pump leave."""
        ends = self.flow_ranges.copy()
        ends[:, :, PUMP] = self.flow_ranges[::-1, :, PUMP]
        return np.array([self.reservoir_mw(flows.reshape(self.first_store, -1)) for flows in ends])

    def _allow(
        self, valley: _Valley, period: int, state: PlantState, flows: Floats, passes_inflow: bool = False
    ) -> None:
        """Move one valley's part of `flows` to what its limits allow."""
        hours, (rows, upstream_first, lawful) = self._hours, valley
        volume = state.volume + hours * self._inflow[:, period]
        for r in range(rows.start, rows.stop):
            if (below := self._below[r]) is not None:
                volume[below] += hours * state.in_transit[r, 0]
        for r in upstream_first:
            below = self._below[r]
            turbine, pump, spill = flows[3 * r : 3 * r + 3]
            if passes_inflow:
                turbine = (volume[r] - state.volume[r]) / hours
            if self.has_flow_limits:
                least, most = self.flow_ranges[:, r, :, period].tolist()
                turbine, pump, spill = map(min, map(max, (turbine, pump, spill), least), most)
            pump = self._allowed_pump(r, volume, pump)
            turbine, spill = self._allowed_release(r, volume[r], turbine, pump, spill)
            flows[3 * r : 3 * r + 3] = turbine, pump, spill
            if below is not None:
                volume[below] -= hours * pump
                if self.reservoirs[r].delay == 0:
                    volume[below] += hours * (turbine + spill)
        if lawful:
            of_valley = flows[3 * rows.start : 3 * rows.stop].reshape(-1, 3)
            of_valley[:] = lawful.nearest(period, state.volume[rows], state.in_transit[rows], of_valley)

    def _allowed_pump(self, r: int, volume: Floats, pump: float) -> float:
        """Pumping is limited by the pump's rating, and by the water that the reservoir below can spare."""
        rating = self.reservoirs[r].pump
        below = self._below[r]
        pump = min(pump, rating.flow if rating else 0.0)
        if below is None:
            return pump
        spare_below: float = (volume[below] - self.reservoirs[below].volume_minimum) / self._hours
        return max(min(pump, spare_below), 0.0)

    def _allowed_release(self, r: int, volume: float, turbine: float, pump: float, spill: float) -> tuple[float, float]:
        """The turbine flow and the spill, changed as needed to keep the reservoir within its limits."""
        reservoir = self.reservoirs[r]
        points = self._curves[r][0]
        full_flow = points[-1]
        spare = max((volume - reservoir.volume_minimum) / self._hours + pump, 0.0)
        turbine = min(turbine, full_flow, spare + 1e-9 * full_flow)
        # A discrete turbine drops to the operating point below. The small margins allow for rounding.
        turbine = points[points <= turbine + 1e-6 * full_flow][-1] if reservoir.discrete else max(turbine, 0.0)
        overflow = (volume - reservoir.volume_maximum) / self._hours + pump - turbine
        return turbine, max(min(spill, spare - turbine), overflow, 0.0)

    def flows_for_bits(self, period: int, state: PlantState, bits: Bools) -> Floats:
        """The flows for an environment's action, which has a charge bit and a discharge bit for each storage.

        A storage with one bit set runs as fast as it can, and with both or neither it is idle. Each hydro station
        turbines the water that reaches it.
        """
        flows = self.allowed(period, state, None)
        least, most = self.storage_window(state.energy)
        charge, discharge = bits[::2], bits[1::2]
        mw = np.where(charge & ~discharge, least, 0.0) + np.where(discharge & ~charge, most, 0.0)
        flows[self.first_store :] = storage_flows(mw.clip(least, most))
        return flows

    def storage_window(self, energy: Floats) -> tuple[Floats, Floats]:
        """The least and the most MW that each storage can give in a period. Charging is negative.

        The most is negative too where self-discharge would take a storage below its minimum.
        """
        hours, least, most = self._hours, [], []
        for store, held in zip(self.stores, energy, strict=True):
            kept = held * store.retention(hours)
            room, spare = max(store.energy_maximum - kept, 0.0), kept - store.energy_minimum
            least.append(-min(store.charge_maximum, room / store.charge_efficiency / hours))
            if spare < 0 and store.self_discharge:
                most.append(max(spare / store.charge_efficiency / hours, least[-1]))
            else:
                most.append(min(store.discharge_maximum, max(spare, 0.0) * store.discharge_efficiency / hours))
        return np.array(least), np.array(most)

    def flows_for_mw(self, mw: Floats) -> Floats:
        """The flows that come nearest to these MW by plant, with no spill. They are yet to be made `allowed`."""
        flows = np.zeros(self.size)
        for r, (reservoir, (flow, given)) in enumerate(zip(self.reservoirs, self._curves, strict=True)):
            flows[3 * r] = np.interp(mw[r], given, flow)
            if reservoir.pump:
                flows[3 * r + 1] = max(-mw[r], 0.0) * reservoir.pump.flow / reservoir.pump.mw
        flows[self.first_store :] = storage_flows(mw[len(self.reservoirs) :])
        return flows

    @property
    def ratings(self) -> Floats:
        """The most MW that each plant can draw, then the most that each can give."""
        stations = [
            (reservoir.pump.mw if reservoir.pump else 0.0, given[-1])
            for reservoir, (_, given) in zip(self.reservoirs, self._curves, strict=True)
        ]
        stores = [(store.charge_maximum, store.discharge_maximum) for store in self.stores]
        return np.array(stations + stores).reshape(-1, 2).T

    def storage_mw(self, flows: Floats) -> Floats:
        return np.asarray(flows[self.first_store + 1 :: 2] - flows[self.first_store :: 2])

    def reservoir_mw(self, flows: Floats) -> list[Floats]:
        """Each station's turbine MW less its pump MW. `flows` is one vector, or has a column for each period."""
        return [
            np.interp(flows[3 * r], *self._curves[r])
            - (flows[3 * r + 1] * reservoir.pump.mw / reservoir.pump.flow if reservoir.pump else 0.0)
            for r, reservoir in enumerate(self.reservoirs)
        ]

    def mw_by_plant(self, flows: Floats) -> Floats:
        return np.concatenate([self.reservoir_mw(flows), self.storage_mw(flows)])

    @property
    def largest_swing(self) -> float:
        """The MW between all plants drawing their most and all giving their most."""
        pumps = sum(reservoir.pump.mw for reservoir in self.reservoirs if reservoir.pump)
        stores = sum(store.charge_maximum + store.discharge_maximum for store in self.stores)
        return float(pumps + stores + sum(mw[-1] for _, mw in self._curves))

    def drawing_less(self, flows: Floats, mw: Floats) -> Floats:
        """The flows with pumping and charging cut, so that each plant's output rises to `mw`."""
        flows, cut = flows.copy(), mw - self.mw_by_plant(flows)
        for r, reservoir in enumerate(self.reservoirs):
            if reservoir.pump:
                flows[3 * r + 1] -= cut[r] * reservoir.pump.flow / reservoir.pump.mw
        flows[self.first_store :: 2] -= cut[len(self.reservoirs) :]
        return flows

    def mw(self, flows: Floats) -> Floats:
        """The net output of all valleys and storage."""
        return np.asarray(sum(self.reservoir_mw(flows)) + self.storage_mw(flows).sum(axis=0))

    def advance(self, period: int, state: PlantState, flows: Floats) -> PlantState:
        """The state after a period of these flows, which must be allowed ones."""
        change = self._inflow[:, period].copy()
        transit = state.in_transit.copy()
        for r, (reservoir, below) in enumerate(zip(self.reservoirs, self._below, strict=True)):
            turbine, pump, spill = flows[3 * r : 3 * r + 3].tolist()
            change[r] += pump - turbine - spill
            if below is not None:
                transit[r, reservoir.delay] += turbine + spill
                change[below] += transit[r, 0] - pump
        transit[:, :-1], transit[:, -1] = transit[:, 1:], 0.0
        stored = [
            charge * store.charge_efficiency - discharge / store.discharge_efficiency
            for store, (charge, discharge) in zip(self.stores, flows[self.first_store :].reshape(-1, 2), strict=True)
        ]
        return PlantState(
            state.volume + self._hours * change,
            transit,
            state.energy * [store.retention(self._hours) for store in self.stores] + self._hours * np.array(stored),
        )

    def worth(self, state: PlantState) -> float:
        """The value of all water and stored energy. Water in transit is valued where it will arrive."""
        worth = sum(store.energy_value * held for store, held in zip(self.stores, state.energy, strict=True))
        volumes, in_transit = state.volume.tolist(), state.in_transit.sum(axis=1).tolist()
        for r, (reservoir, below) in enumerate(zip(self.reservoirs, self._below, strict=True)):
            worth += reservoir.water_value * volumes[r]
            if below is not None:
                worth += self.reservoirs[below].water_value * self._hours * in_transit[r]
        return float(worth)

    def cost(self, period: int, before: PlantState, storage_mw: Floats, after: PlantState) -> float:
        """Of a period: the worth of the water and energy that were used, and the storages' own costs."""
        cost = self.worth(before) - self.worth(after)
        for store, mw, energy in zip(self.stores, storage_mw, after.energy, strict=True):
            if store.has_costs:
                is_last = period == self._case.time_periods - 1
                cost += float(self._hours * store.running_cost(mw) + is_last * store.end_cost(energy))
        return cost

    def document(self, flows: Floats) -> dict[str, Any]:
        """The plants' part of a schedule, from flows by [decision, period]."""
        states = [self.initial]
        for period, now in enumerate(flows.T):
            states.append(self.advance(period, states[-1], now))
        valleys: dict[str, Any] = {name: {"mw": 0.0, "reservoirs": {}} for name in self._case.hydro_valleys}
        for r, ((valley, name), mw) in enumerate(zip(self._keys, self.reservoir_mw(flows), strict=True)):
            series = dict(zip(("turbine", "pump", "spill"), flows[3 * r : 3 * r + 3].tolist(), strict=True))
            valleys[valley]["reservoirs"][name] = series | {"volume": [float(state.volume[r]) for state in states[1:]]}
            valleys[valley]["mw"] = (mw + valleys[valley]["mw"]).tolist()
        pairs = flows[self.first_store :].reshape(len(self.stores), 2, flows.shape[1]).tolist()
        storage = {
            name: {
                "charge": pairs[s][0],
                "discharge": pairs[s][1],
                "energy": [float(state.energy[s]) for state in states[1:]],
            }
            for s, name in enumerate(self._case.storage)
        }
        return {key: part for key, part in (("valleys", valleys), ("storage", storage)) if part}


def storage_flows(mw: Floats) -> Floats:
    """(charge, discharge) pairs from net MW."""
    return np.column_stack([(-mw).clip(0), mw.clip(0)]).ravel()
