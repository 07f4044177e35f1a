"""A tiny case's own bound and policy, from a MILP over its scenario tree."""

import efforts
import numpy as np
import pytest
from mixed_cases import mixed_case
from support import CASES, all_paths
from tree_milp import tree_optimum

import ucsim
from ucsim.policies.dadp.trained import read_training
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator


def exact_cost(case, training):
    (paths, chance), policy = all_paths(case), training.policy(case)
    return chance @ [run_episode(Simulator(case), policy, Events(path), "full").cost for path in paths]


def test_a_certain_case_is_solved_outright():
    found = efforts.evaluate(CASES / "faults/two-lumps.json", ["dadp", "perfect-information"], episodes=2, workers=0)
    figures = [found.policies["dadp"].expected, *(bound.value for bound in found.bounds.values())]
    assert figures == pytest.approx([40_932] * 3, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_and_the_stored_policy_meet_an_independent_optimum(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("ucsim.policies.dadp.training.scenario_milp._WIDE_GAP", -1.0)
    case = mixed_case(seed)
    efforts.train(case, file=tmp_path / "dadp.npz", workers=0)
    training, best = read_training(tmp_path / "dadp.npz", case), tree_optimum(case)
    assert training.bound <= best + 1e-6 * abs(best)
    assert [training.bound, exact_cost(case, training)] == pytest.approx([best] * 2, rel=1e-3)


def test_a_playbook_of_another_shape_is_refused(tmp_path):
    case, file = ucsim.load_case(CASES / "faults/two-lumps.json"), tmp_path / "dadp.npz"
    efforts.train(case, file=file, workers=0)
    with np.load(file) as archive:
        arrays = dict(archive)
    np.savez(file, **arrays | {"playbook_output": arrays["playbook_output"][:, :1]})
    with pytest.raises(ucsim.InputError, match="damaged"):
        efforts.train(case, file=file, workers=0)
