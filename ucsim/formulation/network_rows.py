"""A network as rows on the agents' outputs. Few lines ever bind, so a limit is added only once it is broken.

Line limits are hard. They can always be met, because a bus may shed up to its own load and dump any surplus.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.demand import Imbalance, ImbalanceTier
from ucsim.model.flow_factors import FlowFactors
from ucsim.model.network import Network
from ucsim.solvers.programme import Programme, Solution, Term

_NEIGHBOURS = 2  # periods on each side of an overload in which its limit is added too


class BusImbalance(NamedTuple):
    """MW by [bus, period]."""

    shed: Floats
    dump: Floats


class NetworkRows(NamedTuple):
    """Variables by [bus, period], and rows by [watched limit, period]."""

    shed: Ints
    dump: Ints
    limits: Ints

    def read(self, solution: Solution) -> BusImbalance:
        return BusImbalance(solution.of([(1.0, self.shed)]).clip(0), solution.of([(1.0, self.dump)]).clip(0))


class NetworkLimits:
    """The limits that are watched: those that get rows in a programme. `tighten` adds to them.

    A limit is either a line's flow under one condition of `FlowFactors`, or an island's export, which must be zero.
    """

    def __init__(
        self, network: Network, agent_buses: list[str], periods: int, prices: Imbalance, slack_mw: float
    ) -> None:
        """`prices` apply to the system's totals of what is shed and what is dumped."""
        self.buses, self._flows = list(network.buses), FlowFactors(network)
        bus_index = {bus: k for k, bus in enumerate(self.buses)}
        self._agent_bus = np.array([bus_index[bus] for bus in agent_buses])
        loads = [bus.load for bus in network.buses.values()]
        self._load_share = np.array(loads) / sum(loads)
        self._prices, self._slack_mw = prices, slack_mw
        self.factors, self.limits = self._flows.exports, np.zeros(len(self._flows.exports))
        """Of the watched limits: MW of flow for each MW at a bus, and the most flow either way."""
        self.binds = np.ones((len(self.limits), periods), dtype=bool)
        """By [watched limit, period]: where programmes get a row."""
        self._watched: dict[tuple[int, int], int] = {}

    @property
    def agent_factors(self) -> Floats:
        return self.factors[:, self._agent_bus]

    def add(
        self,
        programme: Programme,
        output: Ints,
        demand: Floats,
        balance: Ints,
        binds: Bools,
        hours: float,
        may_miss: Bools,
    ) -> NetworkRows:
        """Add a row for each limit where it `binds`. `balance` are the system's balance rows.

        Buses may shed load and dump surplus only in the periods of `may_miss`.
        """
        load = np.outer(self._load_share, demand)
        shed = programme.variables(load.shape, 0, load, where=may_miss & (load > 0))
        dump = programme.variables(load.shape, 0, np.inf, where=may_miss)
        programme.extend(balance, [(1.0, shed), (-1.0, dump)])
        # The totals of shed and dumped MW are split into price tiers, which carry the cost.
        for by_bus, tiers in ((shed, self._prices.shortage), (dump, self._prices.surplus)):
            width, price = _tier_arrays(tiers)
            shape = (len(tiers), len(demand))
            by_tier = programme.variables(shape, 0, width[:, None], hours * price[:, None], where=may_miss)
            programme.rows(demand.shape, [(1.0, by_bus), (-1.0, by_tier)], 0, 0, where=may_miss)
        # −limit ≤ factors · (output + shed − dump − load) ≤ limit.
        by_bus_factors = self.factors.T[:, :, None]
        flow: list[Term] = [(self.agent_factors.T[:, :, None], output[:, None, :])]
        flow += [(by_bus_factors, shed[:, None, :]), (-by_bus_factors, dump[:, None, :])]
        load_flow, limits = self.factors @ load, self.limits[:, None]
        rows = programme.rows(binds.shape, flow, load_flow - limits, load_flow + limits, where=binds)
        return NetworkRows(shed, dump, rows)

    def imbalance_cost(self, imbalance: BusImbalance) -> Floats:
        """Per hour, by period."""
        shed, dump = (part.sum(axis=0) for part in imbalance)
        return _tiered_cost(self._prices.shortage, shed) + _tiered_cost(self._prices.surplus, dump)

    def overload(self, output: Floats, demand: Floats, imbalance: BusImbalance) -> Floats:
        """By period: the MW beyond the lines' limits, and between islands."""
        injection = self._injection(output, demand) + imbalance.shed - imbalance.dump
        excess = np.vstack([self._flows.worst_excess(injection)[0], np.abs(self._flows.exports @ injection)])
        return np.asarray(np.where(excess > self._slack_mw, excess, 0.0).sum(axis=0))

    def tighten(self, output: Floats, demand: Floats, imbalance: BusImbalance | None = None) -> bool:
        """Watch each overloaded line's worst limit, and return whether that adds any row.

        If `imbalance` is not given, any mismatch of output and demand is shared among the loads pro rata.
        """
        injection = self._injection(output, demand) + (imbalance.shed - imbalance.dump if imbalance else 0.0)
        excess, worst_condition = self._flows.worst_excess(injection)
        rows_before = int(self.binds.sum())
        for line, period in np.argwhere(excess > self._slack_mw).tolist():
            condition = int(worst_condition[line, period])
            if (line, condition) not in self._watched:
                self._watched[line, condition] = len(self.limits)
                self.factors = np.vstack([self.factors, self._flows.of(line, condition)])
                self.limits = np.append(self.limits, self._flows.limits[line, condition])
                self.binds = np.vstack([self.binds, np.zeros(self.binds.shape[1], dtype=bool)])
            # What binds in one period is likely to in the next ones, and each new row costs a fresh solve.
            self.binds[self._watched[line, condition], max(period - _NEIGHBOURS, 0) : period + _NEIGHBOURS + 1] = True
        return int(self.binds.sum()) > rows_before

    def bus_prices(self, energy: Floats, duals: Floats, imbalance: BusImbalance) -> dict[str, list[float]]:
        """Locational marginal prices, from the `energy` price at the loads' centre and the duals of the limits."""
        prices = energy + self.factors[: len(duals)].T @ duals
        # One more MW of load could always be shed, so the price of shedding caps a bus's price.
        width, price = _tier_arrays(self._prices.shortage)
        next_shed = price[np.searchsorted(width.cumsum(), imbalance.shed.sum(axis=0) + self._slack_mw)]
        prices = np.where(self._load_share[:, None] < 0, prices, np.minimum(prices, next_shed))
        # Adding 0.0 turns −0.0 into 0.0.
        return dict(zip(self.buses, (prices + 0.0).tolist(), strict=True))

    def _injection(self, output: Floats, demand: Floats) -> Floats:
        injection = -np.outer(self._load_share, demand)
        np.add.at(injection, self._agent_bus, output)
        return injection


def _tier_arrays(tiers: tuple[ImbalanceTier, ...]) -> tuple[Floats, Floats]:
    """Widths and prices."""
    return np.array([np.inf if tier.mw is None else tier.mw for tier in tiers]), np.array([tier.cost for tier in tiers])


def _tiered_cost(tiers: tuple[ImbalanceTier, ...], mw: Floats) -> Floats:
    width, price = _tier_arrays(tiers)
    first = np.append(0.0, width[:-1].cumsum())
    return np.asarray((mw[:, None] - first).clip(0, width) @ price)
