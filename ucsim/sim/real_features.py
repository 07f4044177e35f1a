"""The observation vector on real days. It is scaled by the fleet alone, so it means the same on every day."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ucsim.model.case import Case
from ucsim.model.recording import DAY_HOURS
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH, RENEWABLE_LOW, net_demand
from ucsim.scenarios.outlook import PAST_HOURS
from ucsim.sim.features import Vectors, plant_scales, unit_scales
from ucsim.sim.simulator import Observation

_CLOCK_SIZE = 3
_MOST_CAPACITIES = 10.0  # a Box needs bounds, and these may not come from the data


class RealFeatures:
    """The layout is in docs/reference/environments.md. Of the case it reads only the units' and storages' ratings."""

    def __init__(self, case: Case) -> None:
        self._per_hour_off, self._per_hour_on, self._per_mw = unit_scales(case).T.copy()
        self._energies = plant_scales(case)
        self._capacity = sum(unit.power_output_maximum for unit in case.units) or 1.0

    def space(self, horizon: int) -> spaces.Space[Any]:
        series_end = _CLOCK_SIZE + 3 * PAST_HOURS + 2 * horizon
        size = series_end + 4 * len(self._per_mw) + len(self._energies)
        low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
        low[_CLOCK_SIZE:series_end], high[_CLOCK_SIZE:series_end] = -_MOST_CAPACITIES, _MOST_CAPACITIES
        return spaces.Box(low, high, dtype=np.float32)

    def __call__(self, observation: Observation) -> Vectors:
        """The features before committing an hour. Period 0 is at a midnight."""
        assert observation.outlook is not None
        forecast, past, past_forecast = observation.outlook
        angle = 2 * np.pi * (observation.period % DAY_HOURS) / DAY_HOURS
        known_share = np.count_nonzero(~np.isnan(forecast[:, DEMAND])) / len(forecast)
        clock = (known_share, (1 + np.sin(angle)) / 2, (1 + np.cos(angle)) / 2)

        # An hour that was not measured is taken to have met its forecast.
        hours = np.concatenate([np.where(np.isnan(past), past_forecast, past), forecast])
        net = net_demand(hours)
        curtailable = hours[:, RENEWABLE_HIGH] - hours[:, RENEWABLE_LOW]
        mw = np.concatenate([net[:PAST_HOURS] - net_demand(past_forecast), net, curtailable])
        series = np.where(np.isnan(mw), 0.0, mw / self._capacity).clip(-_MOST_CAPACITIES, _MOST_CAPACITIES)

        on, age, output, available = observation.fleet[:4]
        time_in_status = age * np.where(on, self._per_hour_on, self._per_hour_off)
        energy = observation.plants.energy / self._energies
        fleet = np.concatenate([on, time_in_status, output * self._per_mw, available, energy]).clip(0, 1)
        return np.concatenate([clock, series, fleet], dtype=np.float32)
