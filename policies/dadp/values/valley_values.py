"""What a valley's water is worth to the policy, which knows the true volumes and the water in transit."""

import numpy as np

from ucsim.agents.mdp.agent_prices import PlantPrices
from ucsim.agents.mdp.plants.plant_mdps import PlantMdps
from ucsim.agents.mdp.plants.valley_mdp import SPILT, ValleyMdp, WaterPrices, expected_later
from ucsim.arrays import Floats, Records
from ucsim.policies.dadp.values.valley_path import STATION, Valleys, Worth
from ucsim.scenarios.lattice import Lattice

_POINTS = 128
_STEPS = 8  # a turbine's range, and a pump's, is offered in at least this many parts


def valued_valleys(mdps: PlantMdps, lattice: Lattice, paid: PlantPrices) -> Valleys:
    """A reservoir's table is over its volume plus what arrives in the period, which it need not buy."""
    valleys, periods = [valley for valley, _, _ in mdps.valleys()], len(lattice.weight)
    first = np.cumsum([0, *(len(valley.reservoirs) for valley in valleys)])
    delay = min(max((lake.delay for valley in valleys for lake in valley.reservoirs), default=0), periods + 1)
    worth = Worth(np.empty((first[-1], _POINTS)), np.empty((first[-1], periods + 1, lattice.nodes + 1, _POINTS)))
    premiums, inflow = np.zeros((first[-1], delay, periods + 1, lattice.nodes)), np.empty((periods, first[-1]))
    node_weight = np.vstack([lattice.node_weight, np.eye(lattice.nodes)[0]])
    for valley, stations, links in mdps.valleys():
        water, lakes = valley.water_prices(lattice, paid.water[links]), valley.reservoirs
        inflow[:, stations] = valley.inflow.T
        for r, (lake, below) in enumerate(zip(lakes, valley.below, strict=True)):
            station = stations.start + r
            worth.contents[station], table = _table(valley, r, lattice, paid.energy[station], water)
            worth.values[station, :, :-1], worth.values[station, :, -1] = table, (node_weight[:, None] @ table)[:, 0]
            if below is not None and lake.delay:
                later = expected_later(lattice, water.inflow[below] - lakes[below].water_value, lake.delay)
                premiums[station, : len(later)] = later
    by_valley = [_set_points(valley) for valley in valleys]
    # A step ends at a set point, or where the water runs out. Room is left for as many of the second kind.
    most_steps = np.array([2 * len(points) * (points.shape[-1] + _STEPS) for points in by_valley], np.int64)
    stations_of_all = np.concatenate([np.zeros(0, STATION), *map(_stations, valleys)], dtype=STATION)
    return Valleys(
        first,
        most_steps,
        stations_of_all,
        _padded([each for points in by_valley for each in points]),
        worth,
        inflow,
        premiums,
    )


def _table(valley: ValleyMdp, r: int, lattice: Lattice, price: Floats, water: WaterPrices) -> tuple[Floats, Floats]:
    store = valley.stores[r]
    values = store.values(lattice, valley.moves(r, price, water), _POINTS)
    undelayed = [u for u in valley.above[r] if not valley.reservoirs[u].delay]
    most = valley.most_release[undelayed].sum(axis=0)
    moves = valley.moves(r, price, water, (np.full(len(most), -valley.pumped_out[r]), most))
    # The table reaches above the brim by more than a period can use, so its last slope is that of spilling.
    usable = valley.curves[r][0][-1] + valley.pumped_out[r] or valley.flow_per_mw[r]
    above_brim = 2 * valley.hours * usable
    contents = np.linspace(store.lowest, store.highest + above_brim, _POINTS)
    moves.width[SPILT] += above_brim
    return contents, store.values_before(lattice, moves, values, contents)


def _padded(by_station: list[Floats]) -> Floats:
    most = max((points.shape[1] for points in by_station), default=1)
    return np.array([points.take(range(most), axis=1, mode="clip") for points in by_station]).reshape(-1, 2, most)


def _set_points(valley: ValleyMdp) -> Floats:
    by_station = []
    for lake, (flow, mw) in zip(valley.reservoirs, valley.curves, strict=True):
        parts = (
            np.ones(len(flow) - 1) if lake.discrete or len(flow) == 1 else np.ceil(_STEPS * np.diff(flow) / flow[-1])
        )
        ends = np.append(0, parts.cumsum())
        by_station.append(np.array([np.interp(np.arange(ends[-1] + 1), ends, curve) for curve in (flow, mw)]))
    return _padded(by_station)


def _stations(valley: ValleyMdp) -> Records:
    lakes, stations = valley.reservoirs, np.zeros(len(valley.reservoirs), STATION)
    largest_flow = np.array(
        [flow[-1] / per_mw for (flow, _), per_mw in zip(valley.curves, valley.flow_per_mw, strict=True)]
    )
    for r, (lake, below) in enumerate(zip(lakes, valley.below, strict=True)):
        undelayed = [u for u in valley.above[r] if not lakes[u].delay]
        stations[r] = (
            valley.upstream_first[r],
            -1 if below is None else below,
            max(undelayed, key=lambda u: lakes[u].volume_t0 - lakes[u].volume_minimum, default=-1),
            lake.delay,
            lake.discrete,
            lake.volume_minimum - lake.volume_t0,
            lake.volume_maximum - lake.volume_t0,
            valley.pump_flow[r],
            valley.pump_mw_per_flow[r],
            valley.pump_flow[r] / _STEPS,
            (largest_flow.max() or 1.0) * valley.flow_per_mw[r] / _STEPS,
            valley.hours,
            lake.volume_t0,
            lake.water_value,
        )
    return stations
