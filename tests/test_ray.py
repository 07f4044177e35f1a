"""The embedded Ray: it stays on loopback, and neither the number of workers nor their loss changes a result."""

import os
import re
import shutil
import signal
import subprocess
from functools import cache, partial

import psutil
import pytest
from support import CASES, UCSIM, addresses_of, is_loopback, numbers

import ucsim
from ucsim.agents import ray_start
from ucsim.agents.pool import open_pool, run_all
from ucsim.model.errors import WorkerLostError

POLICIES = ["dadp", "perfect-information"]


def actors():
    return [own for own in psutil.Process().children(recursive=True) if own.name().startswith("ray::_Worker")]


@pytest.mark.skipif(not shutil.which("strace"), reason="tracing connections needs strace")
def test_every_connection_of_a_run_is_to_loopback(tmp_path):
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto",
        "-s",
        "0",
        "-o",
        tmp_path / "trace",
    ]
    run = [
        *UCSIM,
        "plan",
        CASES / "kazarlis10.json",
        "--gap",
        "0.05",
        "--workers",
        "1",
    ]
    subprocess.run([*trace, *run], check=True, capture_output=True)
    addresses = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text())
    assert addresses
    assert {address for address in addresses if not is_loopback(address)} == set()


def test_it_refuses_to_start_if_the_dashboard_cannot_be_stopped(monkeypatch):
    ray = ray_start.import_for_loopback()
    monkeypatch.delattr("ray._private.node.Node.start_api_server")
    monkeypatch.setattr(ray, "init", partial(pytest.fail, "Ray was started"))
    with pytest.raises(ucsim.InputError, match="loopback"), open_pool(1, 1):
        pass


@pytest.fixture(scope="class")
def running():
    with ray_start.ray_running(2, None):
        yield


def evaluated(workers, **options):
    case = ucsim.load_case("ten-unit", hours=12)
    return numbers(ucsim.evaluate(case, POLICIES, episodes=12, workers=workers, **options).to_dict())


@cache
def alone():
    return evaluated(0)


@pytest.mark.usefixtures("running")
class TestEmbedded:
    def test_it_listens_on_loopback_only(self):
        with open_pool(2, 2) as pool:
            assert len(set(run_all(pool, [os.getpid] * 2))) == 2
            assert all(map(is_loopback, addresses_of([psutil.Process(), *psutil.Process().children(recursive=True)])))

    @pytest.mark.parametrize("workers", [1, 3])
    def test_any_number_of_workers_gives_identical_numbers(self, workers):
        assert evaluated(workers) == alone()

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
