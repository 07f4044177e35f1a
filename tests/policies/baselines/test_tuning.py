from dataclasses import replace

import numpy as np
import pytest
from baseline_support import baseline
from support import certain, unit

from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.sim.simulator import Simulator


def bowl(best, scored):
    def score(choices):
        scored.extend(choices)
        return [sum((settings[name] - value) ** 2 for name, value in best.items()) for settings in choices]

    return score


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("deterministic", {"margin": 4, "top_up": 0.6}),
        ("priority-list", {"margin": 4.5, "lead": 0, "hold": 1}),
        ("day-ahead", {"margin": 0, "top_up": 1.1}),
        ("rolling", {"margin": 1, "reserve": 0.9}),
    ],
)
def test_the_search_finds_the_least_score_and_scores_nothing_twice(name, best):
    scored = []
    assert BASELINES[name].search(bowl(best, scored), DEFAULT_EFFORT) == best
    assert all(scored.count(settings) == 1 for settings in scored)


@pytest.mark.parametrize(("start", "most"), [(None, 9), ({"margin": 1, "reserve": 1, "plan_hours": 36}, 5)])
def test_a_slow_baseline_scores_few_settings(start, most):
    scored = []
    found = BASELINES["rolling"].search(bowl({"margin": 8, "reserve": 3}, scored), DEFAULT_EFFORT, start)
    assert (len(scored), found["margin"] > 1, found.get("plan_hours")) == (most, True, start and 36)


@pytest.mark.parametrize("name", ["deterministic", "day-ahead"])
def test_a_kept_opening_plan_is_not_used_from_another_state(name):
    base = unit(0, 100, 10, outage={"failure": 1e-6, "repair": 0.1})
    case = certain([50] * 2, {"base": base, "spare": unit(20, 60, 40)})
    policy, intact = baseline(name, case, {"margin": 0}, "full"), Simulator(case).observe()
    assert policy.commit(intact).tolist() == [True, False]
    assert policy.commit(replace(intact, available=np.array([False, True]))).tolist() == [False, True]


@pytest.mark.parametrize(("hours", "stays_on"), [(24, False), (48, True)])
def test_plan_hours_sets_how_far_the_daily_plan_looks(hours, stays_on):
    slow = unit(20, 60, 40, 20, time_down_minimum=40)
    case = certain([80] * 30 + [160] * 6, {"base": unit(0, 100, 10, 80), "slow": slow})
    policy = baseline("day-ahead", case, {"margin": 0, "plan_hours": hours}, "full")
    assert policy.commit(Simulator(case).observe())[1] == stays_on
