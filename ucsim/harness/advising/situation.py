"""All that is known when advice is asked for, as a case."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from math import floor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Ints
from ucsim.errors import InputError
from ucsim.formats.tables.state_table import read_state_table
from ucsim.harness.advising.outages import able_to_comply
from ucsim.harness.advising.present_state import with_state
from ucsim.integers import optional_whole_number
from ucsim.model.case import Case
from ucsim.model.limits import MOST_STATES
from ucsim.model.parts import checked_parts
from ucsim.model.recording import DAY_HOURS, Recording
from ucsim.model.times.clock import Clock, Now
from ucsim.policies.dadp.policy import FREE
from ucsim.policies.dadp.real_day_policy import TAIL_HOURS
from ucsim.scenarios.conditions import Outcomes
from ucsim.scenarios.fitting.day_case import DEFAULT_STATES, DayForecast
from ucsim.scenarios.fitting.forecast_model import ForecastModel, fit_forecast_model
from ucsim.scenarios.fitting.importing import reserve_price_notes
from ucsim.scenarios.fitting.initial_states import placed_units
from ucsim.scenarios.fitting.sources import read_source
from ucsim.scenarios.loading import CaseSource, checked_again, load_case, simulation_case
from ucsim.scenarios.real_days import priced_from, series_of
from ucsim.scenarios.real_options import LONGEST_HORIZON, checked_price, table_options

DEFAULT_HOURS = 48
_FEWEST_HOURS = 6
_TRUSTED_DAYS = 14


class Circumstances(NamedTuple):
    """The arguments of `advise` that say what is known."""

    source: CaseSource
    at: datetime | str | None = None
    state: Path | None = None
    history: Mapping[str, Any] | None = None
    hours: int | None = None
    shortage_price: float | None = None
    reserve_price: float | None = None
    without: Iterable[str] = ()
    states: int | None = None


@dataclass(frozen=True)
class Situation:
    case: Case
    """From the fleet's true state. With a history it runs on past the periods that are advised on."""
    periods: int
    holds: Ints
    """Requests that are settled, by [period, unit]: 1, 0 or `FREE`."""
    notes: list[str] = field(default_factory=list)
    now: Now | None = None
    hour_ahead: Outcomes | None = None
    fit: dict[str, Any] | None = None
    """The last three are None for a case, which has no history."""


def situation_of(given: Circumstances) -> Situation:
    has_history = any((given.history or {}).values())
    if given.at is not None:
        return _from_history(given)
    if has_history or (isinstance(given.source, str | Path) and (Path(given.source) / "SourceData").is_dir()):
        raise InputError("with a history, say what time it is, as in --at '2024-07-31 14:00'")
    if given.shortage_price or given.reserve_price:
        raise InputError("a case has its own prices of shortage and reserve, under the key imbalance")
    notes = []
    if not (case := load_case(given.source, without=given.without)).demand_chain:
        notes.append("The case has no chain, so it gets the length and the uncertainty that `evaluate` gives it.")
    case = simulation_case(load_case(case, hours=given.hours, states=given.states))
    case, holds = _placed(case, given, None, notes)
    return Situation(case, case.time_periods, holds, notes)


def _placed(case: Case, given: Circumstances, now: Now | None, notes: list[str]) -> tuple[Case, Ints]:
    if given.state:
        reading = given.history or {}
        rows = read_state_table(given.state, now, reading.get("decimal"), reading.get("date_order"), notes)
        case, holds = with_state(case, rows, str(given.state), notes)
        return checked_again(case), holds
    units = {}
    for name, unit in case.thermal_generators.items():
        mended: list[str] = []
        units[name] = able_to_comply(unit, case.time_periods, mended)
        notes += [f"{name}: {note}." for note in mended]
    return case.model_copy(update={"thermal_generators": units}), np.full((case.time_periods, len(units)), FREE)


def _from_history(given: Circumstances) -> Situation:
    if not isinstance(given.source, str | Path):
        raise InputError("with a time, the source is the path of a fleet or of a folder")
    hours = optional_whole_number("hours", given.hours, _FEWEST_HOURS) or DEFAULT_HOURS
    states = optional_whole_number("states", given.states, 2) or DEFAULT_STATES
    if hours > LONGEST_HORIZON or states > MOST_STATES:
        raise InputError(f"hours can be at most {LONGEST_HORIZON}, and states at most {MOST_STATES}")
    notes: list[str] = []
    recording, now = _known_at(given, hours, notes)
    first = now.hour - recording.first_hour
    hours = _forecast_hours(recording, now, hours, notes)
    prices = checked_price("shortage", given.shortage_price), checked_price("reserve", given.reserve_price)
    imbalance, recording = priced_from(recording, first, *prices)
    if not recording.system.imbalance:
        notes += [] if prices[0] else [f"Assumed: a MWh not served costs {imbalance.shortage[0].cost:g}."]
        notes += reserve_price_notes(imbalance, prices[1])
    if not given.state:
        renewables = sum(each.maximum.forecast[first] for each in recording.renewables.values())
        units = placed_units(recording, first, float(recording.load.forecast[first] - renewables), notes)
        recording = replace(recording, units=units)
        notes.append("With no --state, the fleet is taken to stand as its source says.")
    model = fit_forecast_model(recording, first - first % DAY_HOURS)
    forecast = DayForecast(recording, model, first, hours)
    case = forecast.case(TAIL_HOURS, states).model_copy(update={"imbalance": imbalance})
    case, holds = _placed(case, given, now, notes)
    return Situation(case, hours, holds, notes, now, forecast.hours_ahead(1)[0], _fit_of(model))


def _known_at(given: Circumstances, hours: int, notes: list[str]) -> tuple[Recording, Now]:
    try:
        moment = datetime.fromisoformat(str(given.at))
    except ValueError:
        raise InputError(f"{given.at!r} is not a time such as 2024-07-31 14:00") from None
    on_the_hour = moment.replace(minute=0, second=0, microsecond=0)
    if on_the_hour != moment:
        notes.append(f"The advice is for the hour under way, from {on_the_hour:%H:%M}. Nothing later is read.")
    tables, fleet = table_options(given.history or {})
    roughly = Clock().hour_of(on_the_hour - timedelta(days=1))  # the source's clock is not known yet
    covering = range(int(roughly), int(roughly) + hours + 2 * DAY_HOURS)
    source, parts = Path(str(given.source)), checked_parts(given.without)
    recording = read_source(source, replace(tables, now=on_the_hour), fleet, notes, covering, parts)
    if moment.tzinfo and recording.clock.utc_offset is None:
        notes.append("The history gives no offset from UTC, so times are taken as they are written.")
    now = Now(recording.clock, floor(recording.clock.hour_of(on_the_hour)))
    first = now.hour - recording.first_hour
    if (silent := first - 1 - int(np.flatnonzero(~np.isnan(recording.load.actual[:first])).max(initial=-1))) > 0:
        notes.append(f"The last real load is from {now.written(-silent - 1)}. Later hours are taken as forecast.")
    return recording.as_of(first, repeats=False), now


def _forecast_hours(recording: Recording, now: Now, wanted: int, notes: list[str]) -> int:
    """As many of the hours wanted as every forecast reaches."""
    first = now.hour - recording.first_hour
    reach = {
        f"there is no {name}": int(np.append(np.isnan(mw[first : first + wanted]), True).argmax())
        for name, mw in series_of(recording)
        if not name.startswith("real")
    }
    if recording.longest_horizon:
        reach["no forecast can be made from earlier real values"] = recording.longest_horizon
    lack, hours = min(reach.items(), key=lambda item: item[1])
    if hours < _FEWEST_HOURS:
        raise InputError(f"{recording.name}: {lack} for {now.written(hours)}, and advice needs {_FEWEST_HOURS} hours")
    if hours < wanted:
        notes.append(f"The advice covers {hours} hours, since {lack} for {now.written(hours)}.")
    return hours


def _fit_of(model: ForecastModel) -> dict[str, Any]:
    hours = model.chain.held_out.hours if model.chain.held_out else 0
    return model.summary() | {"days": hours / DAY_HOURS, "is_trusted": hours >= (_TRUSTED_DAYS - 1) * DAY_HOURS}
