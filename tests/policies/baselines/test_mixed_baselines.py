"""Every baseline on cases that mix the parts, over all of their paths."""

import pytest
from baseline_support import SETTINGS, baseline, play
from efforts import ROUGH
from mixed_cases import mixed_case
from support import CASES, all_paths

import ucsim
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes, Events
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Simulator

OPTIMA = {"tree2-grid": 35019.22, "tree3-reserve": 16793.2194, "tree2-all": 28585.5255, "tree3-notice": 13206.5668}


@pytest.mark.parametrize("tree", OPTIMA)
def test_rolling_is_near_a_trees_optimum(tree):
    case = ucsim.load_case(CASES / f"{tree}.json")
    policy, simulator = baseline("rolling", case, SETTINGS["rolling"], "full"), Simulator(case)
    paths, chance = all_paths(case)
    episodes = [run_episode(simulator, policy, Events(path), "full") for path in paths]
    assert OPTIMA[tree] <= chance @ [episode.cost for episode in episodes] <= 1.02 * OPTIMA[tree]
    assert sum(episode.overrides for episode in episodes) == 0


@pytest.mark.parametrize("seed", range(10))
def test_schedules_are_valid_and_never_see_the_future(seed, monkeypatch):
    name, control = list(SETTINGS)[seed % 5], ("full", "commitment")[seed // 5]
    case, decisions = mixed_case(seed), {}
    policy = baseline(name, case, SETTINGS[name], control, ROUGH)
    for path in all_paths(case)[0]:
        played = play(case, policy, Events(path), control).trajectory
        for t in range(case.time_periods):
            for key, known, decision in (("on", path[:t], played.on), ("mw", path[: t + 1], played.output)):
                assert decisions.setdefault((key, *known), decision[:, t].tolist()) == decision[:, t].tolist()


@pytest.mark.parametrize("seed", range(10))
def test_no_order_is_withdrawn_and_no_set_point_breaks_a_line(seed, monkeypatch):
    name, overrides, dispatch = list(SETTINGS)[seed % 5], set(), Simulator.dispatch

    def watched(*arguments):
        outcome = dispatch(*arguments)
        overrides.update(outcome.commitment.override.tolist())
        return outcome

    monkeypatch.setattr(Simulator, "dispatch", watched)
    case = mixed_case(seed, periods=6, parts=("network", "notice", "reserve", "wind", "storage"), can_fail=True)
    policy, episodes = baseline(name, case, SETTINGS[name], "full", ROUGH), Episodes.sample(case, seed, 3)
    for number in range(len(episodes)):
        play(case, policy, episodes[number])
    assert Override.NONE in overrides
    assert not overrides & {Override.ORDERED, Override.LINE_LIMIT}
