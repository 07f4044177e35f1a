"""The policies `day-ahead` and `rolling`: each day, a plan from the true state and the conditional forecast.

They differ in their `Reaction` between plans.
"""

from collections.abc import Iterable

from ucsim.arrays import Bools
from ucsim.model.case import Case
from ucsim.model.unit import ThermalUnit
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.duals.spatial import first_prices
from ucsim.planners.methods import plan_by_duals
from ucsim.policies.baselines.forecaster import Forecaster
from ucsim.policies.baselines.opening_plans import opening_plan
from ucsim.policies.baselines.plan_following import ActivePlan, PlanFollower
from ucsim.policies.baselines.recommitment.revision import Reaction
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Control
from ucsim.sim.simulator import Observation
from ucsim.solvers.deadline import Deadline

GAP = 0.01
PLAN_HOURS = 48
_JUDGED_HOURS = 12
Planned = tuple[ActivePlan, MarketPrices | None]


def periods_past_midnight(units: Iterable[ThermalUnit], period_hours: float) -> int:
    """How far a plan must reach into the next day, to see and to judge the starts that are ordered today."""
    notice = max((unit.notice for unit in units if not unit.must_run), default=0)
    return notice and notice + round(_JUDGED_HOURS / period_hours)


class DayAhead(PlanFollower):
    def __init__(
        self,
        case: Case,
        margin: float,
        control: Control,
        reaction: Reaction | None = None,
        plan_hours: float = PLAN_HOURS,
        effort: Effort = DEFAULT_EFFORT,
    ) -> None:
        super().__init__(case, control, reaction)
        self._forecaster, self._effort = Forecaster(case, margin), effort
        self._day = max(round(24 / case.period_hours), 1)
        fewest_periods = self._day + periods_past_midnight(case.units, case.period_hours)
        self._plan_periods = max(round(self._day * plan_hours / 24), fewest_periods)
        self._planner = type(self)._plan, case.fingerprint(), margin, self._plan_periods, effort
        self._prices: MarketPrices | None = None

    def commit(self, observation: Observation) -> Bools:
        if observation.period == 0:
            self._prices = None
            self._adopt(opening_plan(self._planner, observation, self._plan))
        elif self._is_due(observation):
            self._adopt(self._plan(observation))
        return super().commit(observation)

    def _adopt(self, planned: Planned) -> None:
        self.follow(planned[0])
        self._prices = planned[1]

    def _is_due(self, observation: Observation) -> bool:
        return observation.period % self._day == 0

    def _plan(self, observation: Observation) -> Planned:
        """The dual starts from the last plan's prices, in the periods that both plans cover."""
        problem = self._forecaster.problem(observation, self._plan_periods)
        start = first_prices(problem)
        if self._prices:
            start = self._prices.from_period(observation.period - self._active_plan.first_period, start)
        so_far = plan_by_duals(problem, self._effort.plan_settings(problem, GAP), Deadline(), start=start)
        return ActivePlan.of(observation.period, problem, so_far.schedule()), so_far.prices
