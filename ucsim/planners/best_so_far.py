"""What a planner is asked for, and the best schedule and bound that it has so far."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucsim.errors import FalseBoundError, NoSolutionError
from ucsim.formulation.milp import Duals
from ucsim.formulation.problem import Candidate, Problem
from ucsim.model.costs.gaps import SOLVER_TOLERANCE, contradiction, contradicts
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.heuristics import ALL_HEURISTICS, Heuristic
from ucsim.solvers.deadline import Deadline
from ucsim.solvers.highs import StoppingRule

_SEARCH_NODES = 200
_SMALL_UNIT_PERIODS = 300
# HiGHS sees quadratic costs as tangents, which lie a little too low. So it is asked for only this share of the gap.
GAP_MARGIN = 0.9


@dataclass(frozen=True)
class PlanSettings:
    gap: float = 0.01
    heuristics: tuple[Heuristic, ...] = ALL_HEURISTICS
    searches: int | None = None
    """Restricted MILPs after the heuristics: none if 0, otherwise one. With None, more follow to prove the gap."""
    most_calls: int = 400
    """Of the oracle, in one solve of the dual."""

    @property
    def accuracy(self) -> float:
        """The relative accuracy to which the dual is solved."""
        return max(self.gap / 30, SOLVER_TOLERANCE)


def is_small(problem: Problem) -> bool:
    return 0 < problem.fleet.limits.size <= _SMALL_UNIT_PERIODS


def keeps_patterns(problem: Problem) -> bool:
    """Whether heuristics fix the units' bands and periods of change. A small problem can search over them."""
    rules = problem.fleet.rules
    return rules is not None and bool(rules.restricts_output.any()) and not is_small(problem)


class PlanStep(NamedTuple):
    stage: str
    seconds: float
    lower_bound: float
    cost: float
    """The cost of the best feasible schedule so far."""


@dataclass
class BestSoFar:
    """The best schedule and the best bound so far."""

    gap: float
    deadline: Deadline
    negligible_cost: float
    bound: float = -np.inf
    fault: str | None = None
    """A message, if a bound was found above a feasible schedule's cost. From then on no bound is reported."""
    best: Candidate | None = None
    prices: MarketPrices | None = None
    dual_value: float = -np.inf
    """The dual function at `prices`, from the agents' answers. Unlike `bound`, it is not proven if they are inexact."""
    bus_prices: dict[str, list[float]] | None = None
    dispatch_duals: Duals | None = None
    """Those of the best schedule's exact dispatch, if they are known."""
    oracle_calls: int = 0
    log: list[PlanStep] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return self.best.cost if self.best and self.best.is_feasible else np.inf

    @property
    def is_closed(self) -> bool:
        if self.cost == np.inf:
            return False
        return self.cost - self.bound <= max(max(self.gap, SOLVER_TOLERANCE) * abs(self.cost), self.negligible_cost)

    @property
    def is_done(self) -> bool:
        return self.is_closed or self.deadline.has_passed or self.fault is not None

    @property
    def good_enough(self) -> float:
        """The cost at which the present bound proves the gap."""
        return self.bound + GAP_MARGIN * self.gap * abs(self.bound) if np.isfinite(self.bound) else -np.inf

    def schedule(self) -> Candidate:
        if self.fault:
            raise FalseBoundError(self.fault)
        if self.best is None:
            raise NoSolutionError("the planner found no schedule")
        return self.best

    def stopping(self) -> StoppingRule:
        """The stopping rules for a MILP that is run as a heuristic."""
        return StoppingRule(self.gap / 4, self.good_enough, _SEARCH_NODES, self.deadline)

    def record(self, stage: str, candidate: Candidate | None = None, bound: float = -np.inf) -> None:
        """Log a step, and keep its candidate and its bound where they improve on the best."""
        if candidate and (not self.best or _rank(candidate) < _rank(self.best)):
            self.best, self.dispatch_duals = candidate, None
        highest = max(self.bound, bound)
        if contradicts(self.cost, highest, self.negligible_cost):
            self.fault = self.fault or contradiction(highest, self.cost, "a feasible schedule")
            self.log = [step._replace(lower_bound=-np.inf) for step in self.log]
        # A bound may pass the cost by the solvers' tolerance. It is then lowered to the cost, which can be checked.
        self.bound = -np.inf if self.fault else min(highest, self.cost)
        self.log.append(PlanStep(stage, self.deadline.elapsed, self.bound, self.cost))


def _rank(candidate: Candidate) -> tuple[bool, float]:
    return not candidate.is_feasible, candidate.cost
