"""Among equal costs, a plan keeps its water."""

import json

import numpy as np
import pytest
from support import CASES, checked_plan

import ucsim


def lake_case(lake=(), below=None, **extras):
    content = json.loads((CASES / "faults/lake-spilt-for-nothing.json").read_text()) | extras
    reservoirs = content["hydro_valleys"]["v"]["reservoirs"]
    reservoirs["lake"] |= dict(lake)
    if below:
        reservoirs["lake"]["downstream"], reservoirs["below"] = "below", below
    return ucsim.Case.model_validate(content)


def levels(plan):
    return plan.schedule["valleys"]["v"]["reservoirs"]["lake"]["volume"]


@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ({}, [130, 160, 190]),
        ({"lake": {"volume_maximum": 150}}, [130, 150, 150]),
        ({"lake": {"volume_maximum": 150, "water_value": 5}}, [130, 150, 150]),
        ({"lake": {"turbine": [{"flow": 20, "mw": 20}], "discrete": True}}, [130, 160, 190]),
        ({"below": {"volume_maximum": 900, "volume_t0": 0, "turbine": []}}, [130, 160, 190]),
        (
            {"renewable_generators": {"w": {"power_output_minimum": [0] * 3, "power_output_maximum": [15] * 3}}},
            [145, 190, 235],
        ),
    ],
)
def test_a_lake_is_not_emptied_for_nothing(method, changes, kept):
    assert levels(checked_plan(lake_case(**changes), method)) == pytest.approx(kept)


def test_a_two_stage_plan_spills_nothing_either():
    plan = checked_plan(lake_case(), two_stage=ucsim.TwoStage(scenarios=2, recourse=1))
    assert np.allclose(plan.schedule["valleys"]["v"]["reservoirs"]["lake"]["spill"], 0)


def test_water_that_is_worth_more_below_still_goes_there():
    plan = checked_plan(lake_case(below={"volume_maximum": 900, "volume_t0": 0, "turbine": [], "water_value": 1e-3}))
    assert levels(plan)[-1] == pytest.approx(0, abs=1e-6)
