"""Alarms, the advisor's reasons, headroom against the largest loss, and wind against its forecast."""

import pytest
from console_support import Trainee, advised
from support import certain, unit
from two_towns import two_towns

from ucsim.model.drill import Drill

pytestmark = pytest.mark.usefixtures("quick_console")
WIND = {"farm": {"power_output_minimum": [0] * 4, "power_output_maximum": [40] * 4}}
UNITS = {"large": unit(10, 100, output=50), "small": unit(10, 60, output=10)}


def alarms(state):
    return {alarm["kind"]: alarm["text"] for alarm in state["board"]["alarms"]}


def test_a_trip_and_the_start_of_a_shortage_raise_alarms(console):
    drill = Drill(name="Drill", hours=6, trips=[{"hour": 1, "hours": 4, "unit": "large"}])
    trainee = Trainee(console(certain([90] * 6, UNITS), [drill]))
    assert trainee.post("look").json()["largest_loss"] | {"mw": 0} == {"unit": "large", "mw": 0, "spare": 60 - 90}
    raised = [alarms(trainee.post("advance").json()) for _ in range(4)]
    assert [list(each) for each in raised] == [[], ["trip", "shortage"], [], []]
    assert raised[1]["shortage"] == "Load is being shed: 30.0 MW."


def test_a_full_line_raises_an_alarm_once(console):
    trainee = Trainee(console(two_towns(spread=10), [Drill(name="Drill", hours=6)]))
    assert "tie" in alarms(trainee.post("advance", "110", hydro=[0, 0]).json())["line"]
    assert "line" not in alarms(trainee.post("advance", "110", hydro=[0, 0]).json())


def test_the_advisor_gives_an_operators_reason(console):
    units = {"base": unit(10, 100, output=50), "G7": unit(10, 300, start_notice=3)}
    trainee = Trainee(console(certain([80, 80, 80, 340, 340, 340], units), [Drill(name="Drill", hours=6)]))
    reason = trainee.post("look", "10").json()["advice"]["reason"]
    assert reason == "Order G7 now: it needs 3 hours, and the night's peak is 240 MW above what is running."


def test_events_in_mw_reach_the_board_only_as_they_happen(console):
    events = {"demand_changes": [{"hour": 1, "hours": 2, "mw": 30, "rise_hours": 2}]}
    events["wind_changes"] = [{"hour": 2, "hours": 2, "mw": -55}]
    case, drills = certain([100] * 4, UNITS, renewable_generators=WIND), [Drill(name="Drill", hours=4, **events)]
    client = console(case, [*drills, Drill(name="Drill", hours=4)])
    trainee, calm = Trainee(client), Trainee(client, drill=1)
    assert trainee.post("advance").json()["board"] == calm.post("advance").json()["board"]
    assert trainee.post("look", preview=True).json() == calm.post("look", preview=True).json()
    wind = trainee.post("advance", count=2).json()["board"]["system"]["wind"]
    assert (wind["available"][0], wind["forecast"]) == (0, [40, 40])
    assert wind["available"][1] < 10, "the calm is expected to last"
    debrief = Trainee(console(case, drills), key=trainee.key).finish(advised)
    shown = {trace["name"]: trace["y"][:4] for trace in debrief["supply"]["data"]}
    assert (shown["demand"], shown["renewables available"]) == ([100, 115, 130, 100], [40, 40, 0, 0])
    you, dadp, _ = debrief["scores"]
    assert sum(hour["outcome"] for hour in debrief["hours"]) == pytest.approx(you["cost"] - dadp["cost"], abs=1e-6)
    assert debrief["hindsight"]["bound"] <= dadp["cost"]
