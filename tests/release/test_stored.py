"""Files of every format version still open, and mean what they meant."""

import json
import shutil

import pytest
from as_a_user import STORED, command, console, printed_json, wait_for
from release_surface import lost_results

import ucsim

ATTEMPT = "4e271047a467ca99"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def read(file):
    return json.loads(file.read_text())


def test_a_run_folder_with_its_case_and_trained_policy(stored):
    folder = stored / "run-1"
    then = read(folder / "results.json")
    resumed = ucsim.evaluate(folder / "case.json", episodes=3, workers=0, out=folder).to_dict()
    assert lost_results(then, resumed) == []
    played = ucsim.evaluate(folder / "case.json", "dadp", episodes=3, workers=0, trained=folder / "dadp.npz")
    assert played.policies["dadp"].costs == pytest.approx(then["policies"]["dadp"]["costs"])


@pytest.mark.parametrize(
    ("name", "control"), [("trained-2", "full"), ("trained-3", "full"), ("trained-3-commitment", "commitment")]
)
def test_a_trained_policy_of_a_later_version(stored, name, control):
    folder = stored / name
    then = read(folder / "results.json")
    now = ucsim.evaluate(
        folder / "case.json", "dadp", episodes=3, control=control, workers=0, trained=folder / "dadp.npz"
    )
    assert now.bounds["dadp"].value == then["bound"]
    assert now.policies["dadp"].costs == pytest.approx(then["costs"])


def test_the_run_folder_of_a_backtest_opens_and_goes_on(stored, monkeypatch):
    """A day that is played again may differ, since policies improve. A stored day may not."""
    monkeypatch.chdir(stored / "backtest-1")
    backtest = (
        "backtest fleet.csv --load load.csv --from 2021-03-04 --days 2 --policy dadp --policy priority-list "
        "--horizon 24 --states 2 --shortage-price 1000 --workers 0 --out run --trajectories days.jsonl"
    )
    then = read(stored / "backtest-1/run/results.json")
    now = printed_json(*backtest.split())
    for part in ("policies", "bounds"):
        assert all(now[part][name].items() >= figures.items() for name, figures in then[part].items())
    for journal in stored.glob("backtest-1/run/journal/days-of-*"):
        journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    resumed = printed_json(*backtest.split())["policies"]
    assert [result["costs"][0] for result in resumed.values()] == [old["costs"][0] for old in then["policies"].values()]
    verdicts = printed_json("check", "run/case.json", "days.jsonl")["schedules"]
    assert [verdict["cost"] for verdict in verdicts] == pytest.approx([result["total"] for result in resumed.values()])


def test_the_run_folder_of_a_plan_takes_the_same_command_again(stored):
    folder = stored / "plan-1"
    then = read(folder / "plan.json")
    now = printed_json("plan", folder / "case.json", "--workers", 0, "--out", folder)
    # The first release shed load at every bus pro rata. Choosing the bus can only be cheaper.
    assert now["lower_bound"] <= then["cost"] and now["cost"] <= 1.01 * then["cost"]
    assert read(folder / "plan.json")["cost"] == now["cost"]


def test_a_plan_on_a_network_that_pays_for_a_shortage(stored):
    case, plan = stored / "plan-1/case.json", stored / "plan-1/plan.json"
    assert sum(unit["mw"][0] for unit in read(plan)["units"].values()) < read(case)["demand"][0] - 1
    (verdict,) = printed_json("check", case, plan)["schedules"]
    assert verdict["cost"] == pytest.approx(read(plan)["cost"])


@pytest.mark.parametrize(("case", "file"), [("planned-case.json", "plan.json"), ("case.json", "trajectories.jsonl")])
def test_schedules_with_plants_and_outages(stored, case, file):
    folder = stored / "plants-1"
    costs = [json.loads(line)["cost"] for line in (folder / file).read_text().splitlines()]
    verdicts = printed_json("check", folder / case, folder / file)["schedules"]
    assert [verdict["cost"] for verdict in verdicts] == pytest.approx(costs)


def test_a_drill(stored, tmp_path):
    data = tmp_path / "attempts"
    with console("ten-unit", "--drill", stored / "drill-1.json", "--data", data, "--cache", tmp_path) as client:
        key = client.post("/api/attempts", json={"case": 0, "drill": 0}).json()["id"]
    assert "".join(map(str, read(data / key / "attempt.json")["states"])) == "333333334444333455555666"


def test_an_attempt_goes_on_with_its_cached_advisor(stored):
    with console("storage-outages", "--data", stored / "attempts-1", "--cache", stored / "cache-1") as client:
        assert [attempt["id"] for attempt in client.get("/api/lobby").json()["attempts"]] == [ATTEMPT]
        # With no advisor in the cache, the first answer would have no board.
        assert "board" in client.get(f"/api/attempts/{ATTEMPT}").json()
        for period in (2, 3):
            client.post(f"/api/attempts/{ATTEMPT}/advance", json={"period": period, "request": "1" * 10})
        debrief = wait_for(client, ATTEMPT, "debrief")["debrief"]
    then = read(stored / "attempts-1-debrief.json")
    assert debrief["scores"][0]["name"] == "you"
    # In the two new hours today's advisor runs the battery, a little otherwise than the first release's did.
    assert debrief["scores"][0]["cost"] == pytest.approx(then["scores"][0]["cost"], rel=1e-4)
    assert debrief["decisions"][0]["better"] == then["decisions"][0]["better"]


@pytest.mark.parametrize(("case", "name"), read(STORED / "leaderboard-cache-1.json").items())
def test_the_leaderboard_reads_the_same_cached_files(tmp_path, capfd, case, name):
    """Another case's policy lies under the old name, so the refusal shows that the file was found and read."""
    shutil.copy(STORED / "run-1/dadp.npz", tmp_path / name)
    # A leaderboard that missed the file would train for minutes, so a changed hash is caught first.
    assert printed_json("check", case)["case"].startswith(name.partition("-")[0])
    assert command("leaderboard", case, "--cache", tmp_path, "--workers", 0)[0] == 2
    assert f"{name}: trained on another case" in capfd.readouterr().err
