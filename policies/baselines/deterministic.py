"""The policy `deterministic`: one plan for expected demand with a reserve margin, followed to the end."""

from dataclasses import dataclass, replace

from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.model.gaps import relative_gap
from ucsim.planners.best_so_far import BestSoFar, quick_settings
from ucsim.planners.methods import plan_by_bundle
from ucsim.planners.polish import polish
from ucsim.policies.baselines.plan_following import ActivePlan, Forecaster, PlanFollower
from ucsim.policies.protocol import Control
from ucsim.sim.simulator import Simulator
from ucsim.solvers.deadline import Deadline

_GAP = 0.003


class Deterministic(PlanFollower):
    def __init__(self, case: Case, active_plan: ActivePlan, control: Control) -> None:
        super().__init__(case, control)
        self.follow(active_plan)


@dataclass(frozen=True)
class ForecastPlan:
    """A plan with its bound. It is also a `Recipe`: calling it makes the policy that follows the plan."""

    so_far: BestSoFar
    active_plan: ActivePlan
    control: Control

    def __call__(self, case: Case) -> Deterministic:
        return Deterministic(case, self.active_plan, self.control)

    @property
    def gap(self) -> float | None:
        """The proven gap of the deterministic problem, with expected demand and the margin. It is not the policy's."""
        return relative_gap(self.so_far.schedule().cost, self.so_far.bound, self.so_far.negligible_cost)


def quick_plan(case: Case, margin: float, control: Control) -> ForecastPlan:
    problem = _forecast_problem(case, margin)
    so_far = plan_by_bundle(problem, quick_settings(problem, _GAP), Deadline())
    return ForecastPlan(so_far, ActivePlan.of(0, problem, so_far.schedule()), control)


def polished_plan(case: Case, margin: float, plan: ForecastPlan) -> ForecastPlan:
    problem = _forecast_problem(case, margin)
    so_far = replace(plan.so_far, log=[])
    polish(problem, so_far)
    return ForecastPlan(so_far, ActivePlan.of(0, problem, so_far.schedule()), plan.control)


def _forecast_problem(case: Case, margin: float) -> Problem:
    return Forecaster(case, margin).problem(Simulator(case).observe(), case.time_periods)
