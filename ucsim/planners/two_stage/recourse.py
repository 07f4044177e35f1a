"""The second stage of van Ackooij and Malick's method, and the model of its cost that the first stage sees.

A scenario's recourse is a whole schedule that has the first stage's outputs x before the recourse time τ.
Its cost splits in two. Imbalance before τ depends on x's totals alone, so its multipliers have a closed
form and it is kept exactly. The rest is bounded below by a dual function

    θ(π, λ, μ) = π·x + (λ·demand + the residual's dual value, from τ on) + μ·needed + θ̄(π, λ, μ),

where agents see their own price π before τ, the common price λ after, and the requirements' μ throughout.
A scenario's demand and renewables are only in the linear terms. θ̄ depends neither on x nor on the scenario, so one
bundle serves them all.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.arrays import Floats, Ints
from ucsim.formulation.problem import Problem
from ucsim.model.coupling.residual import Residual
from ucsim.planners.duals.answer_archive import AnswerArchive, groups_by_merit
from ucsim.planners.duals.multipliers import MarketPrices, PriceParts, RequirementParts
from ucsim.planners.two_stage.stages import scenario_problem
from ucsim.scenarios.forecasts import Scenarios
from ucsim.solvers.bundle import Domain, Iterate, OracleAnswer, ProximalBundle
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.programme import Programme, Term

_GROUPS = 4
_MEMORY = 100
_FIRST_STEP = 0.05  # of the price scale
_MOST_CALLS = 100  # for one scenario


class Cut(NamedTuple):
    """The second part of the recourse cost is at least intercept + Σ slope·x, with x by [agent, period < τ]."""

    intercept: float
    slope: Floats

    def at(self, output: Floats) -> float:
        return self.intercept + float(np.vdot(self.slope, output[:, : self.slope.shape[1]]))


def blended(cuts: list[Cut], weights: Floats) -> Cut:
    return Cut(
        float(weights @ [cut.intercept for cut in cuts]),
        np.tensordot(weights, [cut.slope for cut in cuts], 1),
    )


def alike_in_turn(scenarios: Scenarios) -> list[int]:
    """The scenarios by net demand from the recourse time on, so that each can start from a similar one's answer."""
    net = scenarios.demand
    if scenarios.renewables is not None:
        net = net - (scenarios.renewables - scenarios.renewables[0])[..., 1]
    return [int(index) for index in np.argsort(net[:, scenarios.recourse :].sum(axis=1), kind="stable")]


def _knots(problem: Problem, scenarios: Scenarios) -> Floats:
    """The residual's knots by [scenario, period, k]. They move with the renewables, and its slopes stay."""
    return np.array([scenario_problem(problem, scenarios, k).residual.knot for k in range(len(scenarios.demand))])


def maximised(bundle: ProximalBundle, linear: Floats, accuracy: float, hopeless: float, deadline: Deadline) -> Iterate:
    """The last iterate of one scenario's dual."""
    first_call = bundle.calls
    for state in bundle.iterate(linear):
        is_solved = state.gain <= accuracy * abs(state.value)
        if is_solved or state.value >= hopeless or bundle.calls - first_call >= _MOST_CALLS or deadline.has_passed:
            break
    return state


class SecondStage:
    """The scenarios' duals, which give the cuts.

    `problem` has the scenarios' imbalance rule. If `hot`, they share one bundle; otherwise each starts a new one.
    """

    def __init__(self, problem: Problem, agents: Agents, scenarios: Scenarios, start: MarketPrices, hot: bool) -> None:
        self._problem, self._agents, self._scenarios, self._hot = problem, agents, scenarios, hot
        self._tau = tau = scenarios.recourse
        self._knots = _knots(problem, scenarios)
        # Knots may share a part of the price only if they coincide in every scenario, and then they do in the mean.
        self._parts = PriceParts(problem.residual._replace(knot=self._knots[:, tau:].mean(axis=0)))
        self._required = RequirementParts(problem)
        # The bundle's variables are π, then the parts of λ, then μ.
        self._early_count = len(agents) * tau
        self._splits = [self._early_count, self._early_count + len(self._parts.period)]
        self._groups = AnswerArchive(groups_by_merit(np.zeros(len(agents)), _GROUPS))
        energy, required = start.energy, self._required.split(start.requirements)
        self._start = np.concatenate([np.tile(energy[:tau], len(agents)), self._parts.split(energy[tau:]), required])
        self._bundle = self._new_bundle()
        self.calls = 0

    def _new_bundle(self) -> ProximalBundle:
        free = np.full(self._early_count, np.inf)
        domain = Domain(
            np.concatenate([-free, self._parts.low, self._required.low]),
            np.concatenate([free, self._parts.high, self._required.high]),
        )
        return ProximalBundle(self._oracle, self._start, domain, _FIRST_STEP * self._problem.sizes.price, _MEMORY)

    def _oracle(self, point: Floats, call: int) -> OracleAnswer:
        hours, tau, count = self._problem.fleet.hours, self._tau, len(self._agents)
        early, parts, required = np.split(point, self._splits)
        energy = np.hstack([early.reshape(count, tau), np.tile(self._parts.total(parts), (count, 1))])
        answers = self._agents.answer(MarketPrices(energy, self._required.total(required)).terms(self._problem))
        totals = self._groups.totals
        self.calls += 1
        slopes = -hours * np.hstack(
            [
                (totals(np.eye(count))[:, :, None] * answers.output[:, :tau]).reshape(-1, self._early_count),
                totals(answers.output)[:, tau + self._parts.period],
                self._required.counted(answers, totals, required),
            ]
        )
        return OracleAnswer.of(totals(answers.cost) + slopes @ point, slopes, float(answers.bound.sum()))

    def cuts(self, output: Floats, accuracy: float, hopeless: float, deadline: Deadline) -> list[Cut]:
        """A cut for each scenario at these outputs. A dual that passes `hopeless` stops: its cut rules them out."""
        hours, tau, demand = self._problem.fleet.hours, self._tau, self._scenarios.demand
        by_scenario: dict[int, Cut] = {}
        for index in alike_in_turn(self._scenarios):
            if not self._hot:
                self._bundle = self._new_bundle()
            bundle = self._bundle
            period = tau + self._parts.period
            net_demand = demand[index, period] - self._knots[index, period, self._parts.knot_index]
            linear = hours * np.concatenate([output[:, :tau].ravel(), net_demand, self._required.needed])
            state = maximised(bundle, linear, accuracy, hopeless, deadline)
            slope = hours * state.centre[: self._early_count].reshape(len(output), tau)
            by_scenario[index] = Cut(state.centre_bound - float(np.vdot(slope, output[:, :tau])), slope)
        return [by_scenario[index] for index in range(len(demand))]

    def floors(self, cuts: list[Cut], output: Floats) -> Floats:
        """What each scenario's recourse costs at least: its cut, and its imbalance before the recourse time."""
        problem, supply = self._problem, output.sum(axis=0)
        early = [
            problem.residual._replace(knot=knot).at(demand - supply)[: self._tau].sum()
            for demand, knot in zip(self._scenarios.demand, self._knots, strict=True)
        ]
        return np.asarray(problem.fleet.hours * np.array(early) + [cut.at(output) for cut in cuts])


@dataclass
class RecourseModel:
    """A lower model of the expected recourse cost, as a coupling of the first stage's outputs.

    Cuts come in families whose maxima add up: one family, or one for each scenario.
    """

    total: Floats
    """By [period < τ, knot]: the total outputs at which the expected cost of imbalance bends."""
    cost: Floats
    """The expected cost of imbalance at those totals."""
    outer_slopes: tuple[float, float]
    """The slopes of that cost below the first knot and above the last."""
    is_hard: bool
    """Whether any imbalance beyond the free range is forbidden, and its cost only a penalty."""
    shares: Floats
    """The weight of each family: 1, or its scenario's probability."""
    families: list[list[Cut]] = field(default_factory=list)
    summary: list[Cut] = field(default_factory=list)
    """Blends of the families' cuts. Programmes take these few rows in place of them all."""

    @staticmethod
    def of(problem: Problem, scenarios: Scenarios, shares: Floats) -> "RecourseModel":
        _, cost, slope = problem.residual
        tau, hours = scenarios.recourse, problem.fleet.hours
        knots = _knots(problem, scenarios).swapaxes(0, 1)  # by [period, scenario, k]
        total = np.sort((scenarios.demand.T[:tau, :, None] - knots[:tau]).reshape(tau, -1), axis=1)
        expected = np.zeros(total.shape)
        for t in range(tau):
            for demand, knot, probability in zip(scenarios.demand[:, t], knots[t], scenarios.probability, strict=True):
                expected[t] += hours * probability * Residual(knot[None], cost, slope).at(demand - total[t])
        return RecourseModel(
            total,
            expected,
            (-hours * slope[-1], -hours * slope[0]),
            problem.balance_is_hard,
            shares,
            [[] for _ in shares],
        )

    def _imbalance(self, output: Floats) -> Floats:
        supply = output.sum(axis=0)[: len(self.total)]
        inside = [np.interp(mw, total, cost) for mw, total, cost in zip(supply, self.total, self.cost, strict=True)]
        below, above = (supply - self.total[:, 0]).clip(max=0), (supply - self.total[:, -1]).clip(0)
        return np.asarray(inside + self.outer_slopes[0] * below + self.outer_slopes[1] * above)

    def assess(self, output: Floats) -> tuple[float, Floats]:
        imbalance = self._imbalance(output)
        missed = np.zeros(output.shape[1])
        if self.is_hard:
            missed[: len(imbalance)] = imbalance / self.outer_slopes[1]
        highest = [max((cut.at(output) for cut in family), default=0.0) for family in self.families]
        return float(imbalance.sum() + self.shares @ highest), missed

    def add(self, programme: Programme, output: Ints, is_elastic: bool) -> None:
        # The expected cost of imbalance before τ is piecewise linear in the total output.
        tau, width = len(self.total), np.diff(self.total)
        slope = np.divide(np.diff(self.cost), width, out=np.zeros(width.shape), where=width > 0)
        pieces = programme.variables(width.T.shape, 0, width.T, slope.T, where=width.T > 0)
        below, above = (programme.variables((tau,), 0, np.inf, abs(price)) for price in self.outer_slopes)
        programme.offset += float(self.cost[:, 0].sum())
        terms: list[Term] = [(1.0, output[:, :tau]), (-1.0, pieces), (1.0, below), (-1.0, above)]
        programme.rows((tau,), terms, self.total[:, 0], self.total[:, 0])
        if self.summary:
            # The rest of the recourse cost is one variable, which lies on or above every cut.
            level = programme.variables((1,), -np.inf, np.inf, 1.0, unit=programme.scale.cost)
            slopes = np.array([cut.slope.ravel() for cut in self.summary]).T
            terms = [(1.0, level), (-slopes, output[:, :tau].reshape(-1, 1))]
            programme.rows((len(self.summary),), terms, low=[cut.intercept for cut in self.summary])
