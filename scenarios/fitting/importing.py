"""A case from a fleet table and a history, with how well its chain fits."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.tables.fleet.reader import FleetTable
from ucsim.formats.tables.history.hourly import WEEK_HOURS, Hourly, monday_of, when
from ucsim.formats.tables.history.stamps import EPOCH
from ucsim.model.case import Case
from ucsim.model.coupling.residual import imbalance_prices, with_reserve_price
from ucsim.model.demand import DemandChain, Imbalance
from ucsim.model.limits import MOST_STATES
from ucsim.model.recording import Recording
from ucsim.model.tiers import ImbalanceTier
from ucsim.scenarios.fitting.band import coverage, held_out, widened_fit
from ucsim.scenarios.fitting.chain_fit import Fit
from ucsim.scenarios.fitting.forecast_model import ForecastModel
from ucsim.scenarios.fitting.history import NetDemand
from ucsim.scenarios.fitting.initial_states import with_initial_states
from ucsim.scenarios.fitting.sizes import GridSizes, warn_if_implausible

_FAIR_COVERAGE = (0.85, 0.95)


class Quality(NamedTuple):
    """Errors are actual less expected, in MW. The held-out figures are None if there are too few weeks."""

    hours: int
    states: int
    spread: float | None
    autocorrelation: float | None
    chain_autocorrelation: float | None
    held_out_bias: float | None
    coverage: float | None
    forecast_bias: float | None
    forecast_spread: float | None


class Imported(NamedTuple):
    case: Case
    quality: Quality
    actual: Hourly
    held_out: Floats
    """By [expected or low or high, hour of `actual`]."""
    sizes: GridSizes
    model: ForecastModel | None = None
    """If the case is a week of a recording. `actual` is then net demand, and `held_out` covers only that week."""


def import_case(
    name: str,
    fleet: FleetTable,
    demand: NetDemand,
    states: int | None,
    week: date | None,
    notes: list[str],
    reserve_price: float | None = None,
    shortage_price: float | None = None,
) -> Imported:
    """A one-week case whose demand chain is fitted to the history.

    The chain is around the history's weekly profile. With `week`, it is fitted to the forecast's errors instead,
    and placed around the forecast for that week.
    """
    check_states(states)
    hours = demand.actual.whole_weeks()
    actual = demand.actual.over(hours.start, hours.stop)
    forecast = demand.forecast.over(hours.start, hours.stop) if demand.forecast else np.full(len(hours), np.nan)
    # The chain is fitted to the history less `baseline`, and its levels are then added to `base`.
    base: Floats = np.zeros(WEEK_HOURS)
    baseline: Floats = np.zeros(len(hours))
    if week is not None:
        base = _forecast_for(demand, week)
        baseline = forecast
    if demand.has_renewables:
        notes.append("This is a typical week. For one in which renewables are curtailable and uncertain, give --week.")
    elif demand.forecast and week is None:
        notes.append("The chain is around the weekly profile. For one around a week's forecast, give --week.")
    weeks = (actual - baseline).reshape(-1, WEEK_HOURS)
    fit, widening = widened_fit(weeks, states)
    if widening > 1:
        notes.append(f"The history is short, so the chain is widened by {widening - 1:.0%} to cover held-out weeks.")
    unseen = held_out(weeks, len(fit.occupancy)).reshape(3, -1) + baseline
    levels = (base[:, None] + fit.levels).round(2)
    case = Case(
        name=name,
        description=f"Fitted to the history from {when(demand.actual.first)} to {when(demand.actual.end)}",
        time_periods=WEEK_HOURS,
        demand=(base + fit.profile).round(2).tolist(),
        demand_chain=DemandChain(
            levels=levels.tolist(), transition=fit.transition.round(8).tolist(), initial_state=fit.middle_state
        ),
        **fleet.system.applied_to({"thermal_generators": fleet.units, "storage": fleet.storage}, np.arange(WEEK_HOURS)),
    )
    units = with_initial_states(fleet.units, fleet.unplaced, float(levels[0, fit.middle_state]), notes, case)
    case = case.model_copy(update={"thermal_generators": units})
    sizes = GridSizes.of(case, fleet.kinds, actual)
    warn_if_implausible(case, sizes, sizes.peak)
    quality = _quality(fit, weeks, actual, forecast, unseen)
    notes += band_notes(quality)
    prices = with_shortage_price(imbalance_prices(case), shortage_price)
    notes += price_notes(prices, shortage_price, reserve_price)
    return Imported(case.model_copy(update={"imbalance": prices}), quality, Hourly(hours.start, actual), unseen, sizes)


def band_notes(quality: Quality) -> list[str]:
    """What it means if the band was not tested, or did not hold as many hours as it should."""
    if quality.coverage is None:
        return [
            "The history is too short to test the 90% band. Real demand is likely to stray further than the case's."
        ]
    held = f"The 90% band holds {quality.coverage:.0%} of held-out hours, so the case"
    if quality.coverage < _FAIR_COVERAGE[0]:
        return [f"{held} understates how uncertain demand is. A longer history would help."]
    return [f"{held} overstates how uncertain demand is."] if quality.coverage > _FAIR_COVERAGE[1] else []


def check_states(states: int | None) -> None:
    if states is not None and not 1 <= states <= MOST_STATES:
        raise InputError(f"states must be from 1 to {MOST_STATES}, got {states}")


def with_shortage_price(prices: Imbalance, price: float | None) -> Imbalance:
    return prices if price is None else prices.model_copy(update={"shortage": (ImbalanceTier(cost=price),)})


def priced(
    recording: Recording, prices: Imbalance, shortage_price: float | None, reserve_price: float | None
) -> tuple[Imbalance, Recording]:
    """The prices with the user's own, and the recording with that of reserve for the requirements that lack one."""
    prices = with_shortage_price(prices, shortage_price)
    lacks_price = recording.reserve is not None and not (prices.reserve and reserve_price is None)
    if lacks_price or recording.system.unpriced:
        prices = with_reserve_price(prices, reserve_price)
        assert prices.reserve is not None
        recording = replace(recording, system=recording.system.priced_at(prices.reserve[0].cost))
    return prices, recording


def price_notes(prices: Imbalance, shortage_price: float | None, reserve_price: float | None) -> list[str]:
    """For an import, whose case has its prices written out, so that a user can change them."""
    shortage, surplus = prices.shortage[0].cost, prices.surplus[0].cost
    assumed = f"a MWh of shortage costs {shortage:g} and one of surplus {surplus:g}"
    if shortage_price is not None:
        assumed = f"a MWh of surplus costs {surplus:g}"
    return [f"Assumed: {assumed} (the case's imbalance key).", *reserve_price_notes(prices, reserve_price)]


def reserve_price_notes(prices: Imbalance, given: float | None) -> list[str]:
    if prices.reserve and given is None:
        return [f"Assumed: a MW of reserve missing for an hour costs {prices.reserve[0].cost:g} (see --reserve-price)."]
    if not prices.reserve and given is not None:
        return ["There is no reserve requirement, so the reserve price has no effect."]
    return []


def _quality(fit: Fit, weeks: Floats, actual: Floats, forecast: Floats, unseen: Floats) -> Quality:
    """`weeks` is what was fitted, and `unseen` the held-out forecasts by [expected or low or high, hour]."""
    residual = (weeks - fit.profile).ravel()
    z = fit.levels.mean(axis=0) - fit.profile.mean()
    autocorrelation: float | None = None
    chain_autocorrelation: float | None = None
    if len(z) > 1:
        autocorrelation = float(np.nanmean(residual[1:] * residual[:-1]) / np.nanmean(residual**2))
        chain_autocorrelation = float((fit.occupancy * z) @ fit.transition @ z / (fit.occupancy @ z**2))
    expected, low, high = unseen
    forecast_bias = mean_of_known(actual - forecast)
    return Quality(
        hours=int((~np.isnan(residual)).sum()),
        states=len(z),
        spread=float(np.nanstd(residual)),
        autocorrelation=autocorrelation,
        chain_autocorrelation=chain_autocorrelation,
        held_out_bias=mean_of_known(actual - expected),
        coverage=coverage(actual, low, high),
        forecast_bias=forecast_bias,
        forecast_spread=None if forecast_bias is None else float(np.nanstd(actual - forecast)),
    )


def mean_of_known(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmean(values))


def _forecast_for(demand: NetDemand, week: date) -> Floats:
    if demand.forecast is None:
        raise InputError("--week needs a forecast: a column of the history, or --forecast")
    monday = monday_of(24 * (week - EPOCH).days)
    forecast = demand.forecast.over(monday, monday + WEEK_HOURS)
    if np.isnan(forecast).any():
        raise InputError(f"--week: the forecast does not cover the week from {when(monday)}")
    return forecast
