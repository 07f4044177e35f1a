"""What the plants offer, give and are worth, as kernels on their tables of values."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints, joining_kernel, lean_kernel, step
from ucsim.model.unit import MW_TOLERANCE
from ucsim.policies.dadp.values.valley_path import Paths, Valleys, fill_station_offers, operate_all, water_to_go
from ucsim.sim.physics.plant_steps import PlantTables, energy_after, move_on, running_cost, storage_window


class StoreValues(NamedTuple):
    points: Ints
    """By storage: the size of its grid."""
    energy: Floats
    """By [storage, point]."""
    values: Floats
    """By [storage, period, node, point]."""
    has_end_level: Ints


class PlantOffers(NamedTuple):
    """Plant j has the segments first[j] to first[j + 1], which run up from its lowest MW."""

    first: Ints
    low: Floats
    width: Floats
    slope: Floats
    """By [head, segment]: of its cost plus value to go."""


@joining_kernel(fill_station_offers, storage_window)
def fill_plant_offers(
    plants: PlantTables, valleys: Valleys, paths: Paths, stores: StoreValues, period: int, heads: Ints, energy: Floats,
    ends: Floats, offers: PlantOffers,
) -> None:  # fmt: skip
    """A storage's segments end where it reaches a point of its grid, and at 0 MW."""
    first, low, width, slope = offers
    first[0], stations, costs = 0, len(valleys.stations), np.empty((len(heads), max(paths.mw.shape[1], 1)))
    fill_station_offers(valleys, paths, period, heads, ends, first, low, width, slope, costs)
    for s in range(len(energy)):
        store, count, point = plants.stores[s], first[stations + s], stores.points[s] - 1
        least, most = storage_window(store, plants.hours, energy[s])
        low[stations + s] = mw = reached = least
        while True:
            if mw == least or mw - reached > MW_TOLERANCE * (most - least):
                j, share = _locate(stores, s, energy_after(store, plants.hours, energy[s], max(-mw, 0.0), max(mw, 0.0)))
                for h in range(len(heads)):
                    cost = _between(stores.values[s, period + 1, heads[h]], j, share) + plants.hours * running_cost(
                        store, mw
                    )
                    if mw > least:
                        slope[h, count] = (cost - costs[h, 0]) / (mw - reached)
                    costs[h, 0] = cost
                if mw > least:
                    width[count], reached, count = mw - reached, mw, count + 1
            if mw >= most:
                break
            following = mw
            while following <= mw and point >= 0:
                rise = stores.energy[s, point] - store.retention * energy[s]
                following = (
                    -rise / plants.hours * (1 / store.charge_efficiency if rise > 0 else store.discharge_efficiency)
                )
                point -= following <= mw
            following = min(following, most) if point >= 0 else most
            mw = 0.0 if mw < 0.0 < following else following
        first[stations + s + 1] = count


@step
def _locate(stores: StoreValues, s: int, energy: float) -> tuple[int, float]:
    """The grid point at or below, and the share of the way to the next. Beyond the grid it is the nearer end."""
    grid, low, high = stores.energy[s], 0, stores.points[s] - 1
    if energy >= grid[high]:
        return high, 0.0
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if grid[middle] <= energy else (low, middle)
    return low, max(energy - grid[low], 0.0) / (grid[high] - grid[low]) if high else 0.0


@step
def _between(values: Floats, j: int, share: float) -> float:
    return float(values[j] + share * (values[j + 1] - values[j]) if share > 0.0 else values[j])


@joining_kernel(operate_all, storage_window, compiled_as=lean_kernel)
def fill_operations(
    plants: PlantTables, valleys: Valleys, paths: Paths, energy: Floats, wanted: Floats, flows: Floats, given: Floats
) -> None:
    """For each row of `wanted` MW by plant: the flows that come nearest, and their MW."""
    stations = len(valleys.stations)
    for k in range(len(wanted)):
        operate_all(valleys, paths, wanted[k], flows[k], given[k])
        for s in range(len(energy)):
            least, most = storage_window(plants.stores[s], plants.hours, energy[s])
            given[k, stations + s] = mw = min(max(wanted[k, stations + s], least), most)
            flows[k, 3 * stations + 2 * s], flows[k, 3 * stations + 2 * s + 1] = max(0.0 - mw, 0.0), max(mw, 0.0)


@joining_kernel(water_to_go, storage_window, compiled_as=lean_kernel)
def plants_to_go(
    plants: PlantTables, valleys: Valleys, stores: StoreValues, period: int, node: int, volume: Floats,
    in_transit: Floats, energy: Floats, scratch: Floats,
) -> float:  # fmt: skip
    total = water_to_go(valleys, period, node, volume, in_transit, scratch)
    for s in range(len(energy)):
        if period < stores.values.shape[1] - 1 or not stores.has_end_level[s]:  # the last period has paid for that
            j, share = _locate(stores, s, energy[s])
            total += _between(stores.values[s, period, node], j, share) + plants.stores[s].energy_value * energy[s]
    return total


@joining_kernel(water_to_go, storage_window)
def add_plants_part(
    plants: PlantTables, valleys: Valleys, stores: StoreValues, period: int, volume: Floats, in_transit: Floats,
    energy: Floats, flows: Floats, head: Floats, totals: Floats,
) -> None:  # fmt: skip
    """For each outcome's flows: what they use up, plus the value to go at its shares of the next nodes."""
    after, scratch = (np.empty(volume.shape), np.empty(in_transit.shape), np.empty(energy.shape)), np.empty(len(volume))
    for k in range(len(flows)):
        for r in range(len(volume)):
            after[0][r] = volume[r]
            for later in range(in_transit.shape[1]):
                after[1][r, later] = in_transit[r, later]
        for s in range(len(energy)):
            after[2][s] = energy[s]
        cost = move_on(plants, period, flows[k], after[0], after[1], after[2])
        for node in range(head.shape[1]):
            if head[k, node]:
                to_go = plants_to_go(plants, valleys, stores, period + 1, node, after[0], after[1], after[2], scratch)
                totals[k] += head[k, node] * (cost + to_go)
