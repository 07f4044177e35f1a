"""From a fleet table and a history to a case, and back onto the history's real weeks."""

import json
from datetime import datetime, timedelta
from itertools import pairwise

import efforts
import numpy as np
import pytest
from scipy.signal import lfilter
from support import EXAMPLES, as_csv

import ucsim
from ucsim.scenarios.builtin.synthetic import weekly_load
from ucsim.scenarios.fitting.band import coverage, held_out, widened_fit
from ucsim.scenarios.fitting.chain_fit import fit_chain
from ucsim.scenarios.markov import MarkovDemand

FLEET, LOAD = EXAMPLES / "fleet.csv", EXAMPLES / "load.csv"
EXAMPLE_MW = np.loadtxt(LOAD, delimiter=",", skiprows=1, usecols=1)


def history(**columns):
    rows = enumerate(zip(*columns.values(), strict=True))
    return as_csv([["time", *columns], *([datetime(2024, 1, 8) + timedelta(hours=t), *mw] for t, mw in rows)])


@pytest.fixture
def imported(cli, tmp_path):
    def run(load, *options):
        code, out, err = cli("import", FLEET, "--load", load, "--out", tmp_path / "mine.json", "--json", *options)
        assert code == 0, err
        return ucsim.load_case(tmp_path / "mine.json"), json.loads(out)

    return run


@pytest.mark.parametrize("states", [3, 7])
def test_a_known_chain_comes_back(imported, saved, states):
    truth, weeks = MarkovDemand.of(ucsim.load_case("ten-unit", states=states, autocorrelation=0.7)), 104
    path = MarkovDemand(np.tile(truth.levels, (weeks, 1)), np.tile(truth.transition, (weeks, 1, 1)), 1).sample(0, 1)[0]
    mw = np.tile(truth.levels, (weeks, 1))[np.arange(len(path)), path]
    found = MarkovDemand.of(imported(saved(history(mw=mw), "load.csv"), "--scale", 0.5)[0])
    np.testing.assert_allclose(2 * found.levels, truth.levels, rtol=0.003)
    visits, chance = np.bincount(path)[:, None], truth.transition[0]
    assert (np.abs(found.transition[0] - chance) <= 4 * np.sqrt(chance * (1 - chance) / visits) + 2 / visits).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_band_covers_held_out_hours_of_a_smooth_process(seed):
    shocks, error = np.random.default_rng(seed).normal(0, 0.02, 40 * 168), [0.0]
    for shock in shocks:
        error.append(0.9 * error[-1] + shock)
    weeks = 1000 * weekly_load() * (1 + np.reshape(error[1:], (-1, 168)))
    fit = fit_chain(weeks)
    _, low, high = held_out(weeks, len(fit.occupancy))
    assert 0.87 <= np.mean((low <= weeks) & (weeks <= high)) <= 0.93


def test_a_month_of_slow_weather_is_widened_to_cover_weeks_to_come():
    """Each history is four weeks of a process whose errors last for days, and is tested on twenty fresh weeks."""
    plain, widened = [], []
    for seed in range(12):
        error = lfilter([0.007], [1, -0.99], np.random.default_rng(seed).normal(size=30 * 168))
        weeks = (1000 * weekly_load() * (1 + error.reshape(-1, 168)))[5:]
        for found, fit in ((plain, fit_chain(weeks[:4], 7)), (widened, widened_fit(weeks[:4], 7)[0])):
            found += [coverage(week, *fit.band(before[-1])) for before, week in pairwise(weeks[4:])]
    assert np.mean(plain) < 0.82
    assert 0.85 <= np.mean(widened) <= 0.95


def test_a_band_that_is_untested_or_widened_is_said_to_be(imported, saved):
    assert "too short to test the 90% band" in str(
        imported(saved(history(mw=EXAMPLE_MW[:168]), "load.csv"))[1]["notes"]
    )
    drifting = EXAMPLE_MW[:672] * np.repeat([0.9, 1.0, 0.97, 1.08], 168)
    assert "the chain is widened by" in str(imported(saved(history(mw=drifting), "load.csv"))[1]["notes"])


def test_a_week_is_not_in_its_own_forecast():
    weeks = EXAMPLE_MW.reshape(-1, 168)
    changed = weeks + 500 * (np.arange(len(weeks)) == 2)[:, None]
    np.testing.assert_array_equal(held_out(weeks, 5)[:, 2], held_out(changed, 5)[:, 2])


def test_a_forecast_that_is_always_high_is_reported_and_corrected(imported, saved):
    load = saved(history(actual=EXAMPLE_MW, forecast=EXAMPLE_MW + 140), "load.csv")
    assert imported(load)[1]["fit"]["forecast_bias"] == pytest.approx(-140)
    case, _ = imported(load, "--week", "2024-01-17")
    np.testing.assert_allclose(case.demand, EXAMPLE_MW[168:336], atol=0.01)


def test_dates_scale_and_renewables(imported, saved, tmp_path):
    wind = saved(history(farm_1=[30] * len(EXAMPLE_MW), farm_2=[20] * len(EXAMPLE_MW)), "wind.csv")
    case, said = imported(LOAD, "--wind", wind, "--from", "2024-01-15", "--to", "2024-02-11", "--scale", 0.5)
    net = 0.5 * (EXAMPLE_MW[168:840] - 50)
    np.testing.assert_allclose(np.loadtxt(said["history"], delimiter=",", skiprows=1, usecols=1), net)
    assert np.mean(case.demand) == pytest.approx(net.mean(), rel=1e-3)


@pytest.mark.parametrize("days", [7, 9, 14, 30])
def test_short_histories(imported, saved, days):
    case, said = imported(saved(history(mw=EXAMPLE_MW[: 24 * days]), "load.csv"))
    assert np.abs(case.demand - 980 * weekly_load()).mean() < 40
    assert (said["fit"]["coverage"] is None) == (days == 7)


@pytest.mark.full
def test_a_backtest_serves_the_true_demand_and_is_bounded_week_by_week(cli, imported, tmp_path):
    case, _ = imported(LOAD, "--states", 3)
    policies = ["--policy", "priority-list", "--policy", "perfect-information"]
    options = ["--hours", 24, "--workers", 0, "--trajectories", tmp_path / "weeks.jsonl"]
    code, out, _ = cli("evaluate", tmp_path / "mine.json", "--backtest", LOAD, *policies, *options, "--json")
    found, real = json.loads(out), EXAMPLE_MW.reshape(-1, 168)[:, :24]
    assert code == 0
    assert [json.loads(line)["demand"] for line in (tmp_path / "weeks.jsonl").read_text().splitlines()] == real.tolist()
    assert cli("check", tmp_path / "mine.json", tmp_path / "weeks.jsonl")[0] == 0
    floors = found["bounds"]["perfect-information"]["per_path"]
    assert (np.array(floors) <= found["policies"]["priority-list"]["costs"]).all()
    assert found["best_bound"] == pytest.approx(np.mean(floors))

    seen = []

    class Watcher:
        def commit(self, observation):
            seen.append(observation.demand_state)
            return observation.on

    efforts.evaluate(ucsim.load_case(case, hours=24), [Watcher], backtest=LOAD, episodes=1, workers=0)
    assert seen[1:] == np.abs(np.array(case.demand_chain.levels[:23]) - real[0, :23, None]).argmin(axis=1).tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--to", "2024-01-10"], "at least a whole week"),
        (["--from", "2030-01-01"], "it runs from 2024-01-08"),
        (["--week", "2024-01-17"], "needs a forecast"),
        (["--states", 500], "from 1 to 101"),
        (["--column", "load_MV"], "did you mean 'load_mw'"),
        (["--scale", 0], "above 0"),
    ],
)
def test_bad_options_leave_no_file(cli, tmp_path, options, words):
    code, _, err = cli("import", FLEET, "--load", LOAD, "--out", tmp_path / "mine.json", *options)
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert words in err


def test_an_input_is_never_overwritten(cli, saved):
    load = saved(LOAD.read_bytes(), "mine.history.csv")
    assert cli("import", FLEET, "--load", load, "--out", load.with_name("mine.json"))[0] == 2
    assert load.read_bytes() == LOAD.read_bytes()


def test_history_options_are_not_passed_over_without_a_backtest(cli):
    assert "need --backtest" in cli("evaluate", "ten-unit", "--scale", 2)[2]
