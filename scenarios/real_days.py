"""Consecutive days of a recording: what each midnight knew, and what then happened."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.errors import InputError
from ucsim.formats.tables.history.hourly import when
from ucsim.formats.tables.history.stamps import EPOCH
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.demand import Imbalance
from ucsim.model.plants import Valley
from ucsim.model.recording import DAY_HOURS, Recording, Track
from ucsim.model.renewable import RenewableUnit
from ucsim.model.unit import ThermalUnit
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH, RENEWABLE_LOW, net_demand
from ucsim.scenarios.events import Events, Outages
from ucsim.scenarios.fitting.day_case import DEFAULT_STATES, DayForecast
from ucsim.scenarios.fitting.forecast_model import ForecastModel, fit_forecast_model
from ucsim.scenarios.fitting.importing import priced
from ucsim.scenarios.fitting.initial_states import placed_units
from ucsim.scenarios.markov import MarkovDemand, Stream
from ucsim.scenarios.outlook import Outlook

_REFIT_DAYS = 7
_SHORT_HISTORY_DAYS = 14  # until there is this much, every day adds enough to fit again


class DayStart(NamedTuple):
    """All that one day hands to the next. `energy` is by storage, and the other arrays are by unit."""

    on: Bools
    age: Ints
    output: Floats
    available: Bools
    energy: Floats
    agent_state: str | None = None
    """That of an RL agent, as text."""
    pending: Ints | None = None
    """As in `FleetState`. None in a day that was stored without it."""
    volume: Floats | None = None
    in_transit: Floats | None = None
    """Both are as in `PlantState`. None with no reservoir."""

    @staticmethod
    def of(
        fleet: tuple[Bools, Ints, Floats, Bools, Ints, object],
        plants: tuple[Floats, Floats, Floats],
        agent_state: str | None = None,
    ) -> "DayStart":
        """From a `FleetState` and a `PlantState`. Usage is left out, as no source of real days has operating rules."""
        volume, in_transit, energy = plants
        water = (volume, in_transit) if len(volume) else (None, None)
        return DayStart(*fleet[:4], energy, agent_state, fleet[4], *water)

    def applied_to(self, case: Case) -> Case:
        """The case with this as its initial state. A case cannot say which units are broken."""
        pending = np.zeros_like(self.age) if self.pending is None else self.pending
        ages = {"time_up_t0": self.age * self.on, "time_down_t0": self.age * ~self.on}
        state = ages | {"unit_on_t0": self.on, "power_output_t0": self.output, "start_pending_t0": pending}
        units = {
            name: unit.model_copy(update={key: by_unit[i].item() for key, by_unit in state.items()})
            for i, (name, unit) in enumerate(case.thermal_generators.items())
        }
        storage = {
            name: store.model_copy(update={"energy_t0": energy})
            for (name, store), energy in zip(case.storage.items(), self.energy.tolist(), strict=True)
        }
        changes = {"thermal_generators": units, "storage": storage, "hydro_valleys": self._valleys(case)}
        return case.model_copy(update=changes)

    def _valleys(self, case: Case) -> dict[str, Valley]:
        if self.volume is None or self.in_transit is None:
            return case.hydro_valleys
        valleys, states = {}, zip(self.volume.tolist(), self.in_transit.tolist(), strict=True)
        for name, valley in case.hydro_valleys.items():
            lakes = {
                key: lake.model_copy(update={"volume_t0": volume, "in_transit": tuple(flows[: lake.delay])})
                for (key, lake), (volume, flows) in zip(valley.reservoirs.items(), states, strict=False)
            }
            valleys[name] = valley.model_copy(update={"reservoirs": lakes})
        return valleys


@dataclass(frozen=True)
class RealDays:
    """Days are numbered from 0. No horizon reaches past the last, since perfect information also knows of that end."""

    recording: Recording
    first: int
    """The hour of the recording at which day 0 begins."""
    count: int
    horizon: int
    imbalance: Imbalance
    states: int = DEFAULT_STATES
    seed: int = 0
    """Of the forced outages, which a recording does not hold."""
    stream: Stream = Stream.EVALUATION
    draw: int | None = None
    """In a comparison: which of its draws of outages this is. They are then made by the units' names."""
    _models: dict[int, ForecastModel] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def hours(self) -> slice:
        return slice(self.first, self.first + self.count * DAY_HOURS)

    def date_of(self, day: int) -> date:
        return EPOCH + timedelta(days=(self.recording.first_hour + self.first) // DAY_HOURS + day)

    def as_it_happened(self, days: range | None = None) -> Case:
        """These days or all, with true load and renewables, and the fleet as it stood on day 0."""
        hours = self.hours
        if days is not None:
            hours = slice(self.first + days.start * DAY_HOURS, self.first + days.stop * DAY_HOURS)
        return _real_case(self._placed, hours).model_copy(update={"imbalance": self.imbalance})

    def initial_units(self, notes: list[str]) -> dict[str, ThermalUnit]:
        """Units with no state of their own are set to serve the first hour's forecast."""
        recording = self.recording
        renewables = sum(renewable.maximum.forecast[self.first] for renewable in recording.renewables.values())
        expected = float(recording.load.forecast[self.first] - renewables)
        return placed_units(recording, self.first, expected, notes)

    @cached_property
    def _placed(self) -> Recording:
        return replace(self.recording, units=self.initial_units([]), unplaced=())

    def available_on(self, days: range) -> Bools | None:
        """By [hour, unit]. None if no unit can fail."""
        return None if self._available is None else self._available[days.start * DAY_HOURS : days.stop * DAY_HOURS]

    @cached_property
    def _available(self) -> Bools | None:
        outages = Outages.of(self.recording.fleet_case(self.first))
        seed, names = [self.seed, int(self.stream)], None
        if self.draw is not None:
            seed, names = [*seed, self.draw], list(self.recording.units)
        return outages.draw(seed, self.count * DAY_HOURS, names) if outages else None

    def fitted_on(self, day: int) -> int:
        """The day at whose start this day's model is fitted. That is once a week, unless the history is short."""
        week_start = day - day % _REFIT_DAYS
        return day if self.first // DAY_HOURS + week_start < _SHORT_HISTORY_DAYS else week_start

    def model(self, day: int) -> ForecastModel:
        before = self.first + self.fitted_on(day) * DAY_HOURS
        if before not in self._models:
            self._models[before] = fit_forecast_model(self.recording, before)
        return self._models[before]

    def forecast(self, day: int) -> DayForecast:
        horizon = min(self.horizon, (self.count - day) * DAY_HOURS)
        first = self.first + day * DAY_HOURS
        return DayForecast(self._placed.as_of(first), self.model(day), first, horizon)

    def case(self, day: int, tail: int = 0) -> Case:
        """What is known at the day's start, with the fleet as it stood on day 0. `tail` is as in `DayForecast.case`."""
        forecast = self.forecast(day)
        tail = min(tail, (self.count - day) * DAY_HOURS - forecast.horizon)
        return forecast.case(tail, self.states).model_copy(update={"imbalance": self.imbalance})

    def events(self, day: int, case: Case) -> Events:
        """The day's 24 real hours, with the nearest states of its `case`."""
        forecast = self.forecast(day)
        hours = slice(forecast.first, forecast.first + DAY_HOURS)
        conditions = self.conditions.actual[hours].copy()
        available = self.available_on(range(day, day + 1))
        levels = net_demand(MarkovDemand.of(case).conditions[:DAY_HOURS])
        nearest = np.abs(levels - net_demand(conditions)[:, None]).argmin(axis=1)
        hours_ahead = forecast.hours_ahead(DAY_HOURS)
        outlooks = [self.outlook(day * DAY_HOURS + hour) for hour in range(DAY_HOURS)]
        by_bus = self.bus_renewables(hours)
        return Events(nearest, available, conditions[:, 0], conditions[:, 1:], hours_ahead, outlooks, by_bus)

    def bus_renewables(self, hours: slice) -> Floats | None:
        """The real MW by [hour, bus, least or most], for these hours of the recording. None on one bus."""
        renewables = self.recording.renewables.values()
        ranges = (np.column_stack([each.minimum.actual[hours], each.maximum.actual[hours]]) for each in renewables)
        return self.recording.by_bus(ranges, (hours.stop - hours.start,))

    @cached_property
    def conditions(self) -> Track:
        """By [hour of the recording, field of `Conditions`]."""
        return _conditions_of(self.recording)

    def outlook(self, hour: int) -> Outlook:
        """Before this hour, counted from the start of day 0."""
        known_until = min(self.first + hour - hour % DAY_HOURS + self.horizon, self.hours.stop)
        known = self.recording.as_of(self.first + hour - hour % DAY_HOURS) if self.recording.issues else None
        conditions = _conditions_of(known) if known else self.conditions
        return Outlook.before(self.first + hour, *conditions, known_until, self.horizon)

    def moved(self, first: int, count: int) -> "RealDays":
        """Other days of the same recording, which need not add up its series again."""
        days = replace(self, first=first, count=count)
        vars(days)["conditions"] = self.conditions
        return days

    def rehearsal(self, day: int, most_days: int) -> "RealDays":
        """Days to tune on at this day's start: the latest run of whole days before it, up to so many.

        If there is none, it is the day itself, going just as forecast.
        """
        today = self.first // DAY_HOURS + day
        is_whole = whole_days(self.recording)[:today]
        recording, first, end = _as_forecast(self.recording), today, today + 1
        if is_whole.any():
            recording, end = self.recording, int(np.flatnonzero(is_whole)[-1]) + 1
            first = end - 1
            while first > max(end - most_days, 0) and is_whole[first - 1]:
                first -= 1
        return replace(self, recording=recording, first=first * DAY_HOURS, count=end - first, stream=Stream.TUNING)


def real_days(
    recording: Recording,
    first_day: date,
    count: int,
    horizon: int,
    shortage_price: float | None,
    reserve_price: float | None = None,
) -> RealDays:
    """Check that the recording has these days whole. With no `shortage_price`, one follows from the units' costs."""
    if recording.longest_horizon is not None and horizon > recording.longest_horizon:
        raise InputError(
            f"{recording.name}: its forecasts are made from earlier real values, "
            f"so the horizon can be at most {recording.longest_horizon} hours, not {horizon}"
        )
    first = (first_day - EPOCH).days * DAY_HOURS - recording.first_hour
    _require_whole(recording, first, count)
    _require_time_to_stop(recording, horizon)
    imbalance, recording = priced_from(recording, first, shortage_price, reserve_price)
    return RealDays(recording, first, count, horizon, imbalance)


def priced_from(
    recording: Recording, first: int, shortage_price: float | None, reserve_price: float | None
) -> tuple[Imbalance, Recording]:
    """As `priced`. Prices that neither the source nor the user gives follow from the costs in this hour."""
    own = recording.system.imbalance
    imbalance = own or imbalance_prices(_real_case(_as_forecast(recording), slice(first, first + 1)))
    return priced(recording, imbalance, shortage_price, reserve_price)


def _conditions_of(recording: Recording) -> Track:
    totals = np.zeros((2, recording.hours, 3))
    totals[..., DEMAND] = recording.load
    for renewable in recording.renewables.values():
        totals[..., RENEWABLE_LOW] += renewable.minimum
        totals[..., RENEWABLE_HIGH] += renewable.maximum
    return Track(*totals)


def whole_days(recording: Recording) -> Bools:
    """By day of the recording: whether every series has every hour's forecast and real value."""
    missing = np.any([np.isnan(mw) for _, mw in series_of(recording)], axis=0)
    return np.asarray(~missing.reshape(-1, DAY_HOURS).any(axis=1))


def series_of(recording: Recording) -> list[tuple[str, Floats]]:
    tracks = [("load", recording.load)]
    for name, renewable in recording.renewables.items():
        tracks += [(repr(name), renewable.maximum), (f"the minimum of {name!r}", renewable.minimum)]
    real = [(f"real value of {name}", track.actual) for name, track in tracks]
    reserve = [] if recording.reserve is None else [("reserve requirement", recording.reserve)]
    known = [(f"value of {'.'.join(path)}", values) for path, values in recording.system.hourly.items()]
    return real + [(f"forecast of {name}", track.forecast) for name, track in tracks] + reserve + known


def _require_time_to_stop(recording: Recording, horizon: int) -> None:
    """A unit that starts in a day's last hour must see its planned outage in time to stop for it."""
    for name in (path[1] for path in recording.system.hourly if path[0] == "thermal_generators"):
        unit = recording.units[name]
        descent = np.ceil(unit.power_output_maximum / (unit.ramp_down_limit or unit.power_output_maximum))
        if (needed := DAY_HOURS + unit.start_notice + int(max(unit.min_up, descent))) > horizon:
            raise InputError(f"unit {name!r} has a planned outage, so the horizon must be at least {needed} hours")


def _require_whole(recording: Recording, first: int, count: int) -> None:
    def day_at(hour: int) -> str:
        return when(recording.first_hour + hour).split()[0]

    end = first + count * DAY_HOURS
    if first < 0 or end > recording.hours:
        raise InputError(
            f"{recording.name}: it runs from {day_at(0)} to {day_at(recording.hours - 1)}, "
            f"which does not cover {day_at(first)} to {day_at(end - 1)}"
        )
    gaps = [
        (first + int(np.isnan(mw[first:end]).argmax()), name)
        for name, mw in series_of(recording)
        if np.isnan(mw[first:end]).any()
    ]
    if gaps:
        hour, name = min(gaps, key=lambda gap: gap[0])
        whole = np.flatnonzero(whole_days(recording))
        later = whole[whole * DAY_HOURS > hour]
        advice = [f"end on {day_at(hour - DAY_HOURS)}"] if hour - first >= DAY_HOURS else []
        advice += [f"start on {day_at(later[0] * DAY_HOURS)}"] if len(later) else []
        if recording.unforecast and name.startswith("forecast"):
            name += " (with none given, it is made from real values at least a week old)"
        raise InputError(
            f"{recording.name}: there is no {name} for {when(recording.first_hour + hour)}, and days cannot be skipped"
            + (f"; {', or '.join(advice)}" if advice else "")
        )


def _real_case(recording: Recording, hours: slice) -> Case:
    demand = recording.load.actual[hours].tolist()
    renewables = {
        name: RenewableUnit(
            bus=renewable.bus,
            power_output_minimum=renewable.minimum.actual[hours].tolist(),
            power_output_maximum=renewable.maximum.actual[hours].tolist(),
        )
        for name, renewable in recording.renewables.items()
    }
    return Case(
        name=recording.name,
        description=f"As it happened, from {when(recording.first_hour + hours.start)}",
        time_periods=len(demand),
        demand=demand,
        renewable_generators=renewables,
        **recording.case_keys(hours),
    )


def _as_forecast(recording: Recording) -> Recording:
    def met(track: Track) -> Track:
        return Track(track.forecast, track.forecast)

    renewables = {
        name: renewable._replace(maximum=met(renewable.maximum), minimum=met(renewable.minimum))
        for name, renewable in recording.renewables.items()
    }
    return replace(recording, load=met(recording.load), renewables=renewables)
