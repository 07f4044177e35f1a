"""The console on a case with a network, priced reserve, notice, limits by period, a valley and storage."""

import json
import shutil

import numpy as np
import pytest
from console_support import Trainee
from support import CASES, certain, eventually, unit
from two_towns import GAS, PEAKER, two_towns

from ucsim.console.play.drill_play import Play
from ucsim.console.play.hydro import check_settings, with_settings
from ucsim.console.play.prospects import prospects
from ucsim.console.server.attempts import Decision
from ucsim.console.views.news import latest_news
from ucsim.console.views.unit_rows import unit_rows
from ucsim.model.drill import Drill
from ucsim.scenarios.events import Events

CASE, DRILL = two_towns(spread=10), Drill(name="Drill", hours=6)


@pytest.fixture
def client(console, quick_console):
    return console(CASE, [DRILL])


def played(case, *requests, available=None):
    play = Play(case, Events(np.zeros(case.time_periods, int), available))
    for request in requests:
        play.step(Decision(request=request))
    return play


def log(play):
    return [news["text"] for news in latest_news(play)]


def test_following_the_advice_costs_what_dadp_does(client):
    debrief = Trainee(client).finish(lambda look: look["advice"]["request"])
    you, dadp, day_ahead = debrief["scores"]
    assert (you["cost"], you["luck"]) == pytest.approx((dadp["cost"], dadp["luck"]))
    assert debrief["decisions"] == []
    assert debrief["hindsight"]["bound"] <= min(dadp["cost"], day_ahead["cost"], debrief["hindsight"]["cost"])


def test_a_trainee_runs_hydro_and_is_told_what_that_cost(client, tmp_path):
    trainee, pumping = Trainee(client), {"request": "110", "hydro": [-8, 0]}
    look, left_alone = trainee.post("look", **pumping).json(), trainee.post("look", "110").json()
    assert look["system"]["hydro_mw"] == pytest.approx([-8, 0]) and "pump to lake at 8.00 MW" in look["choice"]
    assert look["advice"]["regret"] > left_alone["advice"]["regret"]
    lake, pond = trainee.post("advance", **pumping).json()["board"]["system"]["stations"]
    assert (lake["volume"], pond["volume"], lake["fill"], lake["setting"]) == pytest.approx((109, 25, 109 / 200, -8))
    assert [lake["fill"], pond["fill"]] == pytest.approx(look["system"]["fill"])
    while "board" in trainee.state():
        trainee.post("advance", **pumping)
    debrief = eventually(lambda: trainee.state().get("debrief"))
    assert any("pump to lake" in each["chosen"] and "run lake" in each["better"] for each in debrief["decisions"])
    assert "You shed load at south" in " ".join(debrief["parts"])
    assert json.loads((tmp_path / trainee.key / "attempt.json").read_text())["format_version"] == 2


@pytest.mark.parametrize(
    ("hydro", "words"), [([1], "each of the 2 reservoirs"), ([None, -1], "pond can be set from 0 to 5")]
)
def test_bad_settings_are_refused(client, hydro, words):
    trainee = Trainee(client)
    assert words in trainee.post("advance", "110", hydro=hydro).json()["error"]
    assert trainee.state()["period"] == 0


def test_a_stored_attempt_with_hydro_settings_goes_on(client, tmp_path):
    """It pumped 5 up to the lake in one hour and let 10 down in the next, while 4 flowed in each hour."""
    shutil.copytree(CASES.parent / "stored/attempts-2", tmp_path, dirs_exist_ok=True)
    trainee = Trainee(client, key="0b6c9e418fd8d15d")
    lake, pond = trainee.state()["board"]["system"]["stations"]
    assert (lake["volume"], lake["setting"], pond["setting"]) == (103, 12, None)
    assert trainee.finish(lambda look: "110")["scores"][0]["unserved_mwh"] > 0


def test_the_board_shows_reserve_lines_buses_and_planned_limits(client):
    trainee = Trainee(client)
    assert [list(span.values()) for span in trainee.state()["board"]["system"]["planned"]] == [
        ["gas", "02:00", "03:00", "at most 60.00 MW"],
        ["gas", "03:00", "05:00", "outage"],
    ]
    assert trainee.post("advance", "110", hydro=[0, 0], count=6).json()["period"] == 1, "a full line stops the clock"
    state = trainee.post("advance", "110", hydro=[0, 0], count=6).json()
    assert state["period"] == 4, "the shortage stops the clock"
    last = state["board"]["system"]["last"]
    figures = [last["reserve_held"], last["reserve_required"], last["reserve_cost"], *last["loadings"], *last["prices"]]
    assert figures == pytest.approx([50, 120, 350, 1, 15, 600])
    assert last["shed"][0] == 0 and last["shed"][1] >= 90 - 60 - 5


def test_a_discrete_turbine_takes_the_point_nearest_to_a_rounded_setting():
    lake = {"volume_maximum": 99, "volume_t0": 50, "turbine": [{"flow": 5, "mw": 6.004}, {"flow": 10, "mw": 9.996}]}
    valleys = {"river": {"reservoirs": {"lake": lake | {"discrete": True}}}}
    play = played(certain([50], {"G": unit()}, hydro_valleys=valleys))
    for mw, flow in ((2, 0), (6, 5), (10, 10)):
        check_settings(play.case, play.plants, [mw])
        assert with_settings(play.plants, play.now, np.zeros(3), [mw])[0] == flow


def test_an_order_counts_down_and_stands():
    case = two_towns(["notice"])
    rows = [unit_rows(played(case, *["111", "110", "111"][:count]))[PEAKER] for count in range(4)]
    assert [(row["note"], row["is_locked"], row["on"]) for row in rows] == [
        ("needs 2 h notice", False, False),
        ("ordered: on in 1 h", True, False),
        ("ordered: on now", True, False),
        ("needs 2 h notice", False, True),
    ]
    play = played(case, "111", "110")
    assert play.standing_request[PEAKER]
    assert log(play) == [
        "The order to start peaker stands: an order cannot be withdrawn.",
        "Ordered peaker to start at 02:00.",
    ]
    available = np.ones((6, 3), bool)
    available[1, PEAKER] = False
    play = played(case, "111", "111", available=available)
    assert "has lapsed" in log(play)[0] and not play.standing_request[PEAKER]


def test_a_planned_outage_locks_its_unit_and_the_log_says_what_followed():
    case = two_towns(["limits", "network", "reserve"])
    plays = [played(case, *["110"] * count) for count in range(2, 6)]
    assert [(row["note"], row["is_locked"]) for row in (unit_rows(play)[GAS] for play in plays)] == [
        ("now 10.00–60.00 MW", False),
        ("planned outage", True),
        ("planned outage", True),
        ("", False),
    ]
    assert not plays[1].standing_request[GAS]
    assert log(plays[2])[:4] == [
        "Stopped gas.",
        "Reserve was 70.0 MW short, costing 350.",
        "Shortage of 40.0 MW at south, costing 19,500.",
        "The planned outage of gas begins.",
    ]
    assert sum("At the limit: tie" in text for text in log(plays[2])) == 1


def test_limits_by_period_explain_a_barred_start_and_a_slow_stop():
    units = {
        "late": unit(10, time_up_minimum=3, period_limits={"maximum": [100, 100, 0, 0]}),
        "slow": unit(10, output=90, period_limits={"ramp_down": [10, 50, 50, 50]}),
    }
    case = certain([50] * 4, units)
    late, slow = unit_rows(played(case))
    assert (late["note"], late["is_locked"], slow["note"]) == ("limits bar a start", True, "2 h to ramp down")
    assert "Kept off: late" in log(played(case, "10"))[0]
    assert [played(case, *["00"] * count).now.on[1] for count in (2, 3)] == [True, False]


def test_a_preview_foresees_the_simulator():
    """Its first hour is the mean over the demand states. With certain demand, so is every hour."""
    request = np.array([True, True, True])
    for case, count in ((CASE, 1), (two_towns(), 6)):
        plays = [Play(case, Events(np.full(6, state))) for state in range(2)]
        flows = plays[0].plants.flows_for_mw(np.array([12.0, 2, 0]))
        ahead = prospects(plays[0], request, flows, count)
        for prospect in ahead:
            costs = [play.step(Decision(request="111", flows=flows.tolist())).outcome.costs for play in plays]
            assert prospect.cost == pytest.approx(np.mean([each.total for each in costs]))
        assert len(ahead) == count
