"""Importing one week, with curtailable and uncertain renewables, from a folder or from tables."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from made_up_rts import FIRST_DAY, WIND, made_up_series, write_rts
from numpy.testing import assert_allclose
from support import EXAMPLES

import ucsim

DAYS = 35
SERIES = made_up_series(DAYS)
LOAD_FORECAST, LOAD = np.sum(list(SERIES["Load"].values()), axis=0)
WIND_FORECAST, REAL_WIND = SERIES["WIND"]["1_WIND_1"]
WEEK = np.arange(24 * DAYS) // 168


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_rts(tmp_path_factory.mktemp("rts") / "made-up", DAYS)


@pytest.fixture
def imported(cli, tmp_path):
    def run(*arguments):
        code, out, err = cli("import", *arguments, "--out", tmp_path / "mine.json", "--json")
        assert code == 0, err
        return ucsim.load_case(tmp_path / "mine.json"), json.loads(out)

    return run


@pytest.fixture
def tables(tmp_path):
    """Saves each keyword's MW as a file, and returns the arguments of an import."""

    def save(**files):
        arguments = [EXAMPLES / "fleet.csv"]
        for name, mw in ({"load": LOAD, "forecast": LOAD_FORECAST, "wind": REAL_WIND} | files).items():
            times = pd.date_range(FIRST_DAY, periods=len(mw), freq="h")
            pd.DataFrame({"time": times, "mw": mw}).to_csv(tmp_path / f"{name}.csv", index=False)
            arguments += [f"--{name.replace('_', '-')}", tmp_path / f"{name}.csv"]
        return arguments

    return save


def test_a_folder_gives_its_last_week(cli, imported, folder, tmp_path):
    case, said = imported(folder, "--states", 5, "--no-outages")
    assert "last whole week, from 2021-03-29" in " ".join(said["notes"])
    assert_allclose(case.demand, LOAD_FORECAST[WEEK == 4])
    farms = case.renewable_generators
    assert [name for name, farm in farms.items() if farm.levels] == list(WIND)
    assert_allclose(farms["1_WIND_1"].power_output_maximum, WIND_FORECAST[WEEK == 4])
    assert np.shape(farms["1_WIND_1"].levels) == (168, 5)
    assert farms["2_HYDRO_1"].power_output_minimum == farms["2_HYDRO_1"].power_output_maximum
    assert list(case.storage) == ["2_STORAGE_1"] and not any(unit.outage for unit in case.units)

    real = sum(actual for kind in ("WIND", "PV", "Hydro") for _, actual in SERIES[kind].values())
    assert_allclose(pd.read_csv(said["history"])["net_mw"], LOAD - real, atol=1e-6)
    fit = said["fit"]
    assert fit["hours"] == 4 * 168
    assert 0.8 < fit["coverage"] < 0.97 and fit["forecast_model"]["chain"]["error"] < fit["forecast_spread"]
    assert "held-out error an hour ahead" in (tmp_path / "mine.fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("has_forecast", [False, True])
@pytest.mark.parametrize(("week", "day"), [(1, "2021-03-10"), (3, "2021-03-22")])
def test_a_weeks_real_values_do_not_change_its_case(imported, tables, has_forecast, week, day):
    def case_with(changed):
        files = {"renewable_forecast": WIND_FORECAST} if has_forecast else {}
        files |= {"wind": REAL_WIND + 90 * (changed == WEEK), "load": LOAD + 40 * (changed == WEEK)}
        return imported(*tables(**files), "--week", day, "--states", 4)[0]

    case = case_with(None)
    assert case.renewable_generators["wind"].levels
    assert case_with(week) == case
    assert case_with(2) != case


def test_a_week_that_has_not_happened(cli, tables, tmp_path):
    arguments = tables(load=LOAD[WEEK < 4], wind=REAL_WIND[WEEK < 4], renewable_forecast=WIND_FORECAST)
    code, out, _ = cli("import", *arguments, "--scale", 2, "--out", tmp_path / "mine.json")
    farm = ucsim.load_case(tmp_path / "mine.json").renewable_generators["wind"]
    assert code == 0
    assert_allclose(farm.power_output_maximum, 2 * WIND_FORECAST[WEEK == 4])
    command = shlex.split(out.splitlines()[-1])
    assert command[:3] == ["ucsim", "backtest", str(EXAMPLES / "fleet.csv")]
    assert command[-6:] == ["--scale", "2", "--from", "2021-03-22", "--days", "7"]
    assert {str(each) for each in arguments if str(each).endswith(".csv")} <= set(command)


def test_a_column_of_wind_is_netted_only_in_a_typical_week(imported, tmp_path):
    times = pd.date_range(FIRST_DAY, periods=len(LOAD), freq="h")
    pd.DataFrame({"time": times, "load": LOAD, "wind": REAL_WIND}).to_csv(tmp_path / "both.csv", index=False)
    arguments = (EXAMPLES / "fleet.csv", "--load", tmp_path / "both.csv", "--states", 3)
    typical, said = imported(*arguments)
    assert not typical.renewable_generators and "curtailable and uncertain, give --week" in " ".join(said["notes"])
    assert imported(*arguments, "--week", "2021-03-29")[0].renewable_generators["wind"].levels


def test_renewables_are_never_counted_twice(cli, imported, tables, tmp_path):
    case, said = imported(*tables(renewable_forecast=REAL_WIND), "--states", 3)
    assert case.renewable_generators["wind"].levels is None
    code, _, err = cli("evaluate", tmp_path / "mine.json", "--backtest", said["history"], "--workers", 0)
    assert code == 2 and "ucsim backtest" in err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--week", "2021-03-02"], "'wind' has no forecast for 2021-03-01 00:00; the first week that has all"),
        (["--week", "2022-03-02"], "load has no forecast for 2022-02-28 00:00"),
        (["--week", "9021-03-02"], "far from the load"),
        (["--week", "2021-03-22", "--states", 0], "from 1 to 101"),
    ],
)
def test_a_week_that_cannot_be_made_leaves_no_file(cli, tables, tmp_path, options, words):
    code, _, err = cli("import", *tables(), *options, "--out", tmp_path / "mine.json")
    assert (code, list(tmp_path.glob("mine*"))) == (2, [])
    assert words in err


def test_a_table_needs_load_and_a_folder_is_not_overwritten(cli, folder, tmp_path):
    assert "give --load" in cli("import", EXAMPLES / "fleet.csv", "--out", tmp_path / "mine.json")[2]
    assert "would overwrite" in cli("import", folder, "--out", folder / "SourceData/gen.csv")[2]
    assert "no week from a Monday" in cli("import", folder, "--to", "2021-03-04", "--out", tmp_path / "mine.json")[2]
