"""A run folder survives whatever stops the run, and the same command finishes it."""

import json
import os
import resource
import signal
import subprocess
from dataclasses import replace

import psutil
import pytest
from support import CASES, UCSIM, eventually, numbers

import ucsim
from ucsim.policies.dadp.storage import write_training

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
    return ["evaluate", str(CASES / "tree1.json"), "--policy", policy, "--episodes", "200", "--json"]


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
    eventually(lambda: all(not own.is_running() or own.status() == "zombie" for own in children), 20)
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


def test_other_settings_never_overwrite_a_run(cli, command, tmp_path):
    folder = tmp_path / "run"
    options = ["--out", folder, "--workers", 0, "--episodes", 3]
    assert cli(*command, *options)[0] == 0
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    assert "seed was 0, now 1" in cli(*command, *options, "--seed", 1)[2]
    assert "command was evaluate" in cli("plan", CASES / "tree1.json", "--out", folder)[2]
    other = ucsim.train(CASES / "tree1.json", control="commitment", workers=0)
    with (tmp_path / "other.npz").open("wb") as file:
        write_training(
            replace(other, policy_prices=replace(other.dual_prices, energy=other.dual_prices.energy + 1)), file
        )
    assert "another trained policy" in cli(*command, *options, "--trained", tmp_path / "other.npz")[2]
    (tmp_path / "policy.py").write_text(POLICY + "# changed")
    assert "policy_files" in cli(*command, *options)[2]
    assert {file: file.read_bytes() for file in before} == before


def test_a_folder_of_other_files_is_left_alone(saved, tmp_path):
    saved("mine", "report.html")
    with pytest.raises(ucsim.InputError, match="not a run folder"):
        ucsim.plan(CASES / "tree1.json", out=tmp_path)


def test_a_plan_that_failed_does_not_hold_its_folder(cli, tmp_path):
    assert cli("plan", "fleet100", "--method", "milp", "--time-limit", 1e-3, "--out", tmp_path)[0] == 3
    assert cli("plan", CASES / "tree1.json", "--out", tmp_path)[0] == 0
    assert cli("check", tmp_path / "case.json", tmp_path / "plan.json")[0] == 0
