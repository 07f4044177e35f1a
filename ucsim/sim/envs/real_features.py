"""The observation vector on real days. It is scaled by the fleet alone, so it means the same on every day."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.model.recording import DAY_HOURS
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH, RENEWABLE_LOW, net_demand
from ucsim.scenarios.outlook import PAST_HOURS, Outlook
from ucsim.sim.envs.features import Vectors, notice_scales, plant_scales, unit_scales
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.simulator import Observation

_CLOCK_SIZE = 3
_MOST_CAPACITIES = 10.0  # a Box needs bounds, and these may not come from the data


class RealFeatures:
    """The layout is in docs/reference/environments.md. Of the case it reads only ratings and the reserve required."""

    def __init__(self, case: Case) -> None:
        self._per_hour_off, self._per_hour_on, self._per_mw = unit_scales(case).T.copy()
        self._energies = plant_scales(case)
        self._capacity = sum(unit.power_output_maximum for unit in case.units) or 1.0
        self._notices = notice_scales(case)
        # A day on which none happens to be required must have the same layout as the others.
        has_reserve = case.reserves is not None and bool(case.imbalance and case.imbalance.reserve)
        self._reserve = case.reserve_requirement() if has_reserve else None

    def space(self, horizon: int) -> spaces.Space[Any]:
        series_end = _CLOCK_SIZE + 3 * PAST_HOURS + 2 * horizon
        size = series_end + 4 * len(self._per_mw) + len(self._energies) + len(self._notices)
        size += 0 if self._reserve is None else horizon
        low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
        low[_CLOCK_SIZE:series_end], high[_CLOCK_SIZE:series_end] = -_MOST_CAPACITIES, _MOST_CAPACITIES
        return spaces.Box(low, high, dtype=np.float32)

    def __call__(self, observation: Observation, reserve: Floats | None = None) -> Vectors:
        """The features before committing an hour. `reserve` is the MW required from then on, if not the case's."""
        assert observation.outlook is not None
        if reserve is None and self._reserve is not None:
            reserve = self._reserve[observation.period :]
        return self.of_all(
            observation.period, observation.outlook, observation.fleet, observation.plants.energy, reserve
        )

    def of_all(
        self, period: int, outlook: Outlook, fleet: FleetState, energy: Floats, reserve: Floats | None
    ) -> Vectors:
        """The arrays may be by episode first. Period 0 is at a midnight."""
        forecast, past, past_forecast = outlook
        angle, horizon = 2 * np.pi * (period % DAY_HOURS) / DAY_HOURS, forecast.shape[-2]
        known_hours = np.count_nonzero(~np.isnan(forecast[..., DEMAND]), axis=-1, keepdims=True)
        clock = known_hours * np.array([1.0, 0.0, 0.0]) / horizon + (
            0.0,
            (1 + np.sin(angle)) / 2,
            (1 + np.cos(angle)) / 2,
        )

        # An hour that was not measured is taken to have met its forecast.
        hours = np.concatenate([np.where(np.isnan(past), past_forecast, past), forecast], axis=-2)
        net = net_demand(hours)
        curtailable = hours[..., RENEWABLE_HIGH] - hours[..., RENEWABLE_LOW]
        mw = np.concatenate([net[..., :PAST_HOURS] - net_demand(past_forecast), net, curtailable], axis=-1)
        series = np.where(np.isnan(mw), 0.0, mw / self._capacity).clip(-_MOST_CAPACITIES, _MOST_CAPACITIES)

        on, age, output, available, pending, _ = fleet
        time_in_status = age * np.where(on, self._per_hour_on, self._per_hour_off)
        shares = [on, time_in_status, output * self._per_mw, available, energy / self._energies]
        if len(self._notices):
            shares.append(pending / self._notices)
        if self._reserve is not None:
            assert reserve is not None
            required = np.zeros((*on.shape[:-1], horizon))
            required[..., : reserve.shape[-1]] = reserve[..., :horizon] / self._capacity
            shares.append(np.where(np.arange(horizon) < known_hours, required, 0.0))
        return np.concatenate([clock, series, np.concatenate(shares, axis=-1).clip(0, 1)], axis=-1, dtype=np.float32)
