"""What RL users rely on: the vector environment, masks, shaping, plug-ins and the suite."""

import hashlib
import json
import pickle

import efforts
import gymnasium
import numpy as np
import pytest
from support import CASES, EXAMPLES, certain, random_case, unit

import ucsim
from ucsim.harness import suite
from ucsim.policies import rollouts
from ucsim.scenarios.loading import simulation_case

NAME, TREE = "ucsim/UnitCommitment-v0", CASES / "tree1.json"


def short(name):
    return ucsim.load_case(name, hours=30)


@pytest.mark.parametrize("name", ["ten-unit", "storage-outages", "hydro"])
def test_the_vector_env_equals_single_envs_step_for_step(name):
    native, looped = (gymnasium.make_vec(NAME, 3, mode, case=short(name)) for mode in ("vector_entry_point", "sync"))
    assert np.array_equal(native.reset(seed=5)[0], looped.reset(seed=5)[0])
    native.action_space.seed(0)
    for _ in range(70):
        assert np.array_equal(native.action_masks(), looped.call("action_masks"))
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), looped.step(actions)
        assert ours[0] in native.observation_space
        for mine, other in zip(ours[:4], theirs[:4], strict=True):
            assert np.array_equal(mine, other)


def test_masked_actions_are_never_refused():
    env, rng = gymnasium.make(NAME, case="fleet30").unwrapped, np.random.default_rng(0)
    env.reset(seed=0)
    reasons = set()
    for _ in range(168):
        may_be_off, may_be_on = env.action_masks().reshape(-1, 2).T
        assert (may_be_off | may_be_on).all()
        reasons |= set(
            env.step(np.where(may_be_off & may_be_on, rng.random(30) < 0.5, may_be_on))[4]["overrides"].values()
        )
    assert reasons == {"ramping_down"}


@pytest.mark.parametrize("name", ["ten-unit", "storage-outages"])
def test_a_function_costs_the_same_in_the_env_and_in_the_harness(name):
    case = short(name)
    env = gymnasium.make(NAME, case=case, reward_scale=0.5)
    weights = np.random.default_rng(0).normal(0.05, 1, (*env.action_space.shape, *env.observation_space.shape))

    def agent(observation):
        return weights @ observation > 0

    found = efforts.evaluate(case, agent, episodes=3, seed=7, control="commitment", effort=0, workers=0)
    observation, total, is_over = env.reset(options={"episode": 2, "seed": 7})[0], 0.0, False
    while not is_over:
        observation, reward, is_over, _, _ = env.step(agent(observation))
        total += reward
    assert -2 * total == pytest.approx(found.policies["agent"].costs[2])


def test_a_given_path_and_rendering():
    text, pixels = (gymnasium.make(NAME, case=TREE, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, pixels):
        env.reset(options={"path": [2] * 5})
        assert env.step([1] * 4)[4]["demand"] == 200
    assert "demand 200 MW" in text.render()
    image = pixels.render()
    assert (image[-1, 0] != 255).any()
    assert (image[:, -1] == 255).all()
    with pytest.raises(ucsim.InputError, match="states from 0 to 2"):
        text.reset(options={"path": [3] * 5})


@pytest.fixture(scope="module")
def training():
    return ucsim.train(TREE, control="commitment", workers=0)


def test_shaping_moves_every_return_by_one_constant(training):
    plain, shaped = (
        gymnasium.make(NAME, case=TREE),
        ucsim.ShapedReward(gymnasium.make(NAME, case=TREE), training, gamma=0.9),
    )
    shifts = []
    for seed in range(5):
        actions, returns = np.random.default_rng(seed).random((5, 4)) < 0.7, []
        for env in (plain, shaped):
            env.reset(seed=seed)
            returns.append(sum(0.9**t * env.step(action)[1] for t, action in enumerate(actions)))
        shifts.append(returns[1] - returns[0])
    assert shifts == pytest.approx([shifts[0]] * 5)
    bound_of_its_prices = next(entry.bound for entry in training.log if entry.bound is not None)
    assert shifts[0] == pytest.approx(bound_of_its_prices, rel=0.01)


def test_a_shaped_env_is_rebuilt_from_its_spec_and_gives_masks(training):
    shaped = ucsim.ShapedReward(gymnasium.make(NAME, case=TREE, max_episode_steps=3), training, gamma=0.9)
    seen = []
    for env in (shaped, gymnasium.make(shaped.spec), pickle.loads(pickle.dumps(shaped))):
        env.reset(seed=np.int64(2))
        seen.append([(*env.step([1, 1, 0, 0])[1:4], env.action_masks().tolist()) for _ in range(3)])
    assert seen[0] == seen[1] == seen[2]
    assert seen[0][-1][2:] == (True, shaped.unwrapped.action_masks().tolist())


def test_pickles_without_the_newer_attributes_go_on(training):
    vector = gymnasium.make_vec(NAME, 2, case=TREE)
    shaped = ucsim.ShapedReward(gymnasium.make(NAME, case=TREE), training)
    for env in (vector, shaped):
        env.reset(seed=0)
        for name in ("_frames", "max_episode_steps", "render_mode", "_saved_kwargs"):
            vars(env).pop(name, None)
        loaded, action = pickle.loads(pickle.dumps(env)), np.ones(env.action_space.shape)
        assert loaded.spec.id == NAME
        np.testing.assert_equal(loaded.step(action), env.step(action))


class Recurrent:
    """Stable-Baselines3's signature. Its state counts the steps, and it runs one more unit at each."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert episode_start is None or episode_start.tolist() == [state is None]
        steps = 1 if state is None else state[0] + 1
        return np.arange(4) < steps, (steps,)


class Forwarding:
    def predict(self, observation, **options):
        return Recurrent().predict(observation, **options)


class Counting:
    def commit(self, observation):
        return np.arange(4) <= observation.period


def test_a_recurrent_model_keeps_its_state_for_one_episode(training):
    found = efforts.evaluate(TREE, [Recurrent, Forwarding, Counting], episodes=3, trained=training, workers=0).policies
    assert found["Recurrent"].costs == found["Forwarding"].costs == found["Counting"].costs


def test_an_observation_may_be_called_state(training):
    class Plain:
        def predict(self, state, deterministic, **options):
            return [1] * 4, "an extra"

    assert list(efforts.evaluate(TREE, Plain, episodes=1, trained=training, workers=0).policies) == ["Plain"]


def test_demonstrations_take_numpy_integers_and_name_other_numbers(training):
    data = ucsim.demonstrations(TREE, training, episodes=np.int8(2), seed=np.uint8(3))
    np.testing.assert_equal(data, ucsim.demonstrations(TREE, training, episodes=2, seed=3))
    with pytest.raises(ucsim.InputError, match="episodes must be a whole number"):
        ucsim.demonstrations(TREE, training, episodes=2.5)


def test_demonstrations_replay_in_the_env(training):
    data, env = ucsim.demonstrations(TREE, training, episodes=3), gymnasium.make(NAME, case=TREE)
    states = np.append(data["observations"][1, 1:, 3:6].argmax(axis=1), 0)
    observation, _ = env.reset(options={"path": states})
    for t in range(4):
        assert np.array_equal(observation, data["observations"][1, t])
        observation, reward, *_ = env.step(data["actions"][1, t])
        assert reward == pytest.approx(data["rewards"][1, t])


FAULTY = """
import numpy as np
class Raises:
    def commit(self, observation):
        print("noise")
        return [1] * 4 if observation.period < 3 else 1 / 0
class Short:
    def commit(self, observation):
        return [1]
class NotANumber:
    def commit(self, observation):
        return [1] * 4
    def dispatch(self, observation):
        return [np.nan] * 4
class Drifts:
    count = 0
    def commit(self, observation):
        self.count += 1
        return [1, 1, self.count > 7, 1]
class Model:
    def predict(self, observation, deterministic, action_masks=None):
        return action_masks[1::2], None
"""


def test_failing_policies_are_named_and_the_others_survive(cli, saved):
    file = saved(FAULTY, "mine.py")
    names = [
        argument for name in ("Raises", "Short", "NotANumber", "Model") for argument in ("--policy", f"{file}:{name}")
    ]
    code, out, err = cli("evaluate", TREE, *names, "--policy", "dadp", "--episodes", 3, "--workers", 0, "--json")
    assert (code, list(json.loads(out)["policies"])) == (2, [f"{file}:Model", "dadp"])
    assert "Raises failed in episode 0, period 3: ZeroDivisionError" in err
    assert "Short failed in episode 0, period 0: a commitment has shape (4,), got (1,)" in err
    assert "NotANumber failed in episode 0, period 0: the dispatch holds NaN" in err


def test_the_checker(cli, saved):
    file = saved(FAULTY, "mine.py")
    assert cli("check", TREE, "--policy", f"{file}:Model")[1].endswith("runs under both controls.\n")
    assert "cost something else" in cli("check", TREE, "--policy", f"{file}:Drifts")[1]
    for name, words in (("Raises", "period 3"), ("Absent", "defines no 'Absent'")):
        code, _, err = cli("check", TREE, "--policy", f"{file}:{name}")
        assert code == 2
        assert words in err


def digest(case):
    """Rounded, as the last digits of exp() differ between machines."""
    rounded = json.loads(
        case.model_dump_json(exclude_defaults=True, exclude={"description"}),
        parse_float=lambda text: f"{float(text):.6g}",
    )
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:12]


def test_the_suite_has_not_changed():
    assert suite.SEED == 1_000_001
    first = ("ten-unit", "storage-outages", "fleet30", "fleet100", "fleet1000")
    later = {"ucsim-v2": (*first, "rts-gmlc"), "ucsim-v3": (*first, "all-parts", "rts-gmlc")}
    assert {"ucsim-v1": first} | later == suite.SUITES
    assert {name: digest(simulation_case(name)) for name in suite.EPISODES} == {
        "ten-unit": "dba1f33d8e91",
        "storage-outages": "8cad5210159c",
        "fleet30": "445534e81cde",
        "fleet100": "f6cb929548a9",
        "fleet1000": "944263b36869",
        "all-parts": "06032fa42436",
    }


@pytest.mark.full
def test_the_leaderboard(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(suite.EPISODES, "ten-unit", 4)
    monkeypatch.setattr(suite, "simulation_case", lambda name: ucsim.load_case(name, hours=12))
    policies = [
        argument
        for name in ("AlwaysOn", "Random", "by_forecast")
        for argument in ("--policy", f"{EXAMPLES}/simple_policies.py:{name}")
    ]
    code, out, _ = cli("leaderboard", "ten-unit", *policies, "--cache", tmp_path, "--workers", 0)
    assert code == 0
    assert out.index("dadp  ") < out.index("AlwaysOn") < out.index("Random")
    assert len(list(tmp_path.glob("*.npz"))) == 1


def test_a_second_leaderboard_plays_only_the_users_policy(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(suite.EPISODES, "ten-unit", 2)
    monkeypatch.setattr(suite, "simulation_case", lambda name: random_case(0))
    played, run_episode = [], rollouts.run_episode

    def recorded(simulator, policy, *arguments):
        played.append(policy)
        return run_episode(simulator, policy, *arguments)

    def costs(name):
        options = "--policy", f"{EXAMPLES}/simple_policies.py:{name}", "--cache", tmp_path, "--workers", 0, "--json"
        (case,) = json.loads(cli("leaderboard", "ten-unit", *options)[1])["cases"].values()
        return {name: policy["gap"] for name, policy in case["policies"].items()}

    first = costs("AlwaysOn")
    monkeypatch.setattr(rollouts, "run_episode", recorded)
    assert costs("AlwaysOn") == first and len(first) > 2
    assert len(played) == 2


def test_demonstrations_do_not_count_on_hydro_that_the_environment_cannot_run():
    lake = {"volume_maximum": 500, "volume_t0": 500, "turbine": [{"flow": 100, "mw": 100}]}
    case = certain([50], {"G": unit(low=40)}, hydro_valleys={"valley": {"reservoirs": {"lake": lake}}})
    data = ucsim.demonstrations(case, efforts.train(case, control="commitment", workers=0), episodes=1)
    assert data["rewards"].tolist() == [[-500]]
