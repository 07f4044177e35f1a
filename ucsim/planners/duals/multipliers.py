"""What the planners' duals are made of: prices, their bounded parts, and further multipliers."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Answers, UnitTerms
from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.problem import Problem
from ucsim.model.coupling.flow_factors import Limit
from ucsim.model.coupling.residual import Residual
from ucsim.model.tiers import tier_arrays, tier_starts


class MarketPrices(NamedTuple):
    """Per MWh, by period."""

    energy: Floats
    requirements: Floats
    """By [requirement, period]."""
    lines: Mapping[Limit, Floats] = {}
    """Of the limits that have a price. A bus's price is the energy price plus these, times its flow factors."""

    def terms(self, problem: Problem) -> UnitTerms:
        """What the agents are paid in a period. `energy` may be by [agent, period] here."""
        hours = problem.fleet.hours
        return UnitTerms.under(problem.requirements, hours * np.atleast_2d(self.energy), hours * self.requirements)

    def during(self, periods: slice) -> "MarketPrices":
        lines = {limit: prices[periods] for limit, prices in self.lines.items() if prices[periods].any()}
        return MarketPrices(self.energy[periods], self.requirements[:, periods], lines)

    @staticmethod
    def joined(parts: Sequence["MarketPrices"]) -> "MarketPrices":
        """The prices of stretches of time that follow each other."""
        limits = dict.fromkeys(limit for part in parts for limit in part.lines)
        return MarketPrices(
            np.concatenate([part.energy for part in parts]),
            np.hstack([part.requirements for part in parts]),
            {limit: np.concatenate([part.lines.get(limit, 0 * part.energy) for part in parts]) for limit in limits},
        )

    def from_period(self, first: int, otherwise: "MarketPrices") -> "MarketPrices":
        """Prices to start a later plan from: these from period `first` on, and `otherwise` where they have run out."""
        known = self.during(slice(first, first + len(otherwise.energy)))
        return MarketPrices.joined([known, otherwise.during(slice(len(known.energy), None))])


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


class RequirementParts:
    """Each requirement's price in each period in which it needs anything, as a sum of parts: one for each tier."""

    def __init__(self, problem: Problem) -> None:
        self._requirements, by_row = problem.requirements, []
        for k, row in enumerate(problem.requirements):
            tiers = problem.shortfall_prices(row)
            # A tier has a part where the requirement reaches into it. Output can be negative, so it always may.
            is_signed = bool(row.stated and row.stated.of == "output")
            beyond, price = row.needed[:, None] - tier_starts(tiers)[0], np.append(0.0, tier_arrays(tiers)[1])
            period, tier = ((beyond > 0) | is_signed).nonzero()
            period, tier = (period, tier) if row.account else (period[:0], tier[:0])  # a pool's price follows
            by_row.append((k * len(beyond) + period, beyond[period, tier], price[tier], np.diff(price)[tier]))
        self._place, self.needed, self._anchor, self.high = map(np.concatenate, zip(*by_row, strict=True))
        self.low = np.zeros(len(self.high))

    def split(self, prices: Floats) -> Floats:
        return np.asarray((prices.ravel()[self._place] - self._anchor).clip(self.low, self.high))

    def total(self, parts: Floats) -> Floats:
        needed = self._requirements.needed
        return np.bincount(self._place, parts, needed.size).astype(float).reshape(needed.shape)

    def counted(self, answers: Answers, totals: Callable[[Floats], Floats], parts: Floats) -> Floats:
        """What each group of agents gives toward each part's requirement, by [group, part], at these prices."""
        counted = answers.counted(self._requirements)
        if (weighed := self._requirements.weighed) and weighed.holdings:
            counted = np.einsum("prt,pat->rat", weighed.with_pool_prices(self.total(parts))[1], counted)
        return totals(np.hstack(list(counted)))[:, self._place]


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
