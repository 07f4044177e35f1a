"""The policy `two-stage`: each day the two-stage planner's first stage, then recourse from the middle of the day."""

from dataclasses import replace

import numpy as np

from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.planners.two_stage.decomposition import TwoStageOptions, plan_two_stage
from ucsim.policies.baselines.day_ahead import GAP, DayAhead, Planned
from ucsim.policies.baselines.plan_following import ActivePlan
from ucsim.scenarios.forecasts import chain_scenarios
from ucsim.sim.physics import one_period
from ucsim.sim.simulator import Observation
from ucsim.solvers.deadline import Deadline


class TwoStagePolicy(DayAhead):
    """The first stage is kept until the recourse time, when the policy plans anew.

    For the rest of the day it does so again whenever demand has strayed so far that the margin is lost.
    """

    def _is_due(self, observation: Observation) -> bool:
        hour, recourse = observation.period % self._day, self._day // 2
        return hour in (0, recourse) or (hour > recourse and self._has_lost_margin(observation))

    def _has_lost_margin(self, observation: Observation) -> bool:
        t = observation.period - self._active_plan.first_period
        window = one_period.commit(self._grid, observation.fleet, self._active_plan.on[:, t].copy(), observation.period)
        reach = np.maximum(window.low, np.minimum(window.high, self._ceiling[:, t])).sum()
        if self._plants.size:
            reach += self._plants.mw(self.flows(observation))
        return bool(reach < self._forecaster.needed(observation) - self._forecaster.sizes.slack_mw)

    def _plan(self, observation: Observation) -> Planned:
        period, chain = observation.period, self._forecaster.demand
        recourse = min(self._day // 2, len(chain.levels) - period - 1)
        if period % self._day or recourse < 1:
            return super()._plan(observation)
        problem = self._forecaster.problem(observation, self._plan_periods)
        known = chain.window(period, observation.demand_state, self._plan_periods)
        scenarios = chain_scenarios(
            known, self._effort.scenarios, recourse, np.random.default_rng(period), observation.hour_ahead
        )
        settings = replace(self._effort.plan_settings(problem, GAP), heuristics=("ctd", "cti"))
        options = TwoStageOptions(most_iterations=self._effort.cut_rounds)
        schedule = plan_two_stage(problem, problem, agents_of(problem), scenarios, settings, options, Deadline())
        return ActivePlan.of(period, problem, schedule), None
