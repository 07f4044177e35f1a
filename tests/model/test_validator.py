"""Each rule can fail."""

import pytest
from support import document, make_case, unit

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate


def schedule(mw, reserve=None, **extras):
    return {"units": {"G": {"on": [int(value > 0) for value in mw], "mw": mw, "reserve": reserve}}} | extras


@pytest.mark.parametrize(
    ("changes", "mw", "reserve", "words"),
    [
        ({}, [50, 120], None, "period 1: output with reserve is 120 MW, above the maximum"),
        ({}, [50, 5], None, "below the minimum"),
        ({"ramp_up_limit": 45}, [50, 90], [0, 10], "ramp up"),
        ({"ramp_down_limit": 10}, [50, 30], None, "ramp down"),
        ({"ramp_startup_limit": 55}, [50, 50], [10, 0], "start-up limit"),
        ({"ramp_shutdown_limit": 55}, [50, 0], [10, 0], "shut-down limit"),
        ({"output": 90, "ramp_shutdown_limit": 55}, [0, 0], None, "period 0: last output"),
        ({"time_up_minimum": 2}, [50, 0], None, "minimum up"),
        ({"time_down_minimum": 12}, [0, 50], None, "minimum down"),
        ({"must_run": 1}, [50, 0], None, "must run"),
        ({}, [50, 50], [-1, 0], "negative"),
        ({"period_limits": {"maximum": [100, 40]}}, [50, 50], None, "maximum of 40"),
    ],
)
def test_unit_rules(changes, mw, reserve, words):
    (violation,) = validate(make_case(mw, {"G": unit(10, **changes)}), Schedule(**schedule(mw, reserve))).violations
    assert words in violation


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (schedule([49], [5]), "demand is 50"),
        (schedule([50], [4]), "reserve is 4"),
        (schedule([50], [5], cost=499), "costs 500"),
        (schedule([50, 50]), "2 periods"),
        ({"units": {}}, "missing"),
        (schedule([50], [5], renewables={"sun": [0]}), "not in the case"),
    ],
)
def test_system_rules(cli, saved, given, words):
    code, out, _ = cli("check", saved(document([50], {"G": unit()}, reserves=[5])), saved(given, "plan.json"))
    assert code == 1
    assert words in out
