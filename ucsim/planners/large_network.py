"""Planning on a large network by the LP relaxation: a bound, a dive for a schedule, then branching on large units.

With thousands of buses, each call of a dual's oracle is slow, and so is HiGHS's own search. But few limits bind and few
buses shed, so the LP stays small, and each solve starts from the last one's basis.
"""

import heapq
from itertools import count
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formulation.fleet import OFF, ON
from ucsim.formulation.milp import FixedAgents, Formulation, accuracy_for
from ucsim.formulation.problem import Problem
from ucsim.planners.best_so_far import BestSoFar, PlanSettings
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.solvers.programme import GrowingLp, Programme, Solution

_MOST_UNIT_PERIODS = 20_000  # above this, a dual is quicker than the LP
_MOST_NODES = 1000
_DIVE_EVERY = 16  # nodes
_LARGE_DOUBT = 1e-4  # of all the demand: the fractions of a unit, times its capacity, that are worth trying both ways
_WHOLE = 1e-6
_FIXED_AT_ONCE = 0.4  # of the fractional statuses, in a step of a dive


def suits_the_relaxation(problem: Problem) -> bool:
    """Whether the network is large, and statuses are all that is discrete."""
    fleet = problem.fleet
    if not (problem.lines and problem.lines.is_large) or problem.coupling or fleet.limits.size > _MOST_UNIT_PERIODS:
        return False
    return fleet.rules is None and all(plant.is_convex for plant in problem.plants)


def search_by_relaxation(problem: Problem, so_far: BestSoFar, settings: PlanSettings) -> None:
    """Records bounds, schedules and prices. It branches only if the settings allow a search until the gap is proven."""
    search = _Search(problem, so_far)
    root = search.solve(search.forced)
    if root.prices is None:
        return
    so_far.record("relaxation", bound=root.bound)
    so_far.prices, so_far.dual_value = root.prices, root.bound
    search.dive(root)
    if not so_far.is_done:
        search.dive(root, is_careful=True)
    if settings.searches is None:
        search.branch(root)


class _Node(NamedTuple):
    """The arrays are by [unit with variables, period]."""

    forced: Ints
    bound: float
    on: Floats
    prices: MarketPrices | None
    """None if the LP has no solution."""

    @property
    def doubt(self) -> Floats:
        """How far each status is from a whole number."""
        distance = np.minimum(self.on, 1 - self.on)
        return np.asarray(distance * (distance > _WHOLE))

    @property
    def cost(self) -> float:
        return np.inf if self.prices is None else self.bound


class _Search:
    def __init__(self, problem: Problem, so_far: BestSoFar) -> None:
        self._problem, self._so_far = problem, so_far
        programme, forced = Programme(problem.scale), problem.fleet.forced()
        nothing, accuracy = FixedAgents.only({}, forced.shape), accuracy_for(so_far.gap)
        self._model = Formulation(
            programme, problem, forced, nothing, accuracy, True, elastic_price=problem.elastic_price
        )
        self._lp, self._on = GrowingLp(programme), self._model.thermal.on
        self.forced = self._applied = forced[self._model.active]
        self._capacity = problem.fleet.units["maximum"][self._model.active, None]

    def solve(self, forced: Ints) -> _Node:
        assert self._problem.lines is not None
        solution = self._solution(forced)
        if solution.values is None:
            return _Node(forced, solution.bound, np.zeros(forced.shape), None)
        energy, requirements, by_limit = self._model.duals(solution)
        priced = {limit: by_limit[k] for limit, k in self._problem.lines.watched.items() if by_limit[k].any()}
        return _Node(forced, solution.bound, solution.of([(1.0, self._on)]), MarketPrices(energy, requirements, priced))

    def dive(self, node: _Node, is_careful: bool = False) -> None:
        """Settle the fractional statuses, and record the schedule. It gives up once it cannot beat the best.

        A quick dive keeps all that is on, and turns on a share of the rest at each step. A careful one first tries each
        large unit both ways.
        """
        large = _LARGE_DOUBT * self._problem.demand.sum()
        if not is_careful:
            node = node._replace(forced=np.where(node.on > 1 - _WHOLE, ON, node.forced))
        while node.doubt.any() and node.cost < self._so_far.cost:
            if self._so_far.deadline.has_passed and self._so_far.cost < np.inf:
                return
            quick = None
            if not is_careful or (self._capacity * node.doubt).sum(axis=1).max() < large:
                least = min(np.quantile(node.on[node.doubt > 0], 1 - _FIXED_AT_ONCE), 0.5)
                quick = self.solve(np.where((node.doubt > 0) & (node.on >= least), ON, node.forced))
            node = quick if quick and quick.prices else self._children(node)[0]
        if node.cost < self._so_far.cost:
            self._record(np.where(node.on > 0.5, ON, OFF))

    def branch(self, root: _Node) -> None:
        """Best first. The least bound of the nodes that are left is one on the whole problem."""
        so_far, order = self._so_far, count()
        nodes = [(root.bound, next(order), root)]
        for visited in range(1, _MOST_NODES):
            bound, _, node = heapq.heappop(nodes)
            if so_far.is_done or not node.doubt.any():
                return
            children = self._children(node)
            for child in children:  # one that HiGHS could not solve keeps its parent's bound
                heapq.heappush(nodes, (max(bound, child.bound), next(order), child))
            if nodes[0][0] == np.inf:
                return
            so_far.record("branching", bound=nodes[0][0])
            if not so_far.is_done and (visited % _DIVE_EVERY == 0 or not children[0].doubt.any()):
                self.dive(children[0], is_careful=True)

    def _children(self, node: _Node) -> list[_Node]:
        """The cheaper first. It is about the unit with the most MW in doubt, in the period in which that costs most."""
        assert node.prices is not None
        unit = int((self._capacity * node.doubt).sum(axis=1).argmax())
        period = (node.doubt[unit] * (np.abs(node.prices.energy) + self._problem.sizes.price)).argmax()
        on, off = node.forced.copy(), node.forced.copy()
        on[unit, period], off[unit, period] = ON, OFF
        return sorted((self.solve(on), self.solve(off)), key=attrgetter("cost"))

    def _solution(self, forced: Ints) -> Solution:
        assert self._model.network is not None
        changed = forced != self._applied
        self._lp.bound(self._on[changed], forced[changed] == ON, forced[changed] != OFF)
        self._applied = forced
        return self._model.network.solve_lazily(self._lp)

    def _record(self, statuses: Ints) -> None:
        """Their dispatch, with each storage held to one direction wherever it would waste energy by using both."""
        assert self._model.network is not None
        barred: list[tuple[Ints, Floats]] = []
        while (solution := self._solution(statuses)).values is not None and not self._model.network.misses(solution):
            candidate, duals = self._model.read(solution)
            if not self._problem.wastes_in_storage(candidate):
                self._so_far.record("heuristic", candidate)
                if self._so_far.best is candidate and not self._problem.fleet.pieces["a"].any():
                    self._so_far.dispatch_duals = duals
                break
            if not len(lesser := self._lesser_directions(solution)):
                break
            barred.append((lesser, self._lp.upper_bounds(lesser)))
            self._lp.bound(lesser, 0 * lesser, 0 * lesser)
        for variables, high in barred:
            self._lp.bound(variables, 0 * high, high)

    def _lesser_directions(self, solution: Solution) -> Ints:
        lesser = [np.zeros(0, np.int64)]
        for variables in self._model.plants.values():
            if variables.directions:
                charge, discharge = (solution.of([(1.0, each)]) for each in variables.directions)
                lesser.append(np.where(charge < discharge, *variables.directions)[np.minimum(charge, discharge) > 0])
        return np.concatenate(lesser)
