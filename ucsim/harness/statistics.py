"""Estimates from episodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Estimate(NamedTuple):
    mean: float
    ci95: float | None
    """The half-width of Student's 95% interval; None for a single sample."""


def estimate(samples: ArrayLike) -> Estimate:
    values = np.asarray(samples, dtype=float)
    if (count := len(values)) < 2:
        return Estimate(float(values.mean()), None)
    return Estimate(float(values.mean()), float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)))


def worst_tail_mean(samples: ArrayLike, share: float = 0.05) -> float:
    """The conditional value at risk: the mean of the costliest share. The sample at the cut-off counts in part."""
    values = np.sort(np.asarray(samples, dtype=float))[::-1]
    weights = (share * len(values) - np.arange(len(values))).clip(0, 1)
    return float(weights @ values / weights.sum())


def estimate_less_luck(costs: ArrayLike, luck: ArrayLike) -> Estimate:
    return estimate(np.subtract(costs, luck))
