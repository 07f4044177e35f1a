"""Start notice and priced reserve in plans, against hand arithmetic and the reference MILP."""

from dataclasses import replace

import numpy as np
import pytest
from random_grids import PRICES, random_grid
from reference_milp import optimum
from support import checked_plan, make_case, unit

import ucsim
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import FREE, OFF, ON, Fleet
from ucsim.formulation.milp import dispatch
from ucsim.formulation.problem import Problem
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.methods import plan_by_duals
from ucsim.planners.top_up import topped_up
from ucsim.solvers.deadline import Deadline

RESERVE_TIERS = [{"mw": 6, "cost": 4}, {"cost": 45}]


def mixed_case(seed, has_network):
    rng, content = np.random.default_rng([seed, 7]), random_grid(seed, has_network, has_valley=False)
    for name in ("G0", "G1", "G2", "peaker"):
        record = content["thermal_generators"][name]
        record["start_notice"] = int(rng.integers(3))
        is_rested = record["time_down_t0"] >= record["time_down_minimum"] and not record["unit_on_t0"]
        if is_rested and name != "G0":
            record["start_pending_t0"] = int(rng.integers(record["start_notice"] + 1))
    if seed % 4:
        content["reserves"] = (0.4 * np.array(content["demand"])).tolist()
        content["imbalance"] = PRICES | {"reserve": RESERVE_TIERS}
    return ucsim.Case.model_validate(content)


@pytest.mark.parametrize("has_network", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_every_method_brackets_the_reference(seed, has_network):
    case = mixed_case(seed, has_network)
    best = optimum(case)
    for method in ("bundle", "space-time", "milp"):
        if best == np.inf:
            with pytest.raises(ucsim.NoSolutionError, match="infeasible"):
                ucsim.plan(case, method, workers=0)
            continue
        plan, slack = checked_plan(case, method, gap=1e-3, workers=0), 1e-6 * abs(best)
        assert best - 1e-3 * abs(plan.cost) - slack <= plan.lower_bound <= best + slack
        assert best - slack <= plan.cost


def test_a_repaired_unit_waits_for_its_notice_and_a_failure_cancels_an_order():
    units = {
        "must": unit(output=5, must_run=True, start_notice=2),
        "ordered": unit(start_notice=3, start_pending_t0=2),
        "lapsed": unit(start_notice=2, start_pending_t0=2),
    }
    available = np.ones((3, 7), bool)
    available[0, 1] = available[2, 0] = False
    assert Fleet.of(make_case([5] * 7, units)).with_outages(available).forced().tolist() == [
        [ON, OFF, OFF, OFF, OFF, ON, ON],
        [OFF, ON, *[FREE] * 5],
        [*[OFF] * 4, *[FREE] * 3],
    ]


def test_a_start_that_comes_too_late_is_explained():
    with pytest.raises(
        ucsim.NoSolutionError, match=r"in period 1 the fleet is 30 MW short.*'slow' .* start_notice is 2"
    ):
        ucsim.plan(make_case([0, 30, 30], {"slow": unit(start_notice=2)}), workers=0)
    ordered = unit(10, start_notice=2, start_pending_t0=2, period_limits={"maximum": [100, 0, 100]})
    with pytest.raises(ucsim.NoSolutionError, match="period 1: its start has been ordered"):
        ucsim.plan(make_case([0, 0, 30], {"slow": ordered}), workers=0)


@pytest.mark.parametrize("searches", [0, None])
def test_only_plans_cap_the_reserve_before_a_stop(searches):
    """The unit stops after period 0, in which it may give 10 MW. Its window still reaches 100 MW."""
    units = {"G": unit(10, output=10, ramp_shutdown_limit=10)}
    case = make_case([10, 0], units, reserves=[20, 0], imbalance=PRICES | {"reserve": [{"cost": 3}]})
    for problem, cost in ((Problem.of(case), 100 + 20 * 3), (Problem.for_simulation(case), 100)):
        so_far = plan_by_duals(problem, PlanSettings(1e-4, searches=searches), Deadline())
        assert (so_far.cost, so_far.bound) == pytest.approx((cost, cost), rel=1e-3)


def test_a_plan_on_a_network_does_not_depend_on_earlier_ones():
    whole = Problem.for_simulation(ucsim.load_case("three-bus", hours=8))
    late = whole.window(2, whole.demand[2:], whole.fleet.initial, None)

    def planned(problem):
        so_far = plan_by_duals(problem, PlanSettings(searches=0), Deadline())
        return so_far.cost, so_far.bound, so_far.oracle_calls

    first = planned(late)
    planned(replace(whole, demand=1.2 * whole.demand))
    assert planned(late) == first
    assert not whole.lines.binds.any()


@pytest.mark.parametrize(("required", "started"), [(2, []), (15, ["small"]), (90, ["large"])])
def test_a_top_up_starts_only_what_pays(required, started):
    """Missing reserve costs 10 for each MW. A start costs 100 for 20 MW, or 300 for 100 MW."""
    units = {
        "base": unit(output=100),
        "small": unit(high=20, price=50, startup=[{"lag": 1, "cost": 100}]),
        "large": unit(price=50, startup=[{"lag": 1, "cost": 300}]),
    }
    problem = Problem.of(make_case([100], units, reserves=[required], imbalance=PRICES | {"reserve": [{"cost": 10}]}))
    dispatched = dispatch(problem, np.array([[True], [False], [False]]))
    on = topped_up(problem, dispatched, ThermalAgents(problem.fleet), np.full((3, 1), 10.0))
    assert np.array(list(units))[on[:, 0]].tolist() == ["base", *started]


def test_a_top_up_starts_a_unit_on_the_side_of_the_line_that_sheds():
    units = {
        "base": unit(output=30, bus="hill"),
        "cheap": unit(bus="hill"),
        "dear": unit(price=50, bus="town", startup=[{"lag": 1, "cost": 300}]),
    }
    line = {"from_bus": "hill", "to_bus": "town", "reactance": 1, "limit": 30}
    network = {"buses": {"hill": {}, "town": {"load": 1}}, "lines": {"L": line}}
    problem = Problem.of(make_case([50], units, network=network))
    dispatched = dispatch(problem, np.array([[True], [False], [False]]))
    on = topped_up(problem, dispatched, ThermalAgents(problem.fleet), np.full((3, 1), 10.0))
    assert on[:, 0].tolist() == [True, False, True]
