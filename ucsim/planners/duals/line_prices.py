"""Prices on the watched line limits, as multipliers of the spatial dual.

A bus's price is the period's energy price, plus each limit's price times the bus's flow factor. At given bus prices,
what the renewables give and what is shed and dumped has a closed form, so no LP is needed. Leaving the other limits out
is a relaxation, so the dual value is a lower bound whatever is watched.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ucsim.arrays import Floats
from ucsim.formulation.network_limits import BusBalance, NetworkLimits
from ucsim.formulation.problem import Problem
from ucsim.model.coupling.flow_factors import Limit
from ucsim.model.tiers import Tiers, tier_arrays
from ucsim.planners.duals.multipliers import DualExtension, MarketPrices
from ucsim.solvers.cuts import Mix

_LINE_STEP = 2.0  # flow factors are well below one, so a line's price must move further than the energy price
_ROUNDING = 1e-12
_PERIOD_GROUPS = 16
_CUTS_A_GROUP = 12


class LinePrices(DualExtension):
    """Two multipliers for each limit in each period in which it is watched, one for either direction of flow.

    Its terms stand for the buses in those periods. In the others the network is one bus.
    """

    def __init__(self, problem: Problem, start: MarketPrices) -> None:
        assert problem.lines is not None
        self._lines = lines = problem.lines.window()
        self._limit, self._period = lines.binds.nonzero()
        self.balances = np.asarray(lines.binds.any(axis=0))
        self._load = lines.load_share * problem.demand
        self._most_dumped = _most_dumped(problem, lines, self._load)
        group = np.cumsum(self.balances) % _PERIOD_GROUPS
        self._in_group = self.balances & (group == np.unique(group[self.balances])[:, None])
        self.memory = _CUTS_A_GROUP * len(self._in_group)
        self._asked: list[tuple[Floats, Floats]] = []
        known = np.zeros(lines.binds.shape)
        for limit, place in lines.watched.items():
            known[place] = start.lines.get(limit, 0.0)
        costs, self._is_relieved = lines.flow_factors.overload_costs, lines.is_relieved
        self._most_overloaded = lines.flow_factors.most_overloads(
            2 * (self._most_dumped + np.abs(self._load).sum(axis=0)), lines.links
        ).T
        # No limit is worth more than its overload costs, and a one-sided one has no price the other way.
        forward = np.where(self._is_relieved.any(axis=0), costs @ self._is_relieved, np.inf)
        self.high = np.append(forward[self._limit], np.where(lines.is_one_sided, 0.0, np.inf)[self._limit]) / _LINE_STEP
        self.start = (self._both_ways(known) / _LINE_STEP**2).clip(0, self.high)
        self.linear = self._both_ways(lines.factors @ self._load) - _LINE_STEP * np.tile(lines.limits[lines.binds], 2)
        self.low = np.zeros(len(self.start))
        self.simplex = np.full(len(self.start), -1)

    def by_limit(self, point: Floats) -> dict[Limit, Floats]:
        """The prices of the limits that have any."""
        prices = self._prices(point)
        return {limit: prices[place] for limit, place in self._lines.watched.items() if prices[place].any()}

    def shift(self, point: Floats) -> Floats:
        return self._lines.agent_factors.T @ self._prices(point)

    def revenue_slopes(self, output: Floats, totals: Callable[[Floats], Floats]) -> Floats:
        flows = totals(self._lines.agent_factors[self._limit].T * output[:, self._period])
        return _LINE_STEP * np.hstack([flows, -flows])

    def terms(self, point: Floats, energy: Floats) -> tuple[Floats, Floats, Floats]:
        """For each group of periods, the least that the buses' imbalance can cost, less what their MW earn."""
        self._asked.append((point, energy))
        prices, buses = self._answer(point, energy)
        values = self._lines.imbalance_cost(buses) - (prices * buses.net).sum(axis=0)
        gates, linked = self._lines.flow_factors, self._lines.flow_factors.link_incidence @ buses.links
        net_costs = gates.overload_costs[:, None] - self._is_relieved @ self._prices(point)
        # Only under several conditions at once can a soft limit's prices add up to more than its cost.
        overloads = self._most_overloaded * (net_costs < -_ROUNDING * gates.overload_costs[:, None])
        values += (net_costs * overloads).sum(axis=0) - (prices * linked).sum(axis=0)
        flows = self._lines.factors @ (buses.net + linked) + self._is_relieved.T @ overloads
        by_multiplier = self._in_group[:, np.tile(self._period, 2)] * self._both_ways(flows)
        return self._in_group @ values, self._in_group * -buses.net.sum(axis=0), -by_multiplier

    def blend(self, mixes: Sequence[Mix]) -> BusBalance:
        """The buses' answers under the bundle's weights, which `mixes` has for each of the terms."""
        blend = [*np.zeros((3, *self._load.shape)), np.zeros(self._lines.links.shape[1:])]
        for call in sorted({call for mix in mixes[: len(self._in_group)] for call in mix}):
            weight = np.array([mix.get(call, 0.0) for mix in mixes[: len(self._in_group)]]) @ self._in_group
            for total, part in zip(blend, self._answer(*self._asked[call])[1], strict=True):
                total += weight * part
        return BusBalance(*blend)

    def _both_ways(self, flows: Floats) -> Floats:
        """From MW by [limit, period] to slopes in the multipliers."""
        watched = flows[self._limit, self._period]
        return _LINE_STEP * np.append(watched, -watched)

    def _prices(self, point: Floats) -> Floats:
        prices = np.zeros(self._lines.binds.shape)
        prices[self._limit, self._period] = _LINE_STEP * np.subtract(*point.reshape(2, -1))
        return prices

    def _answer(self, point: Floats, energy: Floats) -> tuple[Floats, BusBalance]:
        """The prices by [bus, period], and what pays best at them."""
        lines = self._lines
        prices = energy + lines.factors.T @ self._prices(point)
        taken = []
        for offer, least, most in lines.offers_at(self._load):
            gain = offer.sign * prices
            if np.isinf(most).any():  # all of it then goes to the bus that gains most
                most = self._most_dumped * (np.arange(len(gain))[:, None] == gain.argmax(axis=0))
            taken.append(_filled(gain, most, offer.tiers) if offer.tiers else np.where(gain > 0, most, least))
        least, most = lines.links
        gain = lines.flow_factors.link_incidence.T @ prices
        carried = np.where(gain > 0, most, np.where(gain < 0, least, np.clip(0.0, least, most)))
        return prices, BusBalance._make([*taken, carried])


def _filled(gain: Floats, room: Floats, tiers: Tiers) -> Floats:
    """MW by [bus, period]: the buses that gain most fill the tiers first, while they gain more than it costs."""
    width, price = tier_arrays(tiers)
    taken = np.zeros(gain.shape)
    periods = np.flatnonzero(gain.max(axis=0) > price[0])
    order = np.argsort(-gain[:, periods], axis=0, kind="stable")
    worth_taking = np.append(0.0, width.cumsum())[np.searchsorted(price, gain[order, periods])]
    room = room[order, periods]
    taken[order, periods] = (worth_taking - (room.cumsum(axis=0) - room)).clip(0, room)
    return taken


def _most_dumped(problem: Problem, lines: NetworkLimits, load: Floats) -> Floats:
    """By period: all that agents, renewables and negative loads can give. It keeps the dual finite at any prices."""
    plants = sum(plant.mw_range[1] for plant in problem.plants)
    given = problem.fleet.limits["high"].sum(axis=0) + plants + lines.renewables[1].sum(axis=0)
    return np.asarray(given - load.clip(max=0).sum(axis=0)).clip(0)
