"""Every built-in policy, and both bounds, on cases with operating rules and flow limits."""

from dataclasses import replace

import numpy as np
import pytest
from baseline_support import SETTINGS, baseline, play, statuses
from efforts import ROUGH
from ruled_cases import ruled_case
from support import all_paths, certain, steady, unit
from tree_milp import tree_optimum

from ucsim.harness.hindsight import HindsightPlanner
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.training.stages import train_dadp
from ucsim.scenarios.events import Episodes, Events
from ucsim.workers.opening import open_pool

NAMES = [*SETTINGS, "dadp"]


def trained(case, control="full"):
    with open_pool(0, 1, None) as pool:
        return train_dadp(case, pool, control=control, effort=replace(ROUGH, level=0))


def policy_named(name, case, control="full"):
    if name == "dadp":
        return DadpPolicy(case, trained(case, control).policy_prices, control)
    return baseline(name, case, SETTINGS[name], control, ROUGH)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.full
def test_trajectories_are_valid_and_cost_no_less_than_with_perfect_information(seed, monkeypatch):
    name, control = NAMES[seed % 6], ("full", "commitment")[seed // 6 % 2]
    case = ruled_case(seed, periods=5, can_fail=True)
    policy, episodes, hindsight = (
        policy_named(name, case, control),
        Episodes.sample(case, seed, 2),
        HindsightPlanner(case, uses_milp=True),
    )
    for number in range(len(episodes)):
        cost = play(case, policy, episodes[number], control).cost
        assert hindsight.solve(episodes[number]).bound <= cost + 1e-6 * abs(cost)


@pytest.mark.parametrize("seed", range(2))
def test_dadps_bound_lies_below_its_cost(seed):
    case = ruled_case(seed, periods=4)
    training, (paths, chance) = trained(case), all_paths(case)
    policy = DadpPolicy(case, training.policy_prices)
    cost = chance @ [play(case, policy, Events(path)).cost for path in paths]
    assert training.bound <= cost + 1e-6 * abs(cost)


@pytest.mark.parametrize("seed", range(3))
def test_dadps_bound_knows_flow_limits_and_lies_below_a_trees_optimum(seed):
    case = ruled_case(seed, periods=3, keys=(), parts=("valley",))
    best = tree_optimum(case)
    assert trained(case).bound <= best + 1e-6 * abs(best)


def test_dadps_bound_pays_for_a_least_flow():
    """Water is worth 50 and fuel 10, so only the minimum of 5 makes it run the turbine."""
    limits = {"turbine": {"minimum": 5}, "spill": {"minimum": 1}}
    lake = {
        "volume_maximum": 99,
        "volume_t0": 50,
        "water_value": 50,
        "turbine": [{"flow": 9, "mw": 9}],
        "flow_limits": limits,
    }
    case = certain([50, 50], {"G": unit()}, hydro_valleys={"V": {"reservoirs": {"lake": lake}}})
    assert trained(case).bound == pytest.approx(2 * (45 * 10 + 6 * 50), rel=1e-3)


def test_perfect_information_allows_for_a_curve_whose_start_never_comes():
    """The unit gives its whole curve and then fails, so it serves the demand without paying for a start."""
    slow = unit(
        40, 100, 10, startup_curve=[30], startup=[{"lag": 1, "cost": 900}], outage={"failure": 0.5, "repair": 0.5}
    )
    case, events = certain([30, 0], {"G": slow}), Events(np.zeros(2, int), np.array([[True], [False]]))

    class AlwaysOn:
        def commit(self, observation):
            return [1]

    assert HindsightPlanner(case).solve(events).bound <= play(case, AlwaysOn(), events).cost == 300


@pytest.mark.parametrize("name", ["deterministic", "rolling", "priority-list", "dadp"])
def test_changes_are_kept_for_the_large_moves(name):
    """At least cost in each period, the reactor would follow the first two ripples and then be stuck."""
    reactor = unit(30, 100, 5, output=100, must_run=True, modulation={"changes_per_day": 2})
    case = certain([98, 96, 40, 40, 40, 130, 130], {"reactor": reactor, "gas": unit(0, 100, 50, output=0)})
    output = play(case, policy_named(name, case), steady(case)).trajectory.output[0]
    assert output.tolist() == pytest.approx([100, 100, 40, 40, 40, 100, 100])


@pytest.mark.parametrize("name", ["rolling", "priority-list", "dadp"])
def test_a_unit_with_one_start_stays_on_between_two_peaks(name):
    units = {"base": unit(0, 100, 5, output=50), "peaker": unit(10, 50, 40, starts_per_day=1)}
    case = certain([130, 50, 50, 130, 50], units)
    assert statuses(play(case, policy_named(name, case), steady(case)))[1] == "11110"


@pytest.mark.parametrize("name", ["deterministic", "dadp"])
def test_set_points_leave_no_imbalance_at_a_forbidden_range(name):
    units = {"cheap": unit(10, 100, 5, output=50, forbidden_ranges=[[40, 80]]), "gas": unit(0, 100, 20, output=0)}
    case = certain([55, 50], units)
    episode = play(case, policy_named(name, case), steady(case))
    assert episode.trajectory.output.tolist() == [[40, 40], [15, 10]]
