"""A network as a plan sees it. Few lines ever bind, so a limit is watched only once it is broken.

Hard limits on lines can always be met, because a bus may shed up to its own load and dump any surplus.
"""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import BusOffer, bus_offers, offer_ranges
from ucsim.model.coupling.flow_factors import Limit, flow_factors, link_ranges
from ucsim.model.demand import Imbalance
from ucsim.model.tiers import next_price, tiered_costs

_NEIGHBOURS = 2  # periods on each side of an overload in which its limit is added too
LARGE_ABOVE_BUSES = 200
EXPORT = -1
"""In a `Limit`, in place of the condition: the limit is on the export of the island with that number."""


class BusBalance(NamedTuple):
    """What balances the agents' outputs: the MW that are taken of each offer, by [bus, period]."""

    shed: Floats
    dump: Floats
    renewables: Floats
    links: Floats
    """MW by [link, period]."""

    @property
    def net(self) -> Floats:
        return self.renewables + self.shed - self.dump


class NetworkLimits:
    """The buses' renewables, and the limits that are watched: those that get rows in a programme.

    A limit is either a gate's flow under one condition of `FlowFactors`, or an island's export, which must be zero.
    `tighten` and `watch` add limits in place. Every other method leaves this object as it is, and a copy that it
    returns watches on its own from then on.
    """

    def __init__(self, case: Case, prices: Imbalance, slack_mw: float, site_bus: Iterable[int] = ()) -> None:
        """`prices` apply to the system's totals of what is shed and what is dumped. The sites are the last agents."""
        assert case.network is not None
        self.buses, self.flow_factors = list(case.network.buses), flow_factors(case.network)
        bus_index: dict[str | None, int] = {bus: k for k, bus in enumerate(self.buses)}
        located = case.buses()
        self.agent_bus = np.array(
            [bus_index[bus] for _, bus in located[: len(located) - len(case.renewable_generators)]] + list(site_bus)
        )
        self.load_share = case.network.load_shares(case.time_periods).T
        """By [bus, period]."""
        self.prices, self.offers, self.slack_mw = prices, bus_offers(prices), slack_mw
        self.renewables = np.zeros((2, len(self.buses), case.time_periods))
        """MW by [least or most, bus, period]."""
        for unit in case.renewable_generators.values():
            self.renewables[:, bus_index[unit.bus]] += (unit.power_output_minimum, unit.power_output_maximum)
        self.links = link_ranges(case.network, case.time_periods)
        self._periods = np.arange(case.time_periods)
        """Those of the case that this copy is for."""
        self.factors = self.flow_factors.exports
        """By [watched limit, bus]: the MW of flow for each MW there."""
        self.limits = np.zeros((len(self.factors), case.time_periods))
        """By [watched limit, period]."""
        self.binds = np.ones((len(self.limits), case.time_periods), dtype=bool)
        """By [watched limit, period]: where programmes get a row."""
        self.watched: dict[Limit, int] = {(island, EXPORT): island for island in range(len(self.limits))}
        """Each limit's place in those arrays."""

    def window(self, periods: slice = slice(None)) -> "NetworkLimits":
        """A copy for these periods."""
        lines = copy(self)
        lines.renewables, lines.binds = self.renewables[..., periods], self.binds[:, periods].copy()
        lines.load_share, lines.links = self.load_share[:, periods], self.links[..., periods]
        lines.limits, lines._periods = self.limits[:, periods], self._periods[periods]
        lines.watched = dict(self.watched)
        return lines

    def with_renewables(self, renewables: Floats) -> "NetworkLimits":
        lines = self.window()
        lines.renewables = renewables
        return lines

    def with_fixed_plants(self, output: Floats) -> "NetworkLimits":
        """The last agents stop being agents, and give these MW by [plant, period] at their buses."""
        count = len(self.agent_bus) - len(output)
        given = np.zeros(self.renewables.shape[1:])
        np.add.at(given, self.agent_bus[count:], output)
        lines = self.with_renewables(self.renewables + given)
        lines.agent_bus = self.agent_bus[:count]
        return lines

    @property
    def is_large(self) -> bool:
        """Whether an LP is better off starting without the buses' variables for shedding and dumping."""
        return len(self.buses) > LARGE_ABOVE_BUSES

    @property
    def agent_factors(self) -> Floats:
        return np.asarray(self.factors[:, self.agent_bus])

    @property
    def is_one_sided(self) -> Bools:
        """By watched limit."""
        by_gate = self.flow_factors.is_one_sided
        return np.array([condition != EXPORT and by_gate[gate] for gate, condition in self.watched], bool)

    @property
    def is_relieved(self) -> Bools:
        """By [soft limit, watched limit]."""
        gates = [gate * (condition != EXPORT) for gate, condition in self.watched]
        by_gate = np.pad(self.flow_factors.is_relieved, ((0, 0), (0, 1)))  # a network may have no line
        return np.asarray(by_gate[:, gates] & self.is_one_sided)

    def offers_at(self, load: Floats) -> Iterator[tuple[BusOffer, Floats, Floats]]:
        """Each offer with its least and most MW, which are by [bus, period] like the load."""
        return zip(self.offers, *offer_ranges(load, *self.renewables), strict=True)

    def imbalance_cost(self, buses: BusBalance) -> Floats:
        """Per hour, by period."""
        priced = [(offer.tiers, mw.sum(axis=0)) for offer, mw in zip(self.offers, buses, strict=False) if offer.tiers]
        return np.asarray(sum(tiered_costs(*each) for each in priced))

    def injection(self, output: Floats, demand: Floats, buses: BusBalance) -> Floats:
        """All that each [bus, period] puts into the lines, for the agents' `output`."""
        injection: Floats = buses.net - self.load_share * demand
        np.add.at(injection, self.agent_bus, output)
        return injection + self.flow_factors.link_incidence @ buses.links

    def pro_rata(self, output: Floats, demand: Floats) -> BusBalance:
        """Renewables share the curtailment that one bus would need, nothing is shed or dumped, and links rest."""
        least, most = self.renewables
        room, needed = (most - least).sum(axis=0), demand - output.sum(axis=0) - least.sum(axis=0)
        share = np.divide(needed, room, out=np.zeros(len(room)), where=room > 0).clip(0, 1)
        return BusBalance(0 * least, 0 * least, least + share * (most - least), np.clip(0.0, *self.links))

    def overload(self, injection: Floats) -> Floats:
        """By period: the MW beyond hard limits, and between islands."""
        flows = self.flow_factors
        beyond = flows.worst_excess(self._periods, injection.T, self.slack_mw)[0].T[~flows.is_relieved.any(axis=0)]
        excess = np.vstack([beyond, np.abs(flows.exports @ injection)])
        return np.asarray(np.where(excess > self.slack_mw, excess, 0.0).sum(axis=0))

    def overload_cost(self, injection: Floats) -> float:
        """Of the soft limits, per hour, summed over the periods."""
        flows = self.flow_factors
        return float((flows.overloads(self._periods, injection.T, self.slack_mw) @ flows.overload_costs).sum())

    def tighten(self, injection: Floats, most: int | None = None) -> bool:
        """Watch each overloaded gate's worst limit, and return whether that adds any row.

        With `most`, only so many gates in each period are, and only there. Relieving those often relieves the rest.
        """
        excess, worst_condition = self.flow_factors.worst_excess(self._periods, injection.T, self.slack_mw)
        rows_before, added = int(self.binds.sum()), np.zeros(len(excess), int)
        gates, periods = (self.slack_mw < excess.T).nonzero()
        order = slice(None) if most is None else np.argsort(-excess[periods, gates], kind="stable")
        for gate, period in zip(gates[order].tolist(), periods[order].tolist(), strict=True):
            limit = gate, int(worst_condition[period, gate])
            if most is None:
                self.watch(limit, [period])
            elif added[period] < most and not (limit in self.watched and self.binds[self.watched[limit], period]):
                self.watch(limit, [period], neighbours=0)
                added[period] += 1
        return int(self.binds.sum()) > rows_before

    def watch(self, limit: Limit, periods: Iterable[int], neighbours: int = _NEIGHBOURS) -> None:
        if limit not in self.watched:
            self.watched[limit] = len(self.limits)
            self.factors = np.vstack([self.factors, self.flow_factors.of(*limit)])
            self.limits = np.vstack([self.limits, self.flow_factors.limits_in(self._periods, limit)])
            self.binds = np.vstack([self.binds, np.zeros(self.binds.shape[1], dtype=bool)])
        # What binds in one period is likely to in the next ones, and each new row costs a fresh solve.
        for period in periods:
            self.binds[self.watched[limit], max(period - neighbours, 0) : period + neighbours + 1] = True

    def watch_priced(self, prices: Mapping[Limit, Floats]) -> None:
        """Watch these limits in the periods in which they have a price."""
        for limit, by_period in prices.items():
            self.watch(limit, by_period.nonzero()[0].tolist())

    def congestion(self, prices: Mapping[Limit, Floats]) -> Floats:
        """What the limits' prices add to the energy price, by [bus, period]."""
        added = np.zeros(self.renewables.shape[1:])
        for limit, by_period in prices.items():
            factors = self.factors[self.watched[limit]] if limit in self.watched else self.flow_factors.of(*limit)
            added += np.outer(factors, by_period)
        return added

    def bus_prices(self, energy: Floats, duals: Floats, buses: BusBalance) -> dict[str, list[float]]:
        """Locational marginal prices, from the `energy` price at the loads' centre and the duals of the limits."""
        prices = energy + self.factors[: len(duals)].T @ duals
        # One more MW of load could always be shed, so the price of shedding caps a bus's price.
        next_shed = next_price(self.prices.shortage, buses.shed.sum(axis=0) + self.slack_mw)
        prices = np.where(self.load_share < 0, prices, np.minimum(prices, next_shed))
        # Adding 0.0 turns −0.0 into 0.0.
        return dict(zip(self.buses, (prices + 0.0).tolist(), strict=True))
