"""A backtest gives the same numbers after an interruption, and on any number of workers."""

import shutil
import signal
import subprocess
import sys

import efforts
import numpy as np
import pytest
from backtest_support import (
    AllOn,
    fragile_rts,
    history_table,
    numbers,
    run,
    skip_perfect_information,
    write_tables,
)
from support import CASES

from ucsim import InputError
from ucsim.harness.backtesting import perfect_information
from ucsim.harness.backtesting import run as backtest_run
from ucsim.harness.journal import Journal

POLICIES = ["dadp", "priority-list"]
OPTIONS = {"horizon": 24, "states": 2}
KILLED = """
import os, signal, sys, ucsim

def die(stage, done, total):
    if (stage, done) == ("Playing dadp", 1):
        os.kill(os.getpid(), signal.SIGKILL)

parts = ["network", "notice", "reserve"]
ucsim.backtest(sys.argv[1], "2021-03-02", 3, {policies}, without=parts, workers=0, out=sys.argv[2], progress=die, **{options})
"""  # noqa: E501


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return fragile_rts(tmp_path_factory.mktemp("rts"), 4)


@pytest.fixture(scope="module")
def whole(folder, tmp_path_factory):
    """A run that nothing interrupted, and its folder."""
    out = tmp_path_factory.mktemp("whole")
    return run(folder, 1, 3, POLICIES, out=out, **OPTIONS), out


def assert_same(backtest, out, whole):
    assert numbers(backtest.to_dict()) == numbers(whole[0].to_dict())
    assert all(backtest.schedule(name) == whole[0].schedule(name) for name in whole[0].days)
    # Other prices may well lead to the same decisions, so they are compared too.
    files = list(whole[1].glob("dadp-prices-*"))
    assert files
    for file in files:
        np.testing.assert_array_equal(np.load(out / file.name)["prices"], np.load(file)["prices"])


def test_a_killed_run_goes_on_to_the_same_numbers(folder, whole, tmp_path, monkeypatch):
    program = KILLED.format(policies=POLICIES, options=OPTIONS)
    assert subprocess.run([sys.executable, "-c", program, folder, tmp_path]).returncode == -signal.SIGKILL
    (journal,) = (tmp_path / "journal").iterdir()
    first_day = journal.read_bytes()
    assert first_day.count(b"\n") == 1
    journal.write_bytes(first_day + first_day[:100])

    def interrupted(owner, method):
        """Go on until just after the next call of this method."""
        with monkeypatch.context() as patch:
            original = getattr(owner, method)

            def stop(*given):
                original(*given)
                raise KeyboardInterrupt

            patch.setattr(owner, method, stop)
            with pytest.raises(KeyboardInterrupt):
                run(folder, 1, 3, POLICIES, out=tmp_path, **OPTIONS)

    interrupted(backtest_run, "store_prices")  # the second day's prices are stored, but not its row
    interrupted(Journal, "append")  # one day of priority-list
    assert_same(run(folder, 1, 3, POLICIES, out=tmp_path, **OPTIONS), tmp_path, whole)
    assert journal.read_bytes().startswith(first_day)


def test_a_journal_that_is_cut_back_past_its_prices_is_refused_and_its_advice_works(folder, whole, tmp_path):
    out = shutil.copytree(whole[1], tmp_path / "run")
    (journal,) = out.glob("journal/days-of-dadp*")
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    with pytest.raises(InputError, match="these prices follow day 2, but dadp's journal ends with day 0"):
        run(folder, 1, 3, POLICIES, out=out, **OPTIONS)
    journal.unlink()
    assert_same(run(folder, 1, 3, POLICIES, out=out, **OPTIONS), out, whole)


def test_a_lost_day_is_noticed(folder, whole, tmp_path):
    out = shutil.copytree(whole[1], tmp_path / "run")
    (journal,) = out.glob("journal/days-of-priority*")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[::2]))
    with pytest.raises(InputError, match="line 2 holds day 2, where day 1 is due"):
        run(folder, 1, 3, POLICIES, out=out, **OPTIONS)


@pytest.mark.full
def test_workers_change_no_number(folder, whole, tmp_path, monkeypatch):
    monkeypatch.setattr("ucsim.harness.backtesting.run.FEWEST_UNITS_TO_SPREAD", 0)
    assert_same(run(folder, 1, 3, POLICIES, out=tmp_path, workers=2, **OPTIONS), tmp_path, whole)


@pytest.mark.full
def test_perfect_information_goes_on_from_its_last_week(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(perfect_information, "_WEEK_DAYS", 1)
    monkeypatch.setattr(perfect_information, "_OVERLAP_DAYS", 1)
    first = run(folder, 1, 3, AllOn, out=tmp_path)
    (journal,) = tmp_path.glob("journal/perfect*")
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    assert run(folder, 1, 3, AllOn, out=tmp_path).to_dict() == first.to_dict()


def test_a_baseline_is_tuned_again_from_its_stored_settings(tmp_path, monkeypatch):
    starts = []

    def search(baseline, score, effort, start=None):
        starts.append(start)
        return {"margin": 0 if start is None else 8, "lead": 0, "hold": 0}

    monkeypatch.setattr("ucsim.policies.baselines.catalogue.Baseline.search", search)
    skip_perfect_information(monkeypatch)
    source, out = write_tables(tmp_path, history_table(9)), tmp_path / "run"
    first = run(source, 0, 9, "priority-list", states=2, out=out)
    chosen = first.policies["priority-list"].settings
    assert list(chosen) == ["2021-03-01", "2021-03-08"]
    for journal in out.glob("journal/*priority-list*"):
        journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    assert numbers(run(source, 0, 9, "priority-list", states=2, out=out).to_dict()) == numbers(first.to_dict())
    assert starts == [None, chosen["2021-03-01"], chosen["2021-03-01"]]
    running = first.trajectory("priority-list").on.sum(axis=0).reshape(9, 24).mean(axis=1)
    assert running[7] > running[:7].max()


@pytest.mark.filterwarnings("ignore:.*load.csv changed")
def test_other_settings_or_data_are_refused_and_later_data_is_not(tmp_path, saved):
    table, out = history_table()[["load", "load forecast"]], tmp_path / "run"
    tables = tmp_path / "tables"
    source = write_tables(tables, table[: 24 * 6])
    code = "class Mine:\n    def commit(self, observation):\n        return [1, 1, 1]\n"
    good = {"source": source, "first": 5, "days": 1, "policies": f"{saved(code, 'mine.py')}:Mine", "out": out}
    first = run(**good)
    before = {file: file.read_bytes() for file in out.rglob("*") if file.is_file()}

    def assert_refused(key, **changes):
        with pytest.raises(InputError, match=rf"holds a run with other settings \({key} was"):
            run(**good | changes)

    others = {"horizon": 24, "shortage_price": 77, "states": 3, "seed": 1, "control": "commitment", "policies": AllOn}
    for key, value in others.items():
        assert_refused(key, **{key: value})
    assert_refused("from", first=4)
    changed = table.copy()
    changed.iloc[3, 0] += 1
    assert_refused("load_and_renewables", source=write_tables(tables, changed))
    assert_refused("case_fingerprint", source=write_tables(tables, table, source[0].read_text().replace("35", "36")))
    write_tables(tables, table)
    assert run(**good).to_dict() == first.to_dict()
    saved(code.replace("1]", "0]"), "mine.py")
    assert_refused("policy_files")
    assert before == {file: file.read_bytes() for file in out.rglob("*") if file.is_file()}


def test_evaluate_and_backtest_refuse_each_others_folders(folder, whole, tmp_path):
    def evaluate(out):
        efforts.evaluate(CASES / "tree1.json", AllOn, episodes=1, workers=0, out=out)

    with pytest.raises(InputError, match="command was backtest, now evaluate"):
        evaluate(whole[1])
    evaluate(tmp_path)
    with pytest.raises(InputError, match="command was evaluate, now backtest"):
        run(folder, 1, 1, AllOn, out=tmp_path)
