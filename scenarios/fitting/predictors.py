"""The sets of inputs from which an hour's relief may be predicted. A fit picks among them on held-out hours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.scenarios.fitting.regression import Inputs

LAGS, LEADS = 3, 2
_FORECAST_HOURS = range(-2, LEADS + 1)
_FARM_LAGS = 11
_GUST_MEMORY = 0.8  # the weight of an hour's gusts, against the hour after it


class Farms(NamedTuple):
    """The wind farms' MW by [hour, farm], from a midnight on."""

    actual: Floats
    forecast: Floats
    capacity: Floats


class Known(NamedTuple):
    """What is known before each of several hours."""

    past: Floats
    """Relief by [lag, hour], the latest first."""
    farm_past: Floats
    """By [lag, hour, farm]."""
    farm_forecast: dict[int, Floats]
    """By hours after the one to predict, then by [hour, farm]. `forecast` has the totals."""
    forecast: dict[int, Floats]
    capacity: Floats
    hour_of_day: Ints
    limits: tuple[float, float]
    """The range of relief."""
    width: Floats
    """How much less sure of each hour its forecast says that it is, than of a typical one. It is 1 if none says."""

    @staticmethod
    def before(
        hours: Ints, relief: Floats, farms: Farms, limits: tuple[float, float], width: Floats | None = None
    ) -> "Known":
        """`hours` index the series. Past either end of one, its last value holds."""

        def at(series: Floats, offset: int) -> Floats:
            return series.take(hours + offset, axis=0, mode="clip")

        past = np.array([at(relief, -lag) for lag in range(1, LAGS + 1)])
        farm_past = np.array([at(farms.actual, -lag) for lag in range(1, _FARM_LAGS + 1)])
        by_farm = {lead: at(farms.forecast, lead) for lead in _FORECAST_HOURS}
        totals = {lead: mw.sum(axis=1) for lead, mw in by_farm.items()}
        return Known(
            past,
            farm_past,
            by_farm,
            totals,
            farms.capacity,
            hours % 24,
            limits,
            np.ones(len(hours)) if width is None else at(width, 0),
        )


Predictor = Callable[[Known], Inputs]


def inputs_of(predictor: Predictor, known: Known) -> Inputs:
    inputs = predictor(known)
    return inputs._replace(scale=inputs.scale * known.width[:, None])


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


def each_farm(known: Known) -> Inputs:
    """A farm halfway up its power curve swings most, and one that is full or still can move only one way."""
    plain, last, forecast = trend_forecasts_and_clock(known), known.farm_past[0], known.farm_forecast
    share = (last / known.capacity).clip(0, 1)
    steepness, rise, to_forecast = np.sqrt(share * (1 - share)), last - known.farm_past[1], forecast[1] - last
    gusts = np.nan_to_num(np.linalg.norm(np.diff(known.farm_past, 2, axis=0), axis=2))  # by [lag, hour]
    in_mean = [
        last,
        steepness * rise,
        steepness * to_forecast,
        steepness * (forecast[2] - forecast[-1]),
        steepness * known.capacity,
        steepness * last,
        rise.clip(0) * (1 - share),
        rise.clip(max=0) * share,
    ]
    in_scale = [
        steepness * known.capacity,
        steepness**2 * known.capacity,
        rise,
        forecast[1] - forecast[-1],
        to_forecast.clip(0),
        to_forecast.clip(max=0),
    ]
    lately = _GUST_MEMORY ** np.arange(len(gusts)) @ gusts
    return Inputs(
        np.column_stack([plain.mean, *np.sum(in_mean, axis=2)]),
        np.column_stack([plain.scale, *np.linalg.norm(in_scale, axis=2), gusts[0], lately]),
    )


WITHOUT_FORECAST: tuple[Predictor, ...] = (last_hour, last_hour_and_clock)
FOR_A_CHAIN: tuple[Predictor, ...] = (last_error, level_and_forecasts, level_forecasts_and_clock)
"""These read only the last hour's relief, so they can give a Markov chain its moves."""
FOR_THE_HOUR_AHEAD: tuple[Predictor, ...] = (*FOR_A_CHAIN, trend_and_forecasts, trend_forecasts_and_clock, each_farm)
