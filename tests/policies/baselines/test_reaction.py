"""The top-up and `rolling`, as they play."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from baseline_support import CONTROLS, SETTINGS, baseline, following, play, statuses
from support import IMBALANCE, all_paths, certain, make_case, steady, unit, windy_case

import ucsim
from ucsim.policies.baselines.deterministic import quick_plan
from ucsim.policies.baselines.recommitment.revision import Reaction
from ucsim.policies.episode import run_episode
from ucsim.scenarios.conditions import Outcomes
from ucsim.scenarios.events import Episodes, Events
from ucsim.sim.simulator import Simulator

ROLLING = SETTINGS["rolling"]


def surging():
    """Demand is 80 MW. In period 1 it may rise to 90, and then it is 140 in periods 2 and 3."""
    stay, fork = [[1, 0], [0, 1]], [[0.999, 0.001], [0, 1]]
    levels = [[80, 80], [80, 90], [80, 140], [80, 140], [80, 80], [80, 80]]
    chain = {"levels": levels, "transition": [stay, fork, stay, stay, stay, stay], "initial_state": 0}
    units = {"base": unit(0, 100, 10, 80), "dear": unit(20, 60, 90), "cheap": unit(20, 60, 40)}
    return make_case([80] * 6, units, demand_chain=chain, imbalance=IMBALANCE), Events(np.array([0, 1, 1, 1, 1, 1]))


@CONTROLS
@pytest.mark.parametrize("name", ["deterministic", "day-ahead", "two-stage"])
def test_the_top_up_covers_a_shortfall_with_the_cheapest_unit_and_releases_it(name, control):
    case, surge = surging()
    blind = play(case, baseline(name, case, {"margin": 0}, control), surge, control)
    policy = baseline(name, case, {"margin": 0, "top_up": 1}, control)
    topped_up = play(case, policy, surge, control)
    assert blind.unserved_mwh >= 40
    assert statuses(topped_up)[1:] == ["000000", "001100"]
    assert topped_up.cost == pytest.approx(10 * (80 + 90 + 100 + 100 + 80 + 80) + 40 * 80)
    assert statuses(play(case, policy, steady(case), control))[1:] == ["000000"] * 2


def test_stored_settings_without_a_top_up_cost_what_they_did():
    folder = Path(__file__).parents[2] / "stored" / "run-1"
    case, results = ucsim.load_case(folder / "case.json"), json.loads((folder / "results.json").read_text())
    stored, run = results["policies"]["deterministic"], results["settings"]
    policy = baseline("deterministic", case, stored["settings"], run["control"])
    episodes = Episodes.sample(case, run["seed"], run["episodes"])
    costs = [play(case, policy, episodes[n], run["control"]).cost for n in range(len(episodes))]
    assert costs == pytest.approx(stored["costs"], rel=1e-9)


@CONTROLS
def test_a_unit_is_not_released_if_it_could_not_restart_for_the_plan(control):
    case = certain(
        [130, 80, 80, 130, 80], {"base": unit(0, 100, 10, 80), "slow": unit(20, 60, 40, time_down_minimum=3)}
    )
    episode = play(case, following(case, ["11111", "00010"], Reaction.top_up(1), control), steady(case), control)
    assert (statuses(episode)[1], episode.unserved_mwh) == ("11110", 0)


@CONTROLS
def test_a_released_unit_ramps_down_before_it_stops(control):
    slow = unit(20, 60, 40, 60, ramp_down_limit=20, ramp_shutdown_limit=20)
    case = certain([160, 80, 80, 80, 80], {"base": unit(0, 100, 10, 80), "slow": slow})
    episode = play(case, following(case, ["11111", "00000"], Reaction.top_up(1), control), steady(case), control)
    assert episode.trajectory.output[1] == pytest.approx([60, 40, 20, 0, 0])


def test_a_broken_unit_is_covered_until_it_is_back():
    base = unit(0, 100, 10, 50, outage={"failure": 1e-6, "repair": 0.1})
    case = certain([50] * 6, {"base": base, "spare": unit(20, 60, 40)})
    available = np.array([[1, 0, 0, 1, 1, 1], [1] * 6], bool).T
    episode = play(case, following(case, ["111111", "000000"], Reaction.top_up(1)), Events(np.zeros(6, int), available))
    assert statuses(episode) == ["100011", "001100"]


def test_the_hour_ahead_forecast_is_used_with_its_tail():
    case = certain([80], {"base": unit(0, 100, 10, 80), "spare": unit(20, 60, 40)})

    def starts_spare(chance_of_surge):
        forecast = Outcomes(np.array([[80.0, 0, 0], [150, 0, 0]]), np.array([1 - chance_of_surge, chance_of_surge]))
        events = Events(np.zeros(1, int), hour_ahead=[forecast])
        return statuses(play(case, following(case, ["1", "0"], Reaction.top_up(1)), events))[1] == "1"

    # Idling wastes 600, and a surge without the spare costs 23,500 more than with it: they balance at 2.5%.
    assert (starts_spare(0.02), starts_spare(0.035)) == (False, True)


def test_storage_covers_a_surprise_and_takes_a_surplus():
    store = {"energy_maximum": 50, "energy_t0": 30, "charge_maximum": 15, "discharge_maximum": 25}
    case = certain([80, 80], {"base": unit(60, 100, 10, 80)}, storage={"battery": store})
    events = Events(np.zeros(2, int), demand=np.array([120.0, 40.0]))
    episode = play(case, following(case, ["11"], Reaction.top_up(1), flows=np.zeros((2, 2))), events)
    assert episode.trajectory.flows.T.tolist() == [[0, 20], [15, 0]]


def test_a_slow_unit_is_raised_ahead_of_a_ramp():
    units = {"cheap": unit(0, 100, 10, 100), "slow": unit(0, 100, 30, 0, ramp_up_limit=40)}
    case = certain([100, 170], units)
    episode = play(case, following(case, ["11", "11"], Reaction.top_up(1)), steady(case))
    assert episode.trajectory.output[1] == pytest.approx([30, 70], abs=1)
    assert episode.unserved_mwh < 0.1


@CONTROLS
def test_rolling_drops_a_unit_that_the_top_up_must_keep(control):
    units = {"base": unit(0, 100, 10, 80), "dear": unit(20, 60, 90), "cheap": unit(20, 60, 40)}
    case, plan = certain([80, 130, 130, 80], units), ["1111", "1111", "0000"]
    assert statuses(play(case, following(case, plan, Reaction.top_up(1), control), steady(case), control))[1] == "1111"
    rolled = play(case, following(case, plan, Reaction.rolling(1), control), steady(case), control)
    assert statuses(rolled) == ["1111", "0000", "0110"]


def test_rolling_makes_no_stop_that_the_plan_would_miss_after_its_day():
    slow = unit(20, 60, 40, 20, time_down_minimum=40)
    case = certain([80] * 30 + [160] * 6, {"base": unit(0, 100, 10, 80), "slow": slow})
    assert statuses(play(case, baseline("rolling", case, ROLLING, "full"), steady(case)))[1] == "1" * 36


@CONTROLS
def test_rolling_beats_a_blind_day_ahead_plan(control):
    case, surge = surging()
    rolling, blind = (
        play(case, baseline(name, case, settings, control), surge, control)
        for name, settings in (("rolling", ROLLING), ("day-ahead", {"margin": 0}))
    )
    assert (rolling.cost, blind.cost) == pytest.approx((8500, 5300 + 2 * (1500 + 30 * 600)))


@pytest.mark.parametrize("seed", range(6))
def test_rolling_is_valid_and_never_sees_the_future(seed):
    case, control = windy_case(seed, units=4, periods=5, states=2), ("full", "commitment")[seed % 2]
    policy, decisions = baseline("rolling", case, ROLLING, control), {}
    for path in all_paths(case)[0]:
        played = play(case, policy, Events(path), control).trajectory
        for t in range(5):
            for key, known, decision in (("on", path[:t], played.on), ("mw", path[: t + 1], played.output)):
                assert decisions.setdefault((key, *known), decision[:, t].tolist()) == decision[:, t].tolist()


@CONTROLS
@pytest.mark.parametrize("name", ["hydro", "storage-outages"])
def test_rolling_runs_with_plants_and_outages(name, control):
    case = ucsim.load_case(name, hours=8)
    episodes = Episodes.sample(case, 3, 4)
    rolling, listed = (
        sum(play(case, baseline(policy, case, settings, control), episodes[n], control).cost for n in range(4))
        for policy, settings in (("rolling", ROLLING), ("priority-list", {"margin": 2, "lead": 0, "hold": 1}))
    )
    assert rolling < listed


def test_no_revision_of_a_shared_plan_outlives_its_episode():
    case = ucsim.load_case("ten-unit", hours=12, noise=0.1)
    plan = replace(quick_plan(case, 0.0, "full"), reaction=Reaction.top_up(1))
    reused, episodes = plan(case), Episodes.sample(case, 0, 8)
    for number in range(len(episodes)):
        costs = [run_episode(Simulator(case), policy, episodes[number], "full").cost for policy in (reused, plan(case))]
        assert costs[0] == costs[1]
