"""`--address`, on a two-node cluster that this file starts on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import addresses_of, is_loopback, numbers

import ucsim
from ucsim.agents.ray_start import import_for_loopback

POLICY = """
import os
from fleet_rules.order import WANTED

class Mine:
    def commit(self, observation):
        open(os.path.join({witness!r}, str(os.getppid())), "w").close()
        return WANTED
"""


class Cluster:
    def __init__(self):
        script = Path(__file__).with_name("two_nodes.py")
        self.process = subprocess.Popen(
            [sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.add_node()

    def add_node(self):
        print(file=self.process.stdin, flush=True)
        node = json.loads(self.process.stdout.readline())
        self.address, self.raylet = node["address"], psutil.Process(node["raylet"])

    def kill_node(self):
        processes = [self.raylet, *self.raylet.children(recursive=True)]
        assert any(own.name().startswith("ray::_Worker") for own in processes)
        for own in processes:
            own.kill()


@pytest.fixture(scope="module")
def cluster():
    import_for_loopback()
    from ray._private.authentication_test_utils import reset_auth_token_state

    started = Cluster()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_MODE", "token")
        reset_auth_token_state()
        yield started
    reset_auth_token_state()
    started.process.communicate()


def evaluated(policies, **options):
    return numbers(ucsim.evaluate(ucsim.load_case("ten-unit", hours=12), policies, episodes=12, **options).to_dict())


def test_a_policy_and_its_modules_reach_both_nodes_without_a_disk(cluster, tmp_path):
    folder, witness = tmp_path / "mine", tmp_path / "witness"
    (folder / "fleet_rules").mkdir(parents=True)
    witness.mkdir()
    (folder / "fleet_rules" / "order.py").write_text("WANTED = [1] * 5 + [0] * 5")
    (folder / "policy.py").write_text(POLICY.format(witness=str(witness)))
    policies = [f"{folder / 'policy.py'}:Mine", "day-ahead"]
    alone = evaluated(policies, workers=0)
    (witness / str(os.getppid())).unlink()

    def progress(stage, done, total):
        if (stage, done) == ("Starting workers", 0):
            shutil.rmtree(folder)
        if (stage, done) == ("Starting workers", 1):
            processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
            assert all(map(is_loopback, addresses_of(processes)))

    assert evaluated(policies, address=cluster.address, progress=progress) == alone
    raylets = {int(file.name) for file in witness.iterdir()}
    assert len(raylets) == 2 and cluster.raylet.pid in raylets


@pytest.mark.parametrize("moment", [("Pricing", 20), ("Rolling out dadp", 1)], ids=["pricing", "rollout"])
def test_losing_a_node_changes_nothing(cluster, moment):
    def progress(stage, done, total):
        if (stage, done) == moment:
            cluster.kill_node()

    lost = cluster.raylet
    assert evaluated(["dadp"], address=cluster.address, workers=2, progress=progress) == evaluated(["dadp"], workers=0)
    assert not lost.is_running() or lost.status() == "zombie"
    cluster.add_node()


def test_an_address_where_nothing_listens(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        code, _, err = cli("evaluate", "ten-unit", "--address", f"127.0.0.1:{closed.getsockname()[1]}")
    assert code == 2
    assert "cannot join Ray" in err
