"""The console's server: what it shows, what it hides, and what it keeps."""

import errno
import gc
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from console_support import Trainee, advised
from support import CASES, EXAMPLES, certain, eventually, unit

from ucsim.console.play.advisor import Advisor
from ucsim.console.server.preparation import Preparation
from ucsim.formats.drill_file import read_drills
from ucsim.model.drill import Drill
from ucsim.scenarios.drills import BUILTIN_DRILLS, stage_drill
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.envs.single_envs import CommitmentEnv

CASE, ALL_ON, HOURS = simulation_case("ten-unit"), "1" * 10, 8
DRILLS = [
    Drill(name="Drill", hours=HOURS, seed=1, trips=[{"hour": 5, "hours": 2, "unit": "G1"}]),
    Drill(
        name="Drill",
        hours=HOURS,
        seed=1,
        trips=[{"hour": 6, "hours": 1, "unit": "G2"}],
        demand=[{"hour": 5, "hours": 2}],
    ),
    Drill(name="Exam", hours=HOURS, seed=1, trips=[{"hour": 5, "hours": 2, "unit": "G1"}], advisor=False),
]


@pytest.fixture
def server(console, quick_console):
    return lambda case=CASE: console(case, DRILLS)


@pytest.mark.parametrize("case", ["ten-unit", "storage-outages"])
@pytest.mark.full
def test_following_the_advice_costs_what_dadp_does(server, case):
    debrief = Trainee(server(simulation_case(case))).finish(advised)
    you, dadp, day_ahead = debrief["scores"]
    assert (you["cost"], you["luck"]) == (dadp["cost"], dadp["luck"])
    assert debrief["decisions"] == []
    assert debrief["hindsight"]["bound"] <= min(dadp["cost"], day_ahead["cost"], debrief["hindsight"]["cost"])


def test_a_drill_is_prepared_in_a_process_of_its_own(console):
    client = console(certain([50, 50], {"G": unit()}), [Drill(name="Short", hours=2)])
    assert Trainee(client).finish(advised)["hindsight"]["bound"] > 0


def test_nothing_sent_depends_on_future_events(server):
    client = server()
    one, other = Trainee(client, 0), Trainee(client, 1)

    def everything(trainee):
        return trainee.state() | {"started": None}, trainee.post("look", preview=True).json()

    for _ in range(6):
        assert everything(one) == everything(other)
        one.post("advance"), other.post("advance")
    assert everything(one) != everything(other)
    first, second, _ = client.get("/api/lobby").json()["cases"][0]["drills"]
    assert first == second


def test_what_ifs_change_nothing_and_foresee_the_simulator(server):
    client = server()
    curious, plain = Trainee(client), Trainee(client)
    next_hour = [
        curious.post("look", request, preview=True).json()["ahead"][0] for request in (ALL_ON, "0" * 10, "1" + "0" * 9)
    ][-1]
    assert curious.post("advance").json()["board"] == plain.post("advance").json()["board"]
    env, chances, outcomes = CommitmentEnv(CASE), CASE.demand_chain.transition[CASE.demand_chain.initial_state], []
    for state in range(len(chances)):
        env.reset(options={"path": [state] * CASE.time_periods})
        _, reward, _, _, info = env.step([1] + [0] * 9)
        outcomes.append((-reward, info["shortage_mw"] > 1e-6))
    assert next_hour["shortage_chance"] > 0
    assert [next_hour["cost"], next_hour["shortage_chance"]] == pytest.approx(np.dot(chances, outcomes))


def test_locks_say_why_and_for_how_long_and_a_trip_stops_the_clock(server):
    trainee = Trainee(server())
    state = trainee.post("advance", count=100).json()
    units = {unit["name"]: unit for unit in state["board"]["units"]}
    assert state["period"] == 6
    assert (units["G1"]["note"], units["G1"]["is_locked"], units["G1"]["mw"]) == ("forced outage", True, 0)
    assert Trainee(server()).post("advance", count=2).json()["board"]["units"][4]["note"] == "min up: 4 h left"


def test_the_advisor_can_be_switched_off(server):
    assert Trainee(server(), 2).post("look").json()["advice"] is None


def test_of_many_tabs_and_two_servers_one_step_counts(server):
    first = Trainee(server())
    tabs = [first, Trainee(server(), key=first.key)] * 4
    with ThreadPoolExecutor(len(tabs)) as threads:
        codes = list(threads.map(lambda tab: tab.post("advance", period=0).status_code, tabs))
    assert sorted(codes) == [200] + [409] * 7
    assert tabs[0].state() == tabs[1].state() == Trainee(server(), key=first.key).state()


def test_a_step_that_cannot_be_saved_is_not_played(server, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    trainee = Trainee(server())
    before = trainee.state()
    monkeypatch.setattr("os.fsync", full)
    assert "No space left" in trainee.post("advance").json()["error"]
    assert trainee.state() == before


def test_a_damaged_attempt_hides_no_other(server, tmp_path):
    client = server()
    good, bad = Trainee(client), Trainee(client)
    (tmp_path / bad.key / "attempt.json").write_text("{")
    assert [attempt["id"] for attempt in client.get("/api/lobby").json()["attempts"]] == [good.key]
    assert "not valid JSON" in client.get(f"/api/attempts/{bad.key}").json()["error"]


def test_guards(server):
    client = server()
    trainee = Trainee(client)
    for headers in (
        {"Host": "other.test"},
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:9"},
        {"Origin": "null"},
    ):
        assert client.post("/api/attempts", json={"case": 0, "drill": 0}, headers=headers).status_code == 403
    assert client.get("/", headers={"Host": "localhost:8000", "Origin": "http://localhost:8000"}).is_success
    assert [trainee.post("advance", request).status_code for request in ("11", "2" * 10)] == [400, 422]
    assert client.get("/api/attempts/unknown").status_code == 404
    assert client.post("/api/attempts", json={"case": 0, "drill": 9}).status_code == 400


@pytest.mark.parametrize(
    "drill", [*BUILTIN_DRILLS, *read_drills(EXAMPLES / "drill.json")], ids=lambda drill: drill.name
)
def test_a_drill_does_what_it_says(drill):
    case, events = stage_drill(CASE, drill)
    np.testing.assert_equal(events, stage_drill(CASE, drill)[1])
    assert case.time_periods == drill.hours
    assert (~events.available).sum() == sum(trip.hours for trip in drill.trips)
    for event in drill.demand:
        assert events.states[int(event.hour + event.hours) - 1] == round(3 + 3 * event.level)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"trip": []}, "did you mean 'trips'"),
        ({"trips": [{"hour": 3, "hours": 1, "unit": "G11"}]}, "no unit 'G11'; did you mean"),
        ({"demand": [{"hour": 30, "hours": 1}]}, "the drill ends at 24"),
        ({"format_version": 2}, "upgrade ucsim"),
    ],
)
def test_bad_drills(cli, saved, content, words):
    code, _, err = cli("console", "ten-unit", "--drill", saved(content, "drill.json"))
    assert code == 2
    assert words in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_drill_encodings(saved, encoding):
    text = json.dumps({"name": "Pointe d'été"}, ensure_ascii=False)
    assert read_drills(saved(text.encode(encoding), "drill.json")) == [Drill(name="Pointe d'été")]


def test_a_hindsight_bound_that_someone_beat_is_withdrawn(server, monkeypatch):
    stored = Preparation.references

    def overstated(preparation):
        references = stored(preparation)
        return references and references | {"hindsight": {"bound": 1e9, "cost": 1e9}}

    monkeypatch.setattr(Preparation, "references", overstated)
    hindsight = Trainee(server()).finish(lambda look: ALL_ON)["hindsight"]
    assert hindsight["bound"] is None
    assert "That is a fault" in hindsight["fault"]


def test_advisors_that_no_open_attempt_uses_are_let_go(server, monkeypatch):
    def advisors_in_memory():
        gc.collect()
        return sum(type(thing) is Advisor for thing in gc.get_objects())

    monkeypatch.setattr("ucsim.console.server.training_service._MOST_OPEN", 1)
    monkeypatch.setattr(Preparation, "is_working", False)
    client, before = server(), advisors_in_memory()
    first = Trainee(client, drill=0)
    first.finish(lambda look: ALL_ON)
    Trainee(client, drill=1)
    assert advisors_in_memory() == before + 1
    assert "debrief" in first.state()


def test_a_drill_with_uncertain_renewables_shows_what_they_could_give_and_what_was_curtailed(server):
    case = simulation_case(CASES / "tree1-wind.json")
    played, events = stage_drill(case, DRILLS[1])
    levels = np.array(played.renewable_generators["W"].levels)
    available, trainee = levels[np.arange(HOURS), events.states], Trainee(server(case), drill=1)
    assert available[6] == levels[6].min(), "the scripted surge brings a calm"
    request = "1" * len(case.units)
    expected = case.demand_chain.probabilities()[0, case.demand_chain.initial_state] @ levels[0]
    assert trainee.post("look", request, preview=True).json()["renewables"] == pytest.approx(expected)
    while "board" in trainee.state():
        trainee.post("advance", request)
    debrief = eventually(lambda: trainee.state().get("debrief"))
    shown = {trace["name"]: np.array(trace["y"][:HOURS]) for trace in debrief["supply"]["data"]}
    assert shown["renewables available"] == pytest.approx(available)
    assert shown["renewables"] + shown["curtailed renewables"] == pytest.approx(available, abs=1e-3)
    assert f"could give {available.sum():.2f} MWh" in debrief["renewables"]
    assert debrief["hindsight"]["bound"] <= min(score["cost"] for score in debrief["scores"])
    assert Trainee(server(case), key=trainee.key).state()["debrief"] == debrief
