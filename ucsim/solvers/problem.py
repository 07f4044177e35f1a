"""A deterministic planning problem, and a feasible answer to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ucsim.model.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.costs import full_load_cost, price_scale
from ucsim.model.demand import Imbalance, ImbalanceTier
from ucsim.model.errors import NoSolutionError
from ucsim.model.residual import Residual, residual_cost
from ucsim.solvers.fleet import OFF, ON, Fleet

SLACK_MW = 1e-5
"""A plan that misses a hard constraint by no more than this meets it."""
_PENALTY_OVER_TYPICAL = 1000.0
_PENALTY_OVER_DEAREST = 5.0


class Candidate(NamedTuple):
    """A dispatched commitment. Arrays are by [unit, period]."""

    on: Bools
    output: Floats
    cost: float
    """Including the penalties for what it misses."""
    short: Floats
    """MW of demand and reserve that it misses in each period, where those are hard; so is `over`."""
    over: Floats

    @property
    def is_feasible(self) -> bool:
        return bool(max(self.short.max(), self.over.max()) <= SLACK_MW)


@dataclass(frozen=True)
class Problem:
    """Hard constraints carry a penalty too: it bounds their prices, and lets heuristics see what is missing."""

    fleet: Fleet
    demand: Floats
    reserve: Floats
    residual: Residual
    reserve_penalty: float
    """Per MWh."""
    balance_is_hard: bool
    reserve_is_hard: bool
    price_scale: float

    @staticmethod
    def of(case: Case) -> "Problem":
        typical = price_scale(case.units)
        dearest = max((full_load_cost(unit) for unit in case.units if unit.power_output_maximum), default=0.0)
        penalty = max(_PENALTY_OVER_TYPICAL * typical, _PENALTY_OVER_DEAREST * dearest)
        tiers = (ImbalanceTier(cost=penalty),)
        residual = residual_cost(case, case.imbalance or Imbalance(shortage=tiers, surplus=tiers))
        penalty = max(penalty, 2 * residual.slope[-1])
        demand, reserve = np.array(case.demand), case.reserve_requirement()
        return Problem(Fleet.of(case), demand, reserve, residual, penalty, not case.imbalance, True, typical)

    def window(self, first: int, demand: Floats, fleet: Fleet) -> "Problem":
        """The periods from `first` on, for as long as the given demand lasts."""
        periods = slice(first, first + len(demand))
        return replace(
            self,
            fleet=replace(fleet, limits=np.ascontiguousarray(fleet.limits[:, periods])),
            demand=demand,
            reserve=self.reserve[periods],
            residual=self.residual._replace(knot=self.residual.knot[periods]),
        )

    @property
    def thermal_range(self) -> tuple[Floats, Floats]:
        """The least and most thermal output that renewables can balance for free."""
        free = np.flatnonzero(self.residual.cost == 0)
        return self.demand - self.residual.knot[:, free[-1]], self.demand - self.residual.knot[:, free[0]]

    def assess(self, on: Bools, output: Floats) -> Candidate:
        """The true cost of a dispatch that obeys the units' rules."""
        total, (least, most) = output.sum(axis=0), self.thermal_range
        short, over = (least - total).clip(0), (total - most).clip(0)
        lacking = (self.reserve - self.fleet.headroom(on, output).sum(axis=0)).clip(0)
        balance = self.residual.at(self.demand - total)
        if self.balance_is_hard:
            balance *= np.maximum(short, over) > SLACK_MW
        penalties = balance.sum() + self.reserve_penalty * lacking[lacking > SLACK_MW].sum()
        cost = float(self.fleet.costs(on, output).sum() + self.fleet.hours * penalties)
        missed = short * self.balance_is_hard + lacking * self.reserve_is_hard
        return Candidate(on, output, cost, missed, over * self.balance_is_hard)

    def check_capacity(self) -> None:
        """Raise for the first period that no schedule can serve, as far as the fleet's totals show."""
        forced, fleet, (least, most) = self.fleet.forced(), self.fleet, self.thermal_range
        can_start = (fleet.limits["start_cap"] >= fleet.limits["low"] - SLACK_MW) | fleet.initial.on[:, None]
        available = np.maximum.accumulate((forced != OFF) & can_start, axis=1)
        capacity = fleet.envelope(available).most_with_reserve.sum(axis=0)
        floor = fleet.envelope(forced == ON).least.sum(axis=0)
        short = (
            np.maximum(least * self.balance_is_hard, floor) + self.reserve * self.reserve_is_hard - capacity
        )
        raise_if_missed(short, (floor - most) * self.balance_is_hard)


def raise_if_missed(short: Floats, over: Floats) -> None:
    for t in (np.maximum(short, over) > SLACK_MW).nonzero()[0]:
        if short[t] > over[t]:
            raise NoSolutionError(
                f"infeasible: in period {t} the fleet is {short[t]:.6g} MW short of demand and reserve"
            )
        raise NoSolutionError(
            f"infeasible: in period {t} the fleet cannot get within {over[t]:.6g} MW of demand from above"
        )
