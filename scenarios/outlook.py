"""What an operator's screen shows before a real hour: raw series, with no model fitted to them."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats

PAST_HOURS = 3


class Outlook(NamedTuple):
    """Each array is MW by [hour, field of `Conditions`], with NaN where nothing is known."""

    forecast: Floats
    """From the coming hour on, with a row for each hour of the horizon. The horizon counts from the last midnight."""
    past: Floats
    """What happened in the last `PAST_HOURS`, oldest first."""
    past_forecast: Floats
    """What had been forecast for them."""

    @staticmethod
    def before(hour: int, forecast: Floats, actual: Floats, known_until: int, horizon: int) -> "Outlook":
        """From whole series, or each episode's. Forecasts have been issued for the hours before `known_until`."""
        ahead = np.full((*forecast.shape[:-2], horizon, 3), np.nan)
        ahead[..., : known_until - hour, :] = forecast[..., hour:known_until, :]
        past, past_forecast = np.full((2, *forecast.shape[:-2], PAST_HOURS, 3), np.nan)
        count = min(hour, PAST_HOURS)
        past[..., PAST_HOURS - count :, :] = actual[..., hour - count : hour, :]
        past_forecast[..., PAST_HOURS - count :, :] = forecast[..., hour - count : hour, :]
        for part in (ahead, past, past_forecast):
            part.flags.writeable = False  # every policy is shown the same arrays
        return Outlook(ahead, past, past_forecast)
