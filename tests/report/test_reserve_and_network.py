"""Results and reports carry missing reserve and the network, for the cases that have them and no others."""

import json

import numpy as np
import pandas as pd
import pytest
from two_towns import NoPeaker, two_towns

import ucsim
from ucsim.harness.backtesting.played_day import first_start, play_day
from ucsim.harness.backtesting.result import Backtest, real_costs
from ucsim.harness.estimates import summarise
from ucsim.harness.evaluation_result import Evaluation, Sample
from ucsim.model.coupling.flow_factors import FlowFactors
from ucsim.model.network import Network
from ucsim.report.backtest_report import backtest_report
from ucsim.report.evaluation_report import evaluation_report
from ucsim.scenarios.events import Events

# With gas on, the line lets coal give 50 MW and gas gives 40, so 90 MW of reserve are held and 30 are missing.
# With gas out, 40 MW are shed in the south, and coal's 50 MW leave 70 missing. In period 2 gas holds 20 MW less.
MISSING = [30, 30, 50, 70, 70, 30]
SHED = [0, 0, 0, 40, 40, 0]
PARTS = ("network", "reserve", "limits")


class KeepsTheLine(NoPeaker):
    def dispatch(self, observation):
        return [50, 40, 0]


def played(case, policy=NoPeaker):
    events = Events(np.zeros(case.time_periods, int))
    return play_day(lambda _: policy(), case, first_start(case), events, "full")


def settings_of(case):
    shared = {"units": 3, "control": "full", "imbalance": case.imbalance.model_dump(exclude_none=True)}
    drawn = {"case": case.name, "periods": 6, "period_hours": 1, "episodes": 1, "seed": 0, "backtest": None}
    return shared | drawn | {"paths": None, "source": case.name, "horizon": 24, "left_out": []}


def evaluation_of(case):
    episodes = {"mine": [played(case).episode]}
    sample = Sample("mine", episodes["mine"][0].schedule(case), None)
    return Evaluation(settings_of(case), {}, None, summarise(episodes, {}, None, case), {}, [], case, episodes, sample)


def backtest_of(case):
    days = [played(case)]
    forecasts = {"load": np.array(case.demand), "renewables": {"W": np.full(24, 10.0)}}
    results = {"mine": real_costs(days, None, case, {})}
    models = {"2024-01-01": {"hour_ahead": None, "chain": None}}
    return Backtest(
        settings_of(case), list(models), {}, results, {}, models, [], case, {"mine": days}, forecasts, ["W"]
    )


def test_an_evaluation_reports_reserve_prices_and_lines(tmp_path):
    evaluation = evaluation_of(two_towns(PARTS))
    ucsim.write_report(evaluation, tmp_path)
    result = json.loads((tmp_path / "results.json").read_text())["policies"]["mine"]
    assert result["split"]["reserve"] == pytest.approx(5 * sum(MISSING))
    assert sum(result["split"].values()) == pytest.approx(result["mean"])
    assert (result["missing_reserve_mwh"], result["congested_hours"]) == pytest.approx((sum(MISSING), 6))
    episode = pd.read_csv(tmp_path / "episodes.csv").iloc[0]
    assert episode[list(result["split"])].sum() == pytest.approx(episode["cost"])
    assert pd.read_csv(tmp_path / "buses.csv")["shed_mwh"].tolist() == pytest.approx([0, sum(SHED)])
    sections = {section.title: section for section in evaluation_report(evaluation).sections}
    assert sections["Most loaded lines"].table.rows == [["tie", "north to south", "60.00", "100%", "100%", "6"]]
    assert sections["Reserve and congestion"].table.rows == [["mine", "280.0", "6.0"]]
    # One more MW also takes a MW of reserve, at 5.
    prices = {trace["name"]: trace["y"][:6] for trace in sections["Bus prices"].figure["data"]}
    assert prices == {"north": [15] * 6, "south": [55, 55, 55, 600, 600, 55]}
    assert sections["Spinning reserve"].figure["data"][0]["y"][:6] == [120 - mw for mw in MISSING]


def test_a_backtest_reports_shedding_behind_a_line_and_missing_reserve(tmp_path):
    backtest = backtest_of(two_towns(PARTS, periods=24))
    ucsim.write_report(backtest, tmp_path)
    result = backtest.to_dict()["policies"]["mine"]
    assert sum(result["split"].values()) == pytest.approx(result["total"])
    hours, days, lines = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("hours", "days", "lines"))
    assert hours["mine shed_mw"].tolist() == SHED * 4 and hours["mine missing_reserve_mw"].tolist() == MISSING * 4
    assert not hours["mine curtailed_mw"].any() and not hours["mine wind_curtailed_mw"].any()
    assert days["reserve"][0] == pytest.approx(20 * sum(MISSING))
    assert days["congested_hours"][0] == lines["hours_at_limit"][0] == 24
    titles = {section.title for section in backtest_report(backtest).sections}
    assert titles >= {"Missing reserve", "Congestion", "Bus prices", "Most loaded lines"}


@pytest.mark.parametrize("result_of", [evaluation_of, backtest_of])
@pytest.mark.parametrize("parts", [(), ("network",), ("reserve",)])
def test_a_case_shows_only_the_parts_that_it_has(result_of, parts, tmp_path):
    ucsim.write_report(result_of(two_towns(parts, periods=24)), tmp_path)
    for name in ("results.json", "policies.csv", "episodes.csv" if result_of is evaluation_of else "days.csv"):
        text = (tmp_path / name).read_text()
        assert ("reserve" in text, "congested" in text) == ("reserve" in parts, "network" in parts)
    assert (tmp_path / "lines.csv").exists() == ("network" in parts)


def test_set_points_that_fill_a_line_count_as_congestion():
    assert played(two_towns(["network"]), KeepsTheLine).episode.congested_hours == 6


def test_a_secure_line_is_loaded_by_the_loss_of_its_twin():
    line = {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 50, "emergency_limit": 80}
    document = {"buses": {"a": {}, "b": {"load": 1}}, "lines": {"one": line, "two": line}}
    flows = np.full((2, 1), -30.0)
    assert FlowFactors(Network(**document)).loadings(flows) == pytest.approx(30 / 50)
    assert FlowFactors(Network(**document, secure=True)).loadings(flows) == pytest.approx(60 / 80)
