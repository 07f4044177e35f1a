"""The sets of inputs from which an hour's relief may be predicted. A fit picks among them on held-out hours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.scenarios.fitting.regression import Inputs

LAGS, LEADS = 3, 2
_FORECAST_HOURS = range(-2, LEADS + 1)


class Known(NamedTuple):
    """What is known before each of several hours."""

    past: Floats
    """Relief by [lag, hour], the latest first."""
    forecast: dict[int, Floats]
    """The wind's forecast, by hours after the one to predict."""
    hour_of_day: Ints
    limits: tuple[float, float]
    """The range of relief."""

    @staticmethod
    def before(hours: Ints, relief: Floats, wind_forecast: Floats, limits: tuple[float, float]) -> "Known":
        """`hours` index series that begin at a midnight. Past either end of the forecast, its last value holds."""
        past = np.array([relief[(hours - lag).clip(0, len(relief) - 1)] for lag in range(1, LAGS + 1)])
        forecast = {lead: wind_forecast[(hours + lead).clip(0, len(wind_forecast) - 1)] for lead in _FORECAST_HOURS}
        return Known(past, forecast, hours % 24, limits)


Predictor = Callable[[Known], Inputs]


def _inputs(known: Known, mean: list[Floats], scale: list[Floats]) -> Inputs:
    constant = np.ones(len(known.hour_of_day))
    return Inputs(np.column_stack([constant, *mean]), np.column_stack([constant, *scale]))


def _clock(known: Known, harmonics: int) -> list[Floats]:
    angle = 2 * np.pi * known.hour_of_day / 24
    return [wave(k * angle) for k in range(1, harmonics + 1) for wave in (np.sin, np.cos)]


def _level(known: Known) -> list[Floats]:
    """Wind is steadiest near zero and near capacity."""
    low, high = known.limits
    share = ((known.past[0] - low) / (high - low or 1.0)).clip(0, 1)
    return [share, np.sqrt(share * (1 - share))]


def _unrest(known: Known) -> list[Floats]:
    """Errors are larger when the forecast moves, and when it is already wrong."""
    return [np.abs(known.forecast[1] - known.forecast[-1]), np.abs(known.past[0] - known.forecast[-1])]


def _forecasts(known: Known) -> list[Floats]:
    return [known.forecast[lead] for lead in range(-1, LEADS + 1)]


def last_hour(known: Known) -> Inputs:
    return _inputs(known, [known.past[0]], [])


def last_hour_and_clock(known: Known) -> Inputs:
    return _inputs(known, [known.past[0], *_clock(known, 2)], [*_level(known), *_clock(known, 1)])


def last_error(known: Known) -> Inputs:
    return _inputs(known, [known.past[0], known.forecast[-1], known.forecast[0]], [])


def level_and_forecasts(known: Known) -> Inputs:
    return _inputs(known, [known.past[0], *_forecasts(known)], [*_level(known), *_unrest(known)])


def level_forecasts_and_clock(known: Known) -> Inputs:
    mean = [known.past[0], *_forecasts(known), *_clock(known, 3)]
    return _inputs(known, mean, [*_level(known), *_unrest(known), *_clock(known, 2)])


def trend_and_forecasts(known: Known) -> Inputs:
    last, second, third = known.past
    swings = [np.abs(last - second), np.abs(last - 2 * second + third)]
    mean = [last, second, third, known.forecast[-2], *_forecasts(known)]
    return _inputs(known, mean, [*_level(known), *_unrest(known), *swings])


def trend_forecasts_and_clock(known: Known) -> Inputs:
    plain = trend_and_forecasts(known)
    return Inputs(np.column_stack([plain.mean, *_clock(known, 3)]), np.column_stack([plain.scale, *_clock(known, 2)]))


WITHOUT_FORECAST: tuple[Predictor, ...] = (last_hour, last_hour_and_clock)
FOR_A_CHAIN: tuple[Predictor, ...] = (last_error, level_and_forecasts, level_forecasts_and_clock)
"""These read only the last hour's relief, so they can give a Markov chain its moves."""
FOR_THE_HOUR_AHEAD: tuple[Predictor, ...] = (*FOR_A_CHAIN, trend_and_forecasts, trend_forecasts_and_clock)
