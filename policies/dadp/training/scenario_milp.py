"""Closing a tiny case's gap outright: a MILP over its scenario tree gives a bound, and a playbook for the policy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ucsim.arrays import Ints
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.case import Case
from ucsim.planners.known_events import KnownEvents
from ucsim.planners.scenario_tree import Tree, solve_tree
from ucsim.policies.dadp.playbook import BestMove, Playbook
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.training.best_trained import BestTrained
from ucsim.policies.protocol import Control
from ucsim.policies.rollouts import Rollouts
from ucsim.scenarios.events import Episodes, Events, Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.solvers.highs import StoppingRule

# These hold at an effort of 1, and more effort loosens them in proportion.
_MOST_STATUSES, _MOST_IN_A_PATH = 6000, 500  # units × periods, summed over the paths and in one
_WIDE_GAP, _WIDE_GAP_IF_CERTAIN = 0.02, 0.002
_NODES = 500

_GAP = 1e-5


class ScenarioMilp:
    """It does nothing unless the case is tiny and no unit can fail."""

    def __init__(self, case: Case, control: Control, trials: Rollouts, effort: int) -> None:
        self._case, self._control, self._trials, self._effort = case, control, trials, effort
        statuses = len(case.units) * case.time_periods
        is_tiny = statuses <= _MOST_IN_A_PATH * effort and Outages.of(case) is None
        self._tree = Tree.of(MarkovDemand.of(case), _MOST_STATUSES * effort // statuses) if is_tiny else None

    def close_if_certain(self, best: BestTrained) -> None:
        """With one path, the MILP is quicker than the stages that it makes needless."""
        if self._tree and len(self._tree.paths) == 1 and best.gap_exceeds(_WIDE_GAP_IF_CERTAIN / self._effort):
            self._close(best, self._tree)

    def close_if_wide(self, best: BestTrained) -> None:
        if self._tree and self._exact_cost(best.policy, self._tree) - best.bound > self._wide_gap * abs(best.cost):
            self._close(best, self._tree)

    @property
    def _wide_gap(self) -> float:
        return _WIDE_GAP / self._effort

    def _close(self, best: BestTrained, tree: Tree) -> None:
        self._tree, known = None, KnownEvents(self._case)
        problems = [known.problem(Events(path)).with_own_limits() for path in tree.paths]
        best.progress("Solving the scenario tree", 0, 1)
        schedules, bound = solve_tree(tree, problems, StoppingRule(_GAP, nodes=_NODES * self._effort))
        if bound > best.bound:
            best.bound, best.note, best.fallback = bound, "The bound is from a MILP over every path of demand.", ""
        if schedules:
            played = zip(tree.paths, problems, schedules, strict=True)
            moves = {key: move for each in played for key, move in self._moves(*each)}
            candidate = best.policy.steered(playbook=Playbook.of(list(moves.values())))
            if (cost := self._exact_cost(candidate, tree)) < self._exact_cost(best.policy, tree):
                best.policy, best.cost = candidate, cost
        best.progress("Solving the scenario tree", 1, 1)

    def _moves(self, path: Ints, problem: Problem, schedule: Candidate) -> Iterator[tuple[bytes, BestMove]]:
        """Each with the history that it ends."""
        simulator, requests, flows = Simulator(self._case), problem.fleet.requests(schedule.on), problem.flows(schedule)
        for t, state in enumerate(path.tolist()):
            move = BestMove(simulator.observe(), requests[:, t], state, schedule.output[:, t], flows[:, t])
            yield path[: t + 1].tobytes(), move
            simulator.commit(move.request, Events(path))
            simulator.dispatch(move.output, move.flows)

    def _exact_cost(self, prices: Prices, tree: Tree) -> float:
        recipe = partial(DadpPolicy, prices=prices, control=self._control)
        return float(
            tree.chance @ np.array([episode.cost for episode in self._trials.run(recipe, Episodes(tree.paths))])
        )
