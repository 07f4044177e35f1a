"""Operating rules and flow limits in every planner, against an independent MILP."""

import numpy as np
import pytest
from reference_milp import optimum
from ruled_cases import ruled_case
from support import checked_plan, make_case, unit

import ucsim
from ucsim.errors import NoSolutionError
from ucsim.model.horizon import over_periods
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.scenarios.builtin.french import french_case


def plannable(seed):
    """The reference knows no planned outage of a unit that must run."""
    content = ruled_case(seed, periods=5, parts=None if seed % 2 else ("valley", "reserve")).model_dump()
    for record in content["thermal_generators"].values():
        record["must_run"] = record["must_run"] and not record["period_limits"]
    return ucsim.Case.model_validate(content)


@pytest.mark.parametrize("seed", range(6))
def test_every_method_finds_the_optimum(seed):
    case = plannable(seed)
    best = optimum(case)
    for method in ("milp", "bundle", "space-time"):
        plan = checked_plan(case, method, gap=0, workers=0)
        assert (plan.cost, plan.lower_bound) == pytest.approx((best, best), rel=1e-5), method


@pytest.mark.parametrize("seed", [0, 3])
def test_a_two_stage_plan_keeps_the_rules(seed):
    plan = checked_plan(plannable(seed), gap=0.02, workers=0, two_stage=ucsim.TwoStage(scenarios=2, recourse=2))
    assert plan.status == "solved"


def test_a_capped_spill_is_not_hidden_in_a_turbine():
    """The water must pass and its power is a surplus. Below its curve, the turbine would give only 15 MW."""
    points = [{"flow": 20, "mw": 20}, {"flow": 40, "mw": 25}]
    lake = {
        "volume_maximum": 0,
        "volume_t0": 0,
        "inflow": [35],
        "turbine": points,
        "flow_limits": {"spill": {"maximum": 5}},
    }
    imbalance = {"shortage": [{"cost": 100}], "surplus": [{"cost": 10}]}
    case = make_case([0], {"G": unit()}, hydro_valleys={"V": {"reservoirs": {"lake": lake}}}, imbalance=imbalance)
    for method in ("milp", "bundle"):
        assert checked_plan(case, method, gap=0, workers=0).cost == pytest.approx(225)


def test_a_unit_that_its_rules_leave_no_schedule_is_named():
    rules = {"must_run": True, "modulation": {"changes_per_day": 0}, "period_limits": {"maximum": [100, 100, 40, 100]}}
    with pytest.raises(NoSolutionError, match="unit 'G' cannot keep its limits in period 2: its operating rules"):
        ucsim.plan(make_case([50] * 4, {"G": unit(output=50, **rules), "other": unit()}), workers=0)


def test_a_valley_that_cannot_keep_its_flows_is_named():
    lake = {"volume_maximum": 10, "volume_t0": 10, "flow_limits": {"spill": {"minimum": 4}}}
    with pytest.raises(NoSolutionError, match="valley 'V': its flow_limits cannot be kept: by period 2"):
        ucsim.plan(make_case([50] * 4, {"G": unit()}, hydro_valleys={"V": {"reservoirs": {"lake": lake}}}), workers=0)


def test_a_curve_can_serve_demand_that_nothing_else_can():
    case = make_case([30, 50], {"G": unit(40, startup_curve=[30])})
    assert checked_plan(case, workers=0).schedule["units"]["G"]["mw"] == [30, 50]
    with pytest.raises(NoSolutionError, match=r"period 0.*its startup_curve takes 1 periods"):
        ucsim.plan(case.model_copy(update={"demand": (35, 50)}), workers=0)


def test_the_french_fleet_is_planned_without_a_search():
    case = over_periods(french_case(share=0.25), range(48))
    plan = checked_plan(case, "bundle", workers=0)
    assert plan.gap <= 0.01 and "search" not in {step["stage"] for step in plan.details["log"]}
    # The rules bind: the plan for the same fleet without them breaks each kind that shapes a reactor's output.
    free = {"forbidden_ranges": (), "modulation": None}
    units = {name: each.model_copy(update=free) for name, each in case.thermal_generators.items()}
    relaxed = ucsim.plan(case.model_copy(update={"thermal_generators": units}), workers=0)
    broken = " ".join(validate(case, Schedule.model_validate(relaxed.to_dict())).violations)
    assert "hold_hours" in broken and "forbidden range" in broken
    assert np.isclose(relaxed.cost, plan.cost, rtol=0.02)
