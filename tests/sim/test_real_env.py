"""The environment over real days: its splits, what it shows, and that a backtest plays an agent the same way."""

import copy
import pickle
from datetime import date, timedelta

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from made_up_rts import FIRST_DAY, made_up_series, write_rts

import ucsim
from ucsim.policies.plugins.agent_state import state_as_text, state_of_text

ID = "ucsim/RealDays-v0"
UNSIMULATED = ("network", "notice", "reserve")
DAYS, CAPACITY = 35, 660
TEST_WEEK = range(21, 28)  # 2021-03-22 to 28, the twelfth of the ISO calendar
ALL_ON = [1] * 6 + [0, 0]


@pytest.fixture(scope="module")
def rts(tmp_path_factory):
    return write_rts(tmp_path_factory.mktemp("rts") / "RTS_Data", DAYS)


def make(source, **options):
    return gymnasium.make(ID, source=source, **{"days": 2, "without": UNSIMULATED} | options)


def day(number):
    return FIRST_DAY + timedelta(days=number)


def play(env, act, **options):
    """The observations, the last included, and the rewards."""
    observations, rewards, is_over = [env.reset(seed=0, options=options)[0]], [], False
    while not is_over:
        observation, reward, is_over, _, _ = env.step(act(observations[-1]))
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards)


def tables(folder, real=(), forecast=(), has_forecasts=True):
    """Options for a fleet and a history, whose real values and forecasts are changed in these hours."""
    folder.mkdir()
    (folder / "fleet.csv").write_text("name,max_mw,marginal_cost\nCoal,200,20\nGas,200,50\n")
    series = made_up_series(DAYS + 7)
    times = pd.date_range(FIRST_DAY, periods=24 * (DAYS + 7), freq="h")
    files = {"load": ("load", 1), "renewables": ("wind", 1)}
    if has_forecasts:
        files |= {"forecast": ("load", 0), "renewable_forecasts": ("wind", 0)}
    for key, (name, is_real) in files.items():
        mw = (series["Load"]["1"] if name == "load" else series["WIND"]["2_WIND_1"])[is_real].copy()
        mw[list(real if is_real else forecast)] *= 1.3 if name == "load" else 0.5
        pd.DataFrame({"time": times, name: mw}).to_csv(folder / f"{key}.csv", index=False)
    return {"source": folder / "fleet.csv", "history": {key: folder / f"{key}.csv" for key in files}}


@pytest.mark.parametrize("render_mode", ["ansi", "rgb_array"])
def test_gymnasiums_checker(rts, render_mode):
    env = make(rts, render_mode=render_mode)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    before = env.render()
    env.step(ALL_ON)
    assert not np.array_equal(env.render(), before)


def test_the_observation_and_the_info_against_the_series(rts):
    series = {kind: np.sum(list(columns.values()), axis=0) for kind, columns in made_up_series(DAYS).items()}
    curtailable = series["WIND"] + series["PV"]
    net = series["Load"] - curtailable - series["Hydro"]
    env = make(rts, days=3, horizon=36, without=(*UNSIMULATED, "outages"), shortage_price=777, reward_scale=0.5)
    env.reset(options={"day": day(3)})
    for _ in range(30):
        observation, reward, _, _, info = env.step([0] * 8)
    now = 3 * 24 + 30
    past, ahead, unknown = slice(now - 3, now), slice(now, 4 * 24 + 36), np.zeros(6)
    mw = [net[1, past] - net[0, past], net[1, past], net[0, ahead], unknown]
    mw += [curtailable[1, past], curtailable[0, ahead], unknown]
    fleet = [*[0] * 6, *[1] * 6, *[0] * 6, *[1] * 6, 0.5]  # long off and available, with the store half full
    expected = [30 / 36, 1, 0.5, *np.concatenate(mw) / CAPACITY, *fleet]
    np.testing.assert_allclose(observation, expected, atol=1e-6)
    assert info["demand"] == pytest.approx(series["Load"][1, now - 1])
    assert info["demand"] - info["renewables"] == pytest.approx(net[1, now - 1])
    assert reward == pytest.approx(-0.5 * 777 * net[1, now - 1])
    other = gymnasium.make("ucsim/UnitCommitment-v0", case=ucsim.load_case("ten-unit", hours=2))
    other.reset()
    assert set(info) == {*other.step([1] * 10)[-1], "renewables"}


def test_the_splits(rts):
    train, test = make(rts, reward_scale="auto"), make(rts, split="test", reward_scale="auto")
    assert test.first_days == [day(number) for number in range(21, 27)]
    assert train.first_days == [day(number) for number in (*range(20), *range(29, 34))]
    assert {test.reset(seed=seed)[1]["day"] for seed in range(60)} == set(map(str, test.first_days))
    assert (train.observation_space, train.reward_scale) == (test.observation_space, test.reward_scale)
    chosen = [day(2), ("2021-03-10", "2021-03-12")]
    assert make(rts, split="test", test_days=chosen, days=1).first_days == [day(number) for number in (2, 9, 10, 11)]
    assert make(rts, test_days=chosen, days=5).first_days[:2] == [day(4), day(13)]
    swapped = make(rts, split="test", test_days=[(day(5), day(6))], reward_scale="auto")
    np.testing.assert_equal(*(play(env, lambda _: ALL_ON, day=day(5)) for env in (train, swapped)))


@pytest.mark.parametrize("has_forecasts", [True, False])
def test_training_does_not_depend_on_the_test_days(tmp_path, has_forecasts):
    test_hours = range(24 * TEST_WEEK.start, 24 * TEST_WEEK.stop)
    plain = tables(tmp_path / "plain", has_forecasts=has_forecasts)
    changed = tables(tmp_path / "changed", test_hours, test_hours, has_forecasts)

    def episodes(source, split):
        env = make(**source, split=split, days=1, reward_scale="auto")
        return [play(env, lambda _: [1, 1], day=first) for first in env.first_days]

    np.testing.assert_equal(episodes(plain, "train"), episodes(changed, "train"))
    assert not np.array_equal(episodes(plain, "test")[0][0], episodes(changed, "test")[0][0])


@pytest.mark.parametrize(
    ("change", "first_shown"), [({"real": range(29, 200)}, 30), ({"forecast": range(60, 200)}, 48)]
)
def test_the_future_is_shown_only_when_it_is_known(tmp_path, change, first_shown):
    """With a horizon of 36, the forecast for hour 60 is issued at the midnight of hour 48."""
    plain, changed = (
        play(make(**source, days=3, horizon=36), lambda _: [1, 1], day=FIRST_DAY)[0]
        for source in (tables(tmp_path / "plain"), tables(tmp_path / "changed", **change))
    )
    assert (plain != changed).any(axis=1).argmax() == first_shown


class Recurrent:
    """Its actions hang on every entry of every observation so far, and on the masks."""

    def __init__(self):
        self.seen = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False, action_masks=None):
        self.seen.append(observation)
        assert episode_start[0] == (state is None)
        memory = np.float32(0.9) * (observation if state is None else state[0]) + observation
        bits = np.random.default_rng(memory.view(np.uint32)).random(8) < 0.7
        return bits & action_masks[1::2], (memory, None)


def play_recurrent(env, **options):
    agent, state = Recurrent(), None

    def act(observation):
        nonlocal state
        action, state = agent.predict(observation, state, [state is None], action_masks=env.action_masks())
        return action

    return play(env, act, **options)


@pytest.mark.parametrize(("split", "first", "control"), [("train", 0, "full"), ("test", 21, "commitment")])
def test_a_backtest_shows_and_charges_an_agent_the_same(rts, split, first, control):
    options = {"horizon": 30, "shortage_price": 900, "without": UNSIMULATED}
    env = make(rts, split=split, **options)
    for seed in range(100):
        observations, rewards = play_recurrent(env, day=day(first), seed=seed)
        if is_broken_at_midnight := not observations[24, -7:-1].all():
            break
    assert is_broken_at_midnight
    agent, seen = Recurrent(), []
    policies = {"agent": agent, "function": lambda observation: seen.append(observation) or ALL_ON}
    result = ucsim.backtest(rts, day(first), 2, policies, control=control, seed=seed, workers=0, **options)
    np.testing.assert_array_equal(agent.seen, observations[:-1])
    np.testing.assert_array_equal(seen[0], observations[0])
    assert result.policies["agent"].costs == pytest.approx(-rewards.reshape(2, 24).sum(axis=1), rel=1e-13)


def test_a_recurrent_agent_goes_on_after_an_interruption(rts, tmp_path):
    def interrupt(stage, done, _):
        if (stage, done) == ("Playing agent", 1):
            raise KeyboardInterrupt

    agent, options = Recurrent(), {"without": UNSIMULATED, "workers": 0, "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        ucsim.backtest(rts, FIRST_DAY, 2, {"agent": Recurrent()}, progress=interrupt, **options)
    ucsim.backtest(rts, FIRST_DAY, 2, {"agent": agent}, **options)
    np.testing.assert_array_equal(agent.seen, play_recurrent(make(rts), day=FIRST_DAY, seed=0)[0][24:-1])


def test_a_state_comes_back_as_it_was():
    state = {"lstm": (np.float32([[0.1, np.inf]]), np.zeros((0, 2), np.int8)), 3: [None, 0.1, "a", np.float32(0.3)]}
    assert repr(state_of_text(state_as_text(state))) == repr(state)


def test_agents_that_cannot_be_backtested_fail_by_name(rts):
    class Opaque:
        def predict(self, observation, deterministic):
            return ALL_ON, object()

    class OtherHorizon(Opaque):
        observation_space = make(rts, horizon=24).observation_space

    failures = ucsim.backtest(rts, FIRST_DAY, 1, [Opaque, OtherHorizon], without=UNSIMULATED, workers=0).failures
    assert "cannot be carried over midnight" in failures["Opaque"]
    assert "shape (85,), but on these days they have (133,)" in failures["OtherHorizon"]


def test_seeds_copies_and_vectors(rts):
    env = make(rts)
    first, _ = env.reset(seed=np.int64(5))
    env.step(ALL_ON)
    copies = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
    ends = [([each.step(ALL_ON) for _ in range(47)], each.reset()) for each in copies]
    np.testing.assert_equal(ends[:2], ends[1:])
    assert [step[2] for step in ends[0][0]] == [False] * 46 + [True]
    many = gymnasium.make_vec(ID, 2, source=rts, days=2, without=UNSIMULATED)
    np.testing.assert_array_equal(many.reset(seed=4)[0][1], first)
    assert many.step([ALL_ON] * 2)[1].shape == (2,)
    assert np.shape(many.call("action_masks")) == (2, 16)


def test_steps_outside_an_episode_are_refused(rts):
    env = make(rts, days=1)
    for call in (env.action_masks, lambda: env.step(ALL_ON)):
        with pytest.raises(gymnasium.error.ResetNeeded, match="no episode"):
            call()
    play(env, lambda _: ALL_ON)
    with pytest.raises(gymnasium.error.ResetNeeded, match="is over"):
        env.step(ALL_ON)


@pytest.mark.parametrize(
    ("split", "options", "message"),
    [
        ("train", {"day": day(20)}, "2021-03-22 is a test day"),
        ("train", {"day": day(28)}, "2021-03-29 follows a test day"),
        ("test", {"day": day(27)}, "2021-03-29 is not a test day"),
        ("train", {"day": day(34)}, "runs from 2021-03-01 to 2021-04-04"),
        ("train", {"day": date(2021, 2, 28)}, "runs from"),
        ("train", {"day": "Monday"}, "not a date"),
        ("train", {"episode": 1}, "one of day, seed"),
        ("train", {"seed": -1}, "0 or more"),
    ],
)
def test_bad_options_of_reset(rts, split, options, message):
    with pytest.raises(ucsim.InputError, match=message):
        make(rts, split=split).reset(options=options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": None}, "source is the path"),
        ({"split": "validation"}, "train, test"),
        ({"split": "test", "days": 8}, "is 7, and an episode needs 8"),
        ({"days": 0}, "days must be 1 or more"),
        ({"horizon": 12}, "horizon must be 24"),
        ({"shortage_price": -1}, "above 0"),
        ({"without": ["wind"]}, "not a part"),
        ({"history": {"peak": 500}}, "a test day's load"),
        ({"test_days": "2021-03-02"}, "a list of dates"),
        ({"test_days": [(day(3), day(2))]}, r"\(first, last\)"),
        ({"test_days": ["2020-03-02"]}, "the source runs from"),
        ({"reward_scale": 0}, "positive"),
        ({"render_mode": "svg"}, "ansi or rgb_array"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_bad_options(rts, options, message):
    with pytest.raises(ucsim.InputError, match=message):
        make(**{"source": rts} | options)
