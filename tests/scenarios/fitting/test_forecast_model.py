"""The fit of wind and load errors, on made-up series whose true process is known."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from support import make_case, unit

from ucsim.model.recording import RecordedRenewable, Recording, Track
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import net_demand
from ucsim.scenarios.fitting.day_case import DayForecast
from ucsim.scenarios.fitting.forecast_model import fit_forecast_model
from ucsim.scenarios.fitting.regression import CHANCES, ranked_probability_score
from ucsim.scenarios.markov import MarkovDemand

DAYS, FITTED = 200, 160 * 24
HOURS = np.arange(24 * DAYS)
SHOCK = 10.0
UNITS = make_case([0], {"G": unit()}).thermal_generators


def errors(memory, seed=0):
    return lfilter([SHOCK], [1, *np.negative(memory)], np.random.default_rng(seed).standard_normal(len(HOURS)))


def curtailable(forecast, actual):
    return RecordedRenewable(Track(forecast, actual), Track(0 * forecast, 0 * actual))


def recording(load_error=0.0, **renewables):
    load = 2000 + 300 * np.sin(2 * np.pi * HOURS / 24)
    return Recording("made up", 0, Track(load, load + load_error), renewables, UNITS)


@cache
def windy(*memory):
    """Wind that stays far from zero, so that its error is exactly autoregressive."""
    forecast = 600 + errors([0.95], seed=1)
    source = recording(wind=curtailable(forecast, forecast + errors(memory)))
    return source, fit_forecast_model(source, FITTED)


def bounded_wind_and_sun():
    forecast, sun = (150 + errors([0.99], seed=1)).clip(1, 300), (200 * np.sin(2 * np.pi * HOURS / 24)).clip(0)
    return recording(
        load_error=-40 + errors([0.9], seed=2) / 4,
        wind=curtailable(forecast, (forecast + 3 * errors([0.9])).clip(0, 300)),
        sun=curtailable(sun, sun * np.random.default_rng(3).uniform(0.7, 1, len(HOURS))),
        hydro=RecordedRenewable(*[Track(np.full(len(HOURS), 50.0), np.full(len(HOURS), 50.0))] * 2),
    )


def real_net_demand(source):
    return source.load.actual - sum(renewable.maximum.actual for renewable in source.renewables.values())


def test_the_score_of_a_normal_forecast_is_the_textbook_one():
    middles, z = norm.ppf(CHANCES.cumsum() - CHANCES / 2), np.array([0.0, 1.0, -2.5])
    exact = z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert ranked_probability_score(np.tile(middles, (3, 1)), z) == pytest.approx(exact, rel=0.02)


def test_a_trend_is_used_only_where_held_out_days_show_one():
    plain, trending = windy(0.9)[1], windy(1.4, -0.5)[1]
    assert plain.hour_ahead.held_out.predictor == "last error"
    assert trending.hour_ahead.held_out.predictor.startswith("trend")
    for model in (plain, trending):
        assert model.hour_ahead.held_out.error == pytest.approx(SHOCK, rel=0.04)
        assert model.hour_ahead.held_out.coverage == pytest.approx(0.9, abs=0.03)
    assert plain.widening == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("memory", [(0.9,), (1.4, -0.5)])
def test_the_chain_drifts_as_far_as_the_true_process(memory):
    source, model = windy(*memory)
    chain = MarkovDemand.of(DayForecast(source, model, FITTED, 48).case(states=16))
    response = lfilter([SHOCK], [1, *np.negative(memory)], np.eye(5)[0])
    true_deviation = np.sqrt((response**2).cumsum())
    assert Belief(chain, 0, chain.initial_state).forecast(5).deviation[3:] == pytest.approx(
        true_deviation[3:], rel=0.15
    )


def test_new_days_fall_below_the_hour_ahead_as_often_as_it_says():
    source = bounded_wind_and_sun()
    model, net, ranks = fit_forecast_model(source, FITTED), real_net_demand(source), []
    for first in range(FITTED, len(HOURS), 24):
        for hour, (conditions, chance, _) in enumerate(DayForecast(source, model, first, 24).hours_ahead(24), first):
            ranks.append(chance @ (net_demand(conditions) < net[hour]))
    shares = np.array([0.04, 0.25, 0.75, 0.96])
    assert (np.array(ranks)[:, None] < shares).mean(axis=0) == pytest.approx(shares, abs=0.05)


def test_a_days_levels_are_possible_and_keep_net_demand():
    source = bounded_wind_and_sun()
    model = fit_forecast_model(source, FITTED)
    assert model.typical_error is None
    case = DayForecast(source, model, FITTED, 48).case(tail=24)
    assert (model.relief.wind, case.uncertain_renewables()) == (("wind",), ["wind", "sun"])
    wind, sun = (np.array(case.renewable_generators[name].levels) for name in ("wind", "sun"))
    assert (wind.min(), wind.max()) == pytest.approx((0, 300))
    assert not sun[13:24].any()
    # A state is one level of relief in every hour: what net demand lies below load's forecast less the other sources'.
    others = sum(np.array(case.renewable_generators[name].power_output_maximum) for name in ("sun", "hydro"))
    relief = (np.array(case.demand) - others)[:, None] - net_demand(MarkovDemand.of(case).conditions)
    assert relief == pytest.approx(np.tile(relief[0], (72, 1)))
    assert (np.diff(relief[0]) < 0).all()


def test_a_biased_load_forecast_is_corrected():
    source = recording(load_error=-100 + errors([0.5]))
    case = DayForecast(source, fit_forecast_model(source, FITTED), FITTED, 48).case()
    chain = MarkovDemand.of(case)
    expected = Belief(chain, 0, chain.initial_state).forecast(48).demand
    assert (expected - case.demand)[12:] == pytest.approx(np.full(36, -100), abs=4)


@pytest.mark.parametrize("days", [0, 1, 3])
def test_a_short_history_still_gives_a_spread(days):
    source, _ = windy(0.9)
    model = fit_forecast_model(source, 24 * days)
    chain = MarkovDemand.of(DayForecast(source, model, 24 * days, 24).case())
    assert model.is_assumed == (days < 3)
    assert Belief(chain, 0, chain.initial_state).forecast(24).deviation[-1] > SHOCK
