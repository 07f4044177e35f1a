"""`ucsim backtest`, as a user types it."""

import json
import re
import shlex

import pytest
from backtest_support import FLEET, PERFECT, history_table, skip_tuning, write_tables
from made_up_rts import write_rts

POLICY = "class Mine:\n    def commit(self, observation):\n        print('chatter')\n        return {}\n"


@pytest.fixture
def backtest(cli, tmp_path, monkeypatch):
    """The command on tables in the working folder, with a policy `mine.py:Mine` that runs every unit."""
    skip_tuning(monkeypatch)
    monkeypatch.chdir(tmp_path)
    write_tables(tmp_path, history_table())
    (tmp_path / "mine.py").write_text(POLICY.format("[1, 1, 1]"))
    given = "backtest fleet.csv --load load.csv --from 2021-03-06 --workers 0 --policy mine.py:Mine"
    return lambda options: cli(*shlex.split(f"{given} {options}"))


def test_a_folder_gives_json_a_report_and_trajectories_that_pass_the_check(cli, tmp_path, monkeypatch):
    skip_tuning(monkeypatch)
    monkeypatch.chdir(tmp_path)
    write_rts(tmp_path / "rts", 8)
    command = (
        "backtest rts --from 2021-03-06 --to 2021-03-07 --without network,notice --without reserve --horizon 24 "
        "--shortage-price 2000 --states 2 --seed 3 --control commitment --workers 0 "
        "--out run --trajectories run/days.jsonl --json"
    )
    code, out, err = cli(*command.split())
    assert code == 0 and "warning" not in err, err
    document = json.loads(out)
    assert document == json.loads((tmp_path / "run/results.json").read_text())
    asked = {"days": 2, "horizon": 24, "shortage_price": 2000, "states": 2, "seed": 3, "control": "commitment"}
    assert document["settings"].items() >= asked.items()
    assert list(document["policies"]) == ["dadp", "rolling"]
    assert err.index("- Assumed") < err.index("Playing dadp") < err.index("Report: run/report.html")
    code, out, _ = cli("check", "run/case.json", "run/days.jsonl", "--json")
    totals = [result["total"] for result in document["policies"].values()]
    assert code == 0 and [verdict["cost"] for verdict in json.loads(out)["schedules"]] == pytest.approx(totals)
    assert document["bounds"][PERFECT]["value"] <= min(totals)


def test_the_terminal_shows_the_figures_and_what_the_gap_means(backtest):
    document = json.loads(backtest("--days 1 --json")[1])
    code, out, err = backtest("--days 1")
    (result,), bound = document["policies"].values(), document["bounds"][PERFECT]
    assert code == 0 and "chatter" in err and "chatter" not in out
    text = " ".join(out.split())
    assert f"{PERFECT} {bound['value']:,.0f} {bound['clairvoyant']:,.0f}" in text
    assert f"mine.py:Mine {result['total']:,.0f} {result['gap']:.2%}" in text
    assert f"{1 - bound['clairvoyant'] / result['total']:.2%}" == f"{result['gap']:.2%}"
    assert f"saved {result['gap']:.2%} of that" in text
    assert "It knows the future, as no policy can" in text


def test_the_first_day_does_not_cut_the_history_and_its_options_are_read(backtest, tmp_path):
    write_tables(tmp_path, history_table(), FLEET.replace("max_mw", "Grösse"))
    code, out, err = backtest("--days 1 --fleet-column Grösse=max_mw --scale 0.5 --out run --json")
    assert code == 0, err
    assert json.loads(out)["models"]["2021-03-06"]["chain"]["hours"] > 100
    demand = json.loads((tmp_path / "run/case.json").read_text())["demand"]
    assert demand == pytest.approx(0.5 * history_table()["load"][120:144].to_numpy())


def test_a_pipe_gets_a_line_now_and_then(backtest, monkeypatch):
    assert "1 of 2" not in backtest("--days 2")[2]
    monkeypatch.setattr("ucsim.cli.output._PIPED_PROGRESS_SECONDS", 0)
    assert "Playing mine.py:Mine: 1 of 2" in backtest("--days 2")[2]


def test_a_failed_policy_gives_2_after_the_others_results(backtest, tmp_path):
    (tmp_path / "bad.py").write_text(POLICY.format("{}['key']"))
    code, out, err = backtest("--days 1 --policy bad.py:Mine --out run")
    assert code == 2 and "mine.py:Mine cost" in out
    assert "policy bad.py:Mine failed in 2021-03-06, period 0: KeyError" in err
    assert "KeyError" in (tmp_path / "run/report.html").read_text()


def test_a_false_bound_gives_1_and_no_gap(backtest, monkeypatch):
    monkeypatch.setattr("ucsim.harness.backtesting.run.span_bound", lambda *_: 1e12)
    code, out, err = backtest("--days 1 --out run")
    assert code == 1 and "withdrawn" in err
    assert "no gap is claimed" in " ".join(out.split()) and "%" not in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--to 2021-03-05", "--to 2021-03-05 is before --from 2021-03-06"),
        ("--days 9", "does not cover"),
        ("--days 1 --without reserve,lines", "'lines' is not a part"),
        ("--days 1 --fleet-column Size", "HEADING=FIELD"),
        ("--days 1 --out load.csv", "not a run folder"),
        ("--days 1 --trajectories .", "cannot be written"),
    ],
)
def test_bad_input_gives_2_and_one_line(backtest, options, message):
    code, out, err = backtest(options)
    assert (code, out) == (2, "") and message in err.splitlines()[-1]


@pytest.mark.parametrize("options", ["", "--days 1 --to 2021-03-06", "--to soon", "--days 1 --scale 1 --peak 1"])
def test_the_parser_needs_one_clear_end(backtest, options):
    with pytest.raises(SystemExit, match="2"):
        backtest(options)


@pytest.mark.parametrize("source", ["rts --no-outages", "fleet.csv --load load.csv --scale 0.9"])
@pytest.mark.full
def test_the_command_that_an_import_suggests_runs(backtest, cli, tmp_path, source):
    write_rts(tmp_path / "rts", 8)
    out = cli("import", *source.split(), "--week", "2021-03-01", "--states", 2, "--out", "week.json")[1]
    (suggested,) = re.findall(r"ucsim (backtest .*)", out)
    (tmp_path / "mine.py").write_text(POLICY.format("[1] * len(observation.on)"))
    code, out, err = cli(*shlex.split(suggested), "--policy", "mine.py:Mine", "--workers", 0, "--json")
    assert code == 0, err
    assert json.loads(out)["dates"] == [f"2021-03-0{day}" for day in range(1, 8)]
