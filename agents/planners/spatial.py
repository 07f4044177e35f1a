"""Spatial decomposition: a price for demand and one for reserve in each period, found by the bundle method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucsim.agents.planners.archive import Archive, dealt_by_merit
from ucsim.agents.protocol import Agents
from ucsim.model.arrays import Floats
from ucsim.model.errors import NoSolutionError
from ucsim.model.residual import Residual
from ucsim.solvers.bundle import Evaluation, Iterate, ProximalBundle
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.problem import Problem
from ucsim.solvers.pseudo import PseudoSchedule

_GROUPS = 16
_MEMORY = 300
_FIRST_STEP = 0.1  # of the price scale
_PRICE_RADIUS = 0.05  # likewise: how far away the stopping test takes the optimal prices to be


class MarketPrices(NamedTuple):
    """Per MWh, by period."""

    energy: Floats
    reserve: Floats


class PriceParts:
    """A period's energy price as a sum of bounded parts, one for each knot of the residual's cost.

    The residual's dual value is linear in each part, so the bundle never has to learn its kinks.
    """

    def __init__(self, residual: Residual) -> None:
        knot, _, slope = residual
        is_new = np.diff(knot, prepend=-np.inf) > 0
        self.period, first = is_new.nonzero()
        self._periods = len(knot)
        last = np.where(np.append(np.diff(self.period), 1) > 0, len(slope) - 1, np.roll(first, -1))
        # Each part is measured from its point nearest zero, which is where the residual costs nothing.
        self._anchor = np.clip(0.0, slope[first], slope[last])
        self.low, self.high = slope[first] - self._anchor, slope[last] - self._anchor
        self.knot = knot[self.period, first]

    def split(self, price: Floats) -> Floats:
        return np.asarray((price[self.period] - self._anchor).clip(self.low, self.high))

    def total(self, parts: Floats) -> Floats:
        return np.bincount(self.period, parts, self._periods)


class SpatialDual:
    """The bundle's variables are the parts of the energy prices, then the prices of the required reserves."""

    def __init__(self, problem: Problem, agents: Agents, start: MarketPrices) -> None:
        self._agents, self._hours = agents, problem.fleet.hours
        self._radius = _PRICE_RADIUS * problem.price_scale
        self.parts, self._reserved = PriceParts(problem.residual), problem.reserve > 0
        merit = np.zeros(len(agents))
        merit[: len(problem.fleet.units)] = problem.fleet.full_load_costs()
        self.archive = Archive(dealt_by_merit(merit, _GROUPS))
        count = int(self._reserved.sum())
        left = problem.demand[self.parts.period] - self.parts.knot
        self.linear = self._hours * np.append(left, problem.reserve[self._reserved])
        self.bundle = ProximalBundle(
            self._oracle,
            np.append(self.parts.split(start.energy), start.reserve[self._reserved]),
            np.append(self.parts.low, np.zeros(count)),
            np.append(self.parts.high, np.full(count, problem.reserve_penalty)),
            _FIRST_STEP * problem.price_scale,
            _MEMORY,
        )

    def solve(self, accuracy: float, most_calls: int, deadline: Deadline) -> Iterator[Iterate]:
        """The bundle's iterates, until the dual value is within the relative `accuracy` of its maximum."""
        for state in self.bundle.iterate(self.linear):
            yield state
            tolerance = accuracy * abs(state.value)
            is_solved = state.is_within(tolerance, self._radius) or state.gain <= 1e-3 * tolerance
            if is_solved or self.bundle.calls >= most_calls or deadline.has_passed:
                return

    def pseudo_schedule(self) -> PseudoSchedule:
        return self.archive.pseudo_schedule(self.bundle.cuts)

    def prices(self, point: Floats) -> MarketPrices:
        split, reserve = len(self.parts.period), np.zeros(len(self._reserved))
        reserve[self._reserved] = point[split:]
        return MarketPrices(self.parts.total(point[:split]), reserve)

    def _oracle(self, point: Floats, call: int) -> Evaluation:
        energy, reserve = (self._hours * price for price in self.prices(point))
        answers = self._agents.answer(energy[None], reserve)
        if not np.isfinite(answers.bound).all():
            raise NoSolutionError(
                f"infeasible: agent {np.argmax(answers.bound)} has no schedule within its own limits"
            )
        self.archive.keep(call, answers, self.bundle.cuts)
        output, held = self.archive.totals(answers.output), self.archive.totals(answers.reserve)
        slopes = -self._hours * np.hstack([output[:, self.parts.period], held[:, self._reserved]])
        values = self.archive.totals(answers.cost) + slopes @ point
        bound = float(answers.bound.sum())
        return Evaluation(
            values, slopes, bound if bound < values.sum() - 1e-9 * np.abs(values).sum() else None
        )


def first_prices(problem: Problem) -> MarketPrices:
    energy = problem.fleet.merit_order_prices(problem.thermal_range[0] + problem.reserve)
    return MarketPrices(energy, np.zeros(len(energy)))
