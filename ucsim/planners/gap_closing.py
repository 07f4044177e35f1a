"""Closing the gap: the heuristics, then MILPs over ever more of the statuses."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ucsim.formulation.fleet import FREE
from ucsim.formulation.milp import redispatch, solve_milp
from ucsim.formulation.problem import Problem
from ucsim.formulation.rule_rows import Patterns
from ucsim.planners.best_so_far import GAP_MARGIN, BestSoFar, PlanSettings, keeps_patterns
from ucsim.planners.infeasibility import explain_infeasible
from ucsim.planners.recovery import Recovery
from ucsim.solvers.highs import StoppingRule

_CLOSING_NODES = 300


def recover(recovery: Recovery, so_far: BestSoFar, settings: PlanSettings, dual_value: float) -> None:
    """Record better schedules and bounds in `so_far`, until the gap is proven or the settings allow no more work.

    `dual_value` is the proven dual value at the recovery's prices.
    """
    # Even when time is up, one heuristic runs: it is quick, and there may be no schedule yet.
    candidates = recovery.candidates(settings.heuristics)
    if settings.searches is None and "dive" in settings.heuristics:
        candidates = chain(candidates, recovery.careful_candidates())
    for candidate in candidates:
        so_far.record("heuristic", candidate)
        if so_far.is_done and candidate.is_feasible:
            return
    if settings.searches != 0 and not so_far.is_done:
        search_undecided(recovery, so_far)
    if settings.searches is None and not so_far.is_done:
        _search_until_proven(recovery, so_far, dual_value)


def close_by_milp(problem: Problem, so_far: BestSoFar, gap: float) -> None:
    """The whole of a small problem as a MILP, from the best schedule. A limit on nodes keeps the result repeatable."""
    if so_far.fault or so_far.cost - so_far.bound <= gap * abs(so_far.cost) < np.inf:
        return
    problem, start = problem.with_own_limits(), so_far.best.on if so_far.best else None
    result = solve_milp(problem, problem.fleet.forced(), StoppingRule(gap, nodes=_CLOSING_NODES), start=start)
    so_far.record("milp", result.candidate, result.bound)


def search_undecided(recovery: Recovery, so_far: BestSoFar) -> None:
    """A small MILP over the statuses on which the pseudo-schedule and the best schedule do not all agree."""
    pseudo, count = recovery.pseudo, len(recovery.problem.fleet.units)
    rounded = pseudo.commitment[:count] > 0.5
    on = so_far.best.on if so_far.best else rounded
    is_open = pseudo.undecided[:count] | (on != rounded)
    plants = recovery.kept_plants(pseudo.rounded())
    frozen = recovery.frozen(on, {j: so_far.best.plants[j] for j in plants} if so_far.best else plants)
    frozen = frozen._replace(units=frozen.units & ~is_open.any(axis=1))
    best = so_far.best if keeps_patterns(recovery.problem) else None
    result = solve_milp(
        recovery.problem,
        np.where(is_open, FREE, on),
        recovery.stopping,
        is_elastic=True,
        frozen=frozen,
        start=on,
        patterns=best and Patterns(~is_open.any(axis=1), best.on, best.output),
    )
    so_far.record("search", result.candidate)
    if result.candidate and not so_far.is_done:
        so_far.record("dispatch", redispatch(recovery.problem, result.candidate).candidate)


def _search_until_proven(recovery: Recovery, so_far: BestSoFar, dual_value: float) -> None:
    """MILPs over the statuses that are cheapest to flip at the final prices, on ever wider sets.

    A schedule that flips a status left fixed costs at least the dual value plus that status's flip cost. So
    the lesser of that sum and the MILP's bound is a bound for the whole problem.
    """
    problem = recovery.problem
    preferred, flip_cost = recovery.flip_costs()
    ranked = np.sort(flip_cost[flip_cost < np.inf])
    count = max(2 * int(recovery.pseudo.undecided.sum()), 50)
    while not so_far.is_done:
        # A status whose flip costs this much can stay fixed: no schedule that flips it is much better than the best.
        needed_rise = np.inf
        if so_far.cost < np.inf:
            needed_rise = so_far.cost - GAP_MARGIN * so_far.gap * abs(so_far.cost) - dual_value
        is_last = count >= len(ranked) or ranked[count] >= needed_rise
        is_open = flip_cost < (needed_rise if is_last else ranked[count])
        if so_far.best:
            is_open |= so_far.best.on != preferred
        stopping = replace(recovery.stopping, good_enough=so_far.good_enough)
        if is_last:
            stopping = replace(stopping, gap=GAP_MARGIN * so_far.gap, nodes=None)
        start = so_far.best.on if so_far.best else None
        result = solve_milp(problem, np.where(is_open, FREE, preferred), stopping, start=start)
        bound_if_flipped = dual_value + flip_cost[~is_open].min(initial=np.inf)
        bound = min(result.bound, bound_if_flipped)
        if bound == np.inf and so_far.cost == np.inf:
            explain_infeasible(problem, so_far.deadline)
        so_far.record("search", result.candidate, bound)
        if is_last:
            return
        count *= 3
