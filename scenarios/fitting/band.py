"""How a fitted chain's 90% band does on weeks that it has not seen, and the widening that a short history needs.

A few weeks share their weather, so they understate how far the next one can stray. That shows when each is held out in
turn. The states are then spread about the profile until the held-out weeks lie in the band as often as they should.
"""

from collections.abc import Iterator

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.tables.history.hourly import WEEK_HOURS
from ucsim.scenarios.fitting.chain_fit import Fit, fit_chain, is_enough

COVERAGE = 0.9
_FOLDS, _WIDENING_FOLDS = 10, 6
_LONGEST_WIDENED = 18 * WEEK_HOURS  # longer histories cover their held-out weeks as they are
_WIDEST, _HALVINGS = 2.5, 7


def widened_fit(weeks: Floats, states: int | None = None) -> tuple[Fit, float]:
    """The fit, and the factor by which it was widened. `weeks` is as for `fit_chain`."""
    fit = fit_chain(weeks, states)
    factor = _widening(weeks, len(fit.occupancy))
    return _widened(fit, factor), factor


def held_out(weeks: Floats, states: int) -> Floats:
    """By [profile or low or high, week, hour]: each week as forecast by a fit, and a widening, that has not seen it."""
    return _forecasts(weeks, [(fold, widened_fit(rest, states)[0]) for fold, rest in _folds(weeks, _FOLDS)])


def coverage(actual: Floats, low: Floats, high: Floats) -> float | None:
    is_tested = ~np.isnan(actual + low)
    return float(((low - 1e-6 <= actual) & (actual <= high + 1e-6))[is_tested].mean()) if is_tested.any() else None


def _folds(weeks: Floats, count: int) -> Iterator[tuple[range, Floats]]:
    """The weeks to hold out, and the history without them, wherever enough is left to fit."""
    for first in range(min(count, len(weeks))):
        rest = weeks.copy()
        rest[first::count] = np.nan
        if is_enough(rest) and not np.isnan(weeks[first::count]).all():
            yield range(first, len(weeks), count), rest


def _forecasts(weeks: Floats, fits: list[tuple[range, Fit]]) -> Floats:
    forecasts = np.full((3, *weeks.shape), np.nan)
    previous_mw = np.append(np.nan, weeks[:-1, -1])
    for fold, fit in fits:
        for week in fold:
            forecasts[:, week] = fit.profile, *fit.band(previous_mw[week])
    return forecasts


def _widening(weeks: Floats, states: int) -> float:
    if states == 1 or (~np.isnan(weeks)).sum() > _LONGEST_WIDENED:
        return 1.0
    fits = [(fold, fit_chain(rest, states)) for fold, rest in _folds(weeks, _WIDENING_FOLDS)]

    def is_wide_enough(factor: float) -> bool:
        _, low, high = _forecasts(weeks, [(fold, _widened(fit, factor)) for fold, fit in fits])
        covered = coverage(weeks, low, high)
        return covered is None or covered >= COVERAGE

    if is_wide_enough(1.0):
        return 1.0
    narrow, wide = 1.0, _WIDEST
    for _ in range(_HALVINGS):
        middle = (narrow + wide) / 2
        narrow, wide = (narrow, middle) if is_wide_enough(middle) else (middle, wide)
    return wide


def _widened(fit: Fit, factor: float) -> Fit:
    profile = fit.profile[:, None]
    return fit if factor == 1 else fit._replace(levels=profile + factor * (fit.levels - profile))
