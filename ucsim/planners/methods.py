"""The day-ahead planners: a bound from a dual, then as much primal work as the gap needs; or one MILP."""

import numpy as np

from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.agents.scheduling.answers import Agents
from ucsim.formulation.milp import redispatch, solve_milp
from ucsim.formulation.problem import Problem
from ucsim.planners.best_so_far import GAP_MARGIN, BestSoFar, PlanSettings
from ucsim.planners.gap_closing import recover
from ucsim.planners.infeasibility import explain_infeasible
from ucsim.planners.recovery import Recovery
from ucsim.planners.space_time import SpaceTime
from ucsim.planners.spatial import MarketPrices, SpatialDual, first_prices
from ucsim.solvers.bundle import Iterate
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import Effort

_MOST_CALLS = 400
_MOST_LINE_ROUNDS = 8


def plan_by_duals(
    problem: Problem,
    settings: PlanSettings,
    deadline: Deadline,
    agents: Agents | None = None,
    start: MarketPrices | None = None,
) -> BestSoFar:
    """Plan on one bus or on a network. The result depends on the arguments alone, and they are left as they were."""
    if problem.lines:
        return plan_by_space_time(problem.with_own_limits(), settings, deadline, agents, start)
    return plan_by_bundle(problem, settings, deadline, agents, start)


def plan_by_bundle(
    problem: Problem,
    settings: PlanSettings,
    deadline: Deadline,
    agents: Agents | None = None,
    start: MarketPrices | None = None,
) -> BestSoFar:
    """Solve the Lagrangian dual of balance and reserve for a bound, then recover a schedule from it.

    Give `agents` if the problem's agents already exist, as on workers. `start` are the prices to start from.
    """
    so_far = BestSoFar(settings.gap, deadline, problem.sizes.negligible_cost)
    dual = SpatialDual(problem, agents or agents_of(problem), start or first_prices(problem))
    _recover(problem, dual, _solve_dual(dual, so_far, settings), so_far, settings)
    return so_far


def plan_by_space_time(
    problem: Problem,
    settings: PlanSettings,
    deadline: Deadline,
    agents: Agents | None = None,
    start: MarketPrices | None = None,
) -> BestSoFar:
    """Plan with the space-time dual, which also prices the line limits.

    While the pseudo-schedule breaks limits that the dual did not have, they are added and the dual is solved again
    from its last multipliers.
    """
    so_far = BestSoFar(settings.gap, deadline, problem.sizes.negligible_cost)
    agents = agents or agents_of(problem)
    lines = problem.lines
    prices, earlier = start or first_prices(problem), None
    for _ in range(_MOST_LINE_ROUNDS):
        extension = SpaceTime(problem, earlier)
        limit_count = len(lines.limits) if lines else 0
        dual = SpatialDual(problem, agents, prices, extension)
        state = _solve_dual(dual, so_far, settings)
        pseudo = dual.pseudo_schedule()
        output = pseudo.blend(pseudo.answers.output)
        if (
            not lines
            or not lines.tighten(lines.injection(output, problem.demand, lines.pro_rata(output, problem.demand)))
            or len(lines.limits) == limit_count
            or deadline.has_passed
        ):
            break
        prices, earlier = dual.prices(state.centre), dual.multipliers(state.centre)
    _recover(problem, dual, state, so_far, settings)
    if lines:
        _price_dispatch(problem, so_far)
    return so_far


def plan_by_milp(problem: Problem, settings: PlanSettings, deadline: Deadline) -> BestSoFar:
    so_far = BestSoFar(settings.gap, deadline, problem.sizes.negligible_cost)
    result = solve_milp(problem, problem.fleet.forced(), Effort(GAP_MARGIN * settings.gap, deadline=deadline))
    if result.bound == np.inf:
        explain_infeasible(problem, deadline)
    so_far.record("milp", result.candidate, result.bound)
    _price_dispatch(problem, so_far)
    return so_far


def _solve_dual(dual: SpatialDual, so_far: BestSoFar, settings: PlanSettings) -> Iterate:
    """Maximise the dual, record its bounds and its final prices, and return the last iterate."""
    for state in dual.solve(settings.accuracy, _MOST_CALLS, so_far.deadline):
        so_far.record("bundle", bound=state.bound)
    so_far.prices, so_far.dual_value = dual.prices(state.centre), state.value
    so_far.oracle_calls += dual.bundle.calls
    return state


def _recover(problem: Problem, dual: SpatialDual, state: Iterate, so_far: BestSoFar, settings: PlanSettings) -> None:
    recovery = Recovery(problem, dual.pseudo_schedule(), dual.agent_prices(state.centre), so_far.effort())
    recover(recovery, so_far, settings, state.centre_bound)


def _price_dispatch(problem: Problem, so_far: BestSoFar) -> None:
    """Dispatch the best commitment again, and take that LP's duals as the prices."""
    if so_far.best is None:
        return
    final = redispatch(problem, so_far.best)
    so_far.record("dispatch", final.candidate)
    if final.duals:
        so_far.prices = MarketPrices(final.duals.energy, final.duals.reserve)
        if problem.lines and final.candidate and final.candidate.buses:
            so_far.bus_prices = problem.lines.bus_prices(final.duals.energy, final.duals.lines, final.candidate.buses)
