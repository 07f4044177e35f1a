"""Reports open with plain sentences, and show flows, prices, levels and curtailment."""

import json

import efforts
import pytest
from backtest_support import AllOn
from support import certain, unit
from two_towns import two_towns

import ucsim
from ucsim.report.evaluation_report import evaluation_report
from ucsim.report.plan_report import plan_report
from ucsim.report.summaries import evaluation_summary, plan_shedding

UNITS = {"cheap": unit(0, 100, 10, output=50), "dear": unit(20, 100, 30, output=20)}
WIND = {"farm": {"power_output_minimum": [0, 0], "power_output_maximum": [80, 10]}}


def only_the_cheap(_):
    return [True, False]


def sections(report):
    return {section.title: section for section in report.sections}


def test_an_evaluation_says_which_is_best_by_how_much_and_what_was_shed():
    policies = {"all on": AllOn, "thrifty": only_the_cheap}
    options = {"episodes": 3, "workers": 0, "control": "commitment"}
    calm, short = (efforts.evaluate(certain([mw] * 2, UNITS), policies, **options) for mw in (90, 105))
    assert evaluation_summary(calm) == (
        "thrifty is the cheapest policy. It is expected to cost 1,800 over 2 hours. That is 800 (30.77%) less than the "
        "next, all on. The lead is clear: with 95% confidence it is from 800 to 800. No load was shed."
    )
    assert evaluation_report(short).headline.startswith("all on is the cheapest")
    assert "10.0 MWh under thrifty; none under the rest" in evaluation_summary(short)


def test_a_plan_that_sheds_says_so_first(cli, saved, tmp_path):
    case = saved(certain([150, 230], UNITS).model_dump(exclude_defaults=True))
    warning = "This plan sheds load: 30.00 MWh in 1 of its 2 periods"
    assert cli("plan", case, "--out", tmp_path / "run")[1].startswith(warning)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert page.index(warning) < page.index('class="headline"')
    _, out, err = cli("plan", case, "--json")
    assert json.loads(out) and warning in err


def test_a_plan_that_curtails_sheds_nothing():
    plan = ucsim.plan(certain([50, 50], UNITS, renewable_generators=WIND))
    assert plan_shedding(plan) == ""
    assert "90.00 MWh, of which 30.00 were curtailed" in sections(plan_report(plan))["Renewables"].note


def test_plans_and_evaluations_show_flows_prices_and_levels(tmp_path):
    case = two_towns(["network", "valley"])
    plan, evaluation = ucsim.plan(case), efforts.evaluate(case, {"all on": AllOn}, episodes=1, workers=0, out=tmp_path)
    for report in (plan_report(plan), evaluation_report(evaluation)):
        shown = sections(report)
        assert max(map(abs, shown["Line flows"].figure["data"][0]["y"])) == pytest.approx(100)
        assert shown["Reservoir and storage levels"].figure["data"][0]["y"][0] == 50
        assert any("bus" in title.lower() for title in shown)
