"""A demand chain from weeks of history.

Demand in hour t of a week is profile[t] + scale[t] · z, and the states are levels of z. The scale is a factor
for the hour of the day times one for the day of the week. Each step of the fit is least squares.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.errors import InputError
from ucsim.formats.tables.history.hourly import WEEK_HOURS

MOST_FITTED_STATES = 15
_FEWEST_WEEKS_BY_DAY = 4  # with fewer, the five weekdays share a profile, and so do Saturday and Sunday
_HOURS_A_STATE = 40
_UNEXPLAINED = 0.002  # of the residuals' variance: fewer states are enough once they leave less than this
_BINS, _ROUNDS = 300, 12
_NEIGHBOUR_PRIOR = 0.5
_RAREST_JUMP = 1e-3


class Fit(NamedTuple):
    profile: Floats
    levels: Floats
    """By [hour of the week, state], rising."""
    transition: Floats
    occupancy: Floats
    """The share of the history's hours that fall in each state."""
    unexplained: float
    """The share of the variance about the profile that the states do not capture."""

    @property
    def middle_state(self) -> int:
        return int(np.searchsorted(self.occupancy.cumsum(), 0.5))

    def band(self, before: float) -> Floats:
        """The 5% and 95% quantiles by hour, for a week that follows a Sunday's last hour of `before` MW.

        A state stands for the MW that are nearest to it, so its probability is spread evenly over them.
        """
        if np.isnan(before):
            probability = self.occupancy
        else:
            probability = np.eye(len(self.occupancy))[np.abs(self.levels[-1] - before).argmin()]
        wider = np.pad(self.levels, ((0, 0), (1, 1)), mode="reflect", reflect_type="odd")
        ends = []
        for edges in (wider[:, 1:] + wider[:, :-1]) / 2:
            probability = probability @ self.transition
            ends.append(np.interp((0.05, 0.95), np.append(0, probability.cumsum()), edges))
        return np.array(ends).T


def fit_chain(weeks: Floats, states: int | None = None) -> Fit:
    """`weeks` is MW by [week, hour from Monday 00:00], with NaN where nothing is known."""
    if states is not None:
        return _fit(weeks, states)
    most_states = int(np.clip((~np.isnan(weeks)).sum() // _HOURS_A_STATE, 3, MOST_FITTED_STATES))
    for count in range(1, most_states + 1):
        fit = _fit(weeks, count)
        if fit.unexplained < _UNEXPLAINED:
            break
    return fit


def _groups(weeks: Floats) -> Ints:
    """A group number for each hour of the week. The hours of a group share one profile value."""
    hour = np.arange(WEEK_HOURS)
    if (~np.isnan(weeks)).sum(axis=0).min() >= _FEWEST_WEEKS_BY_DAY:
        return hour
    is_weekend = hour >= 120
    return np.where(is_weekend, 24 + hour % 24, hour % 24)


def is_enough(weeks: Floats) -> bool:
    """Whether every profile value has at least two readings."""
    return bool(np.bincount(_groups(weeks), (~np.isnan(weeks)).sum(axis=0)).min() >= 2)


def _fit(weeks: Floats, states: int) -> Fit:
    if not is_enough(weeks):
        raise InputError(f"the history has {(~np.isnan(weeks)).sum()} usable hours; a fit needs at least a whole week")
    (known,) = (~np.isnan(weeks.ravel())).nonzero()
    mw = weeks.ravel()[known]
    hour = known % WEEK_HOURS
    groups = _groups(weeks)
    days = np.arange(WEEK_HOURS) // 24 if groups.max() + 1 == WEEK_HOURS else np.zeros(WEEK_HOURS, dtype=np.int64)

    def mean_by(label: Ints, values: Floats) -> Floats:
        return np.asarray((np.bincount(label[hour], values) / np.bincount(label[hour]))[label])

    clock = np.arange(WEEK_HOURS) % 24
    profile = mean_by(groups, mw)
    variance = float(np.mean((mw - profile[hour]) ** 2))
    if states == 1 or variance < 1e-12 * np.mean(mw**2) + 1e-12:
        return Fit(profile, profile[:, None], np.ones((1, 1)), np.ones(1), float(states == 1 and variance > 1e-6))
    floor = 1e-3 * np.sqrt(variance)
    scale = np.ones(WEEK_HOURS)
    centre = profile
    for label in (clock, days):
        scale = (scale * np.sqrt(mean_by(label, ((mw - centre[hour]) / scale[hour]) ** 2))).clip(floor)
    z = _clusters((mw - centre[hour]) / scale[hour], states)
    # Each round puts every hour in its nearest state, then refits the levels, the centre and the scale in turn.
    for _ in range(_ROUNDS):
        residual = (mw - centre[hour]) / scale[hour]
        state = np.unique(np.searchsorted((z[1:] + z[:-1]) / 2, residual), return_inverse=True)[1]
        z = np.bincount(state, residual) / np.bincount(state)
        centre = mean_by(groups, mw - scale[hour] * z[state])
        for label in (clock, days):
            fitted = scale[hour] * z[state]
            scale = (
                scale * mean_by(label, fitted * (mw - centre[hour])) / mean_by(label, fitted**2).clip(floor**2)
            ).clip(floor)
    unexplained = float(np.mean((mw - centre[hour] - scale[hour] * z[state]) ** 2)) / variance
    # Residuals about a mean of n samples understate those of a new week. Widen them by √((n + 1) / (n − 1)).
    samples_a_group = len(mw) / (groups.max() + 1)
    levels = centre[:, None] + np.outer(scale, z) * np.sqrt((samples_a_group + 1) / (samples_a_group - 1))
    occupancy = np.bincount(state) / len(state)
    return Fit(levels @ occupancy, levels, _transitions(state, np.diff(known) == 1), occupancy, unexplained)


def _clusters(values: Floats, count: int) -> Floats:
    """One-dimensional k-means: the means of the best `count` clusters, by dynamic programming over a histogram."""
    bins = np.unique(np.digitize(values, np.linspace(values.min(), values.max(), _BINS)), return_inverse=True)[1]
    size, total = (np.append(0, np.bincount(bins, weights).cumsum()) for weights in (None, values))
    sizes = size - size[:, None]
    gain = np.where(sizes > 0, (total - total[:, None]) ** 2 / sizes.clip(1), -np.inf)
    best, choices = gain[0], []
    for _ in range(min(count, len(size) - 1) - 1):
        choices.append((best[:, None] + gain).argmax(axis=0))
        best = (best[:, None] + gain).max(axis=0)
    cuts = [len(size) - 1]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    cuts = [0, *reversed(cuts)]
    return np.asarray(np.diff(total[cuts]) / np.diff(size[cuts]))


def _transitions(state: Ints, is_consecutive: Bools) -> Floats:
    """Transition probabilities from the observed moves.

    Half a move is added from each state to itself and to its neighbours, so that no state is a dead end.
    """
    index = np.arange(state.max() + 1)
    is_near = np.abs(index - index[:, None]) <= 1
    counts = _NEIGHBOUR_PRIOR * is_near
    np.add.at(counts, (state[:-1][is_consecutive], state[1:][is_consecutive]), 1)
    counts[~is_near & (counts < _RAREST_JUMP * counts.sum(axis=1, keepdims=True))] = 0
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
