"""Price stabilisation (Zaourar and Malick): the dual function less a penalty on the prices' variation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ucsim.agents.scheduling.answers import Agents
from ucsim.arrays import Floats
from ucsim.formulation.problem import Problem
from ucsim.planners.duals.multipliers import DualExtension, MarketPrices
from ucsim.planners.duals.spatial import SpatialDual
from ucsim.solvers.deadline import Deadline

PenaltyName = Literal["variation", "largest-jump", "squared-jumps", "bends", "squared-bends"]

_MOST_CALLS = 150
_STRIDE, _MOST_STRIDES, _HALVINGS = 4.0, 12, 4  # the weights that are found are within 9% of the heaviest


@dataclass(frozen=True)
class Penalty(DualExtension):
    """A penalty on the energy prices u. Jumps are u[t + 1] − u[t], and bends are second differences.

    Each term of the penalty is a separate component of the bundle.
    """

    name: PenaltyName
    weights: Floats
    """α: one for each pair of neighbouring periods. For `variation` it is in MW of shifted demand."""
    memory: int = 700

    @property
    def order(self) -> int:
        """Of the differences that are penalised."""
        return 2 if self.name.endswith("bends") else 1

    def terms(self, point: Floats, energy: Floats) -> tuple[Floats, Floats, Floats]:
        difference = np.diff(np.eye(len(energy)), self.order, axis=0)
        size, weights = difference @ energy, self.weights[: len(difference)]
        if self.name.startswith("squared"):
            values, slopes = weights * size**2, 2 * weights * size
        else:
            values, slopes = weights * np.abs(size), weights * np.sign(size)
        terms = [values.argmax()] if self.name == "largest-jump" and len(values) else slice(None)
        return -values[terms], -(slopes[:, None] * difference)[terms], np.zeros((len(values[terms]), 0))


def weights_for_perturbation(demand: Floats, share: float) -> Floats:
    """Weights under which no period's demand is shifted by more than that share of it (equation 16)."""
    return np.asarray(share / 2 * np.minimum(np.abs(demand[:-1]), np.abs(demand[1:])))


def total_variation(prices: Floats) -> float:
    return float(np.abs(np.diff(prices)).sum())


class Stabilised(NamedTuple):
    prices: MarketPrices
    dual_value: float
    """The dual function at these prices, without the penalty. It is from the agents' answers, not their bounds."""
    calls: int


def stabilised(
    problem: Problem,
    agents: Agents,
    start: MarketPrices,
    penalty: Penalty,
    accuracy: float,
    deadline: Deadline,
) -> Stabilised:
    dual = SpatialDual(problem, agents, start, penalty)
    *_, state = dual.solve(accuracy, _MOST_CALLS, deadline)
    prices = dual.prices(state.centre)
    penalised = problem.fleet.hours * float(penalty.terms(np.zeros(0), prices.energy)[0].sum())
    return Stabilised(prices, state.value - penalised, dual.bundle.calls)


def heaviest_within(
    least_value: float, penalty: Penalty, solve: Callable[[Penalty], Stabilised], deadline: Deadline
) -> tuple[Penalty, Stabilised] | None:
    """The heaviest multiple of `penalty` whose prices keep the dual value at `least_value` or more, if one is found.

    The value falls as the weights grow. So they are strided up or down until that limit is passed, and then bisected.
    """
    best, kept, lost, scale, halvings = None, 0.0, np.inf, 1.0, 0
    for _ in range(_MOST_STRIDES + _HALVINGS):
        trial = replace(penalty, weights=scale * penalty.weights)
        result = solve(trial)
        if result.dual_value >= least_value:
            best, kept = (trial, result), scale
        else:
            lost = scale
        if halvings == _HALVINGS or deadline.has_passed or (kept == scale and _is_flat(trial, result.prices.energy)):
            break
        if kept and np.isfinite(lost):
            scale, halvings = float(np.sqrt(kept * lost)), halvings + 1
        else:
            scale = scale * _STRIDE if kept else scale / _STRIDE
    return best


def _is_flat(penalty: Penalty, energy: Floats) -> bool:
    """Whether nothing is left for a heavier penalty to remove."""
    left = np.diff(energy, penalty.order)
    return bool(np.abs(left).max(initial=0) <= 1e-6 * np.abs(energy).max())
