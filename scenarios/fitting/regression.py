"""A regression that predicts a whole distribution: a mean, a scale, and the shape of what is left.

The shape is kept as the means of slices of probability, which are thinnest in the tails, where shortage is decided.
It is fitted apart for low and high means, because wind near zero or near capacity can only err one way.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ucsim.arrays import Bools, Floats

_LOW_TAIL = np.array([0, 0.0004, 0.001, 0.002, 0.004, 0.007, 0.011, 0.017, 0.026, 0.04, 0.06, 0.09, 0.13, 0.18])
_EDGES = np.concatenate([_LOW_TAIL, np.linspace(0.25, 0.75, 6), 1 - _LOW_TAIL[:0:-2], [1.0]])
CHANCES = np.diff(_EDGES)
"""The probability of each slice, from the lowest values up."""

_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_HEAVY_TAILS = stdtrit(4, _MIDDLES)  # Student's t with 4 degrees of freedom has a mean size of 1
_TRUSTED_COUNT = 2  # a tail with this many hours in it counts as much as the assumed shape
_HOURS_A_GROUP, _MOST_GROUPS = 250, 8
_LEAST_SCALE = 0.15  # of the mean size of a residual
_RIDGE = 1e-6
_REWEIGHTINGS = 3


class Inputs(NamedTuple):
    """What the mean and the scale depend on, each by [hour, input]."""

    mean: Floats
    scale: Floats

    def at(self, hours: Bools) -> "Inputs":
        return Inputs(self.mean[hours], self.scale[hours])


class Regression(NamedTuple):
    mean: Floats
    scale: Floats
    least_scale: float
    centres: Floats
    """The typical mean of each group of hours, rising."""
    shape: Floats
    """By [group, slice], in units of the scale."""

    @staticmethod
    def assumed(mean: Floats, scale: float) -> "Regression":
        """For when there is nothing to fit. Its only input to the scale is a constant."""
        return Regression(mean, np.array([scale]), 0.0, np.zeros(1), _HEAVY_TAILS[None])

    def predict(self, inputs: Inputs) -> Floats:
        """Values by [hour, slice]."""
        mean, scale = inputs.mean @ self.mean, (inputs.scale @ self.scale).clip(self.least_scale)
        shape = np.array([np.interp(mean, self.centres, by_group) for by_group in self.shape.T]).T
        return np.asarray(mean[:, None] + scale[:, None] * shape)


def fit_regression(inputs: Inputs, values: Floats) -> Regression:
    mean = _least_squares(inputs.mean, values)
    fitted = inputs.mean @ mean
    # Residuals understate the errors on new hours, and more so the more inputs there are for each hour.
    hours, count = inputs.mean.shape
    residual = (values - fitted) * np.sqrt((hours + count) / (hours - count))
    typical = float(np.abs(residual).mean()) or 1.0  # it is a divisor
    scale = np.full(hours, typical)
    for _ in range(_REWEIGHTINGS):
        coefficients = _least_squares(inputs.scale / scale[:, None], np.abs(residual) / scale)
        scale = (inputs.scale @ coefficients).clip(_LEAST_SCALE * typical)
    groups = np.array_split(fitted.argsort(kind="stable"), np.clip(hours // _HOURS_A_GROUP, 1, _MOST_GROUPS))
    centres = np.array([fitted[group].mean() for group in groups])
    shape = np.array([_shape(residual[group] / scale[group]) for group in groups])
    return Regression(mean, coefficients, _LEAST_SCALE * typical, centres, shape)


def ranked_probability_score(predicted: Floats, values: Floats) -> Floats:
    """By hour: how far in MW a predicted distribution is from what happened. For a single value, it is the error."""
    miss = values[:, None] - predicted
    return np.asarray(2 * np.maximum(_MIDDLES * miss, (_MIDDLES - 1) * miss) @ CHANCES)


def _least_squares(inputs: Floats, values: Floats) -> Floats:
    """A slight ridge settles inputs that repeat one another or are all zero, as wind's are when there is none."""
    size = np.sqrt((inputs**2).sum(axis=0))
    size[size == 0] = 1.0
    scaled = inputs / size
    return np.asarray(np.linalg.solve(scaled.T @ scaled + _RIDGE * np.eye(len(size)), scaled.T @ values) / size)


def _shape(residuals: Floats) -> Floats:
    """The mean of each slice. Where the hours are too few to show a tail, it is taken to be heavy."""
    count = len(residuals)
    area = np.append(0, np.sort(residuals).cumsum()) / count
    seen = np.diff(np.interp(_EDGES, np.linspace(0, 1, count + 1), area)) / CHANCES
    in_tail = count * np.minimum(_EDGES[1:], 1 - _EDGES[:-1])
    trust = in_tail / (in_tail + _TRUSTED_COUNT)
    assumed = np.median(residuals) + _HEAVY_TAILS * np.abs(residuals - np.median(residuals)).mean()
    return np.asarray(np.sort(trust * seen + (1 - trust) * assumed))
