"""Spatial decomposition: a price for demand and one for reserve in each period, found by the bundle method.

The other duals of the planners are this one with a `DualExtension`.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.arrays import Bools, Floats, Ints
from ucsim.errors import NoSolutionError
from ucsim.formulation.network_rows import tier_arrays
from ucsim.formulation.problem import Problem
from ucsim.model.flow_factors import Limit
from ucsim.model.residual import Residual
from ucsim.planners.answer_archive import AnswerArchive, groups_by_merit
from ucsim.planners.pseudo_schedule import PseudoSchedule
from ucsim.solvers.bundle import Domain, Iterate, OracleAnswer, ProximalBundle
from ucsim.solvers.deadline import Deadline

_FIRST_STEP = 0.1  # of the price scale
_PRICE_RADIUS = 0.05  # of the price scale: the stopping test assumes that the optimal prices are this near


class MarketPrices(NamedTuple):
    """Per MWh, by period."""

    energy: Floats
    reserve: Floats
    lines: Mapping[Limit, Floats] = {}
    """Of the limits that have a price. A bus's price is the energy price plus these, times its flow factors."""

    def from_period(self, first: int, otherwise: "MarketPrices") -> "MarketPrices":
        """Prices to start a later plan from: these from period `first` on, and `otherwise` where they have run out."""

        def joined(known: Floats, guess: Floats) -> Floats:
            return np.append(known[first:][: len(guess)], guess[len(known[first:]) :])

        lines = {limit: joined(prices, np.zeros(len(otherwise.energy))) for limit, prices in self.lines.items()}
        return MarketPrices(joined(self.energy, otherwise.energy), joined(self.reserve, otherwise.reserve), lines)


class DualExtension:
    """Further multipliers, which shift each agent's energy price, and further terms of the dual function.

    This base class adds nothing. Values are in money per hour of a period.

    `groups` is the number of groups of agents, and `memory` sets the size of the bundle. The arrays are by multiplier:
    its first value, its bounds, its coefficient in the dual's linear term, and its simplex (−1 for none).
    """

    groups, memory = 16, 300
    start = low = high = linear = np.zeros(0)
    simplex: Ints = np.zeros(0, dtype=np.int64)
    balances: bool | Bools = False
    """In all periods or by period: whether its terms stand for the renewables and the imbalance."""

    def shift(self, point: Floats) -> Floats | float:
        """What the multipliers add to the energy price, by [agent, period]. It is linear in them."""
        return 0.0

    def revenue_slopes(self, output: Floats, totals: Callable[[Floats], Floats]) -> Floats:
        """The slopes of the outputs' revenue, by [group, multiplier]. `totals` sums over each group's agents."""
        return np.zeros((len(totals(output)), 0))

    def terms(self, point: Floats, energy: Floats) -> tuple[Floats, Floats, Floats]:
        """The further concave terms: their values, and their slopes in the energy prices and the multipliers."""
        return np.zeros(0), np.zeros((0, len(energy))), np.zeros((0, len(point)))


class PriceParts:
    """A period's energy price as a sum of bounded parts, one for each knot of the residual's cost.

    The residual's dual value is linear in each part, so the bundle never has to learn its kinks.
    """

    def __init__(self, residual: Residual, is_whole: bool | Bools = False) -> None:
        """Where the price `is_whole`, the residual is left out, and the price is one part without bounds."""
        knot, _, slope = residual
        is_whole = np.broadcast_to(is_whole, len(knot))
        knot = np.where(is_whole[:, None], 0.0, knot)
        # Knots that coincide share one part, which spans the slopes from `first` to `last`.
        is_new = np.diff(knot, prepend=-np.inf) > 0
        self.period, first = is_new.nonzero()
        self._periods = len(knot)
        last = np.where(np.append(np.diff(self.period), 1) > 0, len(slope) - 1, np.roll(first, -1))
        # Each part is measured from its point nearest zero, which is where the residual costs nothing.
        self._anchor = np.clip(0.0, slope[first], slope[last])
        self.low, self.high = slope[first] - self._anchor, slope[last] - self._anchor
        self.low[is_whole[self.period]], self.high[is_whole[self.period]] = -np.inf, np.inf
        self.knot = knot[self.period, first]
        self.knot_index = first

    def split(self, price: Floats) -> Floats:
        return np.asarray((price[self.period] - self._anchor).clip(self.low, self.high))

    def total(self, parts: Floats) -> Floats:
        return np.asarray(np.bincount(self.period, parts, self._periods), dtype=float)


class ReserveParts:
    """The reserve price of each period that requires reserve, as a sum of parts: one for each tier of its cost."""

    def __init__(self, problem: Problem) -> None:
        width, price = tier_arrays(problem.reserve_prices)
        self._periods = len(problem.reserve)
        # A tier has a part where the requirement reaches into it.
        beyond = problem.reserve[:, None] - np.append(0.0, width[:-1].cumsum())
        self.period, tier = (beyond > 0).nonzero()
        self.required = beyond[self.period, tier]
        self._anchor = np.append(0.0, price)[tier]
        self.low, self.high = np.zeros(len(tier)), price[tier] - self._anchor

    def split(self, price: Floats) -> Floats:
        return np.asarray((price[self.period] - self._anchor).clip(self.low, self.high))

    def total(self, parts: Floats) -> Floats:
        return np.asarray(np.bincount(self.period, parts, self._periods), dtype=float)


class SpatialDual:
    """The Lagrangian dual of balance and reserve.

    A point of the bundle holds the parts of the energy prices, then those of the reserve prices, then the
    extension's multipliers.
    """

    def __init__(
        self, problem: Problem, agents: Agents, start: MarketPrices, extension: DualExtension | None = None
    ) -> None:
        self._agents, self._hours = agents, problem.fleet.hours
        extension = extension or DualExtension()
        self.extension = extension
        self._radius = _PRICE_RADIUS * problem.sizes.price
        self.parts = PriceParts(problem.residual, extension.balances)
        self._reserve = reserve = ReserveParts(problem)
        merit = np.zeros(len(agents))
        merit[: len(problem.fleet.units)] = problem.fleet.full_load_costs()
        self.archive = AnswerArchive(groups_by_merit(merit, extension.groups))
        self._price_count = len(self.parts.period) + len(reserve.period)
        net_demand = problem.demand[self.parts.period] - self.parts.knot
        self.linear = self._hours * np.concatenate([net_demand, reserve.required, extension.linear])
        domain = Domain(
            np.concatenate([self.parts.low, reserve.low, extension.low]),
            np.concatenate([self.parts.high, reserve.high, extension.high]),
            np.append(np.full(self._price_count, -1), extension.simplex),
        )
        first = np.concatenate([self.parts.split(start.energy), reserve.split(start.reserve), extension.start])
        self.bundle = ProximalBundle(self._oracle, first, domain, _FIRST_STEP * problem.sizes.price, extension.memory)

    def solve(self, accuracy: float, most_calls: int, deadline: Deadline) -> Iterator[Iterate]:
        """The bundle's iterates, until the dual value is within the relative `accuracy` of its maximum."""
        for state in self.bundle.iterate(self.linear):
            yield state
            tolerance = accuracy * abs(state.value)
            is_solved = state.is_within(tolerance, self._radius, self._price_count) or state.gain <= 1e-3 * tolerance
            if is_solved or self.bundle.calls >= most_calls or deadline.has_passed:
                return

    def pseudo_schedule(self) -> PseudoSchedule:
        return self.archive.pseudo_schedule(self.bundle.cuts)

    def prices(self, point: Floats) -> MarketPrices:
        split = len(self.parts.period)
        reserve = self._reserve.total(point[split : self._price_count])
        return MarketPrices(self.parts.total(point[:split]), reserve)

    def multipliers(self, point: Floats) -> Floats:
        """The part of a point that belongs to the extension."""
        return point[self._price_count :]

    def agent_prices(self, point: Floats) -> MarketPrices:
        """The prices at a point, with the energy price by [agent, period]."""
        energy, reserve, _ = self.prices(point)
        return MarketPrices(energy[None] + self.extension.shift(self.multipliers(point)), reserve)

    def _oracle(self, point: Floats, call: int) -> OracleAnswer:
        """Ask the agents at a point's prices. Each group gives one cut, as does each term of the extension."""
        hours, totals, period = self._hours, self.archive.totals, self.parts.period
        answers = self._agents.answer(*(hours * price for price in self.agent_prices(point)[:2]))
        if not np.isfinite(answers.bound).all():
            raise NoSolutionError(
                f"infeasible: unit number {np.argmax(answers.bound)} has no schedule within its own limits"
            )
        self.archive.keep(call, answers, self.bundle.cuts)
        by_price = (totals(answers.output)[:, period], totals(answers.reserve)[:, self._reserve.period])
        slopes = -hours * np.hstack([*by_price, self.extension.revenue_slopes(answers.output, totals)])
        values = totals(answers.cost) + slopes @ point
        energy = self.prices(point).energy
        extra_values, by_energy, by_multiplier = self.extension.terms(self.multipliers(point), energy)
        by_reserve = np.zeros((len(extra_values), len(self._reserve.period)))
        extra_slopes = hours * np.hstack([by_energy[:, period], by_reserve, by_multiplier])
        bound = float(answers.bound.sum() + hours * extra_values.sum())
        return OracleAnswer.of(np.append(values, hours * extra_values), np.vstack([slopes, extra_slopes]), bound)


def first_prices(problem: Problem) -> MarketPrices:
    """Prices to start from: the merit order's for net demand plus reserve, and a reserve price of zero."""
    net_demand = problem.free_range[0] + problem.reserve
    energy = problem.fleet.merit_order_prices(net_demand) if len(problem.fleet.units) else np.zeros(len(net_demand))
    return MarketPrices(energy, np.zeros(len(energy)))
