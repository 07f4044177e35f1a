"""Estimates from episodes. docs/explanation/intervals.md has the methods."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, stdtrit

from ucsim.arrays import Floats

_MOST_OVER_PLAIN = 1.25  # how much wider than the plain interval one may be
_MISJUDGED_OUTAGES = 0.35  # the share of an episode's luck by which the values may misjudge its outages
_FAR_FROM_ZERO = 4.0  # standard errors
_FEWEST_EPISODES = 10  # that can show a tail at all
_MOST_FOR_SKEW = 2.0  # times Student's. A sample with more skew holds a rare episode, so its mean is seldom too low
_USUAL_EXTREME = 2.5  # standard deviations: about the largest deviation in a light-tailed sample
_ROUNDING = 1e-9  # of the size of the costs


class Estimate(NamedTuple):
    mean: float
    ci95: float | None
    """The half-width of its 95% interval; None for a single sample."""
    needs_more_episodes: bool = False
    """Whether the interval may hold the truth less often than that."""


def estimate(samples: ArrayLike) -> Estimate:
    """The plain mean, with Student's interval."""
    values = np.asarray(samples, dtype=float)
    if (count := len(values)) < 2:
        return Estimate(float(values.mean()), None)
    return Estimate(float(values.mean()), float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)))


def worst_tail_mean(samples: ArrayLike, share: float = 0.05) -> float:
    """The conditional value at risk: the mean of the costliest share. The sample at the cut-off counts in part."""
    values = np.sort(np.asarray(samples, dtype=float))[::-1]
    weights = (share * len(values) - np.arange(len(values))).clip(0, 1)
    return float(weights @ values / weights.sum())


def estimate_less_luck(costs: ArrayLike, luck: ArrayLike, units_can_fail: bool) -> Estimate:
    """The mean of cost less luck, with an interval that allows for a heavy tail. Luck must have mean zero.

    Where luck only adds noise, it is left in.
    """
    costs, luck = np.asarray(costs, dtype=float), np.asarray(luck, dtype=float)
    plain, steadied = estimate(costs), estimate(costs - luck)
    if plain.ci95 is None or steadied.ci95 is None:
        return steadied
    widest, rounding = _MOST_OVER_PLAIN * plain.ci95, _ROUNDING * float(np.abs(costs).max())
    samples, (mean, student, _) = (costs - luck, steadied) if steadied.ci95 <= widest else (costs, plain)
    assert student is not None
    # Luck's true mean is known. If the sample's is far from that, it lacks some rare event.
    lacks_events = abs(luck.mean()) > _FAR_FROM_ZERO * _standard_error(luck) + rounding
    if student <= rounding:
        return Estimate(mean, student, bool(lacks_events))
    needed = _allowing_for_tail(samples) + units_can_fail * _MISJUDGED_OUTAGES * np.abs(luck).max() / len(luck)
    is_doubtful = lacks_events or len(costs) < _FEWEST_EPISODES or needed > _MOST_OVER_PLAIN * widest
    return Estimate(mean, float(min(needed, widest)), bool(is_doubtful))


def expected_cost(costs: Floats, luck: Floats, chance: Floats | None, units_can_fail: bool) -> Estimate:
    """Exact, if the episodes are all the paths that there are, each with its `chance`."""
    if chance is None:
        return estimate_less_luck(costs, luck, units_can_fail)
    return Estimate(float(chance @ costs), 0.0)


def _standard_error(samples: Floats) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples)))


def _allowing_for_tail(samples: Floats) -> float:
    """The longer side of Hall's interval for a skewed mean, plus room for one more sample as extreme as any seen."""
    count, deviations = len(samples), (samples - samples.mean()) / samples.std(ddof=1)
    quantile, skew = float(stdtrit(count - 1, 0.975)), abs(float((deviations**3).mean())) / (6 * np.sqrt(count))
    errors = (1 - np.cbrt(1 - 6 * skew * (quantile + skew))) / (2 * skew) if skew > 1e-6 else quantile
    beyond_usual = max(float(np.abs(deviations).max()) - _USUAL_EXTREME, 0.0)
    return float((min(errors, _MOST_FOR_SKEW * quantile) + beyond_usual / np.sqrt(count)) * _standard_error(samples))


def rare_amount_range(samples: ArrayLike) -> tuple[float, float | None] | None:
    """A 95% range for the mean of an amount that is never negative and often zero, after Fay and Feuer.

    Its top allows for one more sample as large as any seen. If all are zero, nothing tells how large one may be, and
    the top is None. A single sample has no range.
    """
    values = np.asarray(samples, dtype=float)
    if len(values) < 2:
        return None
    if not values.any():
        return 0.0, None
    mean, variance, unseen = float(values.mean()), _standard_error(values) ** 2, float(np.ptp(values)) / len(values)
    return _gamma_quantile(0.025, mean, variance), _gamma_quantile(0.975, mean + unseen, variance + unseen**2)


def rare_change_range(samples: Floats) -> tuple[float, float | None] | None:
    """The same for a difference between two such amounts, from its rises and its falls apart."""
    rises, falls = rare_amount_range(samples.clip(0)), rare_amount_range((-samples).clip(0))
    if rises is None or falls is None or not samples.any():
        return rises
    return rises[0] - (falls[1] or 0.0), (rises[1] or 0.0) - falls[0]


def _gamma_quantile(chance: float, mean: float, variance: float) -> float:
    if variance <= (_ROUNDING * mean) ** 2:
        return mean
    return float(gammaincinv(mean**2 / variance, chance) * variance / mean)
