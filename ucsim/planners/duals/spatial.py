"""Spatial decomposition: a price for demand and for each requirement in each period, found by the bundle method.

The other duals of the planners are this one with a `DualExtension`.
"""

from collections.abc import Iterator

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.arrays import Floats
from ucsim.errors import NoSolutionError
from ucsim.formulation.network_limits import BusBalance
from ucsim.formulation.problem import Problem
from ucsim.planners.duals.answer_archive import AnswerArchive, groups_by_merit
from ucsim.planners.duals.line_prices import LinePrices
from ucsim.planners.duals.multipliers import DualExtension, MarketPrices, PriceParts, RequirementParts
from ucsim.planners.duals.pseudo_schedule import PseudoSchedule
from ucsim.solvers.bundle import Domain, Iterate, OracleAnswer, ProximalBundle
from ucsim.solvers.deadline import Deadline

_FIRST_STEP = 0.1  # of the price scale
_PRICE_RADIUS = 0.05  # of the price scale: the stopping test assumes that the optimal prices are this near


class SpatialDual:
    """The Lagrangian dual of balance and the requirements, and on a network of the line limits that are watched.

    A point of the bundle holds the parts of the energy prices, then those of the requirements' prices, then the
    lines' multipliers, then the extension's.
    """

    def __init__(
        self, problem: Problem, agents: Agents, start: MarketPrices, extension: DualExtension | None = None
    ) -> None:
        self._problem, self._agents, self._hours = problem, agents, problem.fleet.hours
        extension = extension or DualExtension()
        self._lines = LinePrices(problem, start) if problem.lines and not extension.balances else None
        self._extensions = extensions = [self._lines, extension] if self._lines else [extension]
        self._radius = _PRICE_RADIUS * problem.sizes.price
        self.parts = parts = PriceParts(problem.residual, extensions[0].balances)
        self._required = required = RequirementParts(problem)
        merit = np.zeros(len(agents))
        merit[: len(problem.fleet.units)] = problem.fleet.full_load_costs()
        self.archive = AnswerArchive(groups_by_merit(merit, extension.groups))
        self._price_count = len(parts.period) + len(required.low)
        self._splits = np.cumsum([len(parts.period), len(required.low), *(len(more.start) for more in extensions)])
        net_demand = problem.demand[parts.period] - parts.knot
        self.linear = self._hours * np.concatenate([net_demand, required.needed, *(more.linear for more in extensions)])
        domain = Domain(
            np.concatenate([parts.low, required.low, *(more.low for more in extensions)]),
            np.concatenate([parts.high, required.high, *(more.high for more in extensions)]),
            np.concatenate([np.full(self._price_count, -1), *(more.simplex for more in extensions)]),
        )
        first = np.concatenate(
            [parts.split(start.energy), required.split(start.requirements), *(more.start for more in extensions)]
        )
        memory = sum(more.memory for more in extensions)
        self.bundle = ProximalBundle(self._oracle, first, domain, _FIRST_STEP * problem.sizes.price, memory)

    def solve(self, accuracy: float, most_calls: int, deadline: Deadline) -> Iterator[Iterate]:
        """The bundle's iterates, until the dual value is within the relative `accuracy` of its maximum."""
        for state in self.bundle.iterate(self.linear):
            yield state
            tolerance = accuracy * abs(state.value)
            is_solved = state.is_within(tolerance, self._radius, self._price_count) or state.gain <= 1e-3 * tolerance
            if is_solved or self.bundle.calls >= most_calls or deadline.has_passed:
                return

    def bound_at_start(self) -> float:
        """The proven dual value at the prices that it was given. Call it before `solve`."""
        answer = self.bundle.at_centre
        return float(self.linear @ self.bundle.centre + (answer.values.sum() if answer.bound is None else answer.bound))

    def pseudo_schedule(self) -> PseudoSchedule:
        return self.archive.pseudo_schedule(self.bundle.cuts)

    def watch_overloads(self) -> bool:
        """Have the problem watch the line limits that the pseudo-schedule breaks. Returns whether any is new."""
        lines, demand = self._problem.lines, self._problem.demand
        if lines is None:
            return False
        pseudo = self.pseudo_schedule()
        output = pseudo.blend(pseudo.answers.output)
        buses = lines.pro_rata(output, demand)
        if self._lines:
            blended = self._lines.blend(self.bundle.cuts.mixes()[int(self.archive.group.max()) + 1 :])
            buses = BusBalance._make(np.where(self._lines.balances, *each) for each in zip(blended, buses, strict=True))
        return lines.tighten(lines.injection(output, demand, buses))

    def prices(self, point: Floats) -> MarketPrices:
        energy, required, first_multipliers, *_ = np.split(point, self._splits)
        by_limit = self._lines.by_limit(first_multipliers) if self._lines else {}
        return MarketPrices(self.parts.total(energy), self._required.total(required), by_limit)

    def multipliers(self, point: Floats) -> Floats:
        """The part of a point that belongs to the extension."""
        return point[self._splits[-2] :]

    def agent_prices(self, point: Floats) -> MarketPrices:
        """The prices at a point, with the energy price by [agent, period]."""
        prices = self.prices(point)
        shift = sum(more.shift(multipliers) for more, multipliers in self._by_extension(point))
        return prices._replace(energy=prices.energy[None] + shift)

    def _by_extension(self, point: Floats) -> Iterator[tuple[DualExtension, Floats]]:
        return zip(self._extensions, np.split(point, self._splits)[2:-1], strict=True)

    def _oracle(self, point: Floats, call: int) -> OracleAnswer:
        """Ask the agents at a point's prices. Each group gives one cut, as does each term of an extension."""
        hours, totals, period = self._hours, self.archive.totals, self.parts.period
        answers = self._agents.answer(self.agent_prices(point).terms(self._problem))
        if not np.isfinite(answers.bound).all():
            raise NoSolutionError(
                f"infeasible: unit number {np.argmax(answers.bound)} has no schedule within its own limits"
            )
        self.archive.keep(call, answers, self.bundle.cuts)
        required = point[len(period) : self._price_count]
        by_price = (totals(answers.output)[:, period], self._required.counted(answers, totals, required))
        slopes = -hours * np.hstack(
            [*by_price, *(more.revenue_slopes(answers.output, totals) for more in self._extensions)]
        )
        values, bound = totals(answers.cost) + slopes @ point, float(answers.bound.sum())
        energy = self.parts.total(point[: len(period)])
        for first, (more, multipliers) in zip(self._splits[1:], self._by_extension(point), strict=False):
            extra_values, by_energy, by_multiplier = more.terms(multipliers, energy)
            extra_slopes = np.zeros((len(extra_values), len(point)))
            extra_slopes[:, : len(period)] = by_energy[:, period]
            extra_slopes[:, first : first + len(multipliers)] = by_multiplier
            values, slopes = np.append(values, hours * extra_values), np.vstack([slopes, hours * extra_slopes])
            bound += hours * float(extra_values.sum())
        return OracleAnswer.of(values, slopes, bound)


def first_prices(problem: Problem) -> MarketPrices:
    """Prices to start from: the merit order's for net demand plus reserve, and zero for the requirements."""
    net_demand = problem.free_range[0] + problem.requirements.room_needed
    energy = problem.fleet.merit_order_prices(net_demand) if len(problem.fleet.units) else np.zeros(len(net_demand))
    return MarketPrices(energy, 0 * problem.requirements.needed)
