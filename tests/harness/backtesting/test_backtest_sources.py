"""Each kind of source, span, policy and option gives the right answer or a clear error."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from backtest_support import PERFECT, AllOn, assert_valid, history_table, run, skip_tuning, write_tables
from efforts import ROUGH
from made_up_rts import write_rts

import ucsim
from ucsim import InputError

LOAD = ["load", "load forecast"]


@pytest.fixture(autouse=True)
def untuned(monkeypatch):
    skip_tuning(monkeypatch)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_rts(tmp_path_factory.mktemp("rts"), 8)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return write_tables(tmp_path_factory.mktemp("tables"), history_table()[LOAD])


@pytest.mark.parametrize(
    ("columns", "first", "uncertain", "wind"),
    [
        (LOAD, 5, [], []),
        (["load"], 11, [], []),
        (["load", "wind"], 11, ["wind"], ["wind"]),
        ([*LOAD, "solar", "solar forecast"], 5, ["solar"], []),
        ([*LOAD, "wind", "wind forecast", "solar", "solar forecast"], 5, ["wind", "solar"], ["wind"]),
    ],
)
def test_tables_with_and_without_forecasts_and_renewables(tmp_path, monkeypatch, columns, first, uncertain, wind):
    table = history_table(12)[columns]
    backtest = run(write_tables(tmp_path, table), first, 1, ["dadp", "rolling"], ROUGH, states=3)
    assert_valid(backtest)
    real = table.iloc[24 * first : 24 * first + 24]
    assert list(backtest.case.demand) == real["load"].tolist()
    given = {name: list(unit.power_output_maximum) for name, unit in backtest.case.renewable_generators.items()}
    assert given == {name: real[name].tolist() for name in uncertain}
    (model,) = backtest.models.values()
    assert (model["uncertain"], backtest.wind) == (uncertain, wind)
    assert model["chain"]["hours"] > 60


def test_with_an_exact_forecast_policies_come_near_the_clairvoyant_schedule(tmp_path):
    table = history_table()[LOAD].assign(load=lambda table: table["load forecast"])
    backtest = run(write_tables(tmp_path, table), 5, 2, ["dadp", "rolling"])
    assert_valid(backtest)
    for result in backtest.policies.values():
        assert result.unserved_mwh == pytest.approx(0, abs=1e-6)
        assert result.total < 1.02 * backtest.bounds[PERFECT].clairvoyant


def test_the_first_days_of_the_data_are_played_on_an_assumed_model(folder, monkeypatch):
    backtest = run(folder, 0, 1, ["dadp", "rolling"], ROUGH, states=3)
    assert_valid(backtest)
    assert any("A model of them is assumed" in note for note in backtest.notes)
    assert backtest.wind == ["1_WIND_1", "2_WIND_1"]
    models = run(folder, 2, 2, AllOn).models
    assert [model["chain"] is None for model in models.values()] == [True, False]


@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("sunday", [date(2021, 3, 28), date(2021, 10, 31)])
def test_a_change_of_the_clock_loses_and_adds_no_hour(tmp_path, sunday, offsets):
    table = history_table()[LOAD]
    standard = pd.date_range(pd.Timestamp(sunday) - pd.Timedelta(days=5), periods=len(table), freq="h", tz="Etc/GMT-1")
    local = standard.tz_convert("Europe/Berlin")
    source = write_tables(tmp_path, table.set_axis((local if offsets else local.tz_localize(None)).rename("time")))
    backtest = run(source, standard[96].date(), 3, AllOn)
    assert_valid(backtest)
    assert list(backtest.case.demand) == table["load"].tolist()[96:168]


def test_a_missing_day_is_refused_in_the_span_and_passed_over_before_it(tmp_path):
    table = history_table(9)[LOAD]
    source = write_tables(tmp_path, table.drop(table.index[120:144]))
    with pytest.raises(InputError, match=r"no real value of load for 2021-03-06 00:00.*03-05, or start on 2021-03-07"):
        run(source, 4, 3, AllOn)
    assert_valid(run(source, 6, 1, ["dadp", "rolling"], ROUGH, states=3))


def test_a_series_with_no_forecast_needs_a_week_before_the_span(tmp_path):
    with pytest.raises(InputError, match=r"no forecast of load.*a week old.*start on 2021-03-08"):
        run(write_tables(tmp_path, history_table()[["load"]]), 3, 1, AllOn)


@pytest.mark.parametrize(("first", "days"), [(-1, 2), (7, 2), (400, 1)])
def test_a_span_past_the_data_is_refused(folder, first, days):
    with pytest.raises(InputError, match="runs from 2021-03-01 to 2021-03-08, which does not cover"):
        run(folder, first, days, AllOn)


def test_only_the_parts_asked_for_are_left_out(folder):
    backtest = run(folder, 7, 1, AllOn, without=["outages", "network"], shortage_price=2000)
    assert backtest.settings["left_out"] == ["network", "outages"]
    assert backtest.case.network is None and any(unit.start_notice for unit in backtest.case.units)
    assert (backtest.settings["reserve_price"], backtest.case.reserves) == (100, (20,) * 24)
    assert backtest.trajectory("AllOn").available is None


def test_a_policy_may_be_a_class_an_object_a_function_or_in_a_file(tables, saved):
    file = saved("class Mine:\n    def commit(self, observation):\n        return [1, 1, 1]\n", "mine.py")
    policies = {"class": AllOn, "object": AllOn(), "function": lambda vector: [1, 1, 1], "file": f"{file}:Mine"}
    backtest = run(tables, datetime(2021, 3, 6), np.int64(2), policies)
    assert_valid(backtest)
    assert all(backtest.trajectory(name).on.all() for name in policies)
    assert len({result.total for result in backtest.policies.values()}) == 1


def test_a_policy_that_fails_is_named_with_its_day_and_the_others_go_on(tables):
    hours = iter(range(48))

    class Raises(AllOn):
        def commit(self, observation):
            return super().commit(observation) if next(hours) < 27 else 1 / 0

    class Unbuilt:
        def __init__(self):
            raise SystemExit(4)

    backtest = run(tables, 5, 2, {"raises": Raises, "unbuilt": Unbuilt, "short": lambda vector: [1], "fine": AllOn})
    assert backtest.failures == {
        "raises": "2021-03-07, period 3: ZeroDivisionError: division by zero",
        "unbuilt": "2021-03-06, its construction: SystemExit: 4",
        "short": "2021-03-06, period 0: a commitment has shape (3,), got (1,)",
    }
    assert list(backtest.policies) == ["fine"] and list(backtest.days) == ["fine", PERFECT]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days must be 1 or more"),
        ({"days": 1.5}, "days must be a whole number"),
        ({"days": 10**9}, "days must be at most"),
        ({"first_day": "March"}, "not a date"),
        ({"first_day": "2021-03-06 12:00"}, "begins at midnight"),
        ({"first_day": "9999-12-31", "days": 5}, "does not cover"),
        ({"horizon": 23}, "horizon must be 24 or more"),
        ({"horizon": 169}, "from 24 to 168"),
        *(({"shortage_price": price}, "shortage price must be") for price in (0, -1, np.nan, np.inf, "high")),
        ({"without": ["outage"]}, "did you mean 'outages'"),
        ({"control": "some"}, "control must be one of"),
        ({"states": 1}, "states must be 2 or more"),
        ({"states": 102}, "from 2 to 101"),
        ({"seed": -1}, "seed must be 0 or more"),
        ({"workers": -1}, "workers must be 0 or more"),
        ({"address": "auto"}, "cannot use an address"),
        ({"policies": "roling"}, "did you mean rolling"),
        ({"policies": []}, "no policy"),
        ({"policies": {PERFECT: AllOn}}, "is taken"),
        ({"source": "nowhere"}, "no such file or folder"),
        ({"history": None}, "needs a history of load"),
        ({"history": "load.csv"}, "history is a dict"),
        ({"history": {"loads": "load.csv"}}, "did you mean 'load'"),
        ({"history": {"stamps": "middle"}}, "stamps must be one of"),
        ({"history": {"scale": "2"}}, "scale must be a number"),
        ({"history": {"scale": 2, "peak": 900}}, "not both"),
    ],
)
def test_a_bad_option_is_refused_by_name(tables, options, message):
    good = {"source": tables[0], "history": tables[1], "first_day": "2021-03-06", "days": 1, "policies": AllOn}
    with pytest.raises(InputError, match=message):
        ucsim.backtest(**good | {"workers": 0} | options)


def test_trajectories_never_overwrite_an_input(tables, folder):
    for source, file in ((tables, tables[0]), (tables, tables[1]["load"]), (folder, folder / "SourceData/gen.csv")):
        before = file.read_bytes()
        with pytest.raises(InputError, match="would overwrite this input"):
            run(source, 5, 1, AllOn, trajectories=file)
        assert file.read_bytes() == before
