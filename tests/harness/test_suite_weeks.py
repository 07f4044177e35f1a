"""The leaderboard's suite ucsim-v2, on short, made-up weeks."""

import json
import runpy
from datetime import date, timedelta

import gymnasium
import pytest
from made_up_rts import FIRST_DAY, write_rts

import ucsim
from ucsim.harness import suite, suite_weeks
from ucsim.scenarios.day_split import is_in_test_week
from ucsim.scenarios.fitting.sources import read_source

PARTS = ["network", "notice", "outages", "reserve"]
STARTS = (FIRST_DAY, FIRST_DAY + timedelta(days=1))
AGENT = "def agent(observation):\n    return [1, 1, {}, 1, 1, observation[3:6].sum() > 0, 0, 0]\n"


@pytest.fixture
def leaderboard(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(suite_weeks, "MONDAYS", STARTS)
    monkeypatch.setattr(suite_weeks, "SPAN", suite_weeks.SPAN._replace(days=1))
    write_rts(tmp_path / "rts", 2)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: cli("leaderboard", *arguments, "--cache", "cache", "--workers", 0)


def test_the_weeks_are_the_environments_test_days_of_2020():
    year = [date(2020, 1, 1) + timedelta(days=day) for day in range(366)]
    played = [monday + timedelta(days=day) for monday in suite_weeks.MONDAYS for day in range(suite_weeks.SPAN.days)]
    assert played == [day for day in year if is_in_test_week(day)]
    assert {day.month for day in played} == set(range(1, 13))


def cost_in_the_environment(file, day):
    agent = runpy.run_path(file)["agent"]
    options = {"split": "test", "test_days": STARTS, "days": 1, "without": PARTS, "shortage_price": 2000}
    env = gymnasium.make("ucsim/RealDays-v0", source="rts", **options)
    observation, cost = env.reset(options={"day": day})[0], 0
    for _ in range(24):
        observation, reward, *_ = env.step(agent(observation))
        cost -= reward
    return cost


def test_scores_and_the_cache(leaderboard, saved, monkeypatch):
    arguments = ("--suite", "ucsim-v2", "--rts-gmlc", "rts", "--policy", "mine.py:agent")

    def scores(bit):
        saved(AGENT.format(bit), "mine.py")
        code, out, err = leaderboard("rts-gmlc", *arguments, "--json")
        assert (code, json.loads(out)["suite"]) == (0, "ucsim-v2"), err
        found = json.loads(out)["cases"]["rts-gmlc"]
        expected = [cost_in_the_environment("mine.py", day) for day in STARTS]
        assert found["policies"]["mine.py:agent"]["costs"] == pytest.approx(expected, rel=1e-13)
        return found

    first = scores(1)
    pinned = {"horizon": 48, "states": 8, "shortage_price": 2000, "without": PARTS, "control": "commitment"}
    assert {key: first["settings"][key] for key in pinned} == pinned
    dadp, _, mine = first["policies"].values()
    bound = first["bounds"]["perfect-information"]["value"]
    assert 0.8 * dadp["total"] < bound < dadp["total"]
    assert (mine["over_dadp"], mine["gap"]) == pytest.approx((mine["total"] - dadp["total"], 1 - bound / mine["total"]))

    for name in ("play_dadp_day", "plan_week", "tuned_settings", "baseline_recipe"):
        monkeypatch.setattr(f"ucsim.harness.backtesting.run.{name}", None)  # the cache must answer for these
    second = scores(0)
    assert second["policies"]["dadp"] == dadp
    assert second["policies"]["mine.py:agent"]["total"] != mine["total"]

    # With a simulated case, as tables, and with a policy that fails on the real weeks.
    monkeypatch.setitem(suite.EPISODES, "ten-unit", 2)
    monkeypatch.setattr(suite, "simulation_case", lambda name: ucsim.load_case(name, hours=3))
    saved("def agent(observation):\n    return [1] * 10\n", "mine.py")
    code, out, err = leaderboard("ten-unit", "rts-gmlc", *arguments)
    simulated, real = out.split(f"2 real weeks, data {first['settings']['data']}")
    assert (code, err.count("mine.py:agent failed in 2021-03-01")) == (2, 1)
    assert "mine.py:agent" in simulated
    assert "mine.py:agent" not in real
    assert f"{dadp['total']:,.0f}" in real


def test_the_digest_follows_the_data_and_not_the_folder(tmp_path):
    def digest(name, **options):
        return suite_weeks.data_digest(read_source(write_rts(tmp_path / name, 2, **options), None, None, []))

    assert digest("one") == digest("another")
    assert len({digest("plain"), digest("series", seed=1), digest("fleet", storage=False)}) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--suite ucsim-v2", "the case rts-gmlc of ucsim-v2 needs your copy"),
        ("rts-gmlc", "a case of ucsim-v1 must be one of"),
        ("--rts-gmlc rts", "only for the case rts-gmlc"),
        ("ten-unit --suite ucsim-v2 --rts-gmlc rts", "only for the case rts-gmlc"),
        ("--suite ucsim-v2 --rts-gmlc nowhere", "nowhere: is not a folder"),
        ("--suite ucsim-v2 --rts-gmlc short", "does not cover 2021-03-02"),
    ],
)
def test_refusals_come_before_any_work(leaderboard, tmp_path, monkeypatch, arguments, message):
    monkeypatch.setattr(suite, "evaluate_with_cache", None)
    write_rts(tmp_path / "short", 1)
    code, out, err = leaderboard(*arguments.split())
    assert (code, out) == (2, "")
    assert message in " ".join(err.split())
