"""The policy `deterministic`: one plan for expected demand with a reserve margin, followed to the end."""

from dataclasses import dataclass, replace

from ucsim.arrays import Bools
from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.model.costs.gaps import relative_gap
from ucsim.planners.best_so_far import BestSoFar
from ucsim.planners.methods import plan_by_duals
from ucsim.planners.polish import polish
from ucsim.policies.baselines.forecaster import Forecaster
from ucsim.policies.baselines.opening_plans import opening_plan
from ucsim.policies.baselines.plan_following import ActivePlan, PlanFollower
from ucsim.policies.baselines.recommitment.revision import Reaction
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Control
from ucsim.sim.simulator import Observation, Simulator
from ucsim.solvers.deadline import Deadline

_GAP = 0.003


class Deterministic(PlanFollower):
    """It plans when it sees the first period. `ForecastPlan` is for a plan that is made beforehand."""

    def __init__(
        self, case: Case, margin: float, control: Control, reaction: Reaction | None, is_polished: bool, effort: Effort
    ) -> None:
        super().__init__(case, control, reaction)
        self._forecaster, self._periods, self._is_polished = Forecaster(case, margin), case.time_periods, is_polished
        self._planner, self._effort = (Deterministic, case.fingerprint(), margin, is_polished, effort), effort

    def commit(self, observation: Observation) -> Bools:
        if observation.period == 0:
            self.follow(opening_plan(self._planner, observation, self._plan))
        return super().commit(observation)

    def _plan(self, observation: Observation) -> ActivePlan:
        problem = self._forecaster.problem(observation, self._periods)
        so_far = plan_by_duals(problem, self._effort.plan_settings(problem, _GAP), Deadline())
        if self._is_polished:
            polish(problem, so_far)
        return ActivePlan.of(0, problem, so_far.schedule())


@dataclass(frozen=True)
class ForecastPlan:
    """A plan with its bound. It is also a `Recipe`: calling it makes the policy that follows the plan."""

    so_far: BestSoFar
    active_plan: ActivePlan
    control: Control
    reaction: Reaction | None = None

    def __call__(self, case: Case) -> PlanFollower:
        policy = PlanFollower(case, self.control, self.reaction)
        policy.follow(self.active_plan)
        return policy

    @property
    def gap(self) -> float | None:
        """The proven gap of the deterministic problem, with expected demand and the margin. It is not the policy's."""
        return relative_gap(self.so_far.schedule().cost, self.so_far.bound, self.so_far.negligible_cost)


def quick_plan(case: Case, margin: float, control: Control, effort: Effort = DEFAULT_EFFORT) -> ForecastPlan:
    problem = _forecast_problem(case, margin)
    so_far = plan_by_duals(problem, effort.plan_settings(problem, _GAP), Deadline())
    return ForecastPlan(so_far, ActivePlan.of(0, problem, so_far.schedule()), control)


def polished_plan(case: Case, margin: float, plan: ForecastPlan) -> ForecastPlan:
    problem = _forecast_problem(case, margin)
    so_far = replace(plan.so_far, log=[])
    polish(problem, so_far)
    return replace(plan, so_far=so_far, active_plan=ActivePlan.of(0, problem, so_far.schedule()))


def _forecast_problem(case: Case, margin: float) -> Problem:
    return Forecaster(case, margin).problem(Simulator(case).observe(), case.time_periods)
