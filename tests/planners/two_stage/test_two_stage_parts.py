"""Two-stage plans with a network, notice and priced reserve."""

import numpy as np
import pytest
from mixed_cases import mixed_case
from reference_milp import optimum
from support import checked_plan, make_case, unit

import ucsim
from ucsim.formulation.problem import Problem
from ucsim.planners.two_stage import proof

PRICES = {"shortage": [{"cost": 500}], "surplus": [{"cost": 20}]}


def chain(levels):
    """Two equally likely states. The first period shows which, and it then stays."""
    transition = [[[0.5, 0.5]] * 2] + [[[1, 0], [0, 1]]] * (len(levels) - 1)
    return {"levels": levels, "transition": transition, "initial_state": 0}


def scenarios_of(tmp_path, rows):
    np.savetxt(file := tmp_path / "scenarios.csv", rows, delimiter=",")
    return ucsim.TwoStage(file=file, recourse=1)


@pytest.mark.parametrize("seed", range(5))
def test_with_the_forecast_as_the_only_scenario_it_pays_the_optimum_twice(seed, tmp_path):
    case = mixed_case(seed, parts=("network", "reserve", "notice"))
    plan = checked_plan(case, two_stage=scenarios_of(tmp_path, [case.demand]), gap=1e-3, workers=0)
    twice = 2 * optimum(case)
    assert plan.lower_bound <= twice * (1 + 1e-6)
    assert twice * (1 - 1e-6) <= plan.details["two_stage"]["objective"] <= twice * (1 + 1.1e-3)


def test_the_cuts_alone_price_each_scenarios_wind_behind_its_line(monkeypatch):
    """The line takes 30 of the wind's 90 MW in one scenario, and all of its 10 MW in the other."""
    monkeypatch.setattr(proof, "_EXTENSIVE_UNIT_PERIODS", 0)
    line = {"from_bus": "hill", "to_bus": "town", "reactance": 1, "limit": 30}
    farm = {"power_output_minimum": [0, 0], "power_output_maximum": [0, 50], "levels": [[0, 0], [10, 90]]}
    case = make_case(
        [100, 100],
        {"G": unit(output=50, bus="town")},
        renewable_generators={"W": farm | {"bus": "hill"}},
        network={"buses": {"hill": {}, "town": {"load": 1}}, "lines": {"L": line}},
        demand_chain=chain([[100, 100]] * 2),
        imbalance=PRICES,
    )
    options = ucsim.TwoStage(40, recourse=1)
    calm = options.job(case, Problem.of(case)).stages.scenarios.probability[0]
    plan = checked_plan(case, two_stage=options, gap=1e-3, workers=0)
    objective = 10 * (100 + 70) + 10 * (100 + calm * 90 + (1 - calm) * 70)
    assert 0 < calm < 1
    assert (plan.lower_bound, plan.details["two_stage"]["objective"]) == pytest.approx((objective,) * 2, rel=1e-3)
    assert plan.schedule["line_flows"]["L"] == pytest.approx([0, 30])


@pytest.mark.parametrize(("notice", "starts_paid"), [(0, 0.5), (1, 2)])
def test_a_start_within_its_notice_of_the_recourse_time_is_the_first_stages(notice, starts_paid, tmp_path):
    """Only one scenario needs the spare unit. With notice, the first stage and both scenarios pay for its start."""
    spare = unit(price=11, startup=[{"lag": 1, "cost": 300}], start_notice=notice)
    case = make_case([50, 50], {"base": unit(high=50, output=50), "spare": spare}, imbalance=PRICES)
    plan = checked_plan(case, two_stage=scenarios_of(tmp_path, [[50, 50], [50, 90]]), gap=1e-4, workers=0)
    assert plan.details["two_stage"]["objective"] == pytest.approx(2000 + 0.5 * 40 * 11 + 300 * starts_paid)
