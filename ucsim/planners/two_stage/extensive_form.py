"""A two-stage problem as one MILP. It settles a small one, and explains an infeasible one."""

from collections.abc import Sequence
from functools import partial
from typing import NoReturn

import numpy as np

from ucsim.errors import NoSolutionError
from ucsim.formulation.milp import Formulation, JointSolution, solve_milp, solve_together
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.costs.gaps import SOLVER_TOLERANCE
from ucsim.planners.infeasibility import explain_infeasible
from ucsim.planners.two_stage.stages import Stages
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme

_EXPLAINING_GAP, _EXPLAINING_NODES = 1e-3, 1000


def solve_extensive_form(
    stages: Stages, stopping: StoppingRule, start: Sequence[Candidate] = (), is_elastic: bool = False
) -> JointSolution:
    """The schedules, like `start`, are the first stage's, then each scenario's. Elastic ones may miss hard limits."""
    problems = [stages.first, *map(stages.scenario, range(len(stages)))]
    gap = max(stopping.gap, SOLVER_TOLERANCE)
    return solve_together(partial(_extensive_form, stages, problems, gap, is_elastic), stopping, start)


def _extensive_form(stages: Stages, problems: list[Problem], gap: float, is_elastic: bool) -> list[Formulation]:
    """`problems` are the first stage's, then each scenario's."""
    programme, fleet, tau = Programme(stages.first.scale), stages.first.fleet, stages.scenarios.recourse
    parts = [first := Formulation.whole(programme, problems[0], gap, False, 1.0)]
    early = first.outputs()[:, :tau]
    notice, periods = fleet.units["notice"][first.active, None], np.arange(fleet.periods)
    for problem, probability in zip(problems[1:], stages.scenarios.probability, strict=True):
        parts.append(part := Formulation.whole(programme, problem, gap, is_elastic, probability))
        # Non-anticipativity: before the recourse time, the scenario has the first stage's outputs. A unit with notice
        # also has its statuses, and the starts that are ordered by then.
        programme.rows(early.shape, [(1.0, early), (-1.0, part.outputs()[:, :tau])], 0, 0)
        for ours, theirs, until in (
            (first.thermal.on, part.thermal.on, tau),
            (first.thermal.start, part.thermal.start, tau + notice),
        ):
            programme.rows(ours.shape, [(1.0, ours), (-1.0, theirs)], 0, 0, where=(notice > 0) & (periods < until))
    return parts


def require_feasible(problem: Problem, deadline: Deadline) -> None:
    """Raise, and say why, if the problem is proven infeasible."""
    if solve_milp(problem, problem.fleet.forced(), StoppingRule(1.0, np.inf, deadline=deadline)).bound == np.inf:
        explain_infeasible(problem, deadline)


def explain_conflict(stages: Stages, deadline: Deadline) -> NoReturn:
    """Raise, for scenarios that can each be served but are proven to share no first stage with the forecast."""
    numbers = ", ".join(map(str, sorted(stages.numbers)))
    noun = "scenarios" if len(stages) > 1 else "scenario"
    message = f"infeasible: no first stage keeps the forecast and {noun} {numbers} within the band"
    stopping = StoppingRule(_EXPLAINING_GAP, nodes=_EXPLAINING_NODES, deadline=deadline)
    nearest = solve_extensive_form(stages, stopping, is_elastic=True).schedules[1:]
    for number, recourse in zip(stages.numbers, nearest, strict=False):
        for t in np.flatnonzero(recourse.short + recourse.over):
            missed = max(recourse.short[t], recourse.over[t])
            side = "short" if recourse.short[t] > recourse.over[t] else "over"
            raise NoSolutionError(
                f"{message}; the nearest found leaves scenario {number} {missed:.6g} MW {side} in period {t}"
            )
    raise NoSolutionError(message)
