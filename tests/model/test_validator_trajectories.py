"""The validator on start notice, priced reserve and trajectories on a network, with schedules worked out by hand."""

import json

import pytest
from support import IMBALANCE, make_case, unit

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate


def running(mw, **extras):
    return {"on": [value > 0 for value in mw], "mw": mw} | extras


def unit_verdict(changes, given, is_trajectory, **extras):
    case = make_case(given["mw"], {"G": unit(10, **changes)}, **extras)
    return validate(case, Schedule(units={"G": given}, demand=given["mw"] if is_trajectory else None))


def assert_only(verdict, words):
    """With no words, that nothing is wrong."""
    assert [words in violation for violation in verdict.violations] == [True] * bool(words), verdict.violations


NOTICE = {"start_notice": 2}
PENDING = NOTICE | {"start_pending_t0": 2}
MUST_RUN = {"must_run": 1, "output": 50}
OUT_IN_1 = {"maximum": [100, 0, 100, 100, 100]}


@pytest.mark.parametrize("is_trajectory", [False, True])
@pytest.mark.parametrize(
    ("changes", "mw", "words"),
    [
        (NOTICE, [0, 0, 50], ""),
        (NOTICE, [0, 50, 50], "before the first period"),
        (NOTICE | {"output": 50}, [0, 0, 0, 50], ""),
        (NOTICE | {"output": 50}, [0, 0, 50, 50], "in period 0, before it had stopped"),
        (NOTICE, [0, 0, 50, 0, 0, 0, 50], ""),
        (NOTICE, [0, 0, 50, 0, 0, 50, 50], "in period 3, before it had stopped"),
        (PENDING, [0, 50, 0], ""),
        (PENDING, [0], ""),
        (PENDING, [50, 50, 0], "before the first period"),
        (PENDING, [0, 0, 50], "its start is pending"),
        (NOTICE | {"must_run": 1}, [0, 0, 50], ""),
        (NOTICE | {"must_run": 1}, [0, 0, 0], "period 2: off, but it must run"),
        (NOTICE | MUST_RUN | {"period_limits": OUT_IN_1}, [50, 0, 0, 0, 50], ""),
        (NOTICE | MUST_RUN | {"period_limits": OUT_IN_1}, [50, 0, 0, 0, 0], "period 4: off, but it must run"),
    ],
)
def test_notice(changes, mw, words, is_trajectory):
    assert_only(unit_verdict(changes, running(mw), is_trajectory), words)


@pytest.mark.parametrize(
    ("changes", "mw", "available", "words"),
    [
        (NOTICE, [0, 0, 0, 0, 50], [0, 1, 1, 1, 1], ""),
        (NOTICE, [0, 0, 0, 50, 50], [0, 1, 1, 1, 1], "before its outage was over"),
        (NOTICE, [0, 0, 0, 50, 50], [1, 0, 1, 1, 1], "before its outage was over"),
        (PENDING, [0, 0, 0], [1, 0, 1], ""),
        (NOTICE | {"start_notice": 3, "start_pending_t0": 3}, [0, 0, 0], [0, 1, 1], ""),
        (NOTICE | {"start_notice": 3, "start_pending_t0": 3}, [0, 0, 50], [0, 1, 1], "before the first period"),
        (NOTICE | MUST_RUN, [0, 0, 0, 0, 50], [0, 1, 1, 1, 1], ""),
        (NOTICE | MUST_RUN, [0, 0, 0, 0, 0], [0, 1, 1, 1, 1], "period 4: off, but it must run"),
    ],
)
def test_an_order_waits_for_a_repair_and_lapses_at_a_failure(changes, mw, available, words):
    assert_only(unit_verdict(changes, running(mw, available=available), True), words)


@pytest.mark.parametrize(
    ("changes", "limits", "words"),
    [
        ({}, {}, "period 2: off, but it must run"),
        ({"ramp_startup_limit": 30}, {"minimum": [10, 10, 40, 10, 10]}, ""),
        ({"ramp_startup_limit": 40}, {"minimum": [10, 10, 40, 10, 10]}, "period 2: off, but it must run"),
        ({}, {"minimum": [10, 10, 90, 10, 10], "maximum": [100, 0, 100, 50, 100], "ramp_down": [99, 99, 9, 9, 9]}, ""),
    ],
    ids=["free to restart", "it cannot reach the minimum", "it just can", "it could not ramp down in time"],
)
def test_a_must_run_unit_waits_while_its_limits_forbid_a_restart(changes, limits, words):
    changes = MUST_RUN | changes | {"period_limits": OUT_IN_1 | limits}
    assert_only(unit_verdict(changes, running([50, 0, 0, 20, 20]), False), words)


PRICED = {"imbalance": IMBALANCE | {"reserve": [{"mw": 4, "cost": 5}, {"cost": 50}]}, "period_hours": 0.5}


@pytest.mark.parametrize("is_trajectory", [False, True])
@pytest.mark.parametrize(("held", "per_hour"), [(25, 0), (17, 3 * 5), (10, 4 * 5 + 6 * 50)])
def test_missing_reserve_is_paid_tier_by_tier(held, per_hour, is_trajectory):
    verdict = unit_verdict({"price": 0}, running([50], reserve=[held]), is_trajectory, reserves=[20], **PRICED)
    assert (verdict.violations, verdict.cost) == ([], pytest.approx(0.5 * per_hour))


def test_without_a_price_reserve_binds_plans_only():
    given = running([50], reserve=[10])
    assert_only(unit_verdict({}, given, False, reserves=[20]), "10 MW of 20 MW required")
    assert_only(unit_verdict({}, given, True, reserves=[20]), "")


@pytest.mark.parametrize(
    ("changes", "reserve", "in_plan", "in_trajectory"),
    [
        ({"ramp_shutdown_limit": 55}, 10, "shut-down limit", ""),
        ({"ramp_shutdown_limit": 45}, 0, "shut-down limit", "shut-down limit"),
        ({"ramp_startup_limit": 55}, 10, "start-up limit", "start-up limit"),
        ({"output": 45, "ramp_up_limit": 10}, 10, "ramp up", "ramp up"),
        ({"ramp_down_limit": 45, "period_limits": {"maximum": [100, 0]}}, 5, "", ""),
        ({"ramp_down_limit": 45, "period_limits": {"maximum": [100, 0]}}, 6, "", "later period_limits"),
        ({"ramp_down_limit": 45, "period_limits": {"maximum": [100, 20]}}, 15, "", ""),
        ({"ramp_down_limit": 45, "period_limits": {"maximum": [100, 20]}}, 16, "", "later period_limits"),
    ],
)
def test_what_caps_a_units_reserve(changes, reserve, in_plan, in_trajectory):
    given = running([50, 0], reserve=[reserve, 0])
    assert_only(unit_verdict(changes, given, False), in_plan)
    assert_only(unit_verdict(changes, given, True), in_trajectory)


def network_case(limit=100, emergency=None):
    """The forecast is 10 MW. The short line carries three quarters of what goes from near to far."""
    lines = {
        "short": {"from_bus": "far", "to_bus": "near", "reactance": 1, "limit": limit, "emergency_limit": emergency},
        "long": {"from_bus": "near", "to_bus": "far", "reactance": 3, "limit": 100},
    }
    buses = {"near": {"load": 1}, "far": {"load": 4}, "isle": {"load": 1}}
    network = {"buses": buses, "lines": lines, "secure": emergency is not None}
    return make_case([10], {"G": unit(price=0, bus="near")}, network=network, imbalance=IMBALANCE)


def trajectory(mw=50, shed=(0, 0, 10), **extras):
    buses = {name: {"shed": [lost], "dump": [0]} for name, lost in zip(("near", "far", "isle"), shed, strict=True)}
    return {"units": {"G": running([mw])}, "demand": [60], "buses": buses} | extras


@pytest.mark.parametrize(
    ("lines", "changes", "words"),
    [
        ({"limit": 30, "emergency": 40}, {}, ""),
        ({"limit": 29}, {}, "30 MW is above its limit"),
        ({"emergency": 39}, {}, "after the loss of 'long'"),
        ({"limit": 29}, {"mw": 48, "shed": (0, 2, 10)}, ""),
        ({}, {"shed": (0, 0, 9)}, "the island of bus 'isle' is out of balance"),
        ({}, {"mw": 39, "shed": (11, 0, 10)}, "its load of 10"),
        ({}, {"line_flows": {"short": [-30], "long": [10]}}, ""),
        ({}, {"line_flows": {"short": [30], "long": [10]}}, "given as 30 MW, but is -30 MW"),
        ({}, {"line_flows": {"short": [-30]}}, "line 'long' is missing"),
        ({}, {"line_flows": {"short": [-30], "long": [10, 10]}}, "line 'long' has 2 periods"),
    ],
)
def test_a_trajectory_on_a_network(lines, changes, words):
    assert_only(validate(network_case(**lines), Schedule.model_validate(trajectory(**changes))), words)


def test_a_stored_run_with_no_buses_is_checked_on_one_bus_and_check_says_so(cli, saved):
    case = saved(network_case(limit=30).model_dump_json())
    one_bus = saved({"units": {"G": running([60])}, "demand": [60], "cost": 0, "policy": "dadp"}, "one-bus.json")
    code, out, _ = cli("check", case, one_bus)
    assert (code, "a run on one bus" in out) == (0, True)
    assert "a run on one bus" in json.loads(cli("check", case, one_bus, "--json")[1])["remarks"][0]
    code, out, _ = cli("check", case, saved(trajectory(cost=1500), "network.json"))
    assert (code, "one bus" in out) == (0, False)


@pytest.mark.parametrize(
    ("marks", "is_checked"),
    [({}, True), ({"policy": "mine", "on_network": True}, True), ({"policy": "mine"}, False)],
    ids=["a user's own", "stored, less its flows", "stored by a run on one bus"],
)
def test_lines_are_checked_in_a_trajectory_that_holds_no_flows(marks, is_checked):
    line = {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 30}
    network = {"buses": {"a": {}, "b": {"load": 1}}, "lines": {"ab": line}}
    case = make_case([50], {"G": unit(10, bus="a")}, network=network)
    verdict = validate(case, Schedule(units={"G": running([50])}, demand=[50], **marks))
    assert_only(verdict, "50 MW is above its limit of 30 MW" * is_checked)
