"""The two-stage planner of van Ackooij and Malick (section 3.3): both stages are attacked by duality.

The objective is the paper's: the first-stage schedule's cost plus the expected cost of the recourse, which
is itself a whole schedule. It counts the horizon twice, and is not an operating cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ucsim.agents.planners.bracket import Bracket, Settings, is_small
from ucsim.agents.planners.recourse import Cut, RecourseModel, SecondStage, blended
from ucsim.agents.planners.recovery import Recovery
from ucsim.agents.planners.searches import recover, search_undecided
from ucsim.agents.planners.spatial import Extension, MarketPrices, SpatialDual, first_prices
from ucsim.model.arrays import Floats
from ucsim.model.errors import NoSolutionError
from ucsim.scenarios.forecasts import Scenarios
from ucsim.solvers.answers import Agents
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.problem import Candidate, Problem

_FIRST_STAGE_CALLS = 200
_FIRST_STAGE_FINER = 6  # than a day-ahead plan's dual: the objective is twice as large, and only heuristics follow
_HOPELESS = 20.0  # times a scenario's likely cost: past it, the schedule is taken to be infeasible there


@dataclass(frozen=True)
class TwoStageOptions:
    multi_cut: bool = False
    post_treatment: bool = False
    hot_start: bool = True
    most_iterations: int = 30


class Round(NamedTuple):
    """One iteration. The gaps are fractions of the objective."""

    seconds: float
    lower_bound: float
    objective: float
    duality_gap: float
    """Δ_G: how far the heuristics' schedule is from the first-stage dual value."""
    model_gap: float
    """Δ_A: how much the second stage raised the model at that schedule."""
    first_stage_calls: int
    second_stage_calls: int


class TwoStageResult(NamedTuple):
    schedule: Candidate
    prices: MarketPrices
    rounds: list[Round]
    chosen: Round
    model: RecourseModel


class _CutPrices(Extension):
    """Prices for the imbalance before the recourse time, then a simplex of weights for each family of cuts."""

    def __init__(self, model: RecourseModel, problem: Problem, agents: int, earlier: Floats | None) -> None:
        self._model, self._hours, self._tau = model, problem.fleet.hours, len(model.total)
        self._shape = (agents, problem.fleet.periods)
        self.cuts = [cut for family in model.families for cut in family]
        # Weights are stretched so that a step in them moves the prices about as far as a step in a price.
        self._stretch = problem.sizes.price
        family = np.repeat(np.arange(len(model.families)), len(model.families[0]))
        self._share = model.shares[family] / self._stretch
        self._slopes = np.array([cut.slope for cut in self.cuts]).reshape(len(family), agents, self._tau) / self._hours
        weights = np.zeros((len(model.families), len(model.families[0])))
        if earlier is None or len(earlier) == self._tau:
            weights[:, -1:] = self._stretch
        else:
            weights[:, :-1] = earlier[self._tau :].reshape(len(weights), -1)
        self.start = np.append(np.zeros(self._tau) if earlier is None else earlier[: self._tau], weights)
        self.low = np.append(np.full(self._tau, model.outer_slopes[0] / self._hours), np.zeros(len(family)))
        self.high = np.append(np.full(self._tau, model.outer_slopes[1] / self._hours), np.full(len(family), np.inf))
        self.linear = np.append(np.zeros(self._tau), self._share * [cut.intercept / self._hours for cut in self.cuts])
        self.simplex, self.memory = np.append(np.full(self._tau, -1), family), 300 + 3 * self._tau

    def weights(self, point: Floats) -> Floats:
        return np.asarray(self._share * point[self._tau :])

    def shift(self, point: Floats) -> Floats:
        shift = np.zeros(self._shape)
        shift[:, : self._tau] = -point[: self._tau] - np.tensordot(self.weights(point), self._slopes, 1)
        return shift

    def revenue_slopes(self, output: Floats, totals: Callable[[Floats], Floats]) -> Floats:
        early = output[:, : self._tau]
        return -totals(np.hstack([early, self._share * np.einsum("kit,it->ik", self._slopes, early)]))

    def terms(self, point: Floats, energy: Floats) -> tuple[Floats, Floats, Floats]:
        model, periods = self._model, np.arange(self._tau)
        net = model.cost / self._hours - point[: self._tau, None] * model.total
        best, slopes = net.argmin(axis=1), np.zeros((self._tau, len(point)))
        slopes[periods, periods] = -model.total[periods, best]
        return net[periods, best], np.zeros((self._tau, len(energy))), slopes


class _Planner:
    def __init__(
        self,
        first: Problem,
        second: Problem,
        agents: Agents,
        scenarios: Scenarios,
        settings: Settings,
        options: TwoStageOptions,
        deadline: Deadline,
    ) -> None:
        self.model = RecourseModel.of(second, scenarios, scenarios.probability if options.multi_cut else np.ones(1))
        self.problem, self.agents, self.scenarios = replace(first, coupling=self.model), agents, scenarios
        self.settings, self.options, self.deadline = settings, options, deadline
        # The deterministic prices start both stages.
        dual = SpatialDual(first, agents, first_prices(first))
        *_, state = dual.solve(settings.accuracy, _FIRST_STAGE_CALLS, deadline)
        self.prices, self.first_calls, self.bound = dual.prices(state.centre), dual.bundle.calls, -np.inf
        self.second = SecondStage(second, agents, scenarios, self.prices.energy, options.hot_start)
        self.multipliers: Floats | None = None
        self.hopeless = _HOPELESS * max(
            abs(state.value), first.sizes.price * first.fleet.hours * np.abs(first.demand).sum()
        )

    def first_stage(self) -> tuple[Bracket, Recovery]:
        cuts = _CutPrices(self.model, self.problem, len(self.agents), self.multipliers)
        energy = self.prices.energy
        if len(self.model.families[0]) == 1:
            # The first cut charges each MW a second time, and the price must rise to match.
            energy = energy - cuts.shift(np.where(cuts.simplex < 0, 0, cuts.start)).mean(axis=0)
        dual = SpatialDual(self.problem, self.agents, self.prices._replace(energy=energy), cuts)
        *_, state = dual.solve(self.settings.accuracy / _FIRST_STAGE_FINER, _FIRST_STAGE_CALLS, self.deadline)
        self.prices, self.multipliers = dual.prices(state.centre), dual.multipliers(state.centre)
        self.first_calls += dual.bundle.calls
        bracket = Bracket(self.settings.gap / 2, self.deadline, self.problem.sizes.negligible_cost)
        bracket.record("bundle", bound=state.bound)
        if cuts.cuts and self.options.multi_cut:
            self.model.summary.append(blended(cuts.cuts, cuts.weights(self.multipliers)))
        recovery = Recovery(self.problem, dual.pseudo_schedule(), dual.agent_prices(state.centre), bracket.effort())
        # In a small fleet one unit is too much for the heuristics to round, and a MILP is cheap.
        searches = self.settings.searches if is_small(self.problem) else 0
        recover(recovery, bracket, replace(self.settings, searches=searches), state.centre_bound)
        if bracket.cost == np.inf:
            search_undecided(recovery, bracket)
        if cuts.cuts:
            self.bound = max(self.bound, min(bracket.bound, bracket.cost))
        return bracket, recovery

    def enrich(self, candidate: Candidate) -> tuple[Round, bool]:
        """Add the cuts at a schedule. Also says whether it seems to have a recourse in every scenario."""
        model, output = self.model, candidate.outputs
        before = model.assess(output)[0]
        modelled = self.problem.assess(candidate.on, candidate.output, candidate.plants).cost
        cuts: list[Cut] = self.second.cuts(output, self.settings.gap / 100, self.hopeless, self.deadline)
        model.summary.append(blended(cuts, self.scenarios.probability))
        for family, cut in zip(model.families, cuts if self.options.multi_cut else model.summary[-1:], strict=True):
            family.append(cut)
        raised = model.assess(output)[0] - before
        objective, size = modelled + raised, abs(modelled + raised) or 1.0
        gaps = ((modelled - self.bound) / size, raised / size)
        found = Round(self.deadline.elapsed, self.bound, objective, *gaps, self.first_calls, self.second.calls)
        return found, candidate.is_feasible and not (
            model.is_hard and max(cut.at(output) for cut in cuts) >= self.hopeless
        )


def plan_two_stage(
    first: Problem,
    second: Problem,
    agents: Agents,
    scenarios: Scenarios,
    settings: Settings,
    options: TwoStageOptions,
    deadline: Deadline,
) -> TwoStageResult:
    """`second` is `first` with the scenarios' imbalance rule. It stops when Δ_A is below `settings.gap`."""
    planner = _Planner(first, second, agents, scenarios, settings, options, deadline)
    rounds: list[Round] = []
    best: tuple[Round, Candidate] | None = None
    for _ in range(options.most_iterations):
        bracket, recovery = planner.first_stage()
        if bracket.best is None:
            break
        found, is_feasible = planner.enrich(bracket.best)
        rounds.append(found)
        if is_feasible:
            best = found, bracket.best
        if deadline.has_passed or (
            len(rounds) > 1 and found.model_gap <= settings.gap and (is_feasible or found.model_gap <= 1e-9)
        ):
            break
    if best and options.post_treatment and not deadline.has_passed:
        polished = Bracket(0.0, deadline, first.sizes.negligible_cost)
        polished.record("heuristic", planner.problem.assess(best[1].on, best[1].output, best[1].plants))
        search_undecided(recovery, polished)
        assert polished.best is not None
        found, is_feasible = planner.enrich(polished.best)
        rounds.append(found)
        if is_feasible and found.objective < planner.problem.assess(best[1].on, best[1].output, best[1].plants).cost:
            best = found, polished.best
    if best is None:
        raise NoSolutionError(
            "no first-stage schedule was found that has a recourse in every scenario; a wider band may help"
        )
    return TwoStageResult(
        first.assess(best[1].on, best[1].output, best[1].plants),
        planner.prices,
        rounds,
        best[0],
        planner.model,
    )
