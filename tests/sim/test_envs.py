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


def outcomes(env, steps, **start):
    """Everything that a vector environment shows under fixed actions."""
    env.action_space.seed(0)
    seen = [env.reset(**start)[0]]
    for _ in range(steps):
        seen += [*env.step(env.action_space.sample())[:4], env.render()]
    return seen


def many(mode, name=COMMITMENT, **options):
    return gymnasium.make_vec(name, 3, mode, case=CASES / "tree1.json", **options)


@pytest.mark.parametrize("name", [COMMITMENT, DISPATCH])
def test_a_numpy_integer_seeds_a_single_env(name):
    envs = [gymnasium.make(name, case="ten-unit") for _ in range(2)]
    envs[0].reset(seed=7)
    envs[1].reset(seed=np.int64(7))
    assert envs[0].np_random.random() == envs[1].np_random.random()
    with pytest.raises(ucsim.InputError, match="seed must be a whole number"):
        envs[0].reset(seed=0.5)


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        (np.int64(0), 0),
        (np.uint8(255), 255),
        (np.array(4), 4),
        (np.array([9, 0, 4]), [9, 0, 4]),
        ([None] * 3, [None] * 3),
        ((np.int32(1), None, 8), [1, None, 8]),
    ],
)
def test_the_vector_env_takes_seeds_as_gymnasium_does(given, plain):
    native, looped = many("vector_entry_point"), many("sync")
    for env in (native, looped):
        env.reset(seed=20)
    np.testing.assert_equal(outcomes(native, 20, seed=given), outcomes(looped, 20, seed=plain))


def test_a_first_reset_needs_no_seeds_and_counts_may_be_numpy_integers():
    env = gymnasium.make_vec(COMMITMENT, np.int8(3), case=CASES / "tree1.json", max_episode_steps=np.int64(2))
    assert env.reset(seed=[None] * 3)[0] in env.observation_space
    late = outcomes(env, 2, options={"episode": np.int8(126), "seed": np.uint8(1)})
    np.testing.assert_equal(late, outcomes(env, 2, options={"episode": 126, "seed": 1}))


@pytest.mark.parametrize(
    ("seed", "words"), [([], "0 seeds"), (1.5, "whole"), ([1, -1, 2], "0 or more"), ("abc", "whole")]
)
def test_bad_seeds(seed, words):
    with pytest.raises(ucsim.InputError, match=words):
        many(None).reset(seed=seed)


@pytest.mark.parametrize("options", [{"num_envs": 0}, {"max_episode_steps": 0}, {"render_mode": "human"}])
def test_bad_vector_options(options):
    with pytest.raises(ucsim.InputError, match=next(iter(options))):
        gymnasium.make_vec(COMMITMENT, case=CASES / "tree1.json", **options)


@pytest.mark.parametrize(("render_mode", "limit"), [("ansi", 2), ("rgb_array", 3), ("ansi", 5), (None, 9), (None, -1)])
def test_the_vector_env_renders_and_truncates_as_single_envs_do(render_mode, limit):
    native, looped = (many(mode, render_mode=render_mode, max_episode_steps=limit) for mode in (None, "sync"))
    seen = outcomes(native, 13, seed=1)
    np.testing.assert_equal(seen, outcomes(looped, 13, seed=1))
    assert np.any(seen[4::5]) == (0 < limit <= 5)
    np.testing.assert_equal(seen, outcomes(gymnasium.make_vec(native.spec), 13, seed=1))


@pytest.mark.parametrize("name", [COMMITMENT, DISPATCH])
def test_both_envs_run_in_gymnasiums_own_vector_envs(name):
    envs = [many(mode, name, render_mode="ansi", max_episode_steps=3) for mode in ("sync", "async")]
    looped, forked = (outcomes(env, 8, seed=np.array([4, 5, 6])) for env in envs)
    envs[1].close()
    np.testing.assert_equal(looped, forked)
    assert [cut.all() for cut in looped[4::5]] == [False, False, True, False] * 2


@pytest.mark.parametrize("name", [COMMITMENT, DISPATCH])
def test_a_step_before_the_first_reset_is_refused(name):
    for env in (gymnasium.make(name, case="ten-unit"), many(None, name)):
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(env.action_space.sample())


def test_masks_need_no_unwrapping():
    env, limited = (gymnasium.make(COMMITMENT, case="ten-unit", max_episode_steps=steps) for steps in (None, 5))
    for asked in (env, many(None)):
        with pytest.raises(gymnasium.error.ResetNeeded):
            asked.action_masks()
    env.reset()
    limited.reset()
    assert np.array_equal(env.action_masks(), limited.get_wrapper_attr("action_masks")())


def test_an_environment_loads_no_heavy_library():
    script = f"import sys, gymnasium, ucsim; gymnasium.make({COMMITMENT!r}); "
    script += "print({'ray', 'highspy', 'plotly', 'pandas'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, text=True).stdout == "set()\n"
    )
