"""The dynamics of valleys and storage.

Their decision is one vector of flows: (turbine, pump, spill) for each reservoir, valley by valley in the
case's order, then (charge, discharge) in MW for each storage. The rules themselves are in plant_steps.py. Where a
method's state or flows are by episode first, so is its answer.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, plain
from ucsim.model.case import Case
from ucsim.model.feasibility.lawful_flows import PUMP, LawfulFlows, flow_ranges
from ucsim.model.plants import EndLevel, Reservoir, Storage
from ucsim.sim.physics import plant_steps
from ucsim.sim.physics.plant_steps import RESERVOIR, STORE, PlantTables

_BEYOND_ANY_RATING = 1e300


class PlantState(NamedTuple):
    volume: Floats
    """By reservoir."""
    in_transit: Floats
    """By [reservoir, periods from now]: the flows that it has released and that have yet to arrive."""
    energy: Floats
    """By storage."""

    def by_episode(self) -> "PlantState":
        """With a first axis for episodes, if it has none."""
        return (
            self if self.energy.ndim == 2 else PlantState(self.volume[None], self.in_transit[None], self.energy[None])
        )

    def repeated(self, episodes: int) -> "PlantState":
        return PlantState._make(np.repeat(part[None], episodes, axis=0) for part in self)

    def of_episode(self, episode: int) -> "PlantState":
        return PlantState(self.volume[episode], self.in_transit[episode], self.energy[episode])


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


def _store_record(store: Storage, hours: float) -> tuple[float, ...]:
    level = store.end_level or EndLevel(cost=0)
    limits = (
        store.energy_minimum,
        store.energy_maximum,
        store.retention(hours),
        store.charge_maximum,
        store.discharge_maximum,
    )
    losses = (store.charge_efficiency, store.discharge_efficiency, store.charge_cost, store.discharge_cost)
    return (*limits, *losses, store.energy_value, *level.ends, level.cost)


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
        self._valleys = list(_valleys_of(case))
        self.has_flow_limits = any(valley.lawful for valley in self._valleys)
        self.first_store = 3 * len(keys)
        self.size = self.first_store + 2 * len(self.stores)
        transit = np.zeros((len(keys), 1 + max((reservoir.delay for reservoir in self.reservoirs), default=0)))
        for row, reservoir in zip(transit, self.reservoirs, strict=True):
            row[: len(reservoir.in_transit)] = reservoir.in_transit
        volume = np.array([reservoir.volume_t0 for reservoir in self.reservoirs], float)
        self.initial = PlantState(volume, transit, np.array([store.energy_t0 for store in self.stores], float))

    @cached_property
    def tables(self) -> PlantTables:
        lakes, periods = np.zeros(len(self.reservoirs), RESERVOIR), self._case.time_periods
        curves = np.zeros((len(lakes), 2, max((len(flow) for flow, _ in self._curves), default=1)))
        inflow, number = np.zeros((periods, len(lakes))), {key: r for r, key in enumerate(self._keys)}
        for r, ((valley, _), lake) in enumerate(zip(self._keys, self.reservoirs, strict=True)):
            below = -1 if lake.downstream is None else number[valley, lake.downstream]
            pump = (lake.pump.flow, lake.pump.mw) if lake.pump else (0.0, 0.0)
            lakes[r] = (
                0,
                below,
                lake.delay,
                lake.discrete,
                lake.volume_minimum,
                lake.volume_maximum,
                *pump,
                lake.water_value,
            )
            curves[r] = np.array(self._curves[r]).take(range(curves.shape[2]), axis=1, mode="clip")
            inflow[:, r] = lake.inflow or 0.0
        lakes["in_order"] = [r for valley in self._valleys for r in valley.upstream_first]
        stores = np.array([_store_record(store, self._hours) for store in self.stores], STORE)
        ranges = self.flow_ranges.transpose(3, 1, 0, 2).copy() if self.has_flow_limits else np.zeros((0, 0, 2, 3))
        return PlantTables(lakes, stores, curves, inflow, ranges, float(self._hours))

    def allowed(self, period: int, state: PlantState, wanted: Floats | None) -> Floats:
        """The flows nearest to `wanted` that the plants' limits allow.

        If `wanted` is None, each station turbines the water that reaches it, and storage only holds its minimum.
        """
        flows = np.zeros((*state.energy.shape[:-1], self.size)) if wanted is None else np.maximum(wanted, 0.0)
        return self._allow(period, state, flows, wanted is None, self._valleys)

    def toward(self, period: int, state: PlantState, wanted: Floats) -> Floats:
        """For one state, flows that are `allowed`, and near each row of `wanted`.

        Under flow limits, the nearest take far longer to find.
        """
        copies = PlantState._make(np.repeat(part[None], len(wanted), axis=0) for part in state)
        flows = self._allow(period, copies, np.maximum(wanted, 0.0), False, [])
        for rows, _, lawful in self._valleys:
            if lawful:
                columns = slice(3 * rows.start, 3 * rows.stop)
                of_valley = flows[:, columns].reshape(len(flows), -1, 3)
                of_valley = lawful.toward(period, state.volume[rows], state.in_transit[rows], of_valley)
                flows[:, columns] = of_valley.reshape(len(flows), -1)
        return flows

    def allowed_at(self, r: int, period: int, state: PlantState, wanted: Floats) -> Floats:
        """Reservoir r's three flows in `allowed`, at the cost of its valley's flow limits alone."""
        its_valley = [valley for valley in self._valleys if valley.rows.start <= r < valley.rows.stop]
        return self._allow(period, state, np.maximum(wanted, 0.0), False, its_valley)[3 * r : 3 * r + 3]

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
        self, period: int, state: PlantState, flows: Floats, passes_inflow: bool, looking_ahead: list[_Valley]
    ) -> Floats:
        """It changes `flows`. The valleys that are `looking_ahead` keep their flow limits in later periods too."""
        state, by_episode = state.by_episode(), flows if flows.ndim == 2 else flows[None]
        plant_steps.allow_each(self.tables, period, *state, passes_inflow, by_episode, np.empty(len(self.reservoirs)))
        for rows, _, lawful in looking_ahead if self.has_flow_limits else ():
            for k in range(len(by_episode)) if lawful else ():
                assert lawful is not None
                of_valley = by_episode[k, 3 * rows.start : 3 * rows.stop].reshape(-1, 3)
                of_valley[:] = lawful.nearest(period, state.volume[k, rows], state.in_transit[k, rows], of_valley)
        return flows

    def flows_for_bits(self, period: int, state: PlantState, bits: Bools) -> Floats:
        """The flows for an environment's action, which has a charge bit and a discharge bit for each storage.

        A storage with one bit set runs as fast as it can, and with both or neither it is idle. Each hydro station
        turbines the water that reaches it.
        """
        flows = np.zeros((*bits.shape[:-1], self.size))
        flows[..., self.first_store :] = bits * _BEYOND_ANY_RATING
        return self._allow(period, state, flows, True, self._valleys)

    def storage_window(self, energy: Floats) -> tuple[Floats, Floats]:
        """The least and the most MW that each storage can give in a period. Charging is negative."""
        by_episode = energy if energy.ndim == 2 else energy[None]
        ends = np.empty((2, *by_episode.shape))
        plant_steps.fill_windows(self.tables.stores, self.tables.hours, by_episode, ends)
        return (ends[0], ends[1]) if energy.ndim == 2 else (ends[0, 0], ends[1, 0])

    def flows_for_mw(self, mw: Floats) -> Floats:
        """The flows that come nearest to these MW by plant, with no spill. They are yet to be made `allowed`."""
        flows = np.zeros(self.size)
        plant_steps.fill_station_flows(self.tables, plain(mw), flows)
        flows[self.first_store :] = storage_flows(mw[len(self.reservoirs) :])
        return flows

    @cached_property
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

    def reservoir_mw(self, flows: Floats) -> Floats:
        """Each station's turbine MW less its pump MW. `flows` is one vector, or has a column for each period."""
        every = np.zeros((*flows.shape[1:], self.size))
        every[..., : self.first_store] = flows[: self.first_store].T
        return self.mw_by_plant(every).T[: len(self.reservoirs)]

    def mw_by_plant(self, flows: Floats) -> Floats:
        by_episode = flows if flows.ndim == 2 else flows[None]
        mw = np.empty((len(by_episode), len(self.buses)))
        plant_steps.fill_mw(self.tables, by_episode, mw)
        return mw if flows.ndim == 2 else mw[0]

    @cached_property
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
        return np.asarray(self.reservoir_mw(flows).sum(axis=0) + self.storage_mw(flows).sum(axis=0))

    def advance(self, period: int, state: PlantState, flows: Floats) -> PlantState:
        """The state after a period of these flows, which must be allowed ones."""
        return self.moved_on(period, state, flows)[0]

    def moved_on(self, period: int, state: PlantState, flows: Floats) -> tuple[PlantState, Any]:
        """That state, and the period's cost: the worth of what was used, and the storages' own costs."""
        after = PlantState(state.volume.copy(), state.in_transit.copy(), state.energy.copy())
        return after, self.move_on(period, after, flows)

    def move_on(self, period: int, state: PlantState, flows: Floats) -> Any:
        """The same, but it changes the state in place, and returns the cost alone."""
        by_episode = flows if flows.ndim == 2 else np.ascontiguousarray(flows)[None]
        costs = np.empty(len(by_episode))
        plant_steps.move_each_on(self.tables, period, by_episode, *state.by_episode(), costs)
        return costs if flows.ndim == 2 else costs.item()

    def worth(self, state: PlantState) -> float:
        """The value of all water and stored energy."""
        return plant_steps.worth(self.tables, *state)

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
