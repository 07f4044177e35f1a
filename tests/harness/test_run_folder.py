"""A run folder survives whatever stops the run, and the same command finishes it."""

import json
import os
import resource
import signal
import subprocess
import sys
from dataclasses import replace

import efforts
import numpy as np
import psutil
import pytest
from support import CASES, UCSIM, eventually, numbers

import ucsim
from ucsim.errors import CaseWarning
from ucsim.policies.dadp.trained import write_training
from ucsim.policies.plugins import data_files

POLICY = """
import os, pathlib, time

class Pausing:
    episodes = 0

    def reset(self):
        self.episodes += 1
        while self.episodes > 20 and pathlib.Path(__file__).with_name("pause").exists():
            time.sleep(0.05)

    def commit(self, observation):
        return observation.on
"""


@pytest.fixture
def command(saved, tmp_path):
    policy = f"{saved(POLICY, 'policy.py')}:Pausing"
    return ["evaluate", str(CASES / "tree1.json"), "--policy", policy, "--episodes", "200", "--effort", "0", "--json"]


def stored_rows(folder):
    return sum(file.read_bytes().count(b"\n") for file in folder.glob("journal/*"))


def assert_resumes(cli, command, folder):
    assert 0 < stored_rows(folder) < 200
    trained = ["--trained", folder / "dadp.npz", "--workers", 0]
    before = b"".join(file.read_bytes() for file in folder.glob("journal/*"))
    code, out, err = cli(*command, "--out", folder, "--workers", 0)
    assert code == 0, err
    assert numbers(json.loads(out)) == numbers(json.loads(cli(*command, *trained)[1]))
    assert next(folder.glob("journal/*")).read_bytes().startswith(before[: before.rfind(b"\n")])
    assert stored_rows(folder) == 200


@pytest.mark.parametrize(("stop", "workers", "code"), [(signal.SIGINT, 1, 130), (signal.SIGKILL, 0, -9)])
@pytest.mark.full
def test_a_stopped_run_leaves_no_process_and_resumes(cli, command, tmp_path, stop, workers, code):
    folder, pause = tmp_path / "run", tmp_path / "pause"
    pause.touch()
    process = subprocess.Popen(
        [*UCSIM, *command, "--out", folder, "--workers", str(workers)],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        eventually(lambda: stored_rows(folder) >= 16 or process.poll() is not None)
        assert "another run is writing" in cli(*command, "--out", folder, "--workers", 0)[2]
        children = psutil.Process(process.pid).children(recursive=True)
        assert bool(children) == bool(workers)
        os.killpg(process.pid, stop)
        assert process.wait() == code
    finally:
        process.kill()
        pause.unlink()
    eventually(lambda: all(not child.is_running() or child.status() == "zombie" for child in children), 20)
    assert_resumes(cli, command, folder)


def test_a_full_disk(cli, command, tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    cli(*command, "--workers", 0, "--episodes", 1)  # compiles the kernels while there is room to cache them
    arguments = [*UCSIM, *command, "--out", tmp_path / "run", "--workers", "0"]
    failed = subprocess.run(arguments, capture_output=True, text=True, preexec_fn=fill_disk)
    assert failed.returncode == 1
    assert "File too large" in failed.stderr and "Traceback" not in failed.stderr
    assert_resumes(cli, command, tmp_path / "run")


@pytest.mark.full
def test_other_settings_never_overwrite_a_run(cli, command, tmp_path):
    folder = tmp_path / "run"
    options = ["--out", folder, "--workers", 0, "--episodes", 3]
    assert cli(*command, *options)[0] == 0
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    assert "seed was 0, now 1" in cli(*command, *options, "--seed", 1)[2]
    assert "command was evaluate" in cli("plan", CASES / "tree1.json", "--out", folder)[2]
    other = efforts.train(CASES / "tree1.json", control="commitment", workers=0)
    with (tmp_path / "other.npz").open("wb") as file:
        write_training(replace(other, policy_prices=replace(other.dual_prices, rows=other.dual_prices.rows + 1)), file)
    assert "another trained policy" in cli(*command, *options, "--trained", tmp_path / "other.npz")[2]
    (tmp_path / "policy.py").write_text(POLICY + "# changed")
    assert "policy_files" in cli(*command, *options)[2]
    assert {file: file.read_bytes() for file in before} == before


def resume(policy, folder, **options):
    options = {"episodes": 2, "workers": 0} | options
    return efforts.evaluate(CASES / "tree1.json", {"mine": policy}, out=folder, **options)


DAMAGE = {
    "lost": (lambda lines: [lines[0], *lines[2:]], "line 2 holds episode 2, where episode 1 is due"),
    "first lost": (lambda lines: lines[1:], "line 1 holds episode 1, where episode 0 is due"),
    "repeated": (lambda lines: [*lines, lines[-1]], "line 5 holds episode 3, where episode 4 is due"),
    "swapped": (lambda lines: [lines[1], lines[0], *lines[2:]], "line 1 holds episode 1"),
    "unnumbered": (lambda lines: [lines[0], lines[1].replace('"number": 1, ', "")], "line 2 has no number"),
    "without a cost": (lambda lines: [lines[0].replace('"fuel"', '"oil"')], "line 1 is damaged"),
    "not a number": (lambda lines: [json.dumps(json.loads(lines[0]) | {"fuel": None}) + "\n"], "line 1 is damaged"),
    "no record": (lambda lines: [lines[0], "[1]\n"], "line 2 is damaged"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_journal_is_refused_and_left_as_it_is(tmp_path, kind):
    change, message = DAMAGE[kind]
    first = resume(AllOn, tmp_path, episodes=4, effort=0)
    (journal,) = tmp_path.glob("journal/*")
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(change(lines)))
    with pytest.raises(ucsim.InputError, match=message):
        resume(AllOn, tmp_path, episodes=4, effort=0)
    assert journal.read_text() == "".join(change(lines))
    journal.write_text(lines[0])
    assert numbers(resume(AllOn, tmp_path, episodes=4, effort=0).to_dict()) == numbers(first.to_dict())


def test_numpy_integers_are_stored_as_plain_ones(tmp_path):
    first = resume(AllOn, tmp_path / "run", seed=np.int64(3), episodes=np.int8(100), workers=np.int64(0))
    assert json.loads((tmp_path / "run" / "run.json").read_text())["settings"]["seed"] == 3
    assert numbers(first.to_dict()) == numbers(resume(AllOn, None, seed=3, episodes=100).to_dict())
    assert numbers(first.to_dict()) == numbers(resume(AllOn, tmp_path / "run", seed=3, episodes=100).to_dict())


@pytest.mark.parametrize("option", ["seed", "episodes", "workers"])
@pytest.mark.parametrize("value", [1.5, "2", -1])
def test_a_seed_or_count_that_is_no_whole_number_is_named(option, value):
    with pytest.raises(ucsim.InputError, match=f"{option} must be"):
        resume(AllOn, None, **{option: value})


class AllOn:
    def commit(self, observation):
        return [1] * 4


LOADING = """
from pathlib import Path
HERE, number = Path(__file__).parent, 7
WANTED = [int(bit) for bit in Path({path}).read_text()]

class Mine:
    def commit(self, observation):
        return WANTED
"""


@pytest.mark.parametrize(
    ("path", "file"),
    [
        ('HERE / "model.bin"', "policy/model.bin"),
        ('f"{HERE}/model-{number}.bin"', "policy/model-7.bin"),
        ('Path(__file__).with_suffix(".bin")', "policy/mine.bin"),
        ('next((HERE / "saved").iterdir())', "policy/saved/weights"),
        ('"model.bin"', "model.bin"),
    ],
)
@pytest.mark.full
def test_a_changed_model_is_noticed(tmp_path, monkeypatch, path, file):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "policy" / "saved").mkdir(parents=True)
    (tmp_path / "policy" / "mine.py").write_text(LOADING.format(path=path))
    (tmp_path / file).write_text("1111")
    first = resume("policy/mine.py:Mine", "policy/run").policies["mine"].costs
    assert resume("policy/mine.py:Mine", "policy/run").policies["mine"].costs == first
    (tmp_path / file).write_text("1100")
    with pytest.raises(ucsim.InputError, match=f"another .*{os.path.basename(file)}"):
        resume("policy/mine.py:Mine", "policy/run")
    assert resume("policy/mine.py:Mine", "policy/other").policies["mine"].costs != first


@pytest.fixture
def loading(saved):
    saved("1111", "model.bin")
    return f"{saved(LOADING.format(path='HERE / ' + repr('model.bin')), 'mine.py')}:Mine"


def test_a_model_beyond_the_size_limit_runs_here_and_is_watched(loading, saved, tmp_path, monkeypatch):
    monkeypatch.setattr(data_files, "MOST_BYTES", 2)
    assert not resume(loading, tmp_path / "run").failures
    os.utime(saved("1100", "model.bin"), (1, 1))
    with pytest.raises(ucsim.InputError, match=r"another model\.bin"):
        resume(loading, tmp_path / "run")


def test_another_changed_file_is_only_a_warning(loading, saved, tmp_path):
    saved("first", "notes.txt")
    resume(loading, tmp_path / "run")
    saved("second", "notes.txt")
    with pytest.warns(CaseWarning, match="notes.txt changed"):
        assert not resume(loading, tmp_path / "run").failures


def test_a_folder_with_no_record_of_data_files_resumes(loading, tmp_path):
    first, file = resume(loading, tmp_path / "run"), tmp_path / "run" / "run.json"
    header = json.loads(file.read_text())
    del header["policy_data"]
    file.write_text(json.dumps(header))
    assert resume(loading, tmp_path / "run").to_dict() == first.to_dict()


def test_a_policy_may_import_late_and_the_import_path_is_left_as_it_was(cli, saved):
    before = list(sys.path)
    for module in ("late_for_evaluate", "late_for_check"):
        saved("WANTED = [1] * 4", f"{module}.py")
        source = f"class Mine:\n def commit(self, observation):\n  import {module}\n  return {module}.WANTED"
        policy = f"{saved(source, 'mine.py')}:Mine"
        if module == "late_for_check":
            assert cli("check", CASES / "tree1.json", "--policy", policy)[0] == 0
        else:
            assert not resume(policy, None).failures
        assert sys.path == before


def test_a_folder_of_other_files_is_left_alone(saved, tmp_path):
    saved("mine", "report.html")
    with pytest.raises(ucsim.InputError, match="not a run folder"):
        ucsim.plan(CASES / "tree1.json", out=tmp_path)


def test_a_plan_that_failed_does_not_hold_its_folder(cli, tmp_path):
    assert cli("plan", "fleet100", "--method", "milp", "--time-limit", 1e-3, "--out", tmp_path)[0] == 3
    assert cli("plan", CASES / "tree1.json", "--out", tmp_path)[0] == 0
    assert cli("check", tmp_path / "case.json", tmp_path / "plan.json")[0] == 0
