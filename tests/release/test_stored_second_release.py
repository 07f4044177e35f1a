"""What the second release stored still opens whole. record_second_release.py says what each sample holds."""

import copy
import gzip
import json
import pickle
import shutil

import numpy as np
import pytest
from as_a_user import STORED, instructor_console, play_on, printed_json, wait_for
from record_second_release import BACKTEST
from release_surface import differences

import ucsim


def copied(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / name)


def read(file):
    return json.loads(file.read_text())


def unpickled(name):
    return pickle.loads(gzip.decompress((STORED / f"pickles-2/{name}.pickle.gz").read_bytes()))


def costs_of(results):
    return {name: figures["costs"] for name, figures in results["policies"].items()}


def test_an_evaluation_keeps_its_results(tmp_path):
    folder = copied("run-2", tmp_path)
    then = read(folder / "results.json")
    now = printed_json("evaluate", folder / "case.json", "--episodes", 4, "--workers", 0, "--out", folder)
    assert costs_of(now) == costs_of(then)
    assert now["bounds"]["dadp"]["value"] == then["bounds"]["dadp"]["value"]
    assert now["bounds"]["perfect-information"]["per_path"] == then["bounds"]["perfect-information"]["per_path"]


def test_an_unfinished_evaluation_says_that_two_releases_played_it(tmp_path):
    folder = copied("run-2", tmp_path)
    (journal,) = folder.glob("journal/dadp-*")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:3]))
    for _ in range(2):  # and again once it is finished
        now = printed_json("evaluate", folder / "case.json", "--episodes", 4, "--workers", 0, "--out", folder)
        assert costs_of(now)["dadp"][:3] == costs_of(read(STORED / "run-2/results.json"))["dadp"][:3]
        (note,) = (note for note in now["notes"] if "release" in note)
        assert note.startswith("dadp: an earlier release played 3 of these 4 episodes")
        assert now["bounds"]["dadp"]["note"].startswith("An earlier release trained these prices")


def test_an_unfinished_backtest_says_so_too(tmp_path, monkeypatch):
    monkeypatch.chdir(copied("backtest-2", tmp_path))
    (journal,) = tmp_path.glob("*/run/journal/days-of-dadp-*")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    now = printed_json("backtest", "rts", *BACKTEST.split(), "--out", "run")
    assert now["notes"][-1].startswith("dadp: an earlier release played 2 of these 3 days")


def test_a_backtest_keeps_its_results(tmp_path, monkeypatch):
    monkeypatch.chdir(copied("backtest-2", tmp_path))
    then = read(STORED / "backtest-2/run/results.json")
    now = printed_json("backtest", "rts", *BACKTEST.split(), "--out", "run")
    assert differences(then["policies"], now["policies"]) == []
    assert now["bounds"]["perfect-information"]["value"] == then["bounds"]["perfect-information"]["value"]


@pytest.mark.parametrize(("folder", "file"), [("plan-2", "plan-2/plan.json"), ("run-2", "run-2-episode.jsonl")])
def test_schedules_are_still_valid_at_their_cost(folder, file):
    (verdict,) = printed_json("check", STORED / folder / "case.json", STORED / file)["schedules"]
    assert verdict["cost"] == pytest.approx(read(STORED / file)["cost"])


@pytest.mark.usefixtures("quick_console")
def test_a_class_keeps_its_drills_and_scores_and_its_replay_goes_on(tmp_path):
    folder = copied("class-2", tmp_path)
    with instructor_console("storage-outages", "--data", folder / "attempts", "--cache", folder / "cache") as client:
        written = client.get("/api/instructor/drills").json()["written"]
        assert [drill["name"] for drill in written] == ["Trip and surge", "The real 2021-03-03"]
        then, now = read(folder / "class.json")["attempts"], client.get("/api/instructor/class").json()["attempts"]
        assert differences(dict(enumerate(then)), dict(enumerate(now))) == []
        (replay,) = (row["id"] for row in now if row["replay_from"])
        for period in (1, 2):
            client.post(f"/api/attempts/{replay}/advance", json={"period": period, "request": "1" * 10})
        # Today's advisor runs the battery in those two hours, so the same switching may cost a little more or less.
        assert wait_for(client, replay, "debrief")["debrief"]["scores"][0]["cost"] == pytest.approx(
            then[1]["cost"], rel=0.02
        )


@pytest.mark.parametrize("name", ["commitment", "dispatch", "vector", "ruled", "shaped", "real-days"])
def test_an_env_goes_on_from_mid_episode_and_so_do_its_copies(name):
    env = unpickled(name)
    with np.load(STORED / "pickles-2/expected.npz") as expected:
        for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
            np.testing.assert_allclose(play_on(each), expected[name], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["evaluation", "backtest", "plan"])
def test_a_result_keeps_its_figures_and_still_gives_a_report(name, tmp_path):
    result = unpickled(name)
    assert differences(read(STORED / "pickles-2/results.json")[name], json.loads(json.dumps(result.to_dict()))) == []
    ucsim.write_report(result, tmp_path)
    assert (tmp_path / "report.html").stat().st_size > 0


def test_trainings_still_play():
    for case, training in unpickled("trainings"):
        result = ucsim.evaluate(case, "dadp", episodes=2, trained=training, workers=0)
        assert not result.failures and result.bounds["dadp"].value == training.bound
