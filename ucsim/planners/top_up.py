"""Starting more units where a schedule sheds load or misses a requirement, if that saves more than it costs.

A repair by priority list covers every MW at any cost. Where a miss has a price, a few MW may not be worth a start.
"""

import numpy as np

from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Bools, Floats
from ucsim.formulation.fleet import FREE, OFF, ON
from ucsim.formulation.milp import MilpResult
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.tiers import tiered_costs

_MOST_STEPS = 60
_LEAST_REACH = 0.05  # a bus price below this share of the price of shedding is just that of fuel
_LEADS = (0, 1)  # a unit gives little in the period of its start or its stop, so longer runs are tried too


def topped_up(problem: Problem, dispatched: MilpResult, agents: ThermalAgents, energy: Floats) -> Bools:
    """The commitment after the starts that pay, dearest miss first. `energy` are the units' prices in the dual."""
    schedule = dispatched.candidate
    assert schedule is not None
    fleet, on, reach = problem.fleet, schedule.on.copy(), _reach(problem, dispatched)
    # The dual's peaks pay for capacity, which is counted here by what is missed. Beyond that, a unit only saves fuel.
    terms = UnitTerms.of(np.minimum(energy, fleet.hours * problem.sizes.price))
    longest_change = np.maximum(fleet.units["min_up"], fleet.least_rest)[:, None]
    units, lack = np.arange(len(on)), _Lack(problem, schedule)
    value = agents.answer_forced(units, on.astype(np.int64), terms).bound
    capacity = fleet.envelope(on).most_with_reserve
    gained, relief = np.zeros((2, fleet.periods))
    named = len(problem.requirements.named)
    weights, started = problem.requirements.outline.running_weights[:named, :, None], np.zeros((named, fleet.periods))
    is_settled = np.zeros(fleet.periods, dtype=bool)
    for _ in range(_MOST_STEPS):
        cost = lack.cost(gained[None], relief[None], started[:, None])[0]
        t = int(np.where(is_settled, 0.0, cost).argmax())
        if is_settled[t] or cost[t] <= 0:
            break
        best_saving, best = 0.0, None
        for lead in _LEADS:
            forced = np.where(
                on, ON, np.where(np.abs(np.arange(fleet.periods) - t) <= longest_change + lead, FREE, OFF)
            )
            forced[:, max(t - lead, 0) : t + lead + 1] = ON
            answers = agents.answer_forced(units, forced, terms)
            added = fleet.envelope(answers.on).most_with_reserve - capacity
            after = lack.cost(gained + added, relief + reach * added, started[:, None] + weights * (answers.on & ~on))
            saving = cost.sum() - after.sum(axis=1) - (answers.bound - value).clip(0)
            saving[after[:, t] >= cost[t]] = 0.0
            if saving[unit := int(saving.argmax())] > best_saving:
                best_saving, best = saving[unit], (unit, answers.on[unit], answers.bound[unit], added[unit])
        if best is None:
            is_settled[t] = True
            continue
        unit, runs, value[unit], more = best
        started += weights[:, unit] * (runs & ~on[unit])
        on[unit] = runs
        capacity[unit] += more
        gained += more
        relief += reach[unit] * more
    return on


def _reach(problem: Problem, dispatched: MilpResult) -> Floats:
    """By [unit, period]: the MW of shedding that a MW of the unit saves, as the dispatch's bus prices show."""
    lines, duals = problem.lines, dispatched.duals
    if lines is None or duals is None:
        return np.ones(problem.fleet.limits.shape)
    prices = duals.energy + lines.factors[: len(duals.lines)].T @ duals.lines
    highest = np.minimum(prices.max(axis=0), lines.prices.shortage[-1].cost)
    at_units = prices[lines.agent_bus[: len(problem.fleet.units)]]
    share = np.divide(at_units, highest, out=np.ones(at_units.shape), where=highest > 0)
    return np.where(share > _LEAST_REACH, share.clip(max=1), 0.0)


class _Lack:
    """The MW that a schedule sheds and the requirements that it misses. More capacity serves the load first."""

    def __init__(self, problem: Problem, schedule: Candidate) -> None:
        self._problem, slack = problem, problem.sizes.slack_mw
        if schedule.buses:
            shed = schedule.buses.shed.sum(axis=0)
        else:
            shed = problem.free_range[0] - schedule.outputs.sum(axis=0)
        self._shed, self._missing = np.where(shed > slack, shed, 0.0), problem.missing(*schedule[:3])

    def cost(self, gained: Floats, relief: Floats, started: Floats) -> Floats:
        """By [trial, period], with so much more capacity, of which `relief` can reach the load that is shed.

        `started` is what further running units give, by [requirement, trial, period].
        """
        problem, served = self._problem, relief.clip(0, self._shed)
        assert problem.imbalance is not None
        given = problem.requirements.room_weights[: len(started), None, None] * (gained - served).clip(0) + started
        shortfalls = sum(problem.shortfall_costs((self._missing[:, None] - given).clip(0)))
        return problem.fleet.hours * (tiered_costs(problem.imbalance.shortage, self._shed - served) + shortfalls)
