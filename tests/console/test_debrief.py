"""The debrief adds up, tells skill from luck, and can be replayed. The advisor believes in its drill's risks."""

import re

import efforts
import numpy as np
import pytest
from console_support import Trainee, advised
from support import certain, unit

import ucsim
from ucsim.console.debrief.hours import review_hours
from ucsim.console.debrief.review import debrief as debrief_of
from ucsim.console.debrief.review import hindsight
from ucsim.console.play.advisor import Advisor
from ucsim.console.play.drill_play import Move, played_by
from ucsim.model.drill import Drill
from ucsim.scenarios.drills import BUILTIN_DRILLS, stage_drill
from ucsim.scenarios.events import Events
from ucsim.scenarios.loading import simulation_case

pytestmark = pytest.mark.usefixtures("quick_console")
CASE, TRIP_DRILL = simulation_case("ten-unit"), BUILTIN_DRILLS[-1]
THREE_STATES = ucsim.load_case("ten-unit", states=3)  # a week of it trains much sooner
SHORT = Drill(name="Drill", hours=8, seed=1, trips=[{"hour": 5, "hours": 2, "unit": "G1"}])


def total(debrief, key):
    return sum(hour[key] for hour in debrief["hours"])


def loss(debrief):
    you, dadp, *_ = debrief["scores"]
    return you["cost"] - dadp["cost"]


_ADVISORS = {}


def advisor_for(case):
    if (key := case.fingerprint()) not in _ADVISORS:
        _ADVISORS[key] = Advisor(case, efforts.train(case, control="commitment", effort=0, workers=0))
    return _ADVISORS[key]


@pytest.mark.parametrize("drill", BUILTIN_DRILLS, ids=lambda drill: drill.name)
@pytest.mark.full
def test_good_bad_and_random_trainees(drill):
    """The bad one stops every unit in the third hour. The random one flips a switch now and then."""
    (case, events), rng = stage_drill(THREE_STATES, drill), np.random.default_rng(0)
    advisor = advisor_for(case)

    def bad(now):
        return Move(np.zeros(10, bool), None) if now.period == 2 else advisor.move(now)

    def at_random(now):
        return Move(advisor.move(now).request ^ (rng.random(10) < 0.8 / drill.hours), None)

    plays = [played_by(choose, case, events) for choose in (advisor.move, bad, at_random)]
    debriefs = good, blunder, erratic = [debrief_of(play, advisor, {"policies": {}}) for play in plays]
    for debrief in debriefs:
        assert total(debrief, "outcome") == pytest.approx(loss(debrief), abs=1e-3)
        assert total(debrief, "regret") + total(debrief, "luck") == pytest.approx(loss(debrief), abs=1e-3)
    assert (total(good, "regret"), loss(good), good["decisions"]) == (0, 0, [])
    assert loss(blunder) > 100_000 and loss(erratic) != 0
    assert total(blunder, "regret") > 0.75 * loss(blunder)
    told = r"At (day 1, )?02:00 you chose to .*G1.*, which left .* unserved .*; it would have been better to "
    assert re.match(told, blunder["decisions"][0]["sentence"])
    regrets = sorted((hour["regret"] for hour in erratic["hours"]), reverse=True)
    assert erratic["decisions"][0]["regret"] == regrets[0] and len(erratic["decisions"]) <= 3


def test_regret_is_the_mean_outcome_over_every_future(monkeypatch):
    """In the last hour, the futures are the chain's next states, and can all be played."""
    monkeypatch.setattr("ucsim.console.debrief.hours._FEWEST_FUTURES", 256)
    drill = Drill(name="Drill", hours=4)
    case, events = stage_drill(CASE, drill)
    advisor = advisor_for(case)

    def careless(now):
        return Move(np.arange(10) < 1, None) if now.period == 3 else advisor.move(now)

    chances = case.demand_chain.probabilities()[3, events.states[2]]
    futures = [Events(np.append(events.states[:3], state), events.available) for state in range(len(chances))]
    extra = [played_by(careless, case, each).cost - played_by(advisor.move, case, each).cost for each in futures]
    last = review_hours(played_by(careless, case, events), advisor)[-1]
    assert np.ptp(extra) > 0.2 * last.regret > 0
    assert last.regret == pytest.approx(chances @ extra, rel=0.01)
    assert last.outcome.total == pytest.approx(extra[events.states[3]])


def test_all_on_does_not_beat_the_advisor_on_the_trip_drill():
    advisor, extra = advisor_for(stage_drill(CASE, TRIP_DRILL)[0]), []
    for seed in range(30):
        case, events = stage_drill(CASE, TRIP_DRILL.model_copy(update={"seed": seed}))
        all_on = played_by(lambda _: Move(np.ones(10, bool), None), case, events)
        extra.append(all_on.cost - played_by(advisor.move, case, events).cost)
    assert np.mean(extra) > 2 * np.std(extra) / np.sqrt(len(extra))


def test_the_advisor_is_not_told_which_unit_trips_or_when():
    other = SHORT.model_copy(update={"trips": Drill(name="Other", trips=[{"hour": 1, "hours": 6, "unit": "G7"}]).trips})
    (case, _), (same, _) = stage_drill(CASE, SHORT), stage_drill(CASE, other)
    assert case == same
    assert 0.1 < sum(each.outage.failure for each in case.units) < 0.15


def test_hindsight_never_loses_to_anyone_who_played():
    case, planned = certain([50], {"G": unit()}), {"cost": 100.0, "bound": 80.0}
    assert hindsight(case, planned, {"you": 120, "dadp": 110})["cost"] == 100
    assert hindsight(case, planned, {"you": 120, "dadp": 90}) == {"cost": 90, "bound": 80, "copied_from": "dadp"}


def test_a_replay_is_a_new_marked_attempt_on_the_same_events(console):
    client = console(CASE, [SHORT])
    first = Trainee(client, name="first")
    assert "only a finished" in client.post(f"/api/attempts/{first.key}/replay", json={"period": 0}).json()["error"]
    boards = [first.post("advance").json().get("board") for _ in range(8)]
    debrief = first.finish(advised)
    assert "from 0 to 7" in client.post(f"/api/attempts/{first.key}/replay", json={"period": 8}).json()["error"]
    again = Trainee(client, key=client.post(f"/api/attempts/{first.key}/replay", json={"period": 3}).json()["id"])
    state = again.state()
    assert (state["period"], state["is_replay"], state["trainee"], state["board"]) == (3, True, "first", boards[2])
    assert again.finish(lambda _: "1" * 10)["scores"] == debrief["scores"]
    assert not first.state()["is_replay"]
    assert debrief["hindsight"]["cost"] <= min(score["cost"] for score in debrief["scores"])


def test_a_damaged_debrief_is_made_again(console, tmp_path):
    trainee = Trainee(console(CASE, [SHORT]))
    debrief = trainee.finish(lambda _: "1" * 10)
    (tmp_path / trainee.key / "debrief.json").write_text("[")
    assert Trainee(console(CASE, [SHORT]), key=trainee.key).finish(advised) == debrief
