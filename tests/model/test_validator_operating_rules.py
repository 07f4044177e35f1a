"""The keys of the operating rules and flow limits: what a case refuses, and the breaks that the validator catches."""

import pytest
from pydantic import ValidationError
from support import IMBALANCE, make_case, unit

from ucsim import InputError, load_case
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate

CURVES = {"startup_curve": [5, 10], "shutdown_curve": [8]}
FREE = {key: [{"cost": 0}] for key in IMBALANCE}


def verdict(rules, on, mw, output=None, **more):
    case = make_case([0] * len(mw), {"G": unit(20, 100, 10, output, **rules)}, period_hours=6, imbalance=FREE)
    return validate(case, Schedule.model_validate({"units": {"G": {"on": list(map(int, on)), "mw": mw} | more}}))


@pytest.mark.parametrize(
    ("rules", "on", "lawful", "broken", "message"),
    [
        ({"forbidden_ranges": [[40, 60]]}, "11", [40, 60], [40, 59], "period 1: output is 59 MW, inside the forbidden"),
        (
            {"modulation": {"hold_hours": 12}},
            "1111",
            [30, 40, 40, 50],
            [30, 40, 50, 50],
            "period 2: output changes 6 h",
        ),
        (
            {"modulation": {"changes_per_day": 1}},
            "11111",
            [30, 30, 30, 40, 50],
            [30, 30, 40, 50, 50],
            "period 3: this is change number 2",
        ),
        (
            CURVES,
            "00100",
            [5, 10, 50, 8, 0],
            [5, 0, 50, 8, 0],
            "period 1: output is 0 MW, but its startup_curve has 10",
        ),
        (
            CURVES,
            "00100",
            [5, 10, 50, 8, 0],
            [5, 10, 50, 7, 0],
            "period 3: output is 7 MW, but its shutdown_curve has 8",
        ),
        (CURVES, "00100", [5, 10, 50, 8, 0], [5, 10, 50, 8, 5], "period 4: output is 5 MW, but it is off"),
    ],
)
def test_a_wrong_output_is_caught(rules, on, lawful, broken, message):
    assert verdict(rules, on, lawful).violations == []
    (violation,) = verdict(rules, on, broken).violations
    assert message in violation


@pytest.mark.parametrize(
    ("rules", "on", "mw", "message"),
    [
        ({"starts_per_day": 1}, "1010", [50, 0, 50, 0], "period 2: this is start number 2 of the day"),
        (CURVES, "01", [10, 50], "startup_curve of 2 periods the order would have come before the first period"),
        (
            CURVES,
            "001001",
            [5, 10, 50, 5, 10, 50],
            "period 3: its startup_curve falls in a period in which it is still",
        ),
        (
            {"shutdown_curve": [8, 4]},
            "101",
            [50, 8, 50],
            "period 2: its shutdown_curve falls in a period in which it is on",
        ),
        (CURVES | {"period_limits": {"maximum": [0, 100, 100]}}, "001", [5, 10, 50], "above the period's maximum of 0"),
    ],
)
def test_a_wrong_commitment_is_caught(rules, on, mw, message):
    (violation,) = verdict(rules, on, mw).violations
    assert message in violation


def test_days_count_from_the_start_and_the_initial_output_counts_for_a_change():
    assert verdict({"starts_per_day": 1}, "00101", [0, 0, 50, 0, 50]).violations == []
    assert len(verdict({"modulation": {"changes_per_day": 0}}, "1", [50], output=60).violations) == 1


def test_a_curve_costs_the_average_at_the_minimum():
    points = [{"mw": 20, "cost": 300}, {"mw": 100, "cost": 1100}]
    assert verdict(CURVES | {"piecewise_production": points}, "0010", [5, 10, 20, 8]).cost == 6 * (300 + 23 * 15)


def test_a_failure_ends_a_curve():
    assert verdict(CURVES, "000", [0, 5, 0], available=[1, 1, 0]).violations == []
    assert verdict(CURVES, "00", [0, 0], output=50, available=[0, 1]).violations == []
    assert len(verdict(CURVES, "000", [0, 10, 0], available=[1, 1, 0]).violations) == 1


def lake_case(limits, **lake):
    lake = {
        "volume_maximum": 99,
        "volume_t0": 50,
        "turbine": [{"flow": 9, "mw": 9}],
        "pump": {"flow": 9, "mw": 9},
    } | lake
    valleys = {"V": {"reservoirs": {"lake": lake | {"flow_limits": limits}}}}
    return make_case([0, 0], {"G": unit()}, hydro_valleys=valleys, imbalance=FREE)


@pytest.mark.parametrize("flow", ["turbine", "pump", "spill"])
@pytest.mark.parametrize("ends", [{"minimum": [2, 4]}, {"maximum": [4, 2]}], ids=str)
def test_a_flow_outside_its_limits_is_caught(flow, ends):
    lake = {"turbine": [3, 3], "pump": [3, 3], "spill": [3, 3], "volume": [47, 44]}
    schedule = {
        "units": {"G": {"on": [0, 0], "mw": [0, 0]}},
        "valleys": {"V": {"mw": [0, 0], "reservoirs": {"lake": lake}}},
    }
    (violation,) = validate(lake_case({flow: ends}), Schedule.model_validate(schedule)).violations
    assert f"period 1: the {flow} flow 3 is outside its flow_limits" in violation


def test_a_series_of_flow_limits_is_repeated_with_the_case():
    lake = (
        load_case(lake_case({"spill": {"minimum": 1, "maximum": [4, 2]}}), hours=3)
        .hydro_valleys["V"]
        .reservoirs["lake"]
    )
    assert lake.flow_limits.spill.model_dump() == {"minimum": 1, "maximum": (4, 2, 4)}


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"forbidden_ranges": [[60, 40]]}, "low end is not below its high end"),
        ({"forbidden_ranges": [[10, 40]]}, "reaches outside the limits 20 to 100"),
        ({"forbidden_ranges": [[50, 70], [30, 60]]}, "overlap from 50 to 60"),
        ({"modulation": {}}, "modulation limits nothing"),
        ({"startup_curve": [120]}, "startup_curve has 120 MW, above power_output_maximum"),
        ({"low": 0, "shutdown_curve": [1]}, "power_output_minimum must be above 0"),
        ({"must_run": True, "starts_per_day": 1}, "cannot keep starts_per_day"),
        ({"starts_per_day": 0, "start_notice": 1, "start_pending_t0": 1}, "starts_per_day is 0, but start_pending_t0"),
        ({"must_run": True, "shutdown_curve": [5], "period_limits": {"maximum": [0]}}, "no time for a shutdown_curve"),
    ],
)
def test_rules_that_make_no_sense_are_refused(rules, message):
    with pytest.raises(ValidationError, match=message):
        make_case([0], {"G": unit(**{"low": 20} | rules)})


@pytest.mark.parametrize(
    ("limits", "lake", "message"),
    [
        ({"spill": {"minimum": [1, 5], "maximum": 3}}, {}, "spill in period 1: the minimum 5 is above the maximum 3"),
        ({"pump": {"minimum": 1}}, {"pump": None}, "above the pump's most, 0"),
        ({"turbine": {"minimum": 2, "maximum": 5}}, {"discrete": True}, "no point from 2 to 5"),
        ({"turbine": {"maximum": [1]}}, {}, "flow_limits.turbine.maximum has 1 entries, but time_periods is 2"),
    ],
)
def test_flow_limits_that_make_no_sense_are_refused(limits, lake, message):
    with pytest.raises(ValidationError, match=message):
        lake_case(limits, **lake)


@pytest.mark.parametrize(("flow", "place"), [(-1, "minimum"), ([1, -1], r"minimum\[1\]")])
def test_a_wrong_flow_is_named_by_its_place_in_the_file(saved, flow, place):
    content = lake_case({"spill": {"minimum": 1}}).model_dump(mode="json", exclude_defaults=True)
    (valley,) = content["hydro_valleys"].values()
    valley["reservoirs"]["lake"]["flow_limits"]["spill"]["minimum"] = flow
    with pytest.raises(InputError, match=rf"spill\.{place}: should be greater than or equal to 0, got -1$"):
        load_case(saved(content))
