"""The environments on cases with a network, priced reserve, notice, limits by period and valleys."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from made_up_rts import write_rts
from ruled_cases import ruled_case
from support import certain, seeds, unit
from two_towns import PARTS, PEAKER, two_towns

import ucsim
from ucsim.harness.backtesting.played_day import first_start, play_day
from ucsim.policies.episode import run_episode
from ucsim.policies.plugins.adapters import ObjectRecipe, VectorPolicy
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.sources import FleetOptions, read_source
from ucsim.scenarios.real_days import real_days
from ucsim.sim.simulator import Simulator

COMMITMENT, DISPATCH, REAL = "ucsim/UnitCommitment-v0", "ucsim/UnitCommitmentDispatch-v0", "ucsim/RealDays-v0"


def begun(name, parts, **options):
    env = gymnasium.make(name, case=two_towns(parts), **options).unwrapped
    env.reset(seed=0)
    return env


class Erratic:
    """Its action depends on every entry of the observation, and it keeps what it was shown."""

    def __init__(self, bits):
        self.bits, self.shown = bits, []

    def predict(self, observation, deterministic, action_masks):
        self.shown.append(np.append(observation, action_masks))
        return np.random.default_rng(int(1e3 * observation.sum())).random(self.bits) < 0.7, None

    def cost_in(self, env, **options):
        observation, cost, is_over = env.reset(seed=0, options=options)[0], 0, False
        while not is_over:
            observation, reward, is_over, _, _ = env.step(self.predict(observation, True, env.action_masks())[0])
            cost -= reward
        return cost


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "options"), [(COMMITMENT, {}), (DISPATCH, {}), (DISPATCH, {"operates_hydro": True})])
def test_gymnasium_accepts_a_case_with_all_parts(name, options):
    env = gymnasium.make(name, case=two_towns(spread=20), **options).unwrapped
    check_env(env)
    env.reset(seed=1)
    env.step(env.action_space.sample())
    twin, is_over = pickle.loads(pickle.dumps(env)), False
    while not is_over:
        action = env.action_space.sample()
        observation, _, is_over, _, _ = result = env.step(action)
        np.testing.assert_equal(twin.step(action), result)
        assert observation in env.observation_space


@pytest.mark.parametrize(("part", "entries"), [("network", 0), ("notice", 3), ("limits", 50), ("reserve", 25)])
def test_a_part_adds_only_its_own_entries(part, entries):
    plain, grown = (begun(COMMITMENT, parts).reset(seed=0)[0] for parts in ([], [part]))
    assert len(grown) == len(plain) + entries and grown[: len(plain)].tolist() == plain.tolist()


def test_an_order_counts_down_in_the_observation_and_cannot_be_withdrawn():
    env = begun(COMMITMENT, ["notice"], render_mode="ansi")
    assert env.step([1, 1, 1])[0][-1] == 1 and env.action_masks()[-2:].tolist() == [False, True]
    assert "starts in period 3" in env.render()
    observation, *_, info = env.step([1, 1, 0])
    assert (observation[-1], info["overrides"], info["output"][PEAKER]) == (0.5, {"peaker": "ordered"}, 0)
    observation, *_, info = env.step([1, 1, 1])
    assert (observation[-1], info["output"][PEAKER]) == (0, 5)
    # The dispatch environment shows an order as soon as it is given, before its period is dispatched.
    observation = begun(DISPATCH, ["notice"]).step({"commit": [1, 1, 1], "output": [0, 0, 0]})[0]
    assert observation[-11] == 1


def test_the_coming_limits_and_reserve_are_in_the_observation():
    minimum, maximum, reserve = begun(COMMITMENT, ["limits", "reserve"]).step([1, 1, 0])[0][-75:].reshape(3, 25)
    assert (80 * minimum[:7]).tolist() == [10, 10, 10, 0, 0, 10, 0]
    assert (80 * maximum[:7]).tolist() == [80, 80, 60, 0, 0, 80, 0]
    assert reserve.tolist() == [1] * 6 + [0] * 19


def test_info_and_text_give_reserve_prices_flows_and_shedding():
    env = begun(COMMITMENT, ["network", "reserve", "limits"], render_mode="ansi")
    for _ in range(4):
        _, reward, _, _, info = env.step([1, 1, 0])
    assert info["overrides"] == {"gas": "period_limits"}
    assert (info["reserve_mw"], info["reserve"], -reward) == pytest.approx((70, 350, 500 + 350 + 1500 + 30 * 600))
    by_place = [*info["bus_prices"], *info["bus_shortage_mw"], *info["line_flows"]]
    assert by_place == pytest.approx([15, 600, 0, 40, 60])
    for words in ("planned outage", "missing reserve 70 MW", "line tie, at 100%", "from 15.00 to 600.00"):
        assert words in env.render()
    assert not {"reserve", "bus_prices"} & set(begun(COMMITMENT, []).step([1, 1, 0])[-1])


def assert_a_copy_is_the_single_env(name, steps, **options):
    """Halfway through, the vector env is pickled."""
    options |= {"render_mode": "ansi"}
    envs, env = gymnasium.make_vec(name, 2, **options), gymnasium.make(name, **options).unwrapped
    np.testing.assert_equal(envs.reset(seed=4)[0][1], env.reset(seed=5)[0])
    for step, actions in enumerate(np.random.default_rng(0).random((steps, *envs.action_space.shape)) < 0.7):
        envs = pickle.loads(pickle.dumps(envs)) if step == steps // 2 else envs
        *of_all, infos = envs.step(actions)
        *of_one, info = env.step(actions[1])
        np.testing.assert_equal([each[1] for each in of_all], of_one)
        np.testing.assert_equal(envs.action_masks()[1], env.action_masks())
        for key in info.keys() - {"output", "overrides"}:
            np.testing.assert_equal(infos[key][1], info[key])
        assert envs.render()[1] == env.render()
    return envs, of_one


def test_each_copy_of_the_vector_env_is_the_single_one():
    assert_a_copy_is_the_single_env(COMMITMENT, 6, case=two_towns(spread=20))


@pytest.mark.parametrize("case", ["storage-outages", "three-bus", "all-parts"])
def test_so_it_is_on_the_built_in_cases(case):
    assert_a_copy_is_the_single_env(COMMITMENT, 24, case=case)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_so_it_is_on_random_cases(seed):
    assert_a_copy_is_the_single_env(COMMITMENT, 4, case=ruled_case(seed, can_fail=True))


def test_set_points_that_break_a_line_are_corrected_and_reported():
    env = begun(DISPATCH, ["network"])
    action = {"commit": [1, 1, 0], "output": [0.8, 0.125, 0]}
    infos = [env.step(action)[-1] for _ in range(7)]
    for info in (infos[1], infos[-1]):
        assert info["overrides"] == {"coal": "line_limit", "gas": "line_limit"}
        assert info["redispatched"].tolist() == [True, True, False]
        assert (info["line_flows"][0], info["shortage_mw"]) == pytest.approx((60, 0))


def test_an_agent_runs_hydro_only_if_it_asks_to():
    assert set(begun(DISPATCH, PARTS).action_space) == {"commit", "output", "storage"}
    env = begun(DISPATCH, ["valley"], operates_hydro=True)
    action = {"commit": [1, 0, 0], "output": [0.5, 0, 0]}
    env.step(action | {"hydro": [0, 0]})
    # 12 MW take 10 of the lake's water, of which 4 flow in. Pumping 5 back takes 8 MW.
    for shares, mw, volumes in (([0.6, 0], 12, [94, 40]), ([-1, 1], 5 - 8, [103, 15])):
        observation, *_, info = env.step(action | {"hydro": shares})
        assert info["shortage_mw"] == pytest.approx(40 - mw)
        assert observation[-14:-12] * [200, 60] == pytest.approx(volumes)
    with pytest.raises(ucsim.InputError, match="hydro action has shape"):
        env.step(action | {"hydro": [1]})


def test_a_set_point_can_reach_a_shut_down_limit_that_varies_by_period():
    case = certain([30, 0], {"G": unit(high=90, period_limits={"ramp_down": [90, 30]})})
    env = gymnasium.make(DISPATCH, case=case)
    env.reset()
    env.step({"commit": [1], "output": [0]})
    assert env.step({"commit": [0], "output": np.float32([1 / 3])})[-1]["overrides"] == {}


def test_an_agent_is_evaluated_as_the_environment_plays_it():
    case, in_env, evaluated = two_towns(spread=20), Erratic(5), Erratic(5)
    cost = in_env.cost_in(gymnasium.make(COMMITMENT, case=case).unwrapped, episode=0, seed=0)
    episode = run_episode(Simulator(case), VectorPolicy(case, evaluated), Episodes.sample(case, 0, 1)[0], "commitment")
    np.testing.assert_equal(evaluated.shown, in_env.shown)
    assert episode.cost == pytest.approx(cost)


@pytest.fixture(scope="module")
def rts(tmp_path_factory):
    folder = write_rts(tmp_path_factory.mktemp("rts") / "RTS_Data", 8)
    (folder / "SourceData/branch.csv").write_text("UID,From Bus,To Bus,X,Cont Rating\nA1,1,2,0.1,40\n")
    return folder


@pytest.mark.parametrize("without", [(), ("network", "notice", "reserve")])
def test_real_days_step_together_as_they_do_alone(rts, without):
    envs, (_, _, terminated, truncated) = assert_a_copy_is_the_single_env(
        "ucsim/RealDays-v1", 48, source=rts, days=2, horizon=24, without=without
    )
    assert type(envs).__name__ == "RealDaysVectorEnv"
    assert truncated and not terminated
    _, rewards, _, truncations, info = envs.step(envs.action_space.sample())
    assert not rewards.any() and not truncations.any() and len(info["day"]) == 2


def test_real_days_grow_by_notice_and_reserve_alone(rts):
    def size(*without):
        return gymnasium.make(REAL, source=rts, days=1, without=without).observation_space.shape[0]

    plain = size("network", "notice", "reserve")
    assert (plain, size("notice", "reserve"), size("reserve"), size()) == (133, 133, 133 + 6, 133 + 6 + 48)


def test_a_backtest_plays_an_agent_as_real_days_with_all_parts_do(rts):
    env = gymnasium.make(REAL, source=rts, days=2, horizon=30, reserve_price=70).unwrapped
    check_env(env, skip_render_check=True)
    in_env, in_backtest, first_day = Erratic(8), Erratic(8), env.first_days[4]
    cost = in_env.cost_in(env, day=first_day, seed=0)
    days = real_days(read_source(rts, History(), FleetOptions(), []), first_day, 2, 30, None, 70)
    start, episodes = first_start(days.as_it_happened()), []
    for day in range(2):
        case = days.case(day)
        episode, _, start, _ = play_day(ObjectRecipe(in_backtest), case, start, days.events(day, case), "commitment")
        episodes.append(episode)
    np.testing.assert_allclose(in_backtest.shown, in_env.shown, atol=1e-6)
    assert sum(episode.cost for episode in episodes) == pytest.approx(cost)
    assert episodes[0].reserve > 0 and episodes[0].congested_hours > 0
