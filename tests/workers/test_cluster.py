"""`--address`, on a two-node cluster that this file starts on loopback."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import efforts
import numpy as np
import psutil
import pytest
from support import addresses_of, is_loopback, numbers

import ucsim
from ucsim.policies.plugins import data_files
from ucsim.policies.plugins.by_name import NamedRecipe

POLICY = """
import os
from fleet_rules.order import WANTED

class Mine:
    def commit(self, observation):
        open(os.path.join({witness!r}, str(os.getppid())), "w").close()
        return WANTED
"""


WITH_DATA = """
import os, sqlite3
from pathlib import Path
import numpy as np

AT_IMPORT = np.load(Path(__file__).with_name("model.npy"))

class Mine:
    def __init__(self):
        # SQLite opens its file in C, and no string here is that file's name.
        name = os.path.join(os.path.dirname(__file__), "bd.stinu"[::-1])
        (self.count,) = sqlite3.connect(name).execute("select count from units").fetchone()
        self.relative = np.load("trained/mask.npy")

    def commit(self, observation):
        Path({witness!r}, str(os.getppid())).write_text(__file__)
        return AT_IMPORT * self.relative * np.load("trained/mask.npy") * (np.arange(10) < self.count)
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
        assert any(process.name().startswith("ray::_Worker") for process in processes)
        for process in processes:
            process.kill()


@pytest.fixture(scope="module")
def cluster():
    from ray._private.authentication_test_utils import reset_auth_token_state

    started = Cluster()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_MODE", "token")
        reset_auth_token_state()
        yield started
    reset_auth_token_state()
    started.process.communicate()


def evaluated(policies, **options):
    case = ucsim.load_case("ten-unit", hours=12)
    return numbers(efforts.evaluate(case, policies, episodes=12, effort=0, **options).to_dict())


@pytest.mark.full
def test_a_policy_and_its_modules_reach_both_nodes_without_a_disk(cluster, tmp_path, monkeypatch):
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


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working folder, with a policy's folder inside it."""
    folder = tmp_path / "project"
    for part in (folder / "mine", folder / "trained", tmp_path / "witness"):
        part.mkdir(parents=True)
    (folder / "mine" / "policy.py").write_text(WITH_DATA.format(witness=str(tmp_path / "witness")))
    np.save(folder / "mine" / "model.npy", np.arange(10) != 3)
    np.save(folder / "trained" / "mask.npy", np.arange(10) != 5)
    with closing(sqlite3.connect(folder / "mine" / "units.db")) as database:
        database.executescript("create table units as select 8 as count")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(scope="module")
def mine():
    training = efforts.train(ucsim.load_case("ten-unit", hours=12), effort=0, workers=0)
    return partial(evaluated, "mine/policy.py:Mine", trained=training)


def once_packed(action):
    """Stands in for a node whose disk differs from the caller's."""
    return lambda stage, done, total: (stage, done) == ("Starting workers", 0) and action()


@pytest.mark.full
def test_data_files_reach_both_nodes_and_older_ones_there_are_not_used(cluster, project, mine, tmp_path):
    def leave_older_files():
        np.save(project / "mine" / "model.npy", np.zeros(10))
        np.save(project / "trained" / "mask.npy", np.zeros(10))
        (project / "mine" / "units.db").write_bytes(b"")

    alone = mine(workers=0)
    (tmp_path / "witness" / str(os.getppid())).unlink()
    assert not alone[2]
    assert mine(address=cluster.address, progress=once_packed(leave_older_files)) == alone
    copies = [Path(file.read_text()) for file in (tmp_path / "witness").iterdir()]
    assert len(copies) == 2
    assert not any(copy.exists() for copy in copies)


@pytest.mark.full
def test_data_beyond_the_limit_needs_a_shared_disk(cluster, project, mine, monkeypatch):
    def failures(**options):
        return mine(address=cluster.address, workers=1, **options)[2]

    monkeypatch.setattr(data_files, "MOST_BYTES", 100)
    assert not failures()
    (message,) = failures(progress=once_packed((project / "mine" / "model.npy").unlink)).values()
    assert "model.npy" in message and "pass the limit" in message


@pytest.mark.parametrize("reason", ["home", "bytes", "files"])
def test_a_home_or_large_folder_is_never_sent_whole(project, monkeypatch, reason):
    def sent():
        shipment = NamedRecipe.parse("mine/policy.py:Mine", for_cluster=True).shipment
        return {Path(name).name for name in shipment.parcel.fetch()}, shipment.shortfall

    (project / "mine" / "venv").mkdir()
    for name in (".secret", "venv/pyvenv.cfg", "diary.txt"):
        (project / "mine" / name).write_text("private")
    assert sent() == ({"policy.py", "model.npy", "mask.npy", "units.db", "diary.txt"}, "")
    if reason == "home":
        monkeypatch.setenv("HOME", str(project / "mine"))
    else:
        monkeypatch.setattr(data_files, *{"bytes": ("MOST_BYTES", 2000), "files": ("MOST_FILES", 4)}[reason])
    names, shortfall = sent()
    assert names == {"policy.py", "model.npy", "mask.npy"}
    assert "a folder of their own" in shortfall


@pytest.mark.parametrize("moment", [("Pricing", 20), ("Rolling out dadp", 1)], ids=["pricing", "rollout"])
@pytest.mark.full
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
