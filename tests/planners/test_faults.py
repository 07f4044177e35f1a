"""Situations in which tools like this one have given a wrong answer, each with the right one."""

import json

import efforts
import numpy as np
import pytest
from support import CASES, checked_plan, document, make_case, random_unit, unit

import ucsim
from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.errors import CaseWarning
from ucsim.formulation.fleet import Fleet
from ucsim.formulation.unit_limits import first_clash
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate

FAULTS = CASES / "faults"
ON_A_NETWORK = ["space-time", "milp"]
ON_ONE_BUS = ["bundle", *ON_A_NETWORK]


@pytest.mark.parametrize(
    ("name", "cost", "methods"),
    [
        ("lake-in-hm3", 102_778.46, ON_ONE_BUS),
        ("lake-in-m3", 102_778.46, ON_ONE_BUS),
        ("battery-burns-surplus-priced", 7280, ON_ONE_BUS),
        ("planned-outage", 12_800, ON_ONE_BUS),
        ("free-fleet-gap", 0, ON_ONE_BUS),
        ("shed-behind-line", 122_800, ON_A_NETWORK),
        ("two-islands", 6000, ON_A_NETWORK),
        ("series-capacitor", 7200, ON_A_NETWORK),
    ],
)
def test_the_optimum_is_found_and_proven(name, cost, methods):
    for method in methods:
        plan = checked_plan(FAULTS / f"{name}.json", method, gap=0)
        assert (plan.status, plan.cost, plan.lower_bound) == ("solved", *[pytest.approx(cost, abs=0.1)] * 2)
        assert plan.gap == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", [*ON_ONE_BUS, "two-stage"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("battery-burns-surplus", ["period 0", "10 MW over demand", "'b' is full", "charge and discharge at once"]),
        ("wrong-first-period", ["period 2", "10 MW short", "'b' is empty"]),
        ("derate-message", ["unit 'g'", "period 1", "ramp", "maximum of 50 MW"]),
    ],
)
def test_an_infeasible_case_says_where_and_why(cli, name, words, method):
    code, out, err = cli("plan", FAULTS / f"{name}.json", "--method", method)
    assert (code, out) == (3, "")
    assert [word for word in words if word not in err] == []


@pytest.mark.parametrize("method", ON_A_NETWORK)
def test_only_the_bus_behind_the_full_line_is_shed(method):
    plan = checked_plan(FAULTS / "shed-behind-line.json", method)
    assert {bus: imbalance["shed"][0] for bus, imbalance in plan.schedule["buses"].items()} == {"A": 0, "B": 30}
    assert {bus: prices[0] for bus, prices in plan.prices["buses"].items()} == pytest.approx({"A": 10, "B": 1000})


def test_a_dark_bus_is_priced_at_the_cost_of_shedding():
    case = json.loads((FAULTS / "shed-behind-line.json").read_text())
    case["network"]["lines"] = {}
    plan = checked_plan(ucsim.Case.model_validate(case))
    assert (plan.cost, plan.prices["buses"]["B"]) == (pytest.approx(4 * (500 + 50_000)), pytest.approx([1000] * 4))
    with pytest.raises(ucsim.NoSolutionError, match=r"period 0 the fleet is 50 MW short .* at bus 'B'$"):
        ucsim.plan(ucsim.Case.model_validate(case | {"imbalance": None}))


@pytest.mark.parametrize(
    ("loads", "reactances", "secure", "words"),
    [
        ((1, -1), [0.1], False, "add up to 0"),
        ((1, 1), [0], False, "reactance is 0"),
        ((1, 1), [0.1, -0.1], False, "around a loop cancel"),
        ((1, 1), [0.1, -0.1, 0.3], True, "after the loss of line 'L2'"),
    ],
)
def test_a_network_without_a_power_flow_is_refused(cli, saved, loads, reactances, secure, words):
    lines = {f"L{k}": {"from_bus": "A", "to_bus": "B", "reactance": x, "limit": 9} for k, x in enumerate(reactances)}
    network = {"buses": {"A": {"load": loads[0]}, "B": {"load": loads[1]}}, "lines": lines, "secure": secure}
    code, _, err = cli("check", saved(document([5], {"G": unit(bus="A")}, network=network)))
    assert code == 2
    assert words in err


def test_the_simulator_does_not_let_a_battery_burn_surplus():
    class Both:
        def commit(self, observation):
            return [1]

        def flows(self, observation):
            return [10 / (1 - 0.64), 6.4 / (1 - 0.64)]

    policies = ["deterministic", "dadp", "perfect-information", Both]
    result = efforts.evaluate(FAULTS / "battery-burns-surplus-priced.json", policies, episodes=2, workers=0)
    assert result.policies["Both"].mean == pytest.approx(8000)
    assert result.policies["deterministic"].mean == pytest.approx(7280)
    assert 7000 < result.best_bound <= 7280 <= result.policies["dadp"].mean


def test_a_free_fleet_has_no_gap(cli):
    code, out, _ = cli("evaluate", FAULTS / "free-fleet-gap.json", "--episodes", 10, "--workers", 0, "--json")
    assert code == 0
    assert [policy["gap"] for policy in json.loads(out)["policies"].values()] == [0, 0, 0]


@pytest.mark.parametrize("method", ON_ONE_BUS)
def test_a_rounded_curve_is_moved_onto_its_hull(method):
    with pytest.warns(CaseWarning, match=r"unit 'w'.* by 0.4 an hour at 50 MW"):
        plan = checked_plan(FAULTS / "rounded-curve.json", method, gap=0)
    assert plan.cost == pytest.approx(20 * (50 + 80 + 90 + 40) + 30 * 30)


@pytest.mark.parametrize("money", [1e-9, 1, 1e6])
def test_a_concave_curve_is_refused_in_any_currency(money):
    points = [{"mw": mw, "cost": money * cost} for mw, cost in ((10, 200), (50, 1010), (90, 1800))]
    with pytest.raises(ValueError, match="must be convex"):
        make_case([50], {"G": unit(10, 90, piecewise_production=points)})


@pytest.mark.parametrize("method", ON_ONE_BUS)
def test_a_unit_that_must_run_does_so_between_its_outages_where_its_rules_allow(method):
    maximum = [100, 0, 100, 100, 0, 100, 100, 100]
    base = unit(40, price=99, output=40, must_run=True, time_up_minimum=3, period_limits={"maximum": maximum})
    case = make_case([50] * 8, {"base": base, "cheap": unit()})
    plan = checked_plan(case, method, gap=0)
    assert plan.schedule["units"]["base"]["on"] == [1, 0, 0, 0, 0, 1, 1, 1]
    idle = {"on": [1] + [0] * 7, "mw": [50] + [0] * 7}
    schedule = Schedule(units={"base": idle, "cheap": {"on": [1] * 8, "mw": [0] + [50] * 7}})
    assert validate(case, schedule).violations[0] == "unit 'base', period 5: off, but it must run"


@pytest.mark.parametrize("method", ON_ONE_BUS)
def test_an_outage_does_not_waive_the_minimum_up_time(method):
    base = unit(40, output=40, time_up_t0=1, time_up_minimum=4, period_limits={"maximum": [100, 0]})
    with pytest.raises(ucsim.NoSolutionError, match=r"'base' .* period 1: .*planned outage: its minimum up time"):
        ucsim.plan(make_case([50, 50], {"base": base, "other": unit()}), method)


def test_a_units_limits_clash_exactly_when_the_dynamic_programme_has_no_answer():
    rng, units = np.random.default_rng(0), {}
    for index in range(400):
        units[f"G{index}"] = drawn = random_unit(rng, varying_periods=8)
        limits = drawn["period_limits"]
        limits["ramp_down"] = [0.3 * mw for mw in limits["ramp_down"]]
        if drawn["power_output_minimum"]:
            limits["maximum"] = [mw * (rng.random() < 0.85) for mw in limits["maximum"]]
    fleet = Fleet.of(make_case([1] * 8, units))
    has_no_answer = ThermalAgents(fleet).answer(UnitTerms.of(np.zeros((1, 8)))).bound == np.inf
    clashes = [first_clash(fleet, index, forced) is not None for index, forced in enumerate(fleet.forced())]
    assert clashes == has_no_answer.tolist()
    assert 40 < sum(clashes) < 360


def test_a_large_infeasible_case_is_refused_without_a_milp_and_claims_no_first_period(monkeypatch):
    monkeypatch.delattr("ucsim.planners.infeasibility.solve_milp")
    case = make_case([50] * 49 + [20_000], {f"G{index}": unit() for index in range(100)})
    with pytest.raises(ucsim.NoSolutionError, match=r"period 49 .* 10000 MW short .*; an earlier period may fail too"):
        ucsim.plan(case)
