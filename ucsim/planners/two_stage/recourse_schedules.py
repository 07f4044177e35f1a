"""A real recourse for a first-stage schedule in every scenario. Their costs bound its value from above."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.errors import NoSolutionError
from ucsim.formulation.fleet import FREE, OFF, ON
from ucsim.formulation.milp import solve_milp
from ucsim.formulation.problem import Candidate, Problem
from ucsim.planners.best_so_far import PlanSettings, is_small
from ucsim.planners.methods import plan_by_duals
from ucsim.planners.two_stage.recourse import alike_in_turn
from ucsim.planners.two_stage.stages import Stages
from ucsim.planners.windows import pending_at, thermal_window
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme

_NODES = 200
_FINER = 4  # a recourse gets only 1/4 of the gap, because the first stage and the bound need the rest


class NoRecourse(NamedTuple):
    """The scenario in which no recourse was found."""

    scenario: int


class _EarlyOutputs(NamedTuple):
    """A coupling that fixes the outputs before the recourse time."""

    mw: Floats

    def add(self, programme: Programme, output: Ints, is_elastic: bool) -> None:
        programme.rows(self.mw.shape, [(1.0, output[:, : self.mw.shape[1]])], self.mw, self.mw)

    def assess(self, output: Floats) -> tuple[float, Floats]:
        missed = np.zeros(output.shape[1])
        missed[: self.mw.shape[1]] = np.abs(output[:, : self.mw.shape[1]] - self.mw).max(axis=0)
        return 0.0, missed


class RecourseSearch:
    """Finds recourses for one first-stage schedule.

    Each is assessed over the whole horizon, because a stop at the recourse time lowers the reserve just before it.
    """

    def __init__(self, stages: Stages, schedule: Candidate, gap: float, deadline: Deadline) -> None:
        self._stages, self._schedule, self._deadline = stages, schedule, deadline
        self._tau = stages.scenarios.recourse
        self._early = _EarlyOutputs(schedule.outputs[:, : self._tau])
        self._effort = StoppingRule(gap / _FINER, nodes=_NODES, deadline=deadline)

    def run(self, floors: Floats, allowance: float, known: Mapping[int, Candidate]) -> list[Candidate] | NoRecourse:
        """A recourse for each scenario. One is good enough once it costs at most `allowance` more than its floor."""
        recourses: dict[int, Candidate] = {}
        previous = self._schedule
        unclosed_gaps: list[float] = []
        for index in alike_in_turn(self._stages.scenarios):
            problem = replace(self._stages.scenario(index), coupling=self._early)
            # A gap that a full search left in other scenarios is likely a duality gap, so no search closes it here.
            target = floors[index] + max(allowance, float(np.median(unclosed_gaps)) if unclosed_gaps else 0.0)
            best = None
            for candidate in self._candidates(problem, known.get(index, previous)):
                if candidate and candidate.is_feasible and (best is None or candidate.cost < best.cost):
                    best = candidate
                if best and (best.cost <= target or self._deadline.has_passed):
                    break
            if best is None:
                best = self._any_recourse(problem)
            if best is None:
                return NoRecourse(index)
            if best.cost > target:
                unclosed_gaps.append(best.cost - floors[index])
            recourses[index] = best
            previous = best
        return [recourses[index] for index in range(len(recourses))]

    def _candidates(self, problem: Problem, similar: Candidate) -> Iterator[Candidate | None]:
        """Possible recourses, the quickest to find first. `similar` is the recourse of a similar scenario."""
        schedule = self._schedule
        # On a network, only a dispatch can tell what the buses do in another scenario.
        for known in () if problem.lines else (similar, schedule):
            yield problem.assess(known.on, known.output, known.plants)
        dispatched = self._dispatch(problem, similar.on)
        yield dispatched
        if (similar.on != schedule.on).any():
            yield self._dispatch(problem, schedule.on)
        if self._deadline.has_passed:
            return
        if is_small(problem):
            yield solve_milp(problem, self._open_statuses(problem), self._effort, start=similar.on).candidate
        elif (replanned := self._planned_anew(problem, dispatched or similar)) is not None:
            yield self._dispatch(problem, replanned)
            agreed = np.where((replanned == similar.on) & (replanned == schedule.on), replanned, FREE)
            yield solve_milp(problem, agreed, self._effort, start=similar.on).candidate

    def _dispatch(self, problem: Problem, on: Bools) -> Candidate | None:
        """It runs even when time is up, as a schedule without a recourse is no plan."""
        return solve_milp(problem, on.astype(np.int64), replace(self._effort, deadline=None), is_elastic=True).candidate

    def _any_recourse(self, problem: Problem) -> Candidate | None:
        """The first feasible recourse of a MILP with no limit on nodes. None only if there is none or time is up."""
        if self._deadline.has_passed:
            return None
        stopping = replace(self._effort, good_enough=np.inf, nodes=None)
        candidate = solve_milp(problem, self._open_statuses(problem), stopping).candidate
        return candidate if candidate and candidate.is_feasible else None

    def _open_statuses(self, problem: Problem) -> Ints:
        """The forced statuses of any recourse: a unit with output before the recourse time must be on then.

        A unit with notice also keeps the orders that the first stage has placed by then, and no others.
        """
        fleet, tau, on = problem.fleet, self._tau, self._schedule.on
        forced = fleet.forced()
        forced[:, :tau][on[:, :tau] & (self._schedule.output[:, :tau] > problem.sizes.slack_mw)] = ON
        pending = pending_at(tau, fleet, on)
        for i in fleet.units["notice"].nonzero()[0].tolist():
            settled = tau + (0 if on[i, tau - 1] else pending[i] or fleet.units["notice"][i])
            forced[i, :settled] = np.where(on[i, :settled], ON, OFF)
        return forced

    def _planned_anew(self, problem: Problem, guess: Candidate) -> Bools | None:
        """A commitment planned from the units' state at the recourse time, while the plants run as in `guess`."""
        tau = self._tau
        if not len(problem.fleet.units):
            return None
        rest = thermal_window(problem, self._schedule._replace(plants=guess.plants), slice(tau, None))
        try:
            best = plan_by_duals(rest, PlanSettings(self._effort.gap, ("ctd", "dive"), searches=0), self._deadline).best
        except NoSolutionError:
            return None  # the plants were fixed here, so the scenario itself may still be feasible
        return np.hstack([self._schedule.on[:, :tau], best.on]) if best else None
