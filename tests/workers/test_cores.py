"""A container's quota, and a machine on which Ray cannot be installed."""

import os
import subprocess
import sys

import pytest

from ucsim.workers import cores


@pytest.mark.parametrize(
    ("files", "count"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_quota_limits_the_workers(tmp_path, monkeypatch, files, count):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.usable_cores() == count


WITHOUT_RAY = """
import sys
sys.modules["ray"] = None
from ucsim.cli.main import main
command = "evaluate ten-unit --hours 2 --episodes 2 --policy priority-list --json --out".split()
print([main([*command, f"run{k}", *more]) for k, more in enumerate([["--workers", "0"], [], ["--workers", "2"]])])
"""


def test_without_ray_the_work_is_done_in_one_process(tmp_path):
    run = subprocess.run([sys.executable, "-c", WITHOUT_RAY], capture_output=True, text=True, cwd=tmp_path, check=False)
    assert run.stdout.splitlines()[-1] == "[0, 0, 2]" and "workers need Ray" in run.stderr
