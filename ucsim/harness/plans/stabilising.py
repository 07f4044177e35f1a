"""The options for stable prices, and what stabilising gained and lost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.errors import InputError, require_choice
from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.pickling import PickledAsData
from ucsim.planners.best_so_far import BestSoFar, PlanSettings
from ucsim.planners.duals.multipliers import MarketPrices
from ucsim.planners.duals.stable_prices import (
    Penalty,
    PenaltyName,
    Stabilised,
    heaviest_within,
    stabilised,
    total_variation,
    weights_for_perturbation,
)

_DEFAULT_PERTURBATION = 0.05
_RUSH_SHARE = 0.1  # of the weight, left on a jump into or out of a rush hour


@dataclass(frozen=True)
class Stabilisation(PickledAsData):
    """The options of `plan` for energy prices that jump less from one period to the next.

    The prices then maximise the dual function less a penalty on their variation. The schedule, its cost and the lower
    bound do not change. The plan's `details["stabilisation"]` says how much variation was removed, and how much dual
    value was lost. `plan` checks these options, and raises `InputError` if one is wrong.

    Attributes:
        penalty: What is penalised. "variation" is the sum of the jumps' sizes, "largest-jump" the largest of them,
            and "squared-jumps" the sum of their squares. "bends" and "squared-bends" take second differences instead.
        weight: The penalty's weight α: one for all, or one for each pair of neighbouring periods.
        perturbation: Another way to set the weight. Penalising variation is like letting demand shift between
            neighbouring periods, and this is the share of a period's demand that may shift. If neither is given it is
            0.05.
        rush_hours: Hours of the day, from 0 to 23. A jump into or out of one has a tenth of the weight.
        loss: The share of the dual value that may be lost, such as 0.003. The weights are then scaled up or down to
            the heaviest that keep within it, which takes several solves. The details give them as "weights".

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=24)
        >>> plan = ucsim.plan(case, stabilisation=ucsim.Stabilisation(perturbation=0.1), workers=0)
        >>> effect = plan.details["stabilisation"]
        >>> effect["variation_after"] < effect["variation_before"]
        True
    """

    penalty: PenaltyName = "variation"
    weight: float | Sequence[float] | None = None
    perturbation: float | None = None
    rush_hours: Sequence[int] = ()
    loss: float | None = None

    def penalty_for(self, case: Case) -> Penalty:
        """Check the options, and work out the weight of each pair of periods. `plan` calls this."""
        require_choice("penalty", self.penalty, get_args(PenaltyName))
        if self.weight is not None and self.perturbation is not None:
            raise InputError("give a weight or a perturbation, not both")
        if self.loss is not None and not (isinstance(self.loss, Real) and 0 < self.loss < 1):
            raise InputError(f"loss is a share of the dual value, above 0 and below 1, got {self.loss!r}")
        pairs = case.time_periods - 1
        share = _DEFAULT_PERTURBATION if self.perturbation is None else self.perturbation
        weights = (
            weights_for_perturbation(np.array(case.demand), share)
            if self.weight is None
            else np.array(self.weight, float).ravel()
        )
        if len(weights) not in (1, pairs) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError(f"stable prices need one weight, or {pairs}, and none may be negative")
        if not set(self.rush_hours) <= set(range(24)):
            raise InputError(f"rush hours are from 0 to 23, got {list(self.rush_hours)}")
        hour_of_day = (np.arange(case.time_periods) * case.period_hours).astype(int) % 24
        is_rush = np.isin(hour_of_day, self.rush_hours)
        return Penalty(self.penalty, weights * np.where(is_rush[:-1] | is_rush[1:], _RUSH_SHARE, 1.0))

    def apply(
        self, problem: Problem, agents: Agents, so_far: BestSoFar, penalty: Penalty, settings: PlanSettings
    ) -> tuple[MarketPrices, dict[str, Any]]:
        """The stabilised prices, and a summary of what they gained and lost. `plan` calls this."""
        start, worth = so_far.prices, max(abs(so_far.dual_value), problem.sizes.negligible_cost)
        assert start is not None

        def solve(trial: Penalty) -> Stabilised:
            result = stabilised(problem, agents, start, trial, settings.accuracy, so_far.deadline)
            calls.append(result.calls)
            return result

        calls: list[int] = []
        if self.loss is None:
            result = solve(penalty)
        else:
            untouched = replace(penalty, weights=0 * penalty.weights), Stabilised(start, so_far.dual_value, 0)
            least_value = so_far.dual_value - self.loss * worth
            penalty, result = heaviest_within(least_value, penalty, solve, so_far.deadline) or untouched
        before, after = total_variation(start.energy), total_variation(result.prices.energy)
        return result.prices, {
            "penalty": self.penalty,
            "unstabilised": start.energy.tolist(),
            "variation_before": before,
            "variation_after": after,
            "variation_gain": 1 - after / before if before else 0.0,
            "dual_loss": (so_far.dual_value - result.dual_value) / worth,
            "weights": penalty.weights.tolist(),
            "oracle_calls": sum(calls),
        }
