"""The hours ahead of some hour of a recording, as a case with a Markov chain."""

from dataclasses import dataclass

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.model.demand import DemandChain
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.model.renewable import RenewableUnit
from ucsim.scenarios.conditions import Outcomes
from ucsim.scenarios.fitting.forecast_model import ForecastModel
from ucsim.scenarios.fitting.predictors import Farms, Known
from ucsim.scenarios.fitting.regression import CHANCES

DEFAULT_STATES = 8
_EVEN_SHARE = 0.6  # levels are this blend of even spacing and of the past's quantiles
_RAREST_MOVE = 1e-3
_LEAST_SPREAD = 0.25  # of a move's spread, however much of it sharing between levels already gives


@dataclass(frozen=True)
class DayForecast:
    """What is known at the hour `first`: the real hours before it, and forecasts for `horizon` hours."""

    recording: Recording
    model: ForecastModel
    first: int
    horizon: int

    def case(self, tail: int = 0, states: int = DEFAULT_STATES) -> Case:
        """With the recording's fleet, in its initial state.

        `tail` adds hours past the horizon, so that its end is not the end of the world. In them the forecasts of the
        horizon's last day repeat, and wind follows its last level alone.
        """
        recording, ahead = self.recording, np.arange(self.horizon + tail)
        day = min(self.horizon, DAY_HOURS)
        repeated = self.horizon - day + (ahead - self.horizon) % day
        hours = self.first + np.where(ahead < self.horizon, ahead, repeated)
        relief = self._levels(hours, states)
        demand, levels = self.model.relief.divide(recording, hours, relief)
        renewables = {
            name: RenewableUnit(
                bus=renewable.bus,
                power_output_minimum=renewable.minimum.forecast[hours].tolist(),
                power_output_maximum=renewable.maximum.forecast[hours].tolist(),
                levels=levels[name].tolist() if name in levels else None,
            )
            for name, renewable in recording.renewables.items()
        }
        chain = DemandChain(
            levels=demand.tolist(),
            transition=self._transitions(relief).tolist(),
            initial_state=int(np.abs(relief[0] - self._known(hours[:1]).past[0]).argmin()),
        )
        return Case(
            name=recording.name,
            time_periods=len(hours),
            demand=recording.load.forecast[hours].tolist(),
            renewable_generators=renewables,
            demand_chain=chain,
            **recording.case_keys(hours),
        )

    def hours_ahead(self, count: int) -> list[Outcomes]:
        """For so many hours from `first`: each one's forecast from the real hours before it."""
        known = self._known(self.first + np.arange(count), real_hours=count - 1)
        recording, hours = self.recording, self.first + np.arange(count)
        demand, levels = self.model.relief.divide(recording, hours, self.model.hour_ahead.predict(known))
        ranges = []  # for each renewable, by [hour, outcome, least or most]
        for name, renewable in recording.renewables.items():
            most = np.broadcast_to(levels.get(name, renewable.maximum.forecast[hours, None]), demand.shape)
            ranges.append(np.stack([np.minimum(renewable.minimum.forecast[hours, None], most), most], axis=-1))
        conditions = np.concatenate([demand[..., None], sum(ranges, np.zeros((*demand.shape, 2)))], axis=-1)
        by_bus = recording.by_bus(ranges, demand.shape)
        return [Outcomes(conditions[hour], CHANCES, None if by_bus is None else by_bus[hour]) for hour in range(count)]

    def _known(self, hours: Ints, real_hours: int = 0) -> Known:
        """From the real values up to `real_hours` after `first`. A missing hour is taken to have met its forecast."""
        recording, makeup = self.recording, self.model.relief
        past = DAY_HOURS + self.first % DAY_HOURS  # the series must begin at a midnight
        span, real = np.arange(self.first - past, self.first + self.horizon), past + real_hours
        farms = makeup.farms(recording, span.clip(0), real)
        is_missing = span[:real] < 0
        forecast = np.where(np.isnan(farms.forecast), farms.forecast[past], farms.forecast)
        actual = np.where(is_missing[:, None] | np.isnan(farms.actual), forecast[:real], farms.actual)
        relief = makeup.actual(recording, span[:real].clip(0))
        relief = np.where(is_missing | np.isnan(relief), forecast[:real].sum(axis=1) + makeup.bias, relief)
        width = self.model.spread_use.width(recording.spread[span.clip(0)])
        return Known.before(hours - span[0], relief, Farms(actual, forecast, farms.capacity), self.model.limits, width)

    def _levels(self, hours: Ints, states: int) -> Floats:
        """Relief by [period, state]. It falls with the state, so that higher states have more net demand."""
        model = self.model
        if model.typical_error is None:
            return np.tile(_spaced(model.typical, states), (len(hours), 1))
        errors = _spaced(model.typical_error, states)
        # Near a limit the states stay where they are, so that none is impossible.
        low, high = model.limits
        centre = model.relief.wind_forecast(self.recording, hours).clip(low - errors[-1], high - errors[0])
        return np.asarray(centre[:, None] + errors)

    def _transitions(self, levels: Floats) -> Floats:
        """By [period, last state, state]. The first period's rows are alike: they start from the true last hours."""
        periods, states = levels.shape
        hours = self.first + np.arange(periods)
        known = self._known(hours.repeat(states))
        known = known._replace(past=np.tile(np.roll(levels, 1, axis=0).ravel(), (len(known.past), 1)))
        with_forecast, without = (
            fit.predict(known).reshape(periods, states, -1) for fit in (self.model.chain, self.model.beyond_forecast)
        )
        chance = np.empty((periods, states, states))
        chance[0] = _shared(self.model.hour_ahead.predict(self._known(hours[:1])), levels[0])
        for period in range(1, periods):
            outcomes = (with_forecast if period < self.horizon else without)[period]
            chance[period] = _shared(_widened(outcomes, self.model.widening, levels[period]), levels[period])
        chance[chance < _RAREST_MOVE] = 0
        return np.asarray(chance / chance.sum(axis=2, keepdims=True))


def _spaced(quantiles: Floats, states: int) -> Floats:
    """Falling values over the range of the quantiles, which lie closer where those do."""
    if quantiles[0] == quantiles[-1]:
        return quantiles[:1]
    share = np.linspace(1, 0, states) if states > 1 else np.array([0.5])
    by_quantile = np.interp(share, np.linspace(0, 1, len(quantiles)), quantiles)
    return np.asarray(_EVEN_SHARE * np.interp(share, (0, 1), quantiles[[0, -1]]) + (1 - _EVEN_SHARE) * by_quantile)


def _shared(outcomes: Floats, levels: Floats) -> Floats:
    """The chance of each level, by row of `outcomes`. Each outcome is shared between the two levels nearest to it."""
    states = np.arange(len(levels))
    rank = np.interp(outcomes, levels[::-1], states[::-1])
    return np.asarray(CHANCES @ (1 - np.abs(rank[..., None] - states)).clip(0))


def _widened(outcomes: Floats, widening: float, levels: Floats) -> Floats:
    """Outcomes by [row, slice]. Sharing each between two levels will add variance, so that much is taken off."""
    if len(levels) == 1:
        return outcomes
    mean = (outcomes @ CHANCES)[:, None]
    variance = ((outcomes - mean) ** 2 @ CHANCES)[:, None]
    step = np.interp(mean, levels[::-1], np.gradient(levels[::-1]))
    shared = np.divide(step**2 / 6, variance, out=np.zeros(variance.shape), where=variance > 0)
    return np.asarray(mean + np.sqrt(np.maximum(widening**2 - shared, _LEAST_SPREAD**2)) * (outcomes - mean))
