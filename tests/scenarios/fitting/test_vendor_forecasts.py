"""Forecasts as vendors give them: quantiles, ensembles, times of issue, and scenarios."""

import numpy as np
import pandas as pd
import pytest
from advice_support import at
from backtest_support import FLEET, day, write_tables
from scipy.special import ndtri
from support import all_paths, certain, unit

import ucsim
from ucsim.harness.advising.situation import Circumstances, situation_of
from ucsim.harness.backtesting.request import checked_backtest
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.real_options import SpanOptions

DAYS = 40
TIMES = pd.date_range(day(0), periods=24 * DAYS, freq="h", name="time")
FORECAST = 350 + 50 * np.sin(np.arange(24 * DAYS) / 4)
SPREAD = np.where(np.arange(24 * DAYS) // 24 % 2, 24.0, 6.0)  # even days are calm
LOAD = FORECAST + SPREAD * np.random.default_rng(0).standard_normal(24 * DAYS)


def spread_by_period(case):
    chain = MarkovDemand.of(case)
    return np.take_along_axis(chain.levels, chain.sample(0, 300).T.astype(int), 1).std(axis=1)


def columns_of(heading):
    levels = (10, 50, 90) if "p{" in heading else np.arange(2.5, 100, 5)
    tags = levels if "p{" in heading else range(len(levels))
    return {
        heading.format(tag): FORECAST + SPREAD * ndtri(level / 100) for tag, level in zip(tags, levels, strict=True)
    }


@pytest.mark.parametrize("heading", ["load forecast p{}", "load_p{}", "load forecast member {}"])
def test_stated_spreads_shape_the_chain_of_advice_and_of_a_backtest(tmp_path, heading):
    fleet, history = write_tables(tmp_path, pd.DataFrame({"load": LOAD} | columns_of(heading), TIMES).round(2))
    days = checked_backtest(fleet, history, SpanOptions(day(36), 2, 48, None, (), 16, 0), "dadp", "full", False).days
    for case in (days.case(0), situation_of(Circumstances(fleet, at(36, 0), None, history, states=16)).case):
        spread = spread_by_period(case)
        assert (spread[2:24].mean(), spread[26:48].mean()) == pytest.approx((6, 24), rel=0.3)
        assert case.demand[:48] == pytest.approx(FORECAST[24 * 36 : 24 * 38], abs=0.01)


def test_quantiles_that_cross_are_refused(tmp_path):
    table = pd.DataFrame({"load": LOAD, "load forecast p10": FORECAST + 1, "load forecast p90": FORECAST}, TIMES)
    fleet, history = write_tables(tmp_path, table.round(2))
    with pytest.raises(ucsim.InputError, match="row 2: the quantiles of 'load forecast' fall"):
        situation_of(Circumstances(fleet, at(36, 0), None, history))


def test_only_forecasts_issued_by_now_are_seen(tmp_path):
    fleet, history = write_tables(tmp_path, pd.DataFrame({"load": LOAD}, TIMES).round(2), FLEET)
    issued = pd.date_range(at(-1, 6), at(DAYS - 3, 0), freq="12h")
    rows = [(time, time + pd.Timedelta(hours=lead), 300 + n) for n, time in enumerate(issued) for lead in range(1, 61)]
    pd.DataFrame(rows, columns=["issued at", "time", "load"]).to_csv(tmp_path / "vendor.csv", index=False)
    history["forecast"] = tmp_path / "vendor.csv"
    for hour, last in ((17, at(30, 6)), (18, at(30, 18))):
        case = situation_of(Circumstances(fleet, at(30, hour), None, history)).case
        assert set(case.demand[1:48]) == {300 + issued.get_loc(last)}
    days = checked_backtest(fleet, history, SpanOptions(day(30), 2, 48, None, (), None, 0), "dadp", "full", False).days
    assert set(days.case(0).demand) == {300 + issued.get_loc(at(29, 18))}


def test_a_chain_from_paths_that_never_meet_has_just_those_paths():
    paths = [[50, 60, 70], [50, 65, 80], [55, 40, 30]]
    case = ucsim.chain_from_paths(certain([0] * 3, {"coal": unit()}), paths, chances=[1, 2, 5])
    found = {tuple(MarkovDemand.of(case).along(path)): chance for path, chance in zip(*all_paths(case), strict=True)}
    assert found == pytest.approx(dict(zip(map(tuple, paths), [1 / 8, 2 / 8, 5 / 8], strict=True)))


def test_a_chain_from_many_paths_keeps_each_mean():
    rng, wind = np.random.default_rng(0), {"power_output_minimum": [0] * 4, "power_output_maximum": [9] * 4}
    demand, output = 60 + rng.normal(size=(200, 4)).cumsum(axis=1), rng.uniform(0, 20, (200, 4))
    base = certain([0] * 4, {"coal": unit()}, renewable_generators={"wind": wind})
    case = ucsim.chain_from_paths(base, demand, renewables={"wind": output}, states=4)
    (paths, chance), conditions = all_paths(case), MarkovDemand.of(case).conditions
    mean = np.tensordot(chance, conditions[np.arange(4), paths], 1)
    assert np.allclose(mean[:, [0, 2]].T, [demand.mean(axis=0), output.mean(axis=0)])
    with pytest.warns(UserWarning, match="10 paths are too few"):
        ucsim.chain_from_paths(base, demand[:10], states=4)
    with pytest.raises(ucsim.InputError, match="demand must have the shape"):
        ucsim.chain_from_paths(base, demand[:, :3])
