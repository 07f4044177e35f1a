"""The first release simulated a network as one bus. What it stored stays a one-bus result, and says so."""

import json
import shutil

import pytest
from as_a_user import STORED, command, console, printed_json, wait_for
from release_surface import lost_results

import ucsim

POLICIES = ("--policy", "dadp", "--policy", "priority-list", "--episodes", 2, "--workers", 0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "one-bus-1", tmp_path / "stored"))
    return tmp_path / "stored"


def read(file):
    return json.loads(file.read_text())


def test_the_same_command_reopens_the_run_with_its_episodes(folder, capfd):
    then = read(folder / "run/results.json")
    for flags in ((), ("--without", "network"), ()):
        now = printed_json("evaluate", "network.json", *POLICIES, *flags, "--out", "run")
        assert lost_results(then, now) == []
        assert now["settings"]["without"] == ["network"]
        assert ("began this run on one bus" in capfd.readouterr().err) == (not flags)
    assert "a run on one bus" in (folder / "run/report.html").read_text()


def test_an_interrupted_run_goes_on_on_one_bus(folder):
    then = read(folder / "run/results.json")["policies"]["dadp"]["costs"]
    (journal,) = folder.glob("run/journal/dadp-*")
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    now = printed_json("evaluate", "network.json", *POLICIES, "--out", "run", "--trained", "run/dadp.npz")
    assert now["policies"]["dadp"]["costs"] == pytest.approx(then)


def test_its_trajectories_are_checked_as_they_ran(folder):
    costs = [json.loads(line)["cost"] for line in (folder / "trajectories.jsonl").read_text().splitlines()]
    checked = printed_json("check", "network.json", "trajectories.jsonl")
    assert [verdict["cost"] for verdict in checked["schedules"]] == pytest.approx(costs)
    assert "one bus" in checked["remarks"][0]


def test_its_trained_policy_needs_the_network_left_out(folder, capfd):
    evaluate = ("evaluate", "network.json", "--policy", "dadp", "--episodes", 2, "--workers", 0)
    for refused in (evaluate, ("console", "network.json")):
        assert command(*refused, "--trained", "run/dadp.npz")[0] == 2
        assert "give --without network" in capfd.readouterr().err
    now = printed_json(*evaluate, "--trained", "run/dadp.npz", "--without", "network")
    assert now["policies"]["dadp"]["costs"] == pytest.approx(
        read(folder / "run/results.json")["policies"]["dadp"]["costs"]
    )
    training = ucsim.train(ucsim.load_case("network.json", without="network"), file="run/dadp.npz")
    with pytest.raises(ucsim.InputError, match="give --without network"):
        ucsim.evaluate("network.json", "dadp", trained=training, workers=0)


@pytest.mark.parametrize(
    ("flags", "offered"), [((), "weak-lines"), (("--without", "network"), "weak-lines without network")]
)
def test_its_attempt_keeps_its_scores_and_a_new_one_follows_the_command(folder, flags, offered):
    with console("network.json", *flags, "--drill", "drill.json", "--data", "attempts", "--cache", "cache") as client:
        (old,) = client.get("/api/lobby").json()["attempts"]
        scores = wait_for(client, old["id"], "debrief")["debrief"]["scores"]
        key = client.post("/api/attempts", json={"case": 0, "drill": 0}).json()["id"]
        names = [attempt["case"] for attempt in client.get("/api/lobby").json()["attempts"]]
    assert scores[0]["cost"] == pytest.approx(read(folder / "scores.json")[0]["cost"])
    assert sorted(names) == sorted([offered, "weak-lines without network"])
    assert (ucsim.load_case(folder / "attempts" / key / "case.json").network is None) == bool(flags)
