"""A backtest's page and tables say what happened."""

import json
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from backtest_support import PERFECT, AllOn, day, fragile_rts, history_table, run, write_tables

import ucsim
from ucsim.model.horizon import over_periods
from ucsim.report.backtest_report import backtest_report
from ucsim.report.backtest_wording import backtest_headline

MARKUP = "=1+1</script><img src=x>"


class FewOn:
    """It sheds load, and uses the store."""

    def commit(self, observation):
        return np.arange(len(observation.on)) < 2

    def flows(self, observation):
        return [10, 0] if observation.period < 3 else [0, 5]


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    return run(fragile_rts(tmp_path_factory.mktemp("rts")), 5, 2, {"all": AllOn, MARKUP: FewOn})


def sections(backtest):
    return {section.title: section for section in backtest_report(backtest).sections}


def drawn(section):
    return {trace["name"]: trace["y"] for trace in section.figure["data"]}


def test_the_tables_add_up_to_the_results(backtest, tmp_path):
    page = ucsim.write_report(backtest, tmp_path)
    assert json.loads((tmp_path / "results.json").read_text()) == backtest.to_dict()
    assert ucsim.load_case(tmp_path / "case.json").fingerprint() == backtest.case.fingerprint()
    days, hours, policies = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("days", "hours", "policies"))
    assert policies["policy"].tolist() == ["all", f"'{MARKUP}"] and MARKUP not in page.read_text()
    assert hours["interval_start"][[0, 47]].tolist() == ["2021-03-06 00:00", "2021-03-07 23:00"]
    assert backtest.policies["all"].curtailed_mwh > 0 < backtest.policies[MARKUP].unserved_mwh
    for name, written in zip(backtest.policies, policies["policy"], strict=True):
        result, rows = backtest.policies[name], days[days["policy"] == written]
        mw = {key: hours[f"{written} {key}_mw"] for key in ("thermal", "storage", "curtailed", "shed", "surplus")}
        assert rows["cost"].tolist() == pytest.approx(result.costs) and rows["start_count"].sum() == result.starts
        assert mw["curtailed"].sum() == pytest.approx(result.curtailed_mwh, abs=0.05)
        assert mw["shed"].sum() == pytest.approx(result.unserved_mwh, abs=0.05)
        supply = mw["thermal"] + mw["storage"] + hours["renewables_mw"] - mw["curtailed"] + mw["shed"] - mw["surplus"]
        assert supply.tolist() == pytest.approx(backtest.case.demand, abs=0.01)


def test_the_wind_is_drawn_as_the_schedule_has_it(backtest):
    found, farms = sections(backtest), ["1_WIND_1", "2_WIND_1"]
    available = sum(np.array(backtest.case.renewable_generators[name].power_output_maximum) for name in farms)
    used = sum(np.array(backtest.schedule("all")["renewables"][name]) for name in farms)
    assert drawn(found["Wind"])["actual"] == pytest.approx(available)
    assert drawn(found["Wind"])["forecast"] == pytest.approx(sum(backtest.forecasts["renewables"][n] for n in farms))
    assert drawn(found["Curtailed wind"])["all"] == pytest.approx(available - used, abs=1e-3)
    assert 0 < (available - used).sum() < backtest.policies["all"].curtailed_mwh - 1


def test_the_worst_days_come_first(backtest):
    rows = [row for row in sections(backtest)["The days on which each policy lost most"].table.rows if row[0] == MARKUP]
    losses = np.subtract(backtest.policies[MARKUP].costs, backtest.bounds[PERFECT].costs)
    assert [row[1:3] for row in rows] == [[backtest.dates[k], f"{losses[k]:,.0f}"] for k in np.argsort(-losses)]


def test_the_headline_claims_only_what_is_known(backtest):
    name, best = min(backtest.policies.items(), key=lambda entry: entry[1].total)
    assert backtest_headline(backtest).startswith(f"{name} cost least, {best.total:,.0f}.")
    beaten = replace(backtest.bounds[PERFECT], clairvoyant=best.total + 1)
    assert f"saved at most {best.gap:.2%}" in backtest_headline(replace(backtest, bounds={PERFECT: beaten}))
    assert backtest_headline(replace(backtest, policies={})) == ""


@pytest.mark.parametrize(
    ("renewables", "titles"), [([], set()), (["solar", "solar forecast"], {"Renewables", "Curtailed renewables"})]
)
def test_with_no_wind_none_is_drawn(tmp_path, renewables, titles):
    backtest = run(write_tables(tmp_path, history_table()[["load", "load forecast", *renewables]]), 0, 1, PERFECT)
    assert {title for title in sections(backtest) if re.search("wind|renewables", title.lower())} == titles
    assert "assumed, as the history is too short" in ucsim.write_report(backtest, tmp_path / "report").read_text()


def repeated(backtest, times):
    """The same days over and over."""
    dates = [str(day(5) + timedelta(days=number)) for number in range(times * len(backtest.dates))]
    forecasts = backtest.forecasts
    return replace(
        backtest,
        dates=dates,
        case=over_periods(backtest.case, range(24 * len(dates))),
        days={name: days * times for name, days in backtest.days.items()},
        policies={name: replace(result, costs=result.costs * times) for name, result in backtest.policies.items()},
        bounds={name: replace(bound, costs=bound.costs * times) for name, bound in backtest.bounds.items()},
        models=dict.fromkeys(dates[::7], backtest.models[backtest.dates[0]]),
        forecasts={
            "load": np.tile(forecasts["load"], times),
            "renewables": {name: np.tile(mw, times) for name, mw in forecasts["renewables"].items()},
        },
    )


def test_a_year_is_drawn_by_the_day_and_stays_small(backtest):
    year = repeated(backtest, 183)
    found = sections(year)
    assert {len(mw) for each in found.values() if each.figure for mw in drawn(each).values()} == {366}
    assert drawn(found["Load"])["actual"][1] == pytest.approx(np.mean(backtest.case.demand[24:]), abs=1e-3)
    assert drawn(found["Starts"])["all"][-1] == 183 * backtest.policies["all"].starts
    assert max(len(each.table.rows) for each in found.values() if each.table) <= 20
    short, long = (len(backtest_report(each).page()) for each in (backtest, year))
    assert long - short < 150_000
