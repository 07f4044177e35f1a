"""A program written against a release keeps working. Additions are allowed."""

import json
import runpy
from pathlib import Path

import pytest
from as_a_user import STORED, command
from release_surface import PARTS, TREE, differences

HERE = Path(__file__).parent


@pytest.mark.usefixtures("quick_console")
@pytest.mark.parametrize("part", PARTS)
def test_nothing_of_a_release_is_gone_or_changed(part, tmp_path):
    first, second = (json.loads((HERE / name).read_text()) for name in ("surface.json", "surface-2.json"))
    now = PARTS[part](tmp_path)
    assert differences(first.get(part, {}), now) == differences(second[part], now) == []


@pytest.mark.parametrize("release", ["first", "second"])
def test_a_program_written_against_a_release(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(HERE / f"{release}_release_program.py"))
    assert capsys.readouterr().out == "done\n"


def test_exit_codes(saved):
    tree, plan = json.loads(TREE.read_text()), json.loads((STORED / "plan-1/plan.json").read_text())
    impossible = saved(tree | {"demand": [1000] * 5, "demand_chain": None, "imbalance": None})
    plan["units"]["G1"]["mw"][0] = 500
    policy = "class Policy:\n    def commit(self, observation):\n        raise {}\n"
    failing, interrupted = (saved(policy.format(error), f"{error}.py") for error in ("KeyError", "KeyboardInterrupt"))
    evaluate = ("evaluate", TREE, "--episodes", 1, "--workers", 0, "--trained", STORED / "run-1/dadp.npz", "--policy")
    for code, arguments in (
        (0, ("cases",)),
        (1, ("check", STORED / "plan-1/case.json", saved(plan, "plan.json"))),
        (2, ("check", "no-such-case")),
        (2, ("cases", "--no-such-flag")),
        (2, (*evaluate, f"{failing}:Policy")),
        (3, ("plan", impossible, "--workers", 0)),
        (130, (*evaluate, f"{interrupted}:Policy")),
    ):
        assert command(*arguments)[0] == code, arguments
