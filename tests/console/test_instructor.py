"""The instructor's side: its token, the class and its export, and drills that are written on the page."""

import csv
import shutil

import pytest
from backtest_support import AllOn, history_table, run, write_tables
from console_support import Trainee, advised
from support import CASES, certain, eventually, unit

from ucsim.formats.drill_file import read_drills
from ucsim.harness.backtesting.stored_days import StoredDays
from ucsim.model.drill import Drill

pytestmark = pytest.mark.usefixtures("quick_console")
CASE = certain([90] * 4, {"large": unit(10, 100, output=50), "small": unit(10, 60, output=10)})
DRILLS, TOKEN = [Drill(name="Drill", hours=4)], {"token": "key"}
SURGE = {"name": "Surge", "hours": 4, "demand_changes": [{"hour": 2, "hours": 1, "mw": 100}]}


def ask(client, path, body=None):
    return client.request("GET" if body is None else "POST", f"/api/instructor/{path}", params=TOKEN, json=body)


def offered(client):
    return [drill["name"] for case in client.get("/api/lobby").json()["cases"] for drill in case["drills"]]


def test_every_route_of_the_instructor_needs_the_token(console):
    client = console(CASE, DRILLS)
    routes = [
        (method, path.replace("{key}", "any"))
        for path, methods in client.app.openapi()["paths"].items()
        for method in methods
        if "instructor" in path
    ]
    assert len(routes) == 8
    for method, path in routes:
        for params in ({}, {"token": ""}, {"token": "wrong"}, {"token": "clé"}):
            assert client.request(method, path, params=params, json={"drill": SURGE}).status_code == 403
    assert client.get("/instructor.html").status_code == 404
    assert client.get("/instructor", params=TOKEN).is_success
    assert client.get("/api/instructor/class", headers={"Authorization": "Bearer key"}).is_success


def test_the_lobby_lists_no_other_browsers_attempt(console):
    mine, theirs = console(CASE, DRILLS), console(CASE, DRILLS)
    mine.headers["X-Seat"], theirs.headers["X-Seat"] = "one", "two"
    key, _ = Trainee(mine).key, Trainee(theirs)
    assert [attempt["id"] for attempt in mine.get("/api/lobby").json()["attempts"]] == [key]
    assert console(CASE, DRILLS).get("/api/lobby").json()["attempts"] == []


def test_the_class_and_its_export(console):
    client = console(CASE, DRILLS)
    debrief = Trainee(client, name="=1+1").finish(lambda _: "01")
    Trainee(client, name="Zoë, 2").post("advance")
    Trainee(client, name="=1+1").post("advance", count=4)  # it never asks for its debrief
    eventually(lambda: ask(client, "class").json()["attempts"][0]["cost"])
    rows = list(csv.DictReader(ask(client, "class.csv").content.decode("utf-8-sig").splitlines()))
    assert [(row["trainee"], row["try"], row["period"], bool(row["cost"])) for row in rows] == [
        ("'=1+1", "2", "4", True),
        ("Zoë, 2", "1", "1", False),
        ("'=1+1", "1", "4", True),
    ]
    you, dadp, _ = debrief["scores"]
    assert float(rows[2]["regret"]) == float(rows[2]["over_dadp"]) == pytest.approx(you["cost"] - dadp["cost"])
    assert float(rows[2]["unserved_mwh"]) == pytest.approx(4 * 30)


def test_a_written_drill_is_previewed_offered_kept_and_withdrawn(console, saved):
    client = console(CASE, DRILLS)
    preview = ask(client, "preview", {"drill": SURGE}).json()
    assert preview["remarks"][0] == "At 02:00, 30.00 MW must be shed whatever a trainee does."
    assert offered(client) == ["Drill"]
    key = ask(client, "drills", {"drill": SURGE}).json()["id"]
    assert read_drills(saved(ask(client, f"drills/{key}").text)) == [Drill(**SURGE)]
    restarted = console(CASE, DRILLS)
    assert offered(restarted) == ["Drill", "Surge"]
    assert "demand_changes" not in restarted.get("/api/lobby").text
    trainee = Trainee(restarted, drill=1)
    assert ask(restarted, f"drills/{key}/withdraw", {}).is_success
    assert offered(restarted) == offered(console(CASE, DRILLS)) == ["Drill"]
    assert trainee.finish(lambda _: "11")["scores"][0]["unserved_mwh"] == pytest.approx(30)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wind_changes": [{"hour": 0, "hours": 1, "mw": -5}]}, "has no renewables"),
        ({"hours": 2}, "the drill ends at 2"),
        ({"trips": [{"hour": 0, "hours": 1, "unit": "larg"}]}, "did you mean 'large'"),
        ({"real": {"demand": [1, 2]}}, "has 2 periods, but the drill lasts 4"),
    ],
)
def test_a_drill_that_does_not_fit_is_refused(console, change, words):
    client = console(CASE, DRILLS)
    assert words in ask(client, "drills", {"drill": SURGE | change}).json()["error"]
    assert offered(client) == ["Drill"]


def test_a_real_day_of_a_backtest_becomes_a_drill(console, tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("backtest"), history_table()
    run(write_tables(folder, table), 5, 2, {"all on": AllOn}, out=folder / "run")
    client = console(CASE, DRILLS, [StoredDays(folder / "run")])
    days = ask(client, "drills").json()["backtests"][0]["days"]
    real = table.loc[days[1]["date"]]
    assert days[1]["peak"] == pytest.approx((real["load"] - real["wind"] - real["solar"]).max())
    assert ask(client, "drills", {"backtest": 0, "day": 1, "drill": {"name": "That day", "hours": 6}}).is_success
    debrief = Trainee(client, case=1).finish(advised)
    shown = {trace["name"]: trace["y"][:6] for trace in debrief["supply"]["data"]}
    assert shown["demand"] == pytest.approx(real["load"].iloc[:6].tolist())
    assert shown["renewables available"] == pytest.approx((real["wind"] + real["solar"]).iloc[:6].tolist())
    assert debrief["decisions"] == [] and debrief["hindsight"]["bound"] <= debrief["scores"][0]["cost"]


def test_a_stored_drill_in_mw_is_offered_and_its_replay_goes_on(console, tmp_path):
    """Demand of 90 MW has 100 more in the third hour, and the wind's 20 MW fail then. The fleet has 160."""
    shutil.copytree(CASES.parent / "stored/class-1", tmp_path, dirs_exist_ok=True)
    client = console(CASE, DRILLS)
    assert offered(client) == ["Drill", "Surge"]
    (row,) = ask(client, "class").json()["attempts"]
    assert (row["replay_from"], row["period"]) == (1, 1)
    assert Trainee(client, key=row["id"]).finish(lambda _: "11")["scores"][0]["unserved_mwh"] == pytest.approx(30)
