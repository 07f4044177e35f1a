"""A two-stage plan with a proven gap: the cuts' lower bound, against the cost of real recourse schedules."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.errors import NoSolutionError
from ucsim.formulation.problem import Candidate
from ucsim.model.costs.gaps import contradiction, contradicts
from ucsim.planners.best_so_far import GAP_MARGIN, BestSoFar, PlanSettings, is_small
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.two_stage.decomposition import Decomposition, Round, Trial, TwoStageOptions
from ucsim.planners.two_stage.extensive_form import explain_conflict, require_feasible, solve_extensive_form
from ucsim.planners.two_stage.recourse import RecourseModel
from ucsim.planners.two_stage.recourse_schedules import NoRecourse, RecourseSearch
from ucsim.planners.two_stage.stages import Stages
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule

_LEAST_ALLOWANCE = 0.1  # of the gap: what a recourse may cost over its cut, however little of the gap is left
_SMALL_POST_TREATMENTS = 3
_EXTENSIVE_UNIT_PERIODS = 3000  # over all the scenarios
_QUICK_UNIT_PERIODS = 200  # the extensive form then takes about as long as one round's search for a schedule
_EXTENSIVE_NODES = 500
_CUTS_SHARE = 0.4  # of a time limit. The rest is for a recourse in every scenario


class TwoStageResult(NamedTuple):
    schedule: Candidate
    recourses: list[Candidate]
    """By scenario."""
    so_far: BestSoFar
    """Its cost and bound refer to the two-stage objective, not to the first stage alone."""
    prices: MarketPrices
    rounds: list[Round]
    upper_bounds: list[float]
    """By round: the least objective achieved by a schedule of that round or an earlier one."""
    model: RecourseModel


def prove_two_stage(
    stages: Stages,
    agents: Agents,
    settings: PlanSettings,
    options: TwoStageOptions,
    deadline: Deadline,
    found: list[TwoStageResult],
) -> TwoStageResult:
    """Add cuts for a lower bound, then find a real recourse in every scenario for an upper bound.

    While the gap is open, MILPs over the cuts follow, and for a tiny problem the extensive form. Each result on the
    way is added to `found`, in case the work is cut off.
    """
    stages.check_totals(deadline)
    unit_periods = stages.first.fleet.limits.size * (len(stages) + 1)
    is_tiny = unit_periods <= _EXTENSIVE_UNIT_PERIODS
    if unit_periods <= _QUICK_UNIT_PERIODS:
        settings = replace(settings, heuristics=settings.heuristics[:1], searches=0)
    with deadline.sharing(_CUTS_SHARE):
        method = Decomposition(stages.first, stages.second, agents, stages.scenarios, settings, options, deadline)
        method.converge(lambda trial: _leaves_room(trial, settings.gap))
    proof = _Proof(stages, method, found)
    if best := method.best():
        proof.verify(best)
        if options.post_treatment or not (proof.so_far.is_done or is_tiny):
            proof.post_treat(best)
    if proof.so_far.cost == np.inf:
        proof.find_feasible()
    if is_tiny and not proof.so_far.is_done:
        proof.solve_whole()
    return proof.result()


def _leaves_room(trial: Trial, gap: float) -> bool:
    """Whether half the gap is left for the recourse, or more cuts would hardly help."""
    duality_gap, model_gap = trial.round.duality_gap, trial.round.model_gap
    return trial.seems_feasible and (duality_gap + model_gap <= gap / 2 or model_gap <= gap / 10)


class _Verified(NamedTuple):
    trial: Trial
    recourses: list[Candidate]
    objective: float


class _Proof:
    """The schedules whose recourses have been found, and the steps that look for better ones."""

    def __init__(self, stages: Stages, method: Decomposition, found: list[TwoStageResult]) -> None:
        self._found = found
        self._stages, self._method, self._deadline = stages, method, method.deadline
        self.so_far = BestSoFar(method.settings.gap, method.deadline, stages.first.sizes.negligible_cost)
        self._verified: list[_Verified] = []
        self._failed_scenarios: list[int] = []
        """The scenarios in which some schedule had no recourse."""

    def verify(self, trial: Trial, known: Mapping[int, Candidate] | None = None) -> None:
        """Find a recourse in every scenario. `known` may hold some already."""
        if not trial.schedule.is_feasible:
            return
        so_far, probability = self.so_far, self._stages.scenarios.probability
        self._take_bound()
        floor = trial.schedule.cost + float(probability @ trial.floors)
        allowance = max(so_far.good_enough - floor, _LEAST_ALLOWANCE * so_far.gap * abs(floor))
        search = RecourseSearch(self._stages, trial.schedule, so_far.gap, self._deadline)
        recourses = search.run(trial.floors, allowance, known or {})
        if isinstance(recourses, NoRecourse):
            self._failed_scenarios = sorted({*self._failed_scenarios, recourses.scenario})
        else:
            self._keep(trial, recourses)

    def post_treat(self, trial: Trial) -> None:
        """MILPs over the cuts, until the gap is proven or they find nothing new."""
        if self._deadline.has_passed:
            return
        rounds = _SMALL_POST_TREATMENTS if is_small(self._stages.first) else 1
        for _ in range(rounds):
            treated = self._method.post_treat(trial.schedule)
            self._take_bound()
            if treated is None or np.array_equal(treated.schedule.outputs, trial.schedule.outputs):
                return
            if treated.seems_feasible and treated.round.objective < self.so_far.cost:
                trial = treated
                self.verify(trial)
            if self.so_far.is_done:
                return

    def find_feasible(self) -> None:
        """Solve the extensive form of the scenarios that failed, adding each that fails next, until none does."""
        stages, deadline = self._stages, self._deadline
        require_feasible(stages.first, deadline)
        chosen: list[int] = []
        wanted = self._failed_scenarios or [self._dearest_scenario()]
        while self.so_far.cost == np.inf and not deadline.has_passed:
            added = sorted(set(wanted) - set(chosen))
            if not added:
                break
            for index in added:
                with stages.blaming(index):
                    require_feasible(stages.scenario(index), deadline)
            chosen += added
            # A bound for these scenarios does not hold for all of them. The gap only sets how long HiGHS tries.
            extensive = solve_extensive_form(stages.only(chosen), StoppingRule(self.so_far.gap, deadline=deadline))
            if extensive.bound == np.inf:
                explain_conflict(stages.only(chosen), deadline)
            if extensive.schedules:
                schedule, *recourses = extensive.schedules
                self.verify(self._method.enrich(schedule), dict(zip(chosen, recourses, strict=True)))
            wanted = self._failed_scenarios
        if self.so_far.cost == np.inf:
            raise NoSolutionError(
                "no first-stage schedule was found that has a recourse in every scenario"
                + (" in the time allowed" if deadline.has_passed else "; a wider band may help")
            )

    def solve_whole(self) -> None:
        """Solve the extensive form from the best plan. Nothing else closes the second stage's duality gap."""
        best = self._best()
        stopping = StoppingRule(GAP_MARGIN * self.so_far.gap, self.so_far.good_enough, _EXTENSIVE_NODES, self._deadline)
        extensive = solve_extensive_form(self._stages, stopping, [best.trial.schedule, *best.recourses])
        self.so_far.record("extensive form", bound=extensive.bound)
        if extensive.schedules and all(schedule.is_feasible for schedule in extensive.schedules):
            self._keep(self._method.enrich(extensive.schedules[0]), extensive.schedules[1:])

    def result(self) -> TwoStageResult:
        best, method, so_far = self._best(), self._method, self.so_far
        rounds = [trial.round for trial in method.trials]
        achieved = [
            min((verified.objective for verified in self._verified if verified.trial is trial), default=np.inf)
            for trial in method.trials
        ]
        if so_far.fault:
            rounds = [iteration._replace(lower_bound=-np.inf, duality_gap=np.nan) for iteration in rounds]
        rounds[-1] = rounds[-1]._replace(lower_bound=so_far.bound)
        upper_bounds = np.minimum.accumulate(achieved).tolist()
        return TwoStageResult(
            best.trial.schedule, best.recourses, so_far, method.prices, rounds, upper_bounds, method.model
        )

    def _dearest_scenario(self) -> int:
        """The scenario with the highest lower bound in the last trial, or the first if there was no trial."""
        trials = self._method.trials
        return int(trials[-1].floors.argmax()) if trials else 0

    def _best(self) -> _Verified:
        return min(self._verified, key=lambda verified: verified.objective)

    def _keep(self, trial: Trial, recourses: list[Candidate]) -> None:
        so_far, probability = self.so_far, self._stages.scenarios.probability
        objective = trial.schedule.cost + float(probability @ [recourse.cost for recourse in recourses])
        self._verified.append(_Verified(trial, recourses, objective))
        # Cuts that lie above a real cost are wrong. The bound comes from them, so it is withdrawn even if it is low.
        if contradicts(objective, trial.round.objective, so_far.negligible_cost):
            fault = contradiction(trial.round.objective, objective, "a schedule with its recourse")
            so_far.fault = so_far.fault or fault
        so_far.record("recourse", trial.schedule._replace(cost=objective))
        self._found.append(self.result())

    def _take_bound(self) -> None:
        self.so_far.fault = self.so_far.fault or self._method.fault
        self.so_far.record("cuts", bound=self._method.bound)
