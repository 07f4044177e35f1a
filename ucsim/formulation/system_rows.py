"""The rows that tie the agents together: balance, the requirements, and whatever else couples their outputs."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.network_rows import NetworkRows
from ucsim.formulation.problem import Problem
from ucsim.model.tiers import tier_arrays
from ucsim.solvers.programme import Programme


class SystemRows(NamedTuple):
    balance: Ints
    requirements: Ints
    """By [requirement, period]."""
    misses: list[Ints]
    """The slack variables of the constraints that are hard."""


def add_system(
    programme: Programme,
    problem: Problem,
    demand: Floats,
    needed: Floats,
    is_elastic: bool | Bools,
    weight: float = 1.0,
) -> SystemRows:
    """Rows for balance and for what is `needed` by [requirement, period], to which the agents' terms are added."""
    periods, hours = len(demand), weight * problem.fleet.hours
    misses = []
    if problem.lines:
        # Renewables and imbalance belong to a bus, so `NetworkRows` has the variables for them.
        balance = programme.rows((periods,), [], demand, demand)
    else:
        balance, imbalance = _add_balance(programme, problem, demand, is_elastic, hours)
        misses += imbalance if problem.balance_is_hard else []
    rows = []
    for row, mw in zip(problem.requirements, needed, strict=True):
        width, price = (part[:, None] for part in tier_arrays(problem.shortfall_prices(row)))
        limit, may_bind = np.where(is_elastic | (not row.is_hard), width, 0.0), (mw > 0) | bool(row.counted)
        shortfall = programme.variables(
            (len(width), periods), 0, limit, hours * price, where=may_bind & bool(row.account)
        )
        rows.append(programme.rows((periods,), [(1.0, shortfall)], low=mw, where=may_bind))
        misses += [shortfall] * row.is_hard
    if (weighed := problem.requirements.weighed) and weighed.holdings:
        holdings = programme.variables((len(weighed.holdings), periods), 0, np.inf)
        programme.extend(np.array(rows), [(weighed.holding_factors[..., None], holdings[:, None])])
    return SystemRows(balance, np.array(rows), misses)


def _add_balance(
    programme: Programme, problem: Problem, demand: Floats, is_elastic: bool | Bools, hours: float
) -> tuple[Ints, list[Ints]]:
    """The rows of one bus, and the variables for surplus and shortage."""
    # Demand less the agents' output has a piecewise linear cost. It gets a variable for each segment between two
    # knots, and one each for the surplus and the shortage beyond the outer knots.
    periods, (knot, cost, slope) = len(demand), problem.residual
    segments = programme.variables((len(slope) - 2, periods), 0, np.diff(knot).T, hours * slope[1:-1, None])
    limit = np.where(_may_miss_balance(problem, is_elastic), np.inf, 0.0)
    surplus, shortage = (programme.variables((periods,), 0, limit, hours * price) for price in (-slope[0], slope[-1]))
    programme.offset += hours * periods * cost[0]
    net_demand = demand - knot[:, 0]
    balance = programme.rows((periods,), [(1.0, segments), (-1.0, surplus), (1.0, shortage)], net_demand, net_demand)
    return balance, [surplus, shortage]


def add_coupling(
    programme: Programme,
    problem: Problem,
    output: Ints,
    system: SystemRows,
    is_elastic: bool | Bools,
    weight: float = 1.0,
    elastic_price: float | None = None,
) -> NetworkRows | None:
    """Add the rows of the network and of `problem.coupling`. `output` has the variables by [agent, period]."""
    if problem.coupling:
        problem.coupling.add(programme, output, bool(np.any(is_elastic)))
    if not (lines := problem.lines):
        return None
    hours, may_miss = weight * problem.fleet.hours, _may_miss_balance(problem, is_elastic)
    return NetworkRows(lines, programme, output, problem.demand, system.balance, hours, may_miss, elastic_price)


def _may_miss_balance(problem: Problem, is_elastic: bool | Bools) -> Bools:
    return np.broadcast_to(is_elastic | (not problem.balance_is_hard), problem.demand.shape)
