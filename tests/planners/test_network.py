"""Line limits, security, and space-time decomposition."""

import numpy as np
import pytest
from support import CASES, IMBALANCE, checked_plan, make_case, random_unit, unit

import ucsim
from ucsim.agents.scheduling.agent_group import agents_of
from ucsim.formulation.problem import Problem
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.duals.space_time import SpaceTime
from ucsim.planners.duals.spatial import SpatialDual, first_prices
from ucsim.planners.methods import plan_by_duals
from ucsim.solvers.deadline import Deadline


def line(start, end, limit, reactance=1):
    return {"from_bus": start, "to_bus": end, "reactance": reactance, "limit": limit}


def triangle(secure=False, limit=50, dear=100):
    """Two thirds of what A sends to the load at C takes the direct line, and a third of what B sends."""
    lines = {"AB": line("A", "B", 999), "BC": line("B", "C", 999), "AC": line("A", "C", limit)}
    units = {"cheap": unit(price=10, bus="A"), "dear": unit(high=dear, price=30, bus="B")}
    return make_case(
        [90], units, network={"buses": {"A": {}, "B": {}, "C": {"load": 1}}, "lines": lines, "secure": secure}
    )


@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
def test_the_textbook_triangle(method):
    plan = checked_plan(triangle(), method, gap=1e-4)
    assert plan.schedule["units"]["cheap"]["mw"] == pytest.approx([60])
    assert {bus: price for bus, (price,) in plan.prices["buses"].items()} == pytest.approx({"A": 10, "B": 30, "C": 50})
    assert {line: mw for line, (mw,) in plan.schedule["line_flows"].items()} == pytest.approx(
        {"AB": 10, "BC": 40, "AC": 50}
    )
    with pytest.raises(ucsim.NoSolutionError, match=r"period 0 the fleet is 15 MW short .* within the line limits"):
        ucsim.plan(triangle(dear=0), method)
    with pytest.raises(ucsim.NoSolutionError, match="line"):
        ucsim.plan(triangle(secure=True), method)


def test_the_validator_sees_overloads_before_and_after_an_outage():
    schedule = Schedule.model_validate(checked_plan(triangle(limit=70)).to_dict())
    assert validate(triangle(), schedule).violations == ["line 'AC', period 0: 60 MW is above its limit of 50 MW"]
    assert "90 MW after the loss of 'AB'" in validate(triangle(True, 70), schedule).violations[0]


@pytest.mark.parametrize("seed", range(8))
def test_bound_and_plan_bracket_the_milp_on_congested_networks(seed):
    rng, buses = np.random.default_rng(seed), "ABCD"
    units = {
        f"G{i}": random_unit(rng)
        | {
            "bus": "AB"[i % 2],
            "must_run": False,
            "ramp_down_limit": 1e3,
            "ramp_shutdown_limit": 1e3,
            "time_up_minimum": 1,
        }
        for i in range(4)
    }
    units |= {f"local {bus}": unit(high=150, price=70, bus=bus) for bus in "BCD"}
    lines = {a + b: line(a, b, rng.uniform(25, 50), rng.uniform(0.5, 2)) for a, b in ("AB", "BC", "CD", "DA", "AC")}
    network = {
        "buses": {bus: {"load": k} for k, bus in enumerate(buses)},
        "lines": lines,
        "secure": seed % 2 == 1,
    }
    wind = {
        "wind": {
            "bus": "A",
            "power_output_minimum": [0] * 5,
            "power_output_maximum": rng.uniform(0, 90, 5).tolist(),
        }
    }
    case = make_case(
        rng.uniform(120, 200, 5).tolist(),
        units,
        network=network,
        renewable_generators=wind,
        reserves=[10] * 5,
    )
    optimum, plan = checked_plan(case, "milp", gap=0).cost, checked_plan(case, gap=0.02)
    dual = max(step["lower_bound"] for step in plan.details["log"] if step["stage"] == "bundle")
    assert 0.9 * optimum <= dual <= plan.lower_bound <= optimum + 1e-3
    assert optimum - 1e-3 <= plan.cost <= optimum / 0.98
    assert np.ptp(list(plan.prices["buses"].values()), axis=0).max() > 1


@pytest.mark.parametrize("name", [CASES / "kazarlis10.json", "pglib:rts_gmlc/2020-07-06"])
def test_without_a_network_the_two_duals_agree(name):
    problem = Problem.of(ucsim.load_case(name))
    duals = [
        SpatialDual(problem, agents_of(problem), first_prices(problem), more) for more in (None, SpaceTime(problem))
    ]
    spatial, space_time = (list(dual.solve(1e-4, 300, Deadline()))[-1].bound for dual in duals)
    assert space_time == pytest.approx(spatial, rel=1e-3)


def test_what_cannot_see_a_network_says_so():
    with pytest.raises(ucsim.InputError, match="stable prices are for one bus only"):
        ucsim.plan("three-bus", "bundle", stabilisation=ucsim.Stabilisation())
    with pytest.raises(ucsim.InputError, match="a band is for one bus only"):
        ucsim.plan("three-bus", two_stage=ucsim.TwoStage(2, band=10))
    with pytest.raises(ValueError, match="bus is None"):
        make_case([1], {"G": unit()}, network={"buses": {"A": {"load": 1}}, "lines": {}})


def test_a_discrete_valley_is_freed_if_the_lines_cannot_feed_its_pump(monkeypatch):
    """The dual is stopped before it prices the line, so the valley's only answer is to pump at full power."""
    monkeypatch.setattr("ucsim.planners.methods._MOST_LINE_ROUNDS", 1)
    lake = {"volume_maximum": 99, "volume_t0": 0, "water_value": 100, "downstream": "pond", "discrete": True}
    lake |= {"turbine": [{"flow": 1, "mw": 1}], "pump": {"flow": 20, "mw": 20}}
    valley = {"bus": "B", "reservoirs": {"lake": lake, "pond": {"volume_maximum": 99, "volume_t0": 99}}}
    case = make_case(
        [50, 50],
        {"G": unit(0, 100, 10, output=50, bus="A")},
        hydro_valleys={"V": valley},
        network={"buses": {"A": {"load": 1}, "B": {}}, "lines": {"AB": line("A", "B", 5)}},
        imbalance=IMBALANCE,
    )
    so_far = plan_by_duals(Problem.for_simulation(case), PlanSettings(heuristics=("ctd",), searches=0), Deadline())
    assert so_far.schedule().cost == pytest.approx(2 * (55 * 10 - 5 * 100))
