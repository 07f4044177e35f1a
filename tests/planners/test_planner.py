"""`ucsim plan`, against published optima, the MILP and the validator."""

import json
import signal

import numpy as np
import pytest
from support import CASES, IMBALANCE, checked_plan, document, make_case, random_unit, seeds, unit

import ucsim
from ucsim.agents.scheduling.thermal_agents import ThermalAgents

METHODS = ["bundle", "milp"]


def test_the_ten_unit_optimum():
    assert checked_plan(CASES / "kazarlis10.json", "milp", gap=0).cost == pytest.approx(563937.7, abs=0.05)
    plan = checked_plan(CASES / "kazarlis10.json", gap=1e-3)
    assert plan.lower_bound <= 563937.7 <= plan.cost + 0.05 <= 563937.7 * 1.001


def random_plan_case(seed):
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(1, 9))
    units = {
        f"G{i}": random_unit(rng, rng.random() < 0.2, varying_periods=periods * (rng.random() < 0.2)) for i in range(6)
    }
    start = sum(generator["power_output_t0"] for generator in units.values())
    demand = (start + 20 + rng.normal(5, 20, periods).cumsum()).clip(10)
    wind = {
        "wind": {
            "power_output_minimum": [0] * periods,
            "power_output_maximum": rng.uniform(0, 30, periods).tolist(),
        }
    }
    extras = {"imbalance": IMBALANCE} if seed % 3 == 0 else {}
    reserves = (0.08 * demand * (seed % 2)).tolist()
    return make_case(
        demand.tolist(),
        units,
        reserves=reserves,
        renewable_generators=wind,
        period_hours=rng.choice([0.5, 1]),
        **extras,
    )


@pytest.mark.parametrize("seed", seeds(15, 60))
def test_the_methods_agree_on_random_cases(seed):
    case = random_plan_case(seed)
    try:
        optimum = checked_plan(case, "milp", gap=0).cost
    except ucsim.NoSolutionError:
        with pytest.raises(ucsim.NoSolutionError, match="infeasible"):
            ucsim.plan(case)
        return
    for gap in (0.05, 1e-4):
        plan = checked_plan(case, gap=gap)
        assert plan.lower_bound <= optimum * (1 + 1e-7)
        assert plan.status == "solved"
        assert plan.gap <= gap


@pytest.mark.parametrize("heuristic", ["cti", "ctd", "dive", "recombine"])
def test_each_heuristic_alone_finds_a_good_plan(heuristic):
    plan = checked_plan("pglib:rts_gmlc/2020-07-06", gap=0.03, heuristic=heuristic)
    assert {step["stage"] for step in plan.details["log"]} == {"bundle", "heuristic"}
    assert plan.lower_bound <= 3_729_194.92  # a plan that Egret found
    assert plan.cost >= 3_728_409.41  # the bound that it proved


@pytest.mark.parametrize("method", METHODS)
class TestPitfalls:
    def test_a_horizon_shorter_than_the_minimum_times(self, method):
        assert checked_plan(make_case([80], {"G": unit(time_up_minimum=9, time_down_minimum=9)}), method).cost == 800

    def test_half_hours(self, method):
        case = make_case([100, 100], {"G": unit(startup=[{"lag": 1, "cost": 50}])}, period_hours=0.5)
        assert checked_plan(case, method).cost == pytest.approx(1050)

    def test_the_start_up_limit_binds(self, method):
        case = make_case([80, 80], {"G": unit(ramp_startup_limit=30), "dear": unit(price=99)})
        assert checked_plan(case, method).schedule["units"]["G"]["mw"] == pytest.approx([30, 80])

    def test_renewables_are_curtailed(self, method):
        wind = {"wind": {"power_output_minimum": [0], "power_output_maximum": [90]}}
        assert checked_plan(make_case([50], {"G": unit()}, renewable_generators=wind), method).schedule[
            "renewables"
        ] == {"wind": [pytest.approx(50)]}

    @pytest.mark.parametrize(
        ("demand", "reserves", "words"),
        [
            ([50, 130], [0, 0], "period 1 the fleet is 30 MW short"),
            ([95, 50], [12, 0], "period 0 the fleet is 7 MW short"),
            ([50, 5], [0, 0], "period 1"),
        ],
    )
    def test_infeasible_cases_name_the_period(self, cli, saved, method, demand, reserves, words):
        code, out, err = cli(
            "plan", saved(document(demand, {"G": unit(20)}, reserves=reserves)), "--method", method, "--json"
        )
        assert (code, out) == (3, "")
        assert words in err


def test_a_time_limit_that_leaves_no_plan_says_so(cli):
    code, out, err = cli("plan", "pglib:rts_gmlc/2020-01-27", "--method", "milp", "--time-limit", 1e-3, "--json")
    assert (code, out) == (3, "")
    assert "no feasible schedule was found (time limit)" in err


def test_ctrl_c_returns_the_best_plan_so_far(monkeypatch):
    answer, calls = ThermalAgents.answer, []

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == 12:
            signal.raise_signal(signal.SIGINT)
        return answer(*arguments)

    monkeypatch.setattr(ThermalAgents, "answer", interrupting)
    plan = checked_plan("pglib:rts_gmlc/2020-07-06", gap=0)
    assert (plan.status, plan.details["oracle_calls"]) == ("interrupted", 12)


def test_the_json_is_a_schedule(cli, saved):
    code, out, _ = cli("plan", CASES / "kazarlis10.json", "--gap", 0.05, "--json")
    plan = json.loads(out)
    assert code == 0
    assert plan["gap"] == pytest.approx(1 - plan["lower_bound"] / plan["cost"])
    assert len(plan["prices"]["energy"]) == len(plan["prices"]["reserve"]) == 24
    assert cli("check", CASES / "kazarlis10.json", saved(out, "plan.json"))[0] == 0
