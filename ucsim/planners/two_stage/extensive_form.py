"""A two-stage problem as one MILP. It settles a small one, and explains an infeasible one."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from ucsim.errors import NoSolutionError
from ucsim.formulation.milp import FixedAgents, Formulation, solve_milp
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.gaps import SOLVER_TOLERANCE
from ucsim.planners.infeasibility import explain_infeasible
from ucsim.planners.two_stage.stages import Stages
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import Effort
from ucsim.solvers.programme import Programme

_TANGENTS_FINER = 10  # than the gap
_EXPLAINING_GAP, _EXPLAINING_NODES = 1e-3, 1000


class Extensive(NamedTuple):
    schedules: list[Candidate]
    """The first stage's, then each scenario's recourse. Empty if none were found."""
    bound: float
    """Infinite if the problem is infeasible."""


def solve_extensive_form(
    stages: Stages, effort: Effort, start: Sequence[Candidate] = (), is_elastic: bool = False
) -> Extensive:
    """`start` is ordered as the result's schedules. If elastic, the scenarios may miss their hard limits."""
    problems = [stages.first, *map(stages.scenario, range(len(stages)))]
    bound = -np.inf
    while True:
        programme, parts = _extensive_form(stages, problems, max(effort.gap, SOLVER_TOLERANCE), is_elastic)
        hints = [(known.on[part.active], part.thermal.on) for known, part in zip(start, parts, strict=False)]
        solution = programme.solve(effort, hints)
        bound = max(bound, solution.bound)
        schedules = [] if solution.values is None else [part.read(solution)[0] for part in parts]
        # As in any MILP, line limits are added once they are broken.
        added = [problem.watch_overloads(schedule) for problem, schedule in zip(problems, schedules, strict=False)]
        if not any(added) or (effort.deadline and effort.deadline.has_passed):
            return Extensive(schedules, bound)


def _extensive_form(
    stages: Stages, problems: list[Problem], gap: float, is_elastic: bool
) -> tuple[Programme, list[Formulation]]:
    """`problems` are the first stage's, then each scenario's."""
    programme, fleet = Programme(stages.first.scale), stages.first.fleet
    forced, tau = fleet.forced(), stages.scenarios.recourse

    def add(problem: Problem, weight: float, may_miss: bool) -> Formulation:
        nothing, accuracy = FixedAgents.only({}, forced.shape), gap / _TANGENTS_FINER
        return Formulation(programme, problem.with_exact_storage(None), forced, nothing, accuracy, may_miss, weight)

    parts = [first := add(problems[0], 1.0, False)]
    early = first.outputs()[:, :tau]
    notice, periods = fleet.units["notice"][first.active, None], np.arange(fleet.periods)
    for problem, probability in zip(problems[1:], stages.scenarios.probability, strict=True):
        parts.append(part := add(problem, probability, is_elastic))
        # Non-anticipativity: before the recourse time, the scenario has the first stage's outputs. A unit with notice
        # also has its statuses, and the starts that are ordered by then.
        programme.rows(early.shape, [(1.0, early), (-1.0, part.outputs()[:, :tau])], 0, 0)
        for ours, theirs, until in (
            (first.thermal.on, part.thermal.on, tau),
            (first.thermal.start, part.thermal.start, tau + notice),
        ):
            programme.rows(ours.shape, [(1.0, ours), (-1.0, theirs)], 0, 0, where=(notice > 0) & (periods < until))
    return programme, parts


def require_feasible(problem: Problem, deadline: Deadline) -> None:
    """Raise, and say why, if the problem is proven infeasible."""
    if solve_milp(problem, problem.fleet.forced(), Effort(1.0, np.inf, deadline=deadline)).bound == np.inf:
        explain_infeasible(problem, deadline)


def explain_conflict(stages: Stages, deadline: Deadline) -> NoReturn:
    """Raise, for scenarios that can each be served but are proven to share no first stage with the forecast."""
    numbers = ", ".join(map(str, sorted(stages.numbers)))
    noun = "scenarios" if len(stages) > 1 else "scenario"
    message = f"infeasible: no first stage keeps the forecast and {noun} {numbers} within the band"
    effort = Effort(_EXPLAINING_GAP, nodes=_EXPLAINING_NODES, deadline=deadline)
    nearest = solve_extensive_form(stages, effort, is_elastic=True).schedules[1:]
    for number, recourse in zip(stages.numbers, nearest, strict=False):
        for t in np.flatnonzero(recourse.short + recourse.over):
            missed = max(recourse.short[t], recourse.over[t])
            side = "short" if recourse.short[t] > recourse.over[t] else "over"
            raise NoSolutionError(
                f"{message}; the nearest found leaves scenario {number} {missed:.6g} MW {side} in period {t}"
            )
    raise NoSolutionError(message)
