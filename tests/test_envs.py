import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import CASES, certain, unit

import ucsim

COMMITMENT, DISPATCH = "ucsim/UnitCommitment-v0", "ucsim/UnitCommitmentDispatch-v0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [COMMITMENT, DISPATCH])
@pytest.mark.parametrize("case", ["ten-unit", CASES / "tree1.json"])
def test_gymnasium_accepts_it(name, case):
    env = gymnasium.make(name, case=case).unwrapped
    check_env(env)
    assert env.reset(seed=0)[0] in env.observation_space


def test_reward_is_minus_cost_and_overrides_are_named():
    env = gymnasium.make(COMMITMENT, case=certain([60, 500], {"G": unit(must_run=1)}))
    env.reset()
    _, reward, is_over, _, info = env.step([0])
    assert (reward, is_over, info["overrides"]) == (-600, False, {"G": "must_run"})
    observation, _, is_over, _, info = env.step([1])
    assert (is_over, info["shortage_mw"]) == (True, 400)
    assert observation in env.observation_space
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([1])


def test_set_points_follow_the_reveal_and_can_reach_the_shut_down_limit():
    env = gymnasium.make(DISPATCH, case=certain([30, 0], {"G": unit(high=90, ramp_shutdown_limit=30)}))
    env.reset()
    actions = [([1], 0.9), ([0], 1 / 3), ([1], 0.5)]
    steps = [env.step({"commit": on, "output": np.float32([share])}) for on, share in actions]
    assert [(reward, is_over) for _, reward, is_over, *_ in steps] == [(0, False), (-300, False), (0, True)]
    with pytest.raises(ucsim.InputError, match="dict"):
        env.unwrapped.step([1])


def test_copies_go_on_alike_here_and_in_another_process():
    env = gymnasium.make(COMMITMENT, case="ten-unit")
    env.reset(seed=1)
    env.step([1] * 10)
    frozen, what_if = pickle.dumps(env), copy.deepcopy(env)
    copied = [what_if.step([1] * 10)[1] for _ in range(30)]
    assert [env.step([1] * 10)[1] for _ in range(30)] == copied
    script = "import pickle, sys; env = pickle.load(sys.stdin.buffer); "
    script += "print([env.step([1] * 10)[1] for _ in range(30)])"
    assert subprocess.run(
        [sys.executable, "-c", script], input=frozen, capture_output=True, check=True
    ).stdout.decode().strip() == str(copied)


def test_an_environment_loads_no_heavy_library():
    script = f"import sys, gymnasium, ucsim; gymnasium.make({COMMITMENT!r}); "
    script += "print({'ray', 'highspy', 'plotly', 'pandas'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, text=True).stdout == "set()\n"
    )
