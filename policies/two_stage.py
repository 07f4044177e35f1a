"""The policy `two-stage`: each day the two-stage planner's first stage, then a re-plan at the recourse time."""

from dataclasses import replace

import numpy as np

from ucsim.agents.panel import panel_of
from ucsim.agents.planners.bracket import quick_settings
from ucsim.agents.planners.two_stage import TwoStageOptions, plan_two_stage
from ucsim.policies.day_ahead import GAP, DayAhead, Planned
from ucsim.policies.following import Course
from ucsim.scenarios.forecasts import chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Observation
from ucsim.solvers.deadline import Deadline

_SCENARIOS = 20
_OPTIONS = TwoStageOptions(most_iterations=3)


class TwoStage(DayAhead):
    """The recourse time is the middle of the day."""

    def _is_due(self, period: int) -> bool:
        return period % self._day in (0, self._day // 2)

    def _plan(self, observation: Observation) -> Planned:
        period, chain = observation.period, self._forecaster.demand
        recourse = min(self._day // 2, len(chain.levels) - period - 1)
        if period % self._day or recourse < 1:
            return super()._plan(observation)
        problem, ahead = (
            self._forecaster.problem(observation, 2 * self._day),
            slice(period, period + 2 * self._day),
        )
        known = MarkovDemand(chain.levels[ahead], chain.transition[ahead], observation.demand_state)
        scenarios = chain_scenarios(known, _SCENARIOS, recourse, np.random.default_rng(period))
        settings = replace(quick_settings(problem, GAP), heuristics=("ctd", "cti"))
        result = plan_two_stage(problem, problem, panel_of(problem), scenarios, settings, _OPTIONS, Deadline())
        return Course.of(period, problem, result.schedule), None
