"""Improving a long schedule by one small MILP for each stretch of it. A MILP over all of it would take minutes."""

from dataclasses import replace

import numpy as np

from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Bools
from ucsim.formulation.fleet import FREE
from ucsim.formulation.milp import FixedAgents, dispatch, solve_milp
from ucsim.formulation.problem import Candidate, Problem
from ucsim.formulation.rule_rows import Patterns
from ucsim.planners.best_so_far import BestSoFar, keeps_patterns
from ucsim.planners.windows import thermal_window
from ucsim.solvers.highs import StoppingRule

_STRETCH = 12
_TAIL = 4  # periods after a stretch whose statuses are kept, so that it joins the rest
_PRICE_FACTORS = (0.97, 1.0, 1.03)
_MOST_UNITS = 100  # in a larger fleet even one stretch is slow


def polish(problem: Problem, so_far: BestSoFar) -> None:
    """Work back from the end until the gap is proven. Only HiGHS's root node runs, so the result is repeatable.

    A status is open where the unit would choose otherwise at prices near `so_far.prices`. Plants are not moved.
    """
    fleet, prices = problem.fleet, so_far.prices
    if prices is None or not 0 < len(fleet.units) <= _MOST_UNITS:
        return
    agents, all_units = ThermalAgents(fleet), np.arange(len(fleet.units))
    problem, energy = problem.with_own_limits(), prices.energy[None]
    if lines := problem.lines:
        lines.watch_priced(prices.lines)
        energy = energy + lines.congestion(prices.lines)[lines.agent_bus[all_units]]
    terms = prices._replace(energy=energy).terms(problem)
    preferred = np.array([agents.answer(terms.times(factor)).on for factor in _PRICE_FACTORS])
    for first in reversed(range(0, fleet.periods, _STRETCH)):
        if so_far.is_done:
            return
        best = so_far.schedule()
        on = _replanned(problem, best, (preferred != best.on).any(axis=0), first, so_far.gap)
        # A stretch's MILP cannot see a minimum time that runs past its tail. A unit that breaks one is put back.
        answers = agents.answer_forced(all_units, on.astype(np.int64), terms)
        is_allowed = np.isfinite(answers.bound)
        on[~is_allowed] = best.on[~is_allowed]
        if (on != best.on).any():
            plants = FixedAgents.only(dict(enumerate(best.plants)), on.shape)
            is_moved = (on != best.on).any(axis=1, keepdims=True)
            like = np.where(is_moved, answers.output, best.output) if keeps_patterns(problem) else None
            so_far.record("polish", dispatch(problem, on, plants, so_far.stopping().gap, like).candidate)


def _replanned(problem: Problem, best: Candidate, is_open: Bools, first: int, gap: float) -> Bools:
    """The best commitment, with the open statuses of the stretch from period `first` chosen again by a MILP."""
    periods = slice(first, first + _STRETCH + _TAIL)
    on = best.on.copy()
    window = thermal_window(problem, best, periods)
    # The whole schedule is still only a plan, so the starts early in the stretch can be given notice before it.
    window = replace(window, fleet=window.fleet.ordered_in_time())
    free = (is_open & (problem.fleet.forced() == FREE))[:, periods] & (window.fleet.forced() == FREE)
    free[:, _STRETCH:] = False
    if free.any():
        forced = np.where(free, FREE, on[:, periods])
        kept = Patterns(~free.any(axis=1), best.on[:, periods], best.output[:, periods])
        stopping, start = StoppingRule(gap, nodes=1), on[:, periods]
        candidate = solve_milp(window, forced, stopping, is_elastic=True, start=start, patterns=kept).candidate
        if candidate:
            on[:, periods] = candidate.on
    return on
