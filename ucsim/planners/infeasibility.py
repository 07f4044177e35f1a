"""Saying where and why a problem has no schedule: the first period that cannot be served, whatever is done before."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.arrays import Bools
from ucsim.errors import NoSolutionError
from ucsim.formulation.fleet import Fleet
from ucsim.formulation.milp import MilpResult, solve_milp
from ucsim.formulation.plant_rows import StoragePlant
from ucsim.formulation.problem import Candidate, Problem, describe_miss
from ucsim.formulation.unit_limits import first_clash
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule

_QUICK_UNIT_PERIODS = 4000
_QUICK_NODES = 200
_MISS_ACCURACY = 1e-4
_MOST_BUSES_NAMED = 3


def check_feasible(problem: Problem, deadline: Deadline) -> None:
    """Raise if a unit's own limits, or the fleet's totals, already show that there is no schedule."""
    _check_units(problem)
    short, over = problem.missed_by_totals()
    if not (failing := np.maximum(short, over).nonzero()[0].tolist()):
        return
    period, message = failing[0], None
    # Ramps or an empty store may fail in an earlier period. Only MILPs can tell, so they run where they are quick.
    if len(problem.fleet.units) * (period + 1) <= _QUICK_UNIT_PERIODS:
        message = _first_miss(problem, period, StoppingRule(_MISS_ACCURACY, nodes=_QUICK_NODES, deadline=deadline))
    caveat = "; an earlier period may fail too" if period else ""
    raise NoSolutionError(message or describe_miss(period, short[period], over[period]) + caveat)


def explain_infeasible(problem: Problem, deadline: Deadline) -> NoReturn:
    """Raise, for a problem that is known to have no schedule."""
    _check_units(problem)
    raise NoSolutionError(
        _first_miss(problem, problem.fleet.periods - 1, StoppingRule(_MISS_ACCURACY, deadline=deadline))
        or "infeasible: no schedule meets the units' limits, demand and reserve together"
    )


def _check_units(problem: Problem) -> None:
    forced = problem.fleet.forced()
    clashes = [
        (*clash, name)
        for index, name in enumerate(problem.unit_names)
        if (clash := first_clash(problem.fleet, index, forced[index]))
    ]
    if clashes:
        period, reason, name = min(clashes)
        raise NoSolutionError(f"infeasible: unit {name!r} cannot keep its limits in period {period}: {reason}")
    if problem.fleet.rules:
        _check_operating_rules(problem)


def _check_operating_rules(problem: Problem) -> None:
    def has_no_schedule(fleet: Fleet) -> Bools:
        return np.isposinf(ThermalAgents(fleet).answer(UnitTerms.of(np.zeros((1, fleet.periods)))).bound)

    for index in has_no_schedule(problem.fleet).nonzero()[0][:1]:
        unit = problem.fleet.subset(np.array([index]))
        shortened = (replace(unit, limits=unit.limits[:, : last + 1].copy()) for last in range(unit.periods))
        period = next(last for last, fleet in enumerate(shortened) if has_no_schedule(fleet)[0])
        raise NoSolutionError(
            f"infeasible: unit {problem.unit_names[index]!r} cannot keep its limits in period {period}: "
            "its operating rules leave it no lawful output"
        )


def _first_miss(problem: Problem, latest: int, stopping: StoppingRule) -> str | None:
    """Describe the first period that cannot be served, which is `latest` or earlier. It is found by bisection.

    Returns None if the effort runs out.
    """
    earliest, probe = 0, latest - 1
    while earliest < latest:
        result = _least_miss(problem, probe, False, stopping)
        if result.bound == np.inf:
            latest = probe
        elif result.candidate and result.candidate.is_feasible:
            earliest = probe + 1
        else:
            return None
        probe = (earliest + latest) // 2
    nearest, least_miss, _ = _least_miss(problem, latest, True, stopping)
    if nearest is None or not (nearest.short[latest] or nearest.over[latest]):
        return None
    short, over = nearest.short[latest], nearest.over[latest]
    if least_miss < (1 - 2 * _MISS_ACCURACY) * max(short, over) - problem.sizes.slack_mw:
        return None  # a schedule may miss by less, so these MW are not to be quoted
    return describe_miss(latest, short, over) + _circumstances(problem, nearest, is_short=bool(short > over))


def _least_miss(problem: Problem, last: int, may_miss_last: bool, stopping: StoppingRule) -> MilpResult:
    """The schedule up to period `last` that misses the fewest MW, whatever it costs. Earlier periods may not miss."""
    forced = problem.fleet.forced()[:, : last + 1]
    elastic = may_miss_last & (np.arange(last + 1) == last)
    shortened = replace(problem.first(last + 1), coupling=None)
    return solve_milp(shortened, forced, stopping, is_elastic=elastic, objective="misses")


def _circumstances(problem: Problem, nearest: Candidate, is_short: bool) -> str:
    """Words to add to the message: the buses that miss, a unit that comes too late, and empty or full stores."""
    words = ""
    if problem.lines and nearest.buses:
        missed = (nearest.buses.shed if is_short else nearest.buses.dump)[:, -1]
        worst = [k for k in np.argsort(-missed)[:_MOST_BUSES_NAMED] if missed[k] > problem.sizes.slack_mw]
        words += " within the line limits" + "".join(
            f"{', at bus' if k == worst[0] else ' and'} {problem.lines.buses[k]!r}" for k in worst
        )
    fleet, last = problem.fleet, nearest.on.shape[1] - 1
    is_late = ~fleet.initial.on & ~nearest.on.any(axis=1) & (fleet.units["notice"] > last)
    if is_short and is_late.any():
        largest = int(np.where(is_late, fleet.units["maximum"], -1.0).argmax())
        name, notice = problem.unit_names[largest], fleet.units["notice"][largest]
        is_for_curve = fleet.rules is not None and fleet.rules.startup_periods[largest] == notice
        cause = f"startup_curve takes {notice} periods" if is_for_curve else f"start_notice is {notice}"
        words += f"; unit {name!r} cannot be on yet, as its {cause}"
    for plant, operation in zip(problem.plants, nearest.plants, strict=True):
        if isinstance(plant, StoragePlant):
            energy = plant.energy_path(operation)[-1]
            slack = problem.sizes.slack_mw * problem.fleet.hours
            if is_short and energy <= plant.storage.energy_minimum + slack:
                words += f"; storage {plant.name!r} is empty by then"
            elif not is_short and energy >= plant.storage.energy_maximum - slack:
                words += f"; storage {plant.name!r} is full, and cannot charge and discharge at once"
    return words
