"""Forecasts for series that come with none, made from real values that are at least a week old."""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.tables.history.hourly import WEEK_HOURS
from ucsim.model.recording import DAY_HOURS, RecordedRenewable, Recording, Track

LOAD_RULE = "mean for the same hour of the three weeks before"
RENEWABLE_RULE = "mean for the same hour of the day, from 7 to 28 days before"


def load_forecast(actual: Floats) -> Floats:
    return _mean_of_earlier(actual, range(WEEK_HOURS, 3 * WEEK_HOURS + 1, WEEK_HOURS))


def renewable_forecast(actual: Floats) -> Floats:
    return _mean_of_earlier(actual, range(WEEK_HOURS, 4 * WEEK_HOURS + 1, DAY_HOURS))


def with_past_forecasts(recording: Recording) -> Recording:
    """The recording with a forecast made for each of its `unforecast` series."""
    load, renewables = recording.load, dict(recording.renewables)
    for name in recording.unforecast:
        if name is None:
            load = Track(load_forecast(load.actual), load.actual)
        else:
            actual = renewables[name].maximum.actual
            maximum = Track(renewable_forecast(actual), actual)
            renewables[name] = RecordedRenewable.curtailable(maximum, renewables[name].bus)
    longest_horizon = WEEK_HOURS if recording.unforecast else recording.longest_horizon
    return replace(recording, load=load, renewables=renewables, longest_horizon=longest_horizon)


def _mean_of_earlier(actual: Floats, lags: range) -> Floats:
    """For each hour, the mean of the known values that are these many hours older; NaN if there is none."""
    total, count = np.zeros(len(actual)), np.zeros(len(actual))
    for lag in lags:
        total[lag:] += np.nan_to_num(actual[:-lag])
        count[lag:] += ~np.isnan(actual[:-lag])
    return np.asarray(total / np.where(count, count, np.nan)).round(3)
