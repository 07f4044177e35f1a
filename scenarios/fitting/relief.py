"""Relief: the one uncertain number that a fitted chain follows, and how it divides among load and renewables.

    relief = wind's output + what other renewables give beyond their forecast − what load takes beyond its forecast

So net demand is a known series less relief. Wind counts by its level, because it is bounded by zero and by capacity
and its errors depend on where it stands. Load and sunshine follow the clock, so they count by their errors.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.scenarios.fitting.predictors import Farms

_RECENT_HOURS = 30 * DAY_HOURS  # the most that the sun has lately given at an hour of the day is its capacity then


class Relief(NamedTuple):
    """Its makeup, as the hours before some time show it."""

    wind: tuple[str, ...]
    """The uncertain renewables that do not stop at night."""
    capacity: dict[str, Floats]
    """MW by hour of the day, for every uncertain renewable."""
    load_bias: float
    """The load's mean error."""
    load_share: float
    """The MW of load error for each MW by which relief beats the wind's forecast. It is from −1 to 0."""
    bias: float
    """The mean of relief less the wind's forecast."""

    def wind_forecast(self, recording: Recording, hours: slice | Ints) -> Floats:
        start = np.zeros(len(recording.load.forecast[hours]))
        return sum((recording.renewables[name].maximum.forecast[hours] for name in self.wind), start)

    def farms(self, recording: Recording, hours: Ints, real_hours: int) -> Farms:
        """The wind over these hours. Only the first `real_hours` of them have their real values."""
        tracks = [recording.renewables[name].maximum for name in self.wind]
        actual = np.reshape([track.actual[hours[:real_hours]] for track in tracks], (len(tracks), real_hours))
        forecast = np.reshape([track.forecast[hours] for track in tracks], (len(tracks), len(hours)))
        return Farms(actual.T, forecast.T, np.array([self.capacity[name][0] for name in self.wind]))

    def actual(self, recording: Recording, hours: slice | Ints) -> Floats:
        errors = -_load_error(recording, hours)
        for renewable in recording.renewables.values():
            errors += renewable.maximum.actual[hours] - renewable.maximum.forecast[hours]
        return np.asarray(self.wind_forecast(recording, hours) + errors)

    def divide(self, recording: Recording, hours: Ints, relief: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Demand, and each uncertain renewable's MW, at values of relief. All are by [hour, value].

        Renewables share a shortfall by their forecasts, and an excess by their room. Load takes what they cannot.
        """
        error = relief - self.wind_forecast(recording, hours)[:, None]
        forecasts = {name: recording.renewables[name].maximum.forecast[hours, None] for name in self.capacity}
        rooms = {name: (self.capacity[name][hours % DAY_HOURS, None] - mw).clip(0) for name, mw in forecasts.items()}
        forecast, room = (sum(parts.values(), np.zeros((len(hours), 1))) for parts in (forecasts, rooms))
        excess = (error + self.load_bias + self.load_share * (error - self.bias)).clip(-forecast, room)
        lost = np.divide(-excess, forecast, out=np.zeros(excess.shape), where=excess < 0)
        gained = np.divide(excess, room, out=np.zeros(excess.shape), where=excess > 0)
        levels = {name: mw * (1 - lost) + gained * rooms[name] for name, mw in forecasts.items()}
        return recording.load.forecast[hours, None] + excess - error, levels


def relief_before(recording: Recording, before: int) -> Relief:
    """It reads real values before the hour `before`, and forecasts up to a day after it."""
    past, forecast_hours = slice(0, before), slice(0, before + DAY_HOURS)
    has_past = bool(np.isfinite(_load_error(recording, past)).any())
    wind, capacity = [], {}
    for name, renewable in recording.renewables.items():
        forecast, actual = renewable.maximum
        has_erred = bool((np.abs(actual[past] - forecast[past]) > 0).any())
        by_hour = _highest_by_hour(np.append(actual[past][-_RECENT_HOURS:], forecast[forecast_hours][-_RECENT_HOURS:]))
        can_be_curtailed = bool((renewable.minimum.forecast[forecast_hours] < forecast[forecast_hours]).any())
        is_wind = by_hour.min() > 0
        if has_erred or (not has_past and is_wind and can_be_curtailed):
            capacity[name] = by_hour
            if is_wind:
                wind.append(name)
                capacity[name] = np.full(DAY_HOURS, np.nanmax(np.append(actual[past], forecast[forecast_hours])))
    relief = Relief(tuple(wind), capacity, 0.0, 0.0, 0.0)
    error, load_error = (
        relief.actual(recording, past) - relief.wind_forecast(recording, past),
        _load_error(recording, past),
    )
    error, load_error = error[np.isfinite(error)], load_error[np.isfinite(error)]
    if not len(error) or error.var() == 0:
        return relief
    share = np.mean((error - error.mean()) * load_error) / error.var()
    return relief._replace(
        load_bias=float(load_error.mean()), load_share=float(np.clip(share, -1, 0)), bias=float(error.mean())
    )


def _load_error(recording: Recording, hours: slice | Ints) -> Floats:
    return np.asarray(recording.load.actual[hours] - recording.load.forecast[hours])


def _highest_by_hour(mw: Floats) -> Floats:
    return np.asarray(np.nan_to_num(mw).reshape(-1, DAY_HOURS).max(axis=0))
