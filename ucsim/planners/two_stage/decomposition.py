"""The two-stage planner of van Ackooij and Malick (section 3.3): both stages are attacked by duality.

The objective is the paper's: the first-stage schedule's cost plus the expected cost of the recourse, which
is itself a whole schedule. It counts the horizon twice, and is not an operating cost. Cuts give a lower bound
on it, and only an estimate of a schedule's value; `proof.py` finds that value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.arrays import Floats
from ucsim.errors import FalseBoundError, NoSolutionError
from ucsim.formulation.milp import solve_milp
from ucsim.formulation.problem import Candidate, Problem
from ucsim.planners.best_so_far import BestSoFar, PlanSettings, is_small
from ucsim.planners.duals.multipliers import DualExtension
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.planners.gap_closing import recover, search_undecided
from ucsim.planners.methods import solve_spatial_dual
from ucsim.planners.recovery import Recovery
from ucsim.planners.two_stage.network_recourse import NetworkSecondStage
from ucsim.planners.two_stage.recourse import RecourseModel, SecondStage, blended
from ucsim.scenarios.forecasts import Scenarios
from ucsim.solvers.deadline import Deadline

_FIRST_STAGE_CALLS = 200
# The stages' duals are solved so many times more accurately than a day-ahead plan's. The first stage needs it because
# its objective is twice as large, and because only heuristics follow.
_FIRST_STAGE_FINER = 6
_SECOND_STAGE_FINER = 3
_HOPELESS = 20.0  # a scenario whose dual passes so many times its likely cost is taken to have no recourse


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
    """The cuts' estimate of the objective at this iteration's schedule. The true value is no less."""
    duality_gap: float
    """Δ_G: how far the heuristics' schedule is from the first-stage dual value."""
    model_gap: float
    """Δ_A: how much the second stage raised the model at that schedule."""
    first_stage_calls: int
    second_stage_calls: int


class Trial(NamedTuple):
    """A first-stage schedule, and what the second stage's duals say of it."""

    schedule: Candidate
    round: Round
    floors: Floats
    """By scenario: a lower bound on the cost of its recourse."""
    seems_feasible: bool
    """True if nothing rules the schedule out. That is no proof: a dual cannot show that a scenario has a recourse."""


class _CutPrices(DualExtension):
    """The multipliers that bring the recourse model into the first stage's dual.

    First comes a price for the imbalance in each period before the recourse time. Then comes a weight for each cut;
    the weights of one family lie on a simplex.
    """

    def __init__(self, model: RecourseModel, problem: Problem, agents: int, earlier: Floats | None) -> None:
        self._model, self._hours, self._tau = model, problem.fleet.hours, len(model.total)
        self._shape = (agents, problem.fleet.periods)
        self.cuts = [cut for family in model.families for cut in family]
        # Weights are scaled so that a step in them moves the prices about as far as a step in a price.
        self._weight_scale = problem.sizes.price
        family = np.repeat(np.arange(len(model.families)), len(model.families[0]))
        self._share = model.shares[family] / self._weight_scale
        self._slopes = np.array([cut.slope for cut in self.cuts]).reshape(len(family), agents, self._tau) / self._hours
        # Start from the earlier weights if there are any, and otherwise with all weight on the newest cut.
        weights = np.zeros((len(model.families), len(model.families[0])))
        if earlier is None or len(earlier) == self._tau:
            weights[:, -1:] = self._weight_scale
        else:
            known = earlier[self._tau :].reshape(len(weights), -1)
            weights[:, : known.shape[1]] = known
        self.start = np.append(np.zeros(self._tau) if earlier is None else earlier[: self._tau], weights)
        self.low = np.append(np.full(self._tau, model.outer_slopes[0] / self._hours), np.zeros(len(family)))
        self.high = np.append(np.full(self._tau, model.outer_slopes[1] / self._hours), np.full(len(family), np.inf))
        self.linear = np.append(np.zeros(self._tau), self._share * [cut.intercept / self._hours for cut in self.cuts])
        self.simplex = np.append(np.full(self._tau, -1), family)
        self.memory = 300 + 3 * self._tau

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
        best = net.argmin(axis=1)
        slopes = np.zeros((self._tau, len(point)))
        slopes[periods, periods] = -model.total[periods, best]
        return net[periods, best], np.zeros((self._tau, len(energy))), slopes


class Decomposition:
    """The cuts so far, and the steps that add to them. `second` is `first` with the scenarios' imbalance rule."""

    def __init__(
        self,
        first: Problem,
        second: Problem,
        agents: Agents,
        scenarios: Scenarios,
        settings: PlanSettings,
        options: TwoStageOptions,
        deadline: Deadline,
    ) -> None:
        self.first, self.second, self.scenarios = first, second, scenarios
        self.settings, self.options, self.deadline = settings, options, deadline
        self.model = RecourseModel.of(second, scenarios, scenarios.probability if options.multi_cut else np.ones(1))
        self.trials: list[Trial] = []
        self.bound = -np.inf
        self.fault: str | None = None
        self._master, self._agents = replace(first, coupling=self.model), agents
        # The deterministic prices start both stages.
        so_far = self._so_far(settings.gap)
        dual, state = solve_spatial_dual(
            first, agents, first_prices(first), so_far, replace(settings, most_calls=_FIRST_STAGE_CALLS)
        )
        self.prices, self._first_calls = dual.prices(state.centre), so_far.oracle_calls
        if second.lines:
            second.lines.watch_priced(self.prices.lines)
        kind = NetworkSecondStage if second.lines else SecondStage
        self._duals = kind(second, agents, scenarios, self.prices, options.hot_start)
        self._multipliers: Floats | None = None
        self._recovery: Recovery | None = None
        at_typical_price = first.sizes.price * first.fleet.hours * np.abs(first.demand).sum()
        self._hopeless = _HOPELESS * max(abs(state.value), at_typical_price, first.sizes.negligible_cost)

    def converge(self, is_enough: Callable[[Trial], bool]) -> None:
        """Iterate until a trial `is_enough`, or new cuts hardly raise the model any more."""
        for iteration in range(self.options.most_iterations):
            trial = self._conclude(self._first_stage())
            if trial is None or self.fault or self.deadline.has_passed:
                return
            # The first schedule was planned without cuts, so it never counts as converged.
            if iteration and (is_enough(trial) or trial.round.model_gap <= self.settings.accuracy):
                return

    def best(self) -> Trial | None:
        """The cheapest by all the cuts so far, of the trials that seem feasible."""
        plausible = [trial for trial in self.trials if trial.seems_feasible]
        return min(plausible, key=lambda trial: self._modelled(trial.schedule).cost, default=None)

    def post_treat(self, schedule: Candidate) -> Trial | None:
        """Improve a schedule by a MILP over the cuts. In a small fleet, that MILP also gives a bound."""
        assert self._recovery is not None
        so_far = self._so_far(self.settings.gap / 4)
        so_far.record("heuristic", self._modelled(schedule))
        if is_small(self.first):
            result = solve_milp(self._master, self.first.fleet.forced(), so_far.stopping(), start=schedule.on)
            so_far.record("search", result.candidate, result.bound)
        else:
            search_undecided(self._recovery, so_far)
        return self._conclude(so_far)

    def enrich(self, candidate: Candidate) -> Trial:
        """Solve the scenarios' duals at a schedule, add their cuts to the model, and record the trial."""
        model, output = self.model, candidate.outputs
        before = self._modelled(candidate)
        cuts = self._duals.cuts(output, self.settings.accuracy / _SECOND_STAGE_FINER, self._hopeless, self.deadline)
        model.summary.append(blended(cuts, self.scenarios.probability))
        for family, cut in zip(model.families, cuts if self.options.multi_cut else model.summary[-1:], strict=True):
            family.append(cut)
        estimate = self._modelled(candidate).cost
        size = max(abs(estimate), self.first.sizes.negligible_cost)
        duality_gap = (before.cost - self.bound) / size
        model_gap = (estimate - before.cost) / size
        is_hopeless = model.is_hard and max(cut.at(output) for cut in cuts) >= self._hopeless
        trial = Trial(
            self.first.assess(candidate.on, candidate.output, candidate.plants, candidate.buses),
            Round(
                self.deadline.elapsed,
                self.bound,
                estimate,
                duality_gap,
                model_gap,
                self._first_calls,
                self._duals.calls,
            ),
            self._duals.floors(cuts, output),
            before.is_feasible and not is_hopeless,
        )
        self.trials.append(trial)
        return trial

    def _modelled(self, schedule: Candidate) -> Candidate:
        """The schedule, with the cuts' estimate of its recourse added to its cost."""
        return self._master.assess(schedule.on, schedule.output, schedule.plants, schedule.buses)

    def _so_far(self, gap: float) -> BestSoFar:
        return BestSoFar(gap, self.deadline, self.first.sizes.negligible_cost)

    def _first_stage(self) -> BestSoFar:
        """Plan the first stage against the cuts so far: solve its dual, then recover a schedule."""
        cuts = _CutPrices(self.model, self._master, len(self._agents), self._multipliers)
        energy = self.prices.energy
        if len(self.model.families[0]) == 1:
            # The objective counts each MW in both stages, and the first cut brings in the second charge. The
            # starting price is raised by as much, so that the agents see about the same prices as before.
            energy = energy - cuts.shift(np.where(cuts.simplex < 0, 0, cuts.start)).mean(axis=0)
        dual = SpatialDual(self._master, self._agents, self.prices._replace(energy=energy), cuts)
        *_, state = dual.solve(self.settings.accuracy / _FIRST_STAGE_FINER, _FIRST_STAGE_CALLS, self.deadline)
        self.prices, self._multipliers = dual.prices(state.centre), dual.multipliers(state.centre)
        self._first_calls += dual.bundle.calls
        dual.watch_overloads()
        so_far = self._so_far(self.settings.gap / 2)
        so_far.record("bundle", bound=state.bound)
        if cuts.cuts and self.options.multi_cut:
            self.model.summary.append(blended(cuts.cuts, cuts.weights(self._multipliers)))
        recovery = Recovery(self._master, dual.pseudo_schedule(), dual.agent_prices(state.centre), so_far.stopping())
        # In a small fleet, rounding one unit moves the cost too far for the heuristics alone, and a MILP is cheap.
        searches = 1 if is_small(self.first) and self.settings.searches != 0 else 0
        recover(recovery, so_far, replace(self.settings, searches=searches), state.centre_bound)
        if so_far.cost == np.inf:
            search_undecided(recovery, so_far)
        self._recovery = recovery
        return so_far

    def _conclude(self, so_far: BestSoFar) -> Trial | None:
        """Keep a first stage's bound, and try its schedule."""
        self.fault = self.fault or so_far.fault
        # With no cut the model takes the recourse to be free, which is no bound where costs can be negative.
        if self.model.summary:
            self.bound = max(self.bound, so_far.bound)
        return self.enrich(so_far.best) if so_far.best else None


def plan_two_stage(
    first: Problem,
    second: Problem,
    agents: Agents,
    scenarios: Scenarios,
    settings: PlanSettings,
    options: TwoStageOptions,
    deadline: Deadline,
) -> Candidate:
    """The paper's method alone: it stops when Δ_A is below `settings.gap`, and proves nothing of its schedule."""
    first, second = first.with_own_limits(), second.with_own_limits()
    method = Decomposition(first, second, agents, scenarios, settings, options, deadline)
    method.converge(lambda trial: trial.seems_feasible and trial.round.model_gap <= settings.gap)
    if method.fault:
        raise FalseBoundError(method.fault)
    if (best := method.best()) is None:
        raise NoSolutionError("no first-stage schedule was found that has a recourse in every scenario")
    return best.schedule
