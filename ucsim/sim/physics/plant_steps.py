"""The rules of valleys and storage, as kernels. `Plants` says how flows are laid out.

A step is about one episode. The kernels take arrays that are by episode first.
"""

from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats, Records, lean_kernel, step

RESERVOIR = np.dtype(
    [(name, "i8") for name in ("in_order", "below", "delay", "is_discrete")]
    + [(name, "f8") for name in ("lowest", "highest", "pump_flow", "pump_mw", "water_value")]
)
"""Record k's `in_order` names the kth reservoir, counted upstream first. `below` is −1 for none."""
STORE = np.dtype(
    [(name, "f8") for name in ("lowest", "highest", "retention", "charge_maximum", "discharge_maximum")]
    + [(name, "f8") for name in ("charge_efficiency", "discharge_efficiency", "charge_cost", "discharge_cost")]
    + [(name, "f8") for name in ("energy_value", "end_least", "end_most", "end_cost")]
)


class PlantTables(NamedTuple):
    reservoirs: Records
    stores: Records
    curves: Floats
    """By [reservoir, flow or MW, point], from (0, 0). A shorter curve repeats its last point."""
    inflow: Floats
    """By [period, reservoir]."""
    flow_ranges: Floats
    """By [period, reservoir, least or most, turbine or pump or spill]. It has no periods if there are no limits."""
    hours: float


@step
def storage_window(store: Any, hours: float, energy: float) -> tuple[float, float]:
    """The least and the most MW. The most is negative where self-discharge would take it below its minimum."""
    kept = energy * store.retention
    room, spare = max(store.highest - kept, 0.0), kept - store.lowest
    least = -min(store.charge_maximum, room / store.charge_efficiency / hours)
    if spare < 0 and store.retention < 1:
        return least, max(spare / store.charge_efficiency / hours, least)
    return least, min(store.discharge_maximum, max(spare, 0.0) * store.discharge_efficiency / hours)


@step
def energy_after(store: Any, hours: float, energy: float, charge: float, discharge: float) -> float:
    stored = charge * store.charge_efficiency - discharge / store.discharge_efficiency
    return float(energy * store.retention + hours * stored)


@step
def running_cost(store: Any, mw: float) -> float:
    """Per hour."""
    return float(max(store.discharge_cost * mw, -store.charge_cost * mw))


@step
def on_curve(xs: Floats, ys: Floats, x: float) -> float:
    """On a curve from (0, 0), whose last point may repeat."""
    y = 0.0
    for k in range(1, len(xs)):
        if xs[k - 1] < min(x, xs[k]):
            y = ys[k] - (ys[k] - ys[k - 1]) * max(xs[k] - x, 0.0) / (xs[k] - xs[k - 1])
    return y


@step
def allow_water(
    plants: PlantTables,
    period: int,
    volume: Floats,
    in_transit: Floats,
    passes_inflow: bool,
    flows: Floats,
    water: Floats,
) -> None:
    """Move the reservoirs' `flows` to what their limits allow, upstream first. `water` is scratch space by reservoir.

    If it `passes_inflow`, each station is asked to turbine the water that reaches it.
    """
    lakes, hours = plants.reservoirs, plants.hours
    for r in range(len(lakes)):
        water[r] = volume[r] + hours * plants.inflow[period, r]
    for r in range(len(lakes)):
        if lakes[r].below >= 0:
            water[lakes[r].below] += hours * in_transit[r, 0]
    for k in range(len(lakes)):
        r = lakes[k].in_order
        lake, wanted = lakes[r], flows[3 * r : 3 * r + 3]
        if passes_inflow:
            wanted[0] = (water[r] - volume[r]) / hours
        for kind in range(3 if len(plants.flow_ranges) else 0):
            wanted[kind] = min(
                max(wanted[kind], plants.flow_ranges[period, r, 0, kind]), plants.flow_ranges[period, r, 1, kind]
            )
        pump = min(wanted[1], lake.pump_flow)
        if lake.below >= 0:  # the reservoir below must be able to spare it
            pump = max(min(pump, (water[lake.below] - lakes[lake.below].lowest) / hours), 0.0)
        spare = max((water[r] - lake.lowest) / hours + pump, 0.0)
        turbine = _allowed_turbine(plants.curves[r, 0], lake.is_discrete, wanted[0], spare)
        overflow = (water[r] - lake.highest) / hours + pump - turbine
        spill = max(min(wanted[2], spare - turbine), overflow, 0.0)
        wanted[0], wanted[1], wanted[2] = turbine, pump, spill
        if lake.below >= 0:
            water[lake.below] -= hours * pump
            if lake.delay == 0:
                water[lake.below] += hours * (turbine + spill)


@step
def _allowed_turbine(points: Floats, is_discrete: int, wanted: float, spare: float) -> float:
    """A discrete turbine drops to the operating point below. The small margins allow for rounding."""
    full_flow = points[-1]
    flow, below = min(wanted, full_flow, spare + 1e-9 * full_flow), 0.0
    for point in points:
        below = point if point <= flow + 1e-6 * full_flow else below
    return float(below if is_discrete else max(flow, 0.0))


@step
def station_mw(plants: PlantTables, r: int, turbine: float, pump: float) -> float:
    lake, generated = plants.reservoirs[r], on_curve(plants.curves[r, 0], plants.curves[r, 1], turbine)
    return float(generated - pump * lake.pump_mw / lake.pump_flow if lake.pump_flow else generated)


@step
def move_on(
    plants: PlantTables, period: int, flows: Floats, volume: Floats, in_transit: Floats, energy: Floats
) -> float:
    """Change the state by a period of allowed flows.

    Returns the period's cost: the worth of the water and energy that were used, and the storages' own costs.
    """
    lakes, hours, cost = plants.reservoirs, plants.hours, worth(plants, volume, in_transit, energy)
    for r in range(len(lakes)):
        released, pump = flows[3 * r] + flows[3 * r + 2], flows[3 * r + 1]
        volume[r] += hours * (plants.inflow[period, r] + pump - released)
        if lakes[r].below >= 0:
            in_transit[r, lakes[r].delay] += released
            volume[lakes[r].below] += hours * (in_transit[r, 0] - pump)
        for later in range(in_transit.shape[1]):
            in_transit[r, later] = in_transit[r, later + 1] if later + 1 < in_transit.shape[1] else 0.0
    own_costs = 0.0
    for s in range(len(plants.stores)):
        store, charge, discharge = plants.stores[s], flows[3 * len(lakes) + 2 * s], flows[3 * len(lakes) + 2 * s + 1]
        energy[s] = energy_after(store, hours, energy[s], charge, discharge)
        own_costs += hours * running_cost(store, discharge - charge)
        if period == len(plants.inflow) - 1:
            own_costs += store.end_cost * max(store.end_least - energy[s], energy[s] - store.end_most, 0.0)
    return cost - worth(plants, volume, in_transit, energy) + own_costs


@lean_kernel
def worth(plants: PlantTables, volume: Floats, in_transit: Floats, energy: Floats) -> float:
    """The value of all water and stored energy. Water in transit is valued where it will arrive."""
    lakes, total = plants.reservoirs, 0.0
    for s in range(len(plants.stores)):
        total += plants.stores[s].energy_value * energy[s]
    for r in range(len(lakes)):
        total += lakes[r].water_value * volume[r]
        for later in range(in_transit.shape[1] if lakes[r].below >= 0 else 0):
            total += lakes[lakes[r].below].water_value * plants.hours * in_transit[r, later]
    return total


@lean_kernel
def allow_each(
    plants: PlantTables, period: int, volume: Floats, in_transit: Floats, energy: Floats, passes_inflow: bool,
    flows: Floats, water: Floats,
) -> None:  # fmt: skip
    """`allow_water`, and each storage's net MW moved into its window."""
    first = 3 * len(plants.reservoirs)
    for k in range(len(flows)):
        allow_water(plants, period, volume[k], in_transit[k], passes_inflow, flows[k], water)
        for s in range(len(plants.stores)):
            least, most = storage_window(plants.stores[s], plants.hours, energy[k, s])
            mw = min(max(flows[k, first + 2 * s + 1] - flows[k, first + 2 * s], least), most)
            flows[k, first + 2 * s], flows[k, first + 2 * s + 1] = max(0.0 - mw, 0.0), max(mw, 0.0)


@lean_kernel
def fill_windows(stores: Records, hours: float, energy: Floats, ends: Floats) -> None:
    """`ends` are by [least or most, episode, storage]."""
    for k in range(len(energy)):
        for s in range(len(stores)):
            ends[0, k, s], ends[1, k, s] = storage_window(stores[s], hours, energy[k, s])


@lean_kernel
def fill_mw(plants: PlantTables, flows: Floats, mw: Floats) -> None:
    """By [episode, plant]."""
    stations = len(plants.reservoirs)
    for k in range(len(flows)):
        for r in range(stations):
            mw[k, r] = station_mw(plants, r, flows[k, 3 * r], flows[k, 3 * r + 1])
        for s in range(len(plants.stores)):
            mw[k, stations + s] = flows[k, 3 * stations + 2 * s + 1] - flows[k, 3 * stations + 2 * s]


@lean_kernel
def fill_station_flows(plants: PlantTables, mw: Floats, flows: Floats) -> None:
    """The turbine and pump flows that come nearest to these MW, for one episode."""
    for r in range(len(plants.reservoirs)):
        lake = plants.reservoirs[r]
        flows[3 * r] = on_curve(plants.curves[r, 1], plants.curves[r, 0], mw[r])
        flows[3 * r + 1] = max(-mw[r], 0.0) * lake.pump_flow / lake.pump_mw if lake.pump_flow else 0.0


@lean_kernel
def move_each_on(
    plants: PlantTables, period: int, flows: Floats, volume: Floats, in_transit: Floats, energy: Floats, costs: Floats
) -> None:
    for k in range(len(flows)):
        costs[k] = move_on(plants, period, flows[k], volume[k], in_transit[k], energy[k])
