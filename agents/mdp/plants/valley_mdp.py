"""The DADP agents of one valley: an MDP for each reservoir, with a price on the water that passes between them.

A reservoir with others above it is a link. It buys its net inflow from them: what arrives, less what they pump out.
They are paid the price of the period in which their water arrives. Under the true balance these payments cancel, so
any prices give a lower bound. docs/explanation/dadp-proofs.md has the proof.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.plants.convex_store import TRAINING_POINTS, ConvexStore
from ucsim.agents.mdp.plants.store_passes import StoreMoves
from ucsim.arrays import Floats
from ucsim.model.feasibility.lawful_flows import PUMP, SPILL, TURBINE, flow_ranges
from ucsim.model.plants import Valley
from ucsim.scenarios.lattice import Lattice
from ucsim.sim.physics.plant_dynamics import turbine_curve

_PENALTY_OVER_WORTH = 10
_RANGE_MARGIN = 1.25  # a grid reaches this much further than the volume can, as chords feel a limit from afar
# A reservoir's outlets. It starts from buying and pumping all that it can, so doing less of either is an outlet.
# With least flows, the turbine's pieces below its minimum and then the least spill follow the other pieces.
_NOT_BOUGHT, _NOT_PUMPED, SPILT, _FIRST_TURBINE_PIECE = range(4)


class WaterPrices(NamedTuple):
    """Money for a unit of volume, by [reservoir, period, edge]."""

    inflow: Floats
    """What it pays for net inflow from above."""
    release: Floats
    """What it expects to be paid for a release."""
    pumped: Floats
    """What it pays for water from below."""


class ValleyMdp:
    """Volumes are counted from the initial ones, which may dwarf a period's flow."""

    def __init__(self, valley: Valley, hours: float, periods: int, typical_price: float) -> None:
        names, self.reservoirs = list(valley.reservoirs), list(valley.reservoirs.values())
        self.hours, self._periods = hours, periods
        self.below = [None if lake.downstream is None else names.index(lake.downstream) for lake in self.reservoirs]
        self.above = [[u for u, below in enumerate(self.below) if below == r] for r in range(len(names))]
        self.upstream_first = valley.upstream_first()
        self.links = [r for r, above in enumerate(self.above) if above]
        self.flow_per_mw = np.array([valley.typical_flow(name, 1.0, hours) for name in names])
        self.curves = [turbine_curve(lake) for lake in self.reservoirs]
        self.inflow = np.array([lake.inflow or [0.0] * periods for lake in self.reservoirs])
        self.pump_flow = np.array([lake.pump.flow if lake.pump else 0.0 for lake in self.reservoirs])
        self.pump_mw_per_flow = np.array(
            [lake.pump.mw / lake.pump.flow if lake.pump else 0.0 for lake in self.reservoirs]
        )
        self.pumped_out = np.array([self.pump_flow[above].sum() for above in self.above])
        """By reservoir: the most that those above can pump out of it."""
        self._least, self._most = flow_ranges(valley, periods)
        self._least_spill = self._least[:, SPILL].max(axis=1)
        # A least flow is held by a penalty, which no real policy pays. A hard limit would leave low volumes no move.
        worth = max(lake.water_value for lake in self.reservoirs) + typical_price * (1 / self.flow_per_mw).sum()
        self._penalty = _PENALTY_OVER_WORTH * float(worth)
        self._under_way = np.zeros(self.inflow.shape)  # by where and when it arrives: water released before the start
        for lake, below in zip(self.reservoirs, self.below, strict=True):
            if below is not None:
                self._under_way[below, : len(lake.in_transit)] += lake.in_transit[:periods]
        self.most_release, self._most_arriving = self._flow_limits()
        self.stores = [self._store(r) for r in range(len(names))]

    def _flow_limits(self) -> tuple[Floats, Floats]:
        """By [reservoir, period]: flows out, and in from above, that some optimal policy keeps within."""
        useful = self._useful_releases()
        release, arriving = np.zeros(self.inflow.shape), self._under_way.copy()
        for r in self.upstream_first:
            lake, below = self.reservoirs[r], self.below[r]
            flowing_in = self.inflow[r] + arriving[r] + self.pump_flow[r]
            all_it_has = flowing_in + (lake.volume_maximum - lake.volume_minimum) / self.hours
            at_full_flow = self.curves[r][0][-1] + self._least_spill[r]
            release[r] = np.maximum(flowing_in, useful[r]).clip(max=all_it_has).clip(min=at_full_flow)
            if below is not None:
                arriving[below, lake.delay :] += release[r, : max(self._periods - lake.delay, 0)]
        return release, arriving

    def _useful_releases(self) -> Floats:
        """The flow that keeps a reservoir's turbine and all below it supplied. Any more can wait until it overflows.

        Waiting loses money if water is worth more downstream, and there is then no such flow.
        """
        useful: Floats = np.array([flow[-1] for flow, _ in self.curves]) + self._least_spill
        for r in reversed(self.upstream_first):
            if (below := self.below[r]) is not None:
                may_wait = self.reservoirs[r].water_value >= self.reservoirs[below].water_value
                useful[r] = max(useful[r], useful[below] + self.pumped_out[below]) if may_wait else np.inf
        return useful

    def _store(self, r: int) -> ConvexStore:
        """Its limits are narrowed to what it can reach, so that a vast lake still gets a fine grid."""
        lake, reach = self.reservoirs[r], _RANGE_MARGIN * self.hours
        fall = reach * float((self.most_release[r] + self.pumped_out[r]).sum())
        rise = reach * float((self.inflow[r] + self._most_arriving[r] + self.pump_flow[r]).sum())
        lowest, highest = lake.volume_minimum - lake.volume_t0, lake.volume_maximum - lake.volume_t0
        return ConvexStore(float(max(lowest, -fall)), float(min(highest, rise)), 0.0, float(lake.water_value))

    def water_prices(self, lattice: Lattice, by_link: Floats) -> WaterPrices:
        """`by_link` is what a link pays over its `water_value`, for the water that gives a MWh at its station."""
        worth = np.array([lake.water_value for lake in self.reservoirs])
        premium = np.zeros((len(worth), *lattice.weight.shape))
        premium[self.links] = by_link / self.flow_per_mw[self.links, None, None]
        prices = WaterPrices(worth[:, None, None] + premium, np.zeros(premium.shape), np.zeros(premium.shape))
        for r, (lake, below) in enumerate(zip(self.reservoirs, self.below, strict=True)):
            if below is not None:
                prices.pumped[r] = prices.release[r] = prices.inflow[below]
                if lake.delay:
                    on_arrival = expected_later(lattice, premium[below], lake.delay)[-1]
                    prices.release[r] = worth[below] + on_arrival[1:, lattice.head]
        return prices

    def moves(
        self, r: int, price: Floats, water: WaterPrices, bought: tuple[Floats, Floats] | None = None
    ) -> StoreMoves:
        """`bought` is the least and the most net inflow by period. By default it is all that can come."""
        least, most = bought or (self._under_way[r] - self.pumped_out[r], self._most_arriving[r])
        hours, (flow, mw), release = self.hours, self.curves[r], water.release[r]
        least_flow, most_flow = self._least[r, ..., None], self._most[r, ..., None]  # by [kind, period, 1]
        lifting = price * self.pump_mw_per_flow[r] + water.pumped[r]
        outlets = [
            (hours * (most - least)[:, None], -water.inflow[r]),
            (hours * (most_flow[PUMP] - least_flow[PUMP]), -lifting),
            (hours * (self.most_release[r, :, None] - most_flow[TURBINE] - least_flow[SPILL]), -release),
        ]
        # At a negative price the water goes past the turbine. A discrete turbine may blend its points here.
        pieces = list(zip(flow[:-1], flow[1:], np.diff(mw), strict=True))
        for start, end, rise in pieces:
            width = most_flow[TURBINE].clip(start, end) - least_flow[TURBINE].clip(start, end)
            outlets.append((hours * width, -price.clip(0) * rise / (end - start) - release))
        cost = hours * (most_flow[PUMP] * lifting + most[:, None] * water.inflow[r])
        if self._least[r].any():
            for start, end, rise in pieces:
                width = least_flow[TURBINE].clip(start, end) - start
                outlets.append((hours * width, -price * rise / (end - start) - release - self._penalty))
            outlets.append((hours * least_flow[SPILL], -release - self._penalty))
            cost = cost + hours * self._penalty * (least_flow[TURBINE] + least_flow[SPILL])
        return StoreMoves.of(hours * (self.inflow[r, :, None] + most_flow[PUMP] + most[:, None]), cost, outlets)

    def respond(
        self, lattice: Lattice, prices: Sequence[Floats], by_link: Floats, points: int = TRAINING_POINTS
    ) -> tuple[float, Floats, Floats]:
        """An estimate of its value, then MW by station and slack by link, each times the probability of its edge."""
        water, weight = self.water_prices(lattice, by_link), lattice.weight
        value = self._value_under_way(lattice, water)
        output, slack = np.zeros(water.inflow.shape), np.zeros(water.inflow.shape)
        for r, (lake, below, price) in enumerate(zip(self.reservoirs, self.below, prices, strict=True)):
            solution = self.stores[r].solve(lattice, self.moves(r, price, water), points)
            value += solution.value
            flows, (flow, mw) = solution.taken / self.hours, self.curves[r]
            pumped = weight * self._most[r, PUMP, :, None] - flows[_NOT_PUMPED]
            mw_per_flow, turbined = np.diff(mw) / np.diff(flow), flows[_FIRST_TURBINE_PIECE:]
            generated = np.tensordot(mw_per_flow, turbined[: len(mw_per_flow)], 1)
            output[r] = generated * (price >= 0) - pumped * self.pump_mw_per_flow[r]
            if self._least[r].any():
                output[r] += np.tensordot(mw_per_flow, turbined[len(mw_per_flow) : -1], 1)
            slack[r] += weight * (self._most_arriving[r] - self._under_way[r])[:, None] - flows[_NOT_BOUGHT]
            if below is not None:
                slack[below] += pumped - _delayed(lattice, flows[SPILT:].sum(axis=0), lake.delay)
        return value, output, slack[self.links] / self.flow_per_mw[self.links, None, None]

    def proven_value(self, lattice: Lattice, prices: Sequence[Floats], by_link: Floats, points: int) -> float:
        water = self.water_prices(lattice, by_link)
        values = [
            store.proven_value(lattice, self.moves(r, price, water), points)
            for r, (store, price) in enumerate(zip(self.stores, prices, strict=True))
        ]
        return self._value_under_way(lattice, water) + sum(values)

    def _value_under_way(self, lattice: Lattice, water: WaterPrices) -> float:
        """Water in transit at the start costs its `water_value`, and is sold when it arrives."""
        worth = np.array([[lake.water_value] for lake in self.reservoirs])
        return float(self.hours * (self._under_way * (worth - (lattice.weight * water.inflow).sum(axis=-1))).sum())


def expected_later(lattice: Lattice, values: Floats, count: int) -> list[Floats]:
    """For k below `count`, by [period, node]: the expected value k periods on, or zero beyond the horizon.

    `values` are by [period, edge]. The list ends early once all lies beyond the horizon.
    """
    tables = []
    for _ in range(min(count, len(values) + 1)):
        table = np.zeros((len(values) + 1, lattice.nodes))
        table[:-1] = np.add.reduceat(lattice.probability * values, lattice.first_edge[:-1], axis=1)
        tables.append(table)
        values = table[1:, lattice.head]
    return tables


def _delayed(lattice: Lattice, weighted: Floats, delay: int) -> Floats:
    """Probability times flow by [period, edge], moved to the edges on which it arrives."""
    for _ in range(min(delay, len(weighted))):
        by_node = np.vstack([np.zeros(lattice.nodes), weighted[:-1] @ lattice.into_head])
        weighted = by_node[:, lattice.tail] * lattice.probability
    return weighted
