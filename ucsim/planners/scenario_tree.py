"""A tiny case's best policy under full control, as one MILP over every path of its demand chain.

Each path has a copy of the problem, and copies must decide alike until their paths part. Every policy gives such a set
of schedules, so the MILP's bound holds for every policy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formulation.milp import FixedAgents, Formulation
from ucsim.formulation.problem import Candidate, Problem
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.highs import Effort
from ucsim.solvers.programme import Programme, Term

_TANGENTS_FINER = 10  # than the gap


class Tree(NamedTuple):
    paths: Ints
    """States by [path, period], in lexical order."""
    chance: Floats

    @staticmethod
    def of(demand: MarkovDemand, most_paths: int) -> "Tree | None":
        """None if more paths than that can occur."""
        paths, chance = np.array([[demand.initial_state]]), np.ones(1)
        for matrix in demand.transition:
            before, state = matrix[paths[:, -1]].nonzero()
            if len(before) > most_paths:
                return None
            paths, chance = np.column_stack([paths[before], state]), chance[before] * matrix[paths[before, -1], state]
        return Tree(paths[:, 1:], chance)

    def shared_periods(self) -> Ints:
        """For each path after the first: in how many periods it runs together with the path before it."""
        return np.asarray((self.paths[1:] != self.paths[:-1]).argmax(axis=1))


class TreeSolution(NamedTuple):
    schedules: list[Candidate]
    """By path. Empty if none were found."""
    bound: float


def solve_tree(tree: Tree, problems: list[Problem], effort: Effort) -> TreeSolution:
    """`problems` are by path."""
    bound = -np.inf
    while True:
        programme = Programme(problems[0].scale)
        copies = [_copy(programme, *each, effort.gap) for each in zip(problems, tree.chance.tolist(), strict=True)]
        for first, second, shared in zip(copies, copies[1:], tree.shared_periods().tolist(), strict=False):
            _decide_alike(programme, first, second, shared)
        solution = programme.solve(effort)
        bound = max(bound, solution.bound)
        schedules = [] if solution.values is None else [copy.read(solution)[0] for copy in copies]
        # As in any MILP, line limits are added once they are broken.
        added = [problem.watch_overloads(schedule) for problem, schedule in zip(problems, schedules, strict=False)]
        if not any(added):
            return TreeSolution(schedules, bound)


def _copy(programme: Programme, problem: Problem, chance: float, gap: float) -> Formulation:
    forced = problem.fleet.forced()
    nothing = FixedAgents.only({}, forced.shape)
    return Formulation(
        programme, problem.with_exact_storage(None), forced, nothing, gap / _TANGENTS_FINER, False, chance
    )


def _decide_alike(programme: Programme, first: Formulation, second: Formulation, shared: int) -> None:
    """Units are switched before a period's demand is known, so also in the period in which the paths part."""
    periods, notice = np.arange(first.problem.fleet.periods), first.problem.fleet.units["notice"][first.active, None]
    for ours, theirs, is_decided in (
        (first.thermal.on, second.thermal.on, periods <= shared),
        (first.thermal.start, second.thermal.start, periods <= shared + notice),
    ):
        programme.rows(ours.shape, [(1.0, ours), (-1.0, theirs)], 0, 0, where=is_decided)
    for (shape, ours_terms), (_, theirs_terms) in zip(_dispatch(first), _dispatch(second), strict=True):
        negated = [(-np.asarray(factor), variables) for factor, variables in theirs_terms]
        programme.rows(shape, [*ours_terms, *negated], 0, 0, where=periods < shared)


def _dispatch(copy: Formulation) -> Iterator[tuple[tuple[int, ...], list[Term]]]:
    """The units' outputs and each of the plants' flows, with the shape of each."""
    yield copy.thermal.on.shape, copy.thermal.output
    for plant in copy.plants.values():
        for terms in plant.detail:
            yield (copy.problem.fleet.periods,), terms
