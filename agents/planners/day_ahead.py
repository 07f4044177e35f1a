"""The day-ahead planner: a bound from the bundle method, then as much primal work as the gap needs."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ucsim.agents.planners.recovery import Recovery
from ucsim.agents.planners.spatial import MarketPrices, SpatialDual, first_prices
from ucsim.agents.protocol import Agents
from ucsim.agents.thermal import ThermalAgents
from ucsim.model.arrays import Bools
from ucsim.model.errors import NoSolutionError
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.fleet import FREE
from ucsim.solvers.heuristics import ALL_HEURISTICS, Heuristic
from ucsim.solvers.linear import Effort
from ucsim.solvers.milp import dispatch, solve_milp
from ucsim.solvers.problem import Candidate, Problem, raise_if_missed

_MOST_CALLS = 400
_FINEST_GAP = 1e-6  # the solvers' own tolerances are about this
_SEARCH_NODES = 200
_SMALL_UNIT_PERIODS = 300
_GAP_MARGIN = 0.9  # HiGHS sees quadratic costs by tangents, so it must close a little more than is asked


@dataclass(frozen=True)
class Settings:
    gap: float = 0.01
    heuristics: tuple[Heuristic, ...] = ALL_HEURISTICS
    searches: int | None = None
    """The most restricted MILPs to run. With None, they widen until the gap is proven."""


def quick_settings(problem: Problem, gap: float) -> Settings:
    """For plans made many times over: a MILP runs only where it is small, and never against a clock."""
    return Settings(gap, ("ctd", "dive"), searches=int(problem.fleet.limits.size <= _SMALL_UNIT_PERIODS))


class PlanStep(NamedTuple):
    stage: str
    seconds: float
    lower_bound: float
    cost: float
    """Of the best feasible schedule so far."""


@dataclass
class Bracket:
    """The best schedule and the best bound so far."""

    gap: float
    deadline: Deadline
    bound: float = -np.inf
    best: Candidate | None = None
    prices: MarketPrices | None = None
    oracle_calls: int = 0
    log: list[PlanStep] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return self.best.cost if self.best and self.best.is_feasible else np.inf

    @property
    def is_closed(self) -> bool:
        return self.cost < np.inf and self.cost - self.bound <= max(self.gap, _FINEST_GAP) * abs(self.cost)

    @property
    def is_done(self) -> bool:
        return self.is_closed or self.deadline.has_passed

    @property
    def good_enough(self) -> float:
        """The cost at which the present bound proves the gap."""
        return self.bound + _GAP_MARGIN * self.gap * abs(self.bound)

    def record(self, stage: str, candidate: Candidate | None = None, bound: float = -np.inf) -> None:
        if candidate and (not self.best or _rank(candidate) < _rank(self.best)):
            self.best = candidate
        self.bound = min(max(self.bound, bound), self.cost)
        self.log.append(PlanStep(stage, self.deadline.elapsed, self.bound, self.cost))


def _rank(candidate: Candidate) -> tuple[bool, float]:
    return not candidate.is_feasible, candidate.cost


def plan_by_bundle(
    problem: Problem,
    settings: Settings,
    deadline: Deadline,
    agents: Agents | None = None,
    start: MarketPrices | None = None,
) -> Bracket:
    """`agents` are the problem's, where they are hosted elsewhere. `start` is a hot start."""
    thermal, bracket = ThermalAgents(problem.fleet), Bracket(settings.gap, deadline)
    dual = SpatialDual(problem, agents or thermal, start or first_prices(problem))
    for state in dual.solve(max(settings.gap / 30, 1e-6), _MOST_CALLS, deadline):
        bracket.record("bundle", bound=state.bound)
    bracket.prices, bracket.oracle_calls = dual.prices(state.centre), dual.bundle.calls
    effort = Effort(settings.gap / 4, bracket.good_enough, _SEARCH_NODES, deadline)
    recovery = Recovery(problem, thermal, dual.pseudo_schedule(), bracket.prices, effort)
    recover(recovery, bracket, settings, state.value)
    return bracket


def recover(recovery: Recovery, bracket: Bracket, settings: Settings, dual_value: float) -> None:
    """`dual_value` is the proven dual value at the recovery's prices."""
    # Even when time is up, one heuristic runs: it is quick, and there may be no schedule yet.
    for candidate in recovery.candidates(settings.heuristics):
        bracket.record("heuristic", candidate)
        if bracket.is_done and candidate.is_feasible:
            return
    if settings.searches != 0 and not bracket.is_done:
        _search_undecided(recovery, bracket)
    if settings.searches is None and not bracket.is_done:
        _search_until_proven(recovery, bracket, dual_value)


def _search_undecided(recovery: Recovery, bracket: Bracket) -> None:
    """A small MILP over the statuses on which the pseudo-schedule and the best schedule do not all agree."""
    pseudo, count = recovery.pseudo, len(recovery.problem.fleet.units)
    on = bracket.best.on if bracket.best else pseudo.commitment[:count] > 0.5
    is_open = pseudo.undecided[:count] | (on != (pseudo.commitment[:count] > 0.5))
    frozen = recovery.frozen(on)
    frozen = frozen and frozen._replace(units=frozen.units & ~is_open.any(axis=1))
    found = solve_milp(
        recovery.problem,
        np.where(is_open, FREE, on),
        recovery.effort,
        is_elastic=True,
        frozen=frozen,
        start=on,
    )
    bracket.record("search", found.candidate)
    if found.candidate and not bracket.is_done:
        bracket.record("dispatch", dispatch(recovery.problem, found.candidate.on).candidate)


def _search_until_proven(recovery: Recovery, bracket: Bracket, dual_value: float) -> None:
    """MILPs over the statuses that are cheapest to flip at the final prices, on ever wider sets.

    A schedule that flips a status left fixed costs at least the dual value plus that status's flip cost. So
    the lesser of that sum and the MILP's bound is a bound for the whole problem.
    """
    problem, (base, flip_cost) = recovery.problem, recovery.flip_costs()
    ranked = np.sort(flip_cost[flip_cost < np.inf])
    count = max(2 * int(recovery.pseudo.undecided.sum()), 50)
    while not bracket.is_done:
        needed = (
            bracket.cost - _GAP_MARGIN * bracket.gap * abs(bracket.cost) - dual_value
            if bracket.cost < np.inf
            else np.inf
        )
        is_last = count >= len(ranked) or ranked[count] >= needed
        is_open = flip_cost < (needed if is_last else ranked[count])
        if bracket.best:
            is_open |= bracket.best.on != base
        effort = replace(recovery.effort, good_enough=bracket.good_enough)
        if is_last:
            effort = replace(effort, gap=_GAP_MARGIN * bracket.gap, nodes=None)
        start = bracket.best.on if bracket.best else None
        found = solve_milp(problem, np.where(is_open, FREE, base), effort, start=start)
        outside = dual_value + flip_cost[~is_open].min(initial=np.inf)
        if min(found.bound, outside) == np.inf and bracket.cost == np.inf:
            explain_infeasible(problem, bracket.deadline)
        bracket.record("search", found.candidate, min(found.bound, outside))
        if is_last:
            return
        count *= 3


def plan_by_milp(problem: Problem, settings: Settings, deadline: Deadline) -> Bracket:
    """Prices are the dispatch's duals, with the commitment fixed."""
    bracket = Bracket(settings.gap, deadline)
    found = solve_milp(problem, problem.fleet.forced(), Effort(_GAP_MARGIN * settings.gap, deadline=deadline))
    if found.bound == np.inf:
        explain_infeasible(problem, deadline)
    bracket.record("milp", found.candidate, found.bound)
    if found.candidate:
        final = dispatch(problem, found.candidate.on)
        bracket.record("dispatch", final.candidate)
        if final.energy_prices is not None and final.reserve_prices is not None:
            bracket.prices = MarketPrices(final.energy_prices, final.reserve_prices)
    return bracket


def explain_infeasible(problem: Problem, deadline: Deadline) -> None:
    """Raise, naming the first period that the least infeasible schedule misses."""
    nearest = solve_milp(
        problem, problem.fleet.forced(), Effort(1e-3, deadline=deadline), is_elastic=True
    ).candidate
    if nearest:
        raise_if_missed(nearest.short, nearest.over)
    raise NoSolutionError("infeasible: no schedule meets the units' limits, demand and reserve together")


def best_commitment(bracket: Bracket) -> Bools:
    if bracket.best is None:
        raise NoSolutionError("the planner found no schedule")
    return bracket.best.on
