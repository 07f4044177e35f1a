"""The policy `two-stage`: each day the two-stage planner's first stage, then a re-plan at the recourse time."""

from dataclasses import replace

import numpy as np

from ucsim.agents.panel import panel_of
from ucsim.agents.planners.bracket import quick_settings
from ucsim.agents.planners.two_stage import TwoStageOptions, plan_two_stage
from ucsim.model.case import Case
from ucsim.policies.day_ahead import GAP, DayAhead, Planned
from ucsim.policies.following import Course
from ucsim.policies.protocol import Control
from ucsim.scenarios.forecasts import chain_scenarios
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Observation
from ucsim.solvers.deadline import Deadline

_SCENARIOS = 20
_LEAD_HOURS = 2
_OPTIONS = TwoStageOptions(most_iterations=3)


class TwoStage(DayAhead):
    """The recourse time comes shortly before the day's peak of net demand: that is when news is worth most."""

    def __init__(self, case: Case, margin: float, control: Control) -> None:
        super().__init__(case, margin, control)
        chain, lead = self._forecaster.demand, round(_LEAD_HOURS / case.period_hours)
        net = chain.forecast(0, chain.initial_state, case.time_periods)[0] - case.renewable_range()[1]
        days = [net[start : start + self._day] for start in range(0, len(net), self._day)]
        # A peak at the very start of a day is covered by that day's first stage.
        self._recourse = [int(day[len(day) // 4 :].argmax()) + len(day) // 4 - lead for day in days]
        self._recourse = [min(max(own, 1), len(day) - 1) for own, day in zip(self._recourse, days, strict=True)]

    def _is_due(self, period: int) -> bool:
        return period % self._day in (0, self._recourse[period // self._day])

    def _plan(self, observation: Observation) -> Planned:
        period, chain = observation.period, self._forecaster.demand
        if period % self._day or (recourse := self._recourse[period // self._day]) < 1:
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
