"""What a valley's water is worth to the policy, which knows the true volumes and the water in transit."""

from collections.abc import Sequence

import numpy as np

from ucsim.agents.mdp.plants.valley_mdp import SPILT, ValleyMdp, WaterPrices, expected_later
from ucsim.arrays import Floats, Ints, Records
from ucsim.policies.dadp.values.valley_path import STATION, Path, Worth, costs_along, merit_path, operate, total_value
from ucsim.scenarios.lattice import Lattice

_POINTS = 128
_STEPS = 8  # a turbine's range, and a pump's, is offered in at least this many parts


class ValleyValues:
    """A reservoir's table is over its volume plus what arrives in the period, which it need not buy."""

    def __init__(self, valley: ValleyMdp, lattice: Lattice, prices: Sequence[Floats], by_link: Floats) -> None:
        self._valley, lakes = valley, valley.reservoirs
        water = valley.water_prices(lattice, by_link)
        contents, tables = zip(*(self._table(r, lattice, price, water) for r, price in enumerate(prices)), strict=True)
        node_weight = np.vstack([lattice.node_weight, np.eye(lattice.nodes)[0]])
        on_average = np.einsum("rtnj,tn->rtj", np.array(tables), node_weight)
        self._worth = Worth(np.array(contents), np.concatenate([tables, on_average[:, :, None]], axis=2))
        self._premiums = [
            [] if below is None else expected_later(lattice, water.inflow[below] - lakes[below].water_value, lake.delay)
            for lake, below in zip(lakes, valley.below, strict=True)
        ]
        self._first_volume = np.array([lake.volume_t0 for lake in lakes])
        self._water_value = np.array([lake.water_value for lake in lakes])
        self._arrives_in = valley.hours * np.array([[below == r for below in valley.below] for r in range(len(lakes))])
        """By [reservoir, reservoir that releases]: the volume that a flow brings in a period."""
        self._set_points = _set_points(valley)
        self._stations = _stations(valley)
        # A step ends at a set point, or where the water runs out. Room is left for as many of the second kind.
        self.most_steps = 2 * len(lakes) * (self._set_points.shape[-1] + _STEPS)
        self._last_path: tuple[tuple[int, bytes, bytes], Path] | None = None

    def _table(self, r: int, lattice: Lattice, price: Floats, water: WaterPrices) -> tuple[Floats, Floats]:
        valley, store = self._valley, self._valley.stores[r]
        values = store.solve(lattice, valley.moves(r, price, water), _POINTS).values
        undelayed = [u for u in valley.above[r] if not valley.reservoirs[u].delay]
        most = valley.most_release[undelayed].sum(axis=0)
        moves = valley.moves(r, price, water, (np.full(len(most), -valley.pumped_out[r]), most))
        # The table reaches above the brim by more than a period can use, so its last slope is that of spilling.
        usable = valley.curves[r][0][-1] + valley.pumped_out[r] or valley.flow_per_mw[r]
        above_brim = 2 * valley.hours * usable
        contents = np.linspace(store.lowest, store.highest + above_brim, _POINTS)
        moves.width[..., SPILT] += above_brim
        return contents, store.values_before(lattice, moves, values, contents)

    def to_go(self, period: int, node: int, volume: Floats, in_transit: Floats) -> float:
        """Water that arrives after this period is counted as sold at its expected price."""
        content = volume - self._first_volume + self._arrives_in @ in_transit[:, 0]
        total = float(self._water_value @ content) + total_value(*self._worth, period, node, content)
        for r, premiums in enumerate(self._premiums):
            for later in range(1, len(premiums)):
                total -= self._valley.hours * in_transit[r, later] * premiums[later][period, node]
        return total

    def offers(
        self, period: int, heads: Ints, volume: Floats, in_transit: Floats
    ) -> list[tuple[float, Floats, Floats]]:
        """Each station's share of the steps between the path's corners. Stations that move together share a slope."""
        path = self._path(period, volume, in_transit)
        mw = path.mw[path.corners]
        costs = costs_along(self._stations, self._worth, period, heads, path.landing[path.corners])
        widths = np.diff(mw, axis=0)
        slopes = np.diff(costs) / widths.sum(axis=1)
        return [
            (float(low), width[width > 0], slopes[:, width > 0]) for low, width in zip(mw[0], widths.T, strict=True)
        ]

    def operation(self, period: int, volume: Floats, in_transit: Floats, mw: float) -> tuple[Floats, Floats]:
        """The flows on the path that give this MW in all, as far as they can. Then each station's MW."""
        path = self._path(period, volume, in_transit)
        flows, station_mw = np.empty(path.flows.shape[1:]), np.empty(len(volume))
        operate(self._stations, self._set_points, path.flows, path.mw, path.corners, mw, flows, station_mw)
        return flows.ravel(), station_mw

    def _path(self, period: int, volume: Floats, in_transit: Floats) -> Path:
        """The last path is kept, as a period asks for it once for each outcome."""
        key = (period, volume.tobytes(), in_transit.tobytes())
        if self._last_path is None or self._last_path[0] != key:
            hours = self._valley.hours
            arriving = self._arrives_in @ in_transit[:, :2]
            held = volume - self._first_volume + hours * self._valley.inflow[:, period] + arriving[:, 0]
            due = arriving[:, 1:].sum(axis=1)
            path = merit_path(self._stations, self._set_points, self._worth, period, held, due, self.most_steps)
            self._last_path = key, path
        return self._last_path[1]


def _set_points(valley: ValleyMdp) -> Floats:
    """By [reservoir, flow or MW, point]: where a turbine's steps end. Shorter lists repeat their last point."""
    by_station = []
    for lake, (flow, mw) in zip(valley.reservoirs, valley.curves, strict=True):
        parts = (
            np.ones(len(flow) - 1) if lake.discrete or len(flow) == 1 else np.ceil(_STEPS * np.diff(flow) / flow[-1])
        )
        ends = np.append(0, parts.cumsum())
        by_station.append(np.array([np.interp(np.arange(ends[-1] + 1), ends, curve) for curve in (flow, mw)]))
    most = max(points.shape[1] for points in by_station)
    return np.array([np.pad(points, ((0, 0), (0, most - points.shape[1])), "edge") for points in by_station])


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
        )
    return stations
