"""A model of how real hours stray from their forecasts, fitted to the past and chosen on held-out days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.scenarios.fitting import predictors
from ucsim.scenarios.fitting.predictors import LAGS, Known, Predictor, inputs_of
from ucsim.scenarios.fitting.regression import CHANCES, Regression, fit_regression, ranked_probability_score
from ucsim.scenarios.fitting.relief import Relief, relief_before

FEWEST_HOURS = 60
"""With fewer usable hours in the past, a model is assumed and not fitted."""

_MOST_HOURS = 2 * 365 * DAY_HOURS
_FOLDS = 4
_HOURS_AN_INPUT = 10  # a set of inputs is not tried on fewer hours than this
_DRIFT_HOURS = 4  # the chain's spread is made right this far ahead, which is about the time that commitments take
_MOST_WIDENING = 5
_SPREAD_POWERS = (0.5, 1.0)
_ASSUMED_PERSISTENCE = 0.9
_ASSUMED_WIND_ERROR, _ASSUMED_LOAD_ERROR = 0.04, 0.005  # an hour ahead, as shares of capacity and of mean load


class HeldOut(NamedTuple):
    """How a regression did an hour ahead, on days that its fit had not seen."""

    predictor: str
    hours: int
    score: float
    """The mean ranked probability score, in MW. Lower is better."""
    error: float
    """The root mean square error, in MW."""
    coverage: float
    """The share of hours inside the 90% band."""


class SpreadUse(NamedTuple):
    """How the spread that forecasts state widens or narrows the model's own."""

    typical: float = 0.0
    """The spread at which it does neither. 0 if no forecast states one."""
    power: float = 1.0

    def width(self, spread: Floats) -> Floats:
        ratio = np.nan_to_num(spread / self.typical, nan=1.0) if self.typical else np.ones(len(spread))
        return np.asarray(ratio.clip(1 / _MOST_WIDENING, _MOST_WIDENING) ** self.power)


class Fitted(NamedTuple):
    predictor: Predictor
    regression: Regression
    held_out: HeldOut | None

    def predict(self, known: Known) -> Floats:
        """Relief by [hour, slice of probability]."""
        return self.regression.predict(inputs_of(self.predictor, known)).clip(*known.limits)


@dataclass(frozen=True)
class ForecastModel:
    relief: Relief
    hour_ahead: Fitted
    chain: Fitted
    beyond_forecast: Fitted
    """For the chain's moves in hours that have no forecast yet."""
    widening: float
    """Errors run on from hour to hour, which a chain forgets. Its moves are this much wider, to drift as far."""
    typical: Floats
    """Evenly spaced quantiles of relief, from the least that is possible to the most."""
    typical_error: Floats | None = None
    """The same for relief less the wind's forecast, if that has the narrower range. States are then errors."""
    spread_use: SpreadUse = SpreadUse()  # noqa: RUF009  (it cannot be changed)

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.typical[0]), float(self.typical[-1])

    @property
    def is_assumed(self) -> bool:
        return self.chain.held_out is None

    def summary(self) -> dict[str, object]:
        fits = {"hour_ahead": self.hour_ahead.held_out, "chain": self.chain.held_out}
        held_out = {name: scores and scores._asdict() for name, scores in fits.items()}
        spread = {"stated_spread": self.spread_use._asdict()} if self.spread_use.typical else {}
        return {"uncertain": list(self.relief.capacity), "widening": self.widening} | held_out | spread


def fit_forecast_model(recording: Recording, before: int) -> ForecastModel:
    """`before` is a midnight. No real value from then on is read, and no forecast from more than a day later."""
    recording = recording.as_of(before)
    relief = relief_before(recording, before)
    actual = relief.actual(recording, slice(0, before))
    farms = relief.farms(recording, np.arange(min(before + DAY_HOURS, recording.hours)), before)
    hours = np.arange(max(before - _MOST_HOURS, LAGS), before)
    if len(hours):
        known = Known.before(hours, actual, farms, (0.0, 0.0))
        hours = hours[np.isfinite(actual[hours] + known.past.sum(axis=0) + sum(known.forecast.values()))]
    if len(hours) < FEWEST_HOURS:
        load = np.append(recording.load.forecast[: before + DAY_HOURS], recording.load.actual[:before])
        forecast = load[: before + DAY_HOURS]
        return _assumed(
            relief, float(np.nanmean(load if np.isnan(forecast).all() else forecast)), bool(recording.spreads)
        )
    typical, typical_error = _typical(relief, actual[hours], actual[hours] - farms.forecast[hours].sum(axis=1))
    known = Known.before(hours, actual, farms, (typical[0], typical[-1]))
    spread_use = _spread_use(recording.spread[hours], known, hours, actual[hours]) if recording.spreads else SpreadUse()
    known = known._replace(width=spread_use.width(recording.spread[hours]))
    fits = {
        predictor: _fit(predictor, known, hours, actual[hours])
        for predictor in (*predictors.FOR_THE_HOUR_AHEAD, *predictors.WITHOUT_FORECAST)
        if _HOURS_AN_INPUT * predictor(known).mean.shape[1] <= len(hours)
    }

    def best(choices: Sequence[Predictor]) -> Fitted:
        return min((fits[predictor] for predictor in choices if predictor in fits), key=_held_out_score)

    chain = best(predictors.FOR_A_CHAIN)
    widening = _widening(chain, known, hours, actual[hours])
    return ForecastModel(
        relief,
        best(predictors.FOR_THE_HOUR_AHEAD),
        chain,
        best(predictors.WITHOUT_FORECAST),
        widening,
        typical,
        typical_error,
        spread_use,
    )


def _spread_use(spread: Floats, known: Known, hours: Ints, actual: Floats) -> SpreadUse:
    """Past errors set its size, and held-out days its power. Spreads that have no past are taken at their word."""
    if np.count_nonzero(spread > 0) < FEWEST_HOURS:
        return SpreadUse(float((actual - known.forecast[0]).std()))
    uses = (SpreadUse(float(np.nanmean(spread)), power) for power in _SPREAD_POWERS)
    return min(
        uses,
        key=lambda use: _held_out_score(
            _fit(predictors.last_error, known._replace(width=use.width(spread)), hours, actual)
        ),
    )


def _fit(predictor: Predictor, known: Known, hours: Ints, actual: Floats) -> Fitted:
    """Whole days are held out in turn, since neighbouring hours are alike."""
    inputs = inputs_of(predictor, known)
    day = np.unique(hours // DAY_HOURS, return_inverse=True)[1]
    unseen = np.empty((len(hours), len(CHANCES)))
    for fold in np.unique(day % _FOLDS):
        is_held_out = day % _FOLDS == fold
        regression = fit_regression(inputs.at(~is_held_out), actual[~is_held_out])
        unseen[is_held_out] = regression.predict(inputs.at(is_held_out)).clip(*known.limits)
    below = (unseen < actual[:, None]) @ CHANCES
    held_out = HeldOut(
        predictor=predictor.__name__.replace("_", " "),
        hours=len(hours),
        score=float(ranked_probability_score(unseen, actual).mean()),
        error=float(np.sqrt(np.mean((actual - unseen @ CHANCES) ** 2))),
        coverage=float(np.mean(np.abs(below - 0.5) <= 0.45)),
    )
    return Fitted(predictor, fit_regression(inputs, actual), held_out)


def _held_out_score(fit: Fitted) -> float:
    assert fit.held_out is not None
    return fit.held_out.score


def _widening(chain: Fitted, known: Known, hours: Ints, actual: Floats) -> float:
    """The spread of the error some hours ahead, over what it would be if each hour's surprise were independent."""
    surprise = np.zeros(hours[-1] + 1 - hours[0] + _DRIFT_HOURS)
    surprise[hours - hours[0]] = actual - chain.predict(known) @ CHANCES
    carried = chain.regression.mean[1] ** np.arange(_DRIFT_HOURS)  # input 1 is the last hour's relief
    if_independent = (carried**2).sum() * (surprise**2).sum()
    return float(np.sqrt((np.convolve(surprise, carried) ** 2).sum() / if_independent)) if if_independent else 1.0


def _typical(relief: Relief, actual: Floats, error: Floats) -> tuple[Floats, Floats | None]:
    """The ends reach past what has been seen, by less the longer the history. Levels take in the wind's whole range."""
    quantiles, of_error = np.quantile([actual, error], np.linspace(0, 1, 33), axis=1).T
    unseen = error.std() * min(1.0, 100 / len(actual))
    quantiles[[0, -1]] += (-unseen, unseen)
    of_error[[0, -1]] += (-unseen, unseen)
    if relief.wind:
        capacity = sum(relief.capacity[name][0] for name in relief.wind)
        quantiles[0] = min(quantiles[0], -relief.load_bias)
        quantiles[-1] = max(quantiles[-1], capacity - relief.load_bias)
    return quantiles, of_error if np.ptp(of_error) < np.ptp(quantiles) else None


def _assumed(relief: Relief, mean_load: float, has_spreads: bool) -> ForecastModel:
    """The forecast's error fades by a tenth each hour, and has heavy tails."""
    capacity = sum(relief.capacity[name][0] for name in relief.wind)
    load_error = _ASSUMED_LOAD_ERROR * abs(mean_load)
    scale = float(np.hypot(_ASSUMED_WIND_ERROR * capacity, load_error))
    keep = _ASSUMED_PERSISTENCE
    with_forecast = Fitted(predictors.last_error, Regression.assumed(np.array([0, keep, -keep, 1]), scale), None)
    without = Fitted(predictors.last_hour, Regression.assumed(np.array([(1 - keep) * capacity / 3, keep]), scale), None)
    typical = np.linspace(-12 * load_error, capacity + 12 * load_error, 33)
    settled = scale * np.sqrt(2 / (1 - keep**2))  # the error's spread after many hours; the tails' variance is 2
    return ForecastModel(
        relief, with_forecast, with_forecast, without, 1.0, typical, None, SpreadUse(has_spreads * settled)
    )
