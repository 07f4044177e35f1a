"""The whole problem as a MILP. With some statuses forced it is a restricted search; with all, a dispatch."""

from typing import NamedTuple

import numpy as np

from ucsim.model.arrays import Bools, Floats, Ints
from ucsim.solvers.linear import Effort, Programme, Solution, Term
from ucsim.solvers.problem import Candidate, Problem
from ucsim.solvers.thermal_rows import add_thermal

DISPATCH_ACCURACY = 1e-7


class Frozen(NamedTuple):
    """Units that keep a given schedule and stay out of the programme."""

    units: Bools
    on: Bools
    output: Floats


class MilpResult(NamedTuple):
    candidate: Candidate | None
    bound: float
    """Proven for the programme as posed, which is the problem only if nothing was forced or frozen."""
    energy_prices: Floats | None = None
    """Per MWh, from a dispatch; so are the reserve prices."""
    reserve_prices: Floats | None = None


class SystemRows(NamedTuple):
    balance: Ints
    reserve: Ints


def add_system(
    programme: Programme,
    problem: Problem,
    demand: Floats,
    reserve: Floats,
    is_elastic: bool,
    weight: float = 1.0,
) -> SystemRows:
    """Rows for balance and reserve, to which the units' terms are then added."""
    periods, hours = len(demand), weight * problem.fleet.hours
    knot, cost, slope = problem.residual
    inner = programme.variables((len(slope) - 2, periods), 0, np.diff(knot).T, hours * slope[1:-1, None])
    limit = np.inf if is_elastic or not problem.balance_is_hard else 0.0
    surplus, shortage = (
        programme.variables((periods,), 0, limit, hours * price) for price in (-slope[0], slope[-1])
    )
    programme.offset += hours * periods * cost[0]
    left = demand - knot[:, 0]
    balance = programme.rows((periods,), [(1.0, inner), (-1.0, surplus), (1.0, shortage)], left, left)
    limit = np.inf if is_elastic or not problem.reserve_is_hard else 0.0
    lacking = programme.variables((periods,), 0, limit, hours * problem.reserve_penalty, where=reserve > 0)
    return SystemRows(balance, programme.rows((periods,), [(1.0, lacking)], low=reserve, where=reserve > 0))


def solve_milp(
    problem: Problem,
    forced: Ints,
    effort: Effort,
    *,
    is_elastic: bool = False,
    frozen: Frozen | None = None,
    start: Bools | None = None,
) -> MilpResult:
    fleet, programme = problem.fleet, Programme()
    frozen = frozen or Frozen(
        np.zeros(len(forced), bool), np.zeros(forced.shape, bool), np.zeros(forced.shape)
    )
    active = ~frozen.units & (forced.any(axis=1) | fleet.initial.on)
    on, output = frozen.on & frozen.units[:, None], frozen.output * frozen.units[:, None]
    programme.offset += float(fleet.subset(frozen.units).costs(on[frozen.units], output[frozen.units]).sum())
    demand, reserve = (
        problem.demand - output.sum(axis=0),
        problem.reserve - fleet.headroom(on, output).sum(axis=0),
    )
    rows = add_system(programme, problem, demand, reserve, is_elastic)
    accuracy = max(effort.gap / 10, DISPATCH_ACCURACY)
    thermal = add_thermal(programme, fleet.subset(active), forced[active], reserve > 0, accuracy)
    programme.extend(rows.balance, thermal.output)
    programme.extend(rows.reserve, [(1.0, thermal.reserve)])
    if problem.balance_is_hard and problem.reserve_is_hard and not is_elastic:
        # Implied, but HiGHS derives cover cuts from it.
        needed = problem.thermal_range[0] - output.sum(axis=0) + reserve.clip(0)
        capacity: list[Term] = [(fleet.limits["high"][active], thermal.on)]
        programme.rows((len(demand),), capacity, low=needed)
    solution = programme.solve(effort, [] if start is None else [(start[active], thermal.on)])
    if solution.values is None:
        return MilpResult(None, solution.bound)
    on[active], output[active] = thermal.read(solution)
    output = on * output.clip(fleet.limits["low"], fleet.limits["high"])
    return MilpResult(problem.assess(on, output), solution.bound, *_prices(solution, rows, fleet.hours))


def dispatch(problem: Problem, on: Bools, frozen: Frozen | None = None, gap: float = 0.0) -> MilpResult:
    """The cheapest ramp-feasible outputs for a commitment that obeys the units' rules."""
    return solve_milp(problem, on.astype(np.int64), Effort(gap), is_elastic=True, frozen=frozen)


def _prices(solution: Solution, rows: SystemRows, hours: float) -> tuple[Floats, Floats]:
    assert solution.duals is not None
    duals = np.append(solution.duals, 0.0) / hours
    return duals[rows.balance], duals[rows.reserve]
