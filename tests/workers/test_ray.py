"""The embedded Ray: it stays on loopback, and neither the number of workers nor their loss changes a result."""

import json
import logging
import operator
import os
import re
import shutil
import signal
import subprocess
import sys
from functools import cache, partial
from pathlib import Path
from unittest.mock import Mock

import efforts
import psutil
import pytest
from lumpy_cases import lumpy_case
from support import CASES, UCSIM, addresses_of, is_loopback, numbers

import ucsim
from ucsim.errors import WorkerLostError
from ucsim.workers import ray_start
from ucsim.workers.opening import open_pool
from ucsim.workers.pool import run_all

POLICIES = ["dadp", "perfect-information"]
HOST_PROGRAM = [sys.executable, Path(__file__).with_name("host_program.py")]
needs_strace = pytest.mark.skipif(not shutil.which("strace"), reason="tracing connections needs strace")


def actors():
    return [child for child in psutil.Process().children(recursive=True) if child.name().startswith("ray::_Worker")]


def traced(command, file):
    """What the command prints. Every address that it or its children use must be loopback."""
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto", "-s", "0", "-o", file]
    plain = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    done = subprocess.run([*strace, *command], capture_output=True, text=True, env=plain)
    assert done.returncode == 0, done.stderr
    addresses = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', file.read_text())
    assert addresses
    assert {address for address in addresses if not is_loopback(address)} == set()
    return done.stdout


@needs_strace
def test_every_connection_of_a_run_is_to_loopback(tmp_path):
    traced([*UCSIM, "plan", CASES / "kazarlis10.json", "--gap", "0.05", "--workers", "1"], tmp_path / "trace")


@needs_strace
def test_after_the_users_own_import_it_stays_on_loopback_and_changes_nothing(tmp_path):
    before, after = json.loads(traced([*HOST_PROGRAM, "ray-first"], tmp_path / "trace"))
    assert before["constants"]["ENABLE_RAY_CLUSTER"] == "True"
    assert after == before


@needs_strace
def test_a_later_import_finds_ray_with_its_own_settings(tmp_path):
    before, after = json.loads(traced(HOST_PROGRAM, tmp_path / "trace"))
    constants = after.pop("constants")
    assert constants["ENABLE_RAY_CLUSTER"] == constants["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] == "True"
    assert after.pop("logging")[0] == logging.INFO
    assert after == before


@pytest.mark.parametrize(
    ("name", "replacement"),
    [
        ("node.Node.start_api_server", None),
        ("ray_constants.ENABLE_RAY_CLUSTER", None),
        ("ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR", "RAY_RENAMED"),
        ("services.node_ip_address_from_perspective", None),
        ("services.get_node_ip_address", lambda: "0.0.0.0"),
    ],
)
def test_it_refuses_to_start_a_ray_that_it_cannot_confine(monkeypatch, name, replacement):
    monkeypatch.setattr("ray.init", lambda **options: pytest.fail("Ray was started"))
    if replacement is None:
        monkeypatch.delattr(f"ray._private.{name}")
    else:
        monkeypatch.setattr(f"ray._private.{name}", replacement)
    before = dict(os.environ)
    with pytest.raises(ucsim.InputError, match="loopback"), open_pool(1, 1):
        pass
    assert os.environ == before


@pytest.fixture(scope="class")
def running():
    with ray_start.ray_running(2, None):
        yield


def evaluated(workers, **options):
    case = ucsim.load_case("ten-unit", hours=12)
    return numbers(efforts.evaluate(case, POLICIES, episodes=12, effort=0, workers=workers, **options).to_dict())


@cache
def alone():
    return evaluated(0)


@pytest.mark.usefixtures("running")
class TestEmbedded:
    def test_it_listens_on_loopback_only(self):
        with open_pool(2, 2) as pool:
            assert len(set(run_all(pool, [os.getpid] * 2))) == 2
            assert all(map(is_loopback, addresses_of([psutil.Process(), *psutil.Process().children(recursive=True)])))

    @pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.full), 3])
    def test_any_number_of_workers_gives_identical_numbers(self, workers):
        assert evaluated(workers) == alone()

    def test_answers_are_summed_up_a_tree_and_an_error_comes_back(self, monkeypatch):
        monkeypatch.setattr("ucsim.workers.ray_pool._FAN_OUT", 1)
        standing = [10]

        def share_of(_, worker, standing, news):
            return [standing[0] // news + worker]

        with open_pool(3, 3) as pool, pool.host(list) as remote:
            monkeypatch.setattr(remote, "map", Mock(wraps=remote.map))
            for news in (1, 2, 5):
                assert sorted(remote.summed(share_of, operator.add, standing, news)) == [
                    10 // news + k for k in range(3)
                ]
            assert remote.map.call_count == 1
            with pytest.raises(ZeroDivisionError):
                remote.summed(share_of, operator.add, standing, 0)

    @pytest.mark.full
    def test_status_prices_are_identical_too(self):
        alone, shared = (efforts.train(lumpy_case(2), workers=workers) for workers in (0, 2))
        assert len(alone.log) > len(efforts.train(lumpy_case(2), effort=0, workers=0).log)
        assert [entry[2:] for entry in alone.log] == [entry[2:] for entry in shared.log]

    @pytest.mark.full
    def test_killed_actors_change_nothing(self):
        killed = []

        def kill(stage, done, total):
            if (stage, done) in (("Pricing", 20), ("Rolling out dadp", 1)):
                killed.append(actors()[-1])
                killed[-1].kill()

        assert evaluated(2, progress=kill) == alone()
        assert len(killed) == 2

    def test_work_that_always_kills_its_worker_fails_clearly(self):
        with open_pool(1, 1) as pool, pytest.raises(WorkerLostError, match="3 times"):
            list(run_all(pool, [partial(signal.raise_signal, signal.SIGKILL)]))

    def test_hosted_agents_give_the_same_plan(self):
        plans = [ucsim.plan("pglib:rts_gmlc/2020-07-06", workers=workers) for workers in (0, 2)]
        assert plans[0].schedule == plans[1].schedule
