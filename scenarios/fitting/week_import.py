"""One week of a recording as a case around its forecasts, in which renewables are curtailable and uncertain."""

from dataclasses import replace
from datetime import date

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError
from ucsim.formats.tables.cells import listing
from ucsim.formats.tables.history.hourly import LONGEST_FILLED_HOURS, WEEK_HOURS, Hourly, monday_of, when
from ucsim.formats.tables.history.stamps import EPOCH
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices
from ucsim.model.recording import DAY_HOURS, Recording, Track
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import net_demand
from ucsim.scenarios.fitting.day_case import DEFAULT_STATES, DayForecast
from ucsim.scenarios.fitting.forecast_model import ForecastModel, fit_forecast_model
from ucsim.scenarios.fitting.importing import (
    Imported,
    Quality,
    band_notes,
    check_states,
    mean_of_known,
    price_notes,
    priced,
    reserve_price_notes,
)
from ucsim.scenarios.fitting.initial_states import placed_units
from ucsim.scenarios.fitting.sizes import GridSizes, warn_if_implausible
from ucsim.scenarios.fitting.sources import with_real_values_hidden
from ucsim.scenarios.markov import MarkovDemand

_ENOUGH_PAST_HOURS = 2 * WEEK_HOURS


def hours_of_week(day: date) -> range:
    """The hours since 1970 from the Monday on or before this day."""
    monday = monday_of(DAY_HOURS * (day - EPOCH).days)
    return range(monday, monday + WEEK_HOURS)


def import_week(
    name: str,
    recording: Recording,
    states: int | None,
    week: date | None,
    notes: list[str],
    reserve_price: float | None = None,
    shortage_price: float | None = None,
) -> Imported:
    """The week of the day `week`, which the recording must span, or else the last that has all its forecasts."""
    check_states(states)
    net = _net_demand(recording)
    first = _first_hour(recording, week, notes)
    if recording.issues:
        notes.append("Each day of the week has the forecasts that were issued by its own start.")
    hours = slice(first, first + WEEK_HOURS)
    model, is_fitted = _fit_without_week(recording, first, ~np.isnan(net.actual - net.forecast), notes)
    units = placed_units(recording, first, float(net.forecast[first]), notes)
    case = DayForecast(replace(recording, units=units), model, first, WEEK_HOURS).case(states=states or DEFAULT_STATES)
    description = f"The week from {when(recording.first_hour + first)} of {recording.name}, around its forecasts"
    prices, recording = priced(
        recording, recording.system.imbalance or imbalance_prices(case), shortage_price, reserve_price
    )
    notes += (
        reserve_price_notes(prices, reserve_price)
        if recording.system.imbalance
        else price_notes(prices, shortage_price, reserve_price)
    )
    requirements = recording.case_keys(hours).get("requirements", {})
    case = case.model_copy(
        update={"name": name, "description": description, "imbalance": prices, "requirements": requirements}
    )
    sizes = GridSizes.of(case, recording.kinds, np.where(np.isnan(net.actual), net.forecast, net.actual))
    warn_if_implausible(case, sizes, float(net.forecast[hours].max()))
    if uncertain := case.uncertain_renewables():
        notes.append(f"Uncertain, and curtailed at no cost: {listing(uncertain, 4)}.")
    unseen = np.full((3, recording.hours), np.nan)
    unseen[:, hours] = _band(case)
    quality = _quality(case, model, np.where(is_fitted, net.actual - net.forecast, np.nan), net.actual - unseen[0])
    notes += band_notes(quality)
    return Imported(case, quality, Hourly(recording.first_hour, net.actual.round(3)), unseen, sizes, model)


def last_real_week(imported: Imported) -> int | None:
    """The first hour of the case's week if all of it has happened, or else of the last such week."""
    actual = imported.actual
    mondays = [
        hour for hour in actual.whole_weeks()[::WEEK_HOURS] if np.isfinite(actual.over(hour, hour + WEEK_HOURS)).all()
    ]
    case_monday = actual.first + int(np.isfinite(imported.held_out[0]).argmax())
    return case_monday if case_monday in mondays else max(mondays, default=None)


def _net_demand(recording: Recording) -> Track:
    return Track(*(np.array(recording.load) - sum(np.array(each.maximum) for each in recording.renewables.values())))


def _first_hour(recording: Recording, week: date | None, notes: list[str]) -> int:
    """Where in the recording the case's week begins."""
    is_missing = {"load": np.isnan(recording.load.forecast)} | {
        repr(name): np.isnan(each.maximum.forecast + each.minimum.forecast)
        for name, each in recording.renewables.items()
    }
    if recording.reserve is not None:
        is_missing["the reserve requirement"] = np.isnan(recording.reserve)
    is_missing |= {".".join(path): np.isnan(values) for path, values in recording.system.hourly.items()}
    lacks_any = np.any(list(is_missing.values()), axis=0)
    mondays = np.arange(
        monday_of(recording.first_hour + WEEK_HOURS - 1) - recording.first_hour,
        recording.hours - WEEK_HOURS + 1,
        WEEK_HOURS,
    )
    whole = [int(first) for first in mondays if not lacks_any[first : first + WEEK_HOURS].any()]
    advice = "no week from a Monday has all its forecasts"
    if whole:
        earliest, latest = (when(recording.first_hour + first)[:10] for first in (whole[0], whole[-1]))
        advice = f"the first week that has all its forecasts is from {earliest}, and the last from {latest}"
    if recording.unforecast:
        advice += " (a series with no forecast needs a week of real values before it)"
    if week is None:
        if not whole:
            raise InputError(f"{recording.name}: {advice}")
        notes.append(f"The case is the last whole week, from {latest}. For another, give --week.")
        return whole[-1]
    first = hours_of_week(week).start - recording.first_hour
    for name, missing in is_missing.items():
        for hour in np.flatnonzero(missing[first : first + WEEK_HOURS]).tolist():
            raise InputError(
                f"--week: {name} has no forecast for {when(recording.first_hour + first + hour)}; {advice}"
            )
    return first


def _fit_without_week(
    recording: Recording, first: int, is_usable: Bools, notes: list[str]
) -> tuple[ForecastModel, Bools]:
    """The model, and the hours whose real values it was given. Later weeks are used only if the past is too short."""
    index = np.arange(recording.hours)
    # A short gap just after the week is filled from it, so those hours are hidden with it.
    hidden = range(first, first + WEEK_HOURS + LONGEST_FILLED_HOURS)
    if is_usable[:first].sum() >= _ENOUGH_PAST_HOURS or not is_usable[hidden.stop :].any():
        model, is_fitted = fit_forecast_model(recording, first), index < first
        basis = "the hours before that week"
    else:
        model = fit_forecast_model(with_real_values_hidden(recording, hidden), recording.hours)
        is_fitted = (index < first) | (index >= hidden.stop)
        basis = "the other weeks, later ones too, since too few come before it"
    if model.is_assumed:
        notes.append(
            "Too few hours outside that week have both a forecast and a real value, so the errors are assumed."
        )
    else:
        notes.append(f"The forecasts' errors are fitted to {basis}.")
    return model, is_fitted


def _band(case: Case) -> Floats:
    """Net demand under the case's chain, by [mean or 5% or 95% quantile, period]."""
    chain = MarkovDemand.of(case)
    net, chance = net_demand(chain.conditions), Belief(chain, 0, chain.initial_state).distribution(case.time_periods)
    ends = np.quantile(net, (0.05, 0.95), axis=1, weights=chance, method="inverted_cdf")
    return np.vstack([(chance * net).sum(axis=1), ends])


def _quality(case: Case, model: ForecastModel, error: Floats, error_in_week: Floats) -> Quality:
    """`error` is that of the forecast of net demand in the fitted hours, and `error_in_week` that of the chain."""
    assert case.demand_chain is not None
    bias = mean_of_known(error)
    spread = None if bias is None else float(np.nanstd(error))
    centred = error - (bias or 0.0)
    covariance = mean_of_known(centred[1:] * centred[:-1])
    return Quality(
        hours=int(np.isfinite(error).sum()),
        states=len(case.demand_chain.levels[0]),
        spread=spread,
        autocorrelation=covariance / spread**2 if spread and covariance is not None else None,
        chain_autocorrelation=None,
        held_out_bias=mean_of_known(error_in_week),
        coverage=model.chain.held_out.coverage if model.chain.held_out else None,
        forecast_bias=bias,
        forecast_spread=spread,
    )
