"""The day-ahead planners: a bound from a dual, then as much primal work as the gap needs; or one MILP."""

import numpy as np

from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.agents.scheduling.answers import Agents
from ucsim.formulation.milp import redispatch, solve_milp
from ucsim.formulation.problem import Problem
from ucsim.planners.best_so_far import GAP_MARGIN, BestSoFar, PlanSettings
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.duals.space_time import SpaceTime
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.planners.gap_closing import recover
from ucsim.planners.infeasibility import explain_infeasible
from ucsim.planners.large_network import search_by_relaxation, suits_the_relaxation
from ucsim.planners.recovery import Recovery
from ucsim.solvers.bundle import Iterate
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule

_MOST_LINE_ROUNDS = 8
_DUAL_SHARE = 0.6  # of a time limit. A bound is of no use without a schedule


def plan_by_duals(
    problem: Problem,
    settings: PlanSettings,
    deadline: Deadline,
    agents: Agents | None = None,
    start: MarketPrices | None = None,
) -> BestSoFar:
    """Solve the Lagrangian dual of balance, requirements and line limits for a bound, then recover a schedule.

    Give `agents` if the problem's agents already exist, as on workers. `start` are the prices to start from. The
    problem is left as it was, so the result does not depend on earlier plans.
    """
    so_far = BestSoFar(settings.gap, deadline, problem.sizes.negligible_cost)
    _search_by_duals(problem.with_own_limits(), settings, so_far, agents, start)
    return so_far


def plan_by_bundle(problem: Problem, settings: PlanSettings, so_far: BestSoFar, agents: Agents) -> None:
    """The method `bundle`. On a network, its prices are those of the final dispatch, by bus."""
    problem = problem.with_own_limits()
    _search_by_duals(problem, settings, so_far, agents, None)
    if problem.lines:
        _price_dispatch(problem, so_far)


def _search_by_duals(
    problem: Problem, settings: PlanSettings, so_far: BestSoFar, agents: Agents | None, start: MarketPrices | None
) -> None:
    if not _is_enough_to_relax(problem, settings, so_far):
        start = so_far.prices or start or first_prices(problem)
        with so_far.deadline.sharing(_DUAL_SHARE):
            dual, state = solve_spatial_dual(problem, agents or agents_of(problem), start, so_far, settings)
        _recover(problem, dual, state, so_far, settings)


def _is_enough_to_relax(problem: Problem, settings: PlanSettings, so_far: BestSoFar) -> bool:
    """Search by the LP relaxation, if that suits the problem. Returns whether no dual is needed after it."""
    if not suits_the_relaxation(problem):
        return False
    search_by_relaxation(problem, so_far, settings)
    return so_far.is_done and so_far.cost < np.inf


def solve_spatial_dual(
    problem: Problem,
    agents: Agents,
    start: MarketPrices,
    so_far: BestSoFar,
    settings: PlanSettings,
) -> tuple[SpatialDual, Iterate]:
    """On a network, watch the limits that its pseudo-schedule breaks, and solve again, until the bound settles."""
    if problem.lines:
        problem.lines.watch_priced(start.lines)
    for _ in range(_MOST_LINE_ROUNDS):
        dual, before = SpatialDual(problem, agents, start), so_far.bound
        state = _solve_dual(dual, so_far, settings)
        has_settled = so_far.bound - before <= settings.accuracy * abs(so_far.bound)
        if has_settled or so_far.deadline.has_passed or not dual.watch_overloads():
            break
        start = dual.prices(state.centre)
    return dual, state


def plan_by_space_time(problem: Problem, settings: PlanSettings, so_far: BestSoFar, agents: Agents) -> None:
    """Plan with the space-time dual, which also prices the line limits.

    While the pseudo-schedule breaks limits that the dual did not have, they are added and the dual is solved again
    from its last multipliers.
    """
    if not _is_enough_to_relax(problem, settings, so_far):
        with so_far.deadline.sharing(_DUAL_SHARE):
            dual, state = _solve_space_time_dual(problem, agents, so_far, settings)
        _recover(problem, dual, state, so_far, settings)
    if problem.lines:
        _price_dispatch(problem, so_far)


def _solve_space_time_dual(
    problem: Problem, agents: Agents, so_far: BestSoFar, settings: PlanSettings
) -> tuple[SpatialDual, Iterate]:
    lines, prices, earlier = problem.lines, first_prices(problem), None
    for _ in range(_MOST_LINE_ROUNDS):
        extension = SpaceTime(problem, earlier)
        limit_count = len(lines.limits) if lines else 0
        dual = SpatialDual(problem, agents, prices, extension)
        state = _solve_dual(dual, so_far, settings)
        if not (lines and dual.watch_overloads()) or len(lines.limits) == limit_count or so_far.deadline.has_passed:
            break
        prices, earlier = dual.prices(state.centre), dual.multipliers(state.centre)
    return dual, state


def plan_by_milp(problem: Problem, settings: PlanSettings, so_far: BestSoFar) -> None:
    deadline = so_far.deadline
    result = solve_milp(problem, problem.fleet.forced(), StoppingRule(GAP_MARGIN * settings.gap, deadline=deadline))
    if result.bound == np.inf:
        explain_infeasible(problem, deadline)
    so_far.record("milp", result.candidate, result.bound)
    _price_dispatch(problem, so_far)


def _solve_dual(dual: SpatialDual, so_far: BestSoFar, settings: PlanSettings) -> Iterate:
    """Maximise the dual, record its bounds and its final prices, and return the last iterate."""
    for state in dual.solve(settings.accuracy, settings.most_calls, so_far.deadline):
        so_far.record("bundle", bound=state.bound)
    so_far.prices, so_far.dual_value = dual.prices(state.centre), state.value
    so_far.oracle_calls += dual.bundle.calls
    return state


def _recover(problem: Problem, dual: SpatialDual, state: Iterate, so_far: BestSoFar, settings: PlanSettings) -> None:
    recovery = Recovery(problem, dual.pseudo_schedule(), dual.agent_prices(state.centre), so_far.stopping())
    recover(recovery, so_far, settings, state.centre_bound)


def _price_dispatch(problem: Problem, so_far: BestSoFar) -> None:
    """Dispatch the best commitment again, and take that LP's duals as the prices."""
    if so_far.best is None:
        return
    dispatched, duals = so_far.best, so_far.dispatch_duals
    if duals is None:
        final = redispatch(problem, dispatched)
        so_far.record("dispatch", final.candidate)
        dispatched, duals = final.candidate or dispatched, final.duals
    if duals:
        so_far.prices = MarketPrices(duals.energy, duals.requirements)
        if problem.lines and dispatched.buses:
            so_far.bus_prices = problem.lines.bus_prices(duals.energy, duals.lines, dispatched.buses)
