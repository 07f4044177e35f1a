"""The policy `deterministic`: one plan for expected demand with a reserve margin, followed to the end."""

from ucsim.agents.planners.bracket import quick_settings
from ucsim.agents.planners.day_ahead import plan_by_bundle
from ucsim.model.case import Case
from ucsim.policies.following import Course, Follower, Forecaster
from ucsim.policies.protocol import Control
from ucsim.sim.simulator import Simulator
from ucsim.solvers.deadline import Deadline

_GAP = 0.003


class Deterministic(Follower):
    def __init__(self, case: Case, course: Course, control: Control) -> None:
        super().__init__(case, control)
        self.follow(course)


def planned_course(case: Case, margin: float) -> Course:
    problem = Forecaster(case, margin).problem(Simulator(case).observe(), case.time_periods)
    return Course.of(0, problem, plan_by_bundle(problem, quick_settings(problem, _GAP), Deadline()).schedule())
