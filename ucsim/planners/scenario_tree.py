"""A tiny case's best policy under full control, as one MILP over every path of its demand chain.

Each path has a copy of the problem, and copies must decide alike until their paths part. Every policy gives such a set
of schedules, so the MILP's bound holds for every policy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formulation.milp import Formulation, JointSolution, solve_together
from ucsim.formulation.problem import Problem
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme, Term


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


def solve_tree(tree: Tree, problems: list[Problem], stopping: StoppingRule) -> JointSolution:
    """`problems` and the schedules are by path."""

    def build() -> list[Formulation]:
        programme, paths = Programme(problems[0].scale), zip(problems, tree.chance.tolist(), strict=True)
        copies = [Formulation.whole(programme, problem, stopping.gap, False, chance) for problem, chance in paths]
        for first, second, shared in zip(copies, copies[1:], tree.shared_periods().tolist(), strict=False):
            _decide_alike(programme, first, second, shared)
        return copies

    return solve_together(build, stopping)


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
