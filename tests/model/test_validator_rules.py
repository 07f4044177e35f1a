"""The validator's rules on outages, plants and buses, and each term of its cost, on schedules worked out by hand."""

import pytest
from support import IMBALANCE, make_case, unit

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate


def running(mw, **extras):
    return {"on": [value > 0 for value in mw], "mw": mw} | extras


def unit_verdict(changes, given, **extras):
    case = make_case(given["mw"], {"G": unit(10, **changes)}, **extras)
    return validate(case, Schedule(units={"G": given}))


def assert_only(verdict, words):
    """With no words, that nothing is wrong."""
    assert [words in violation for violation in verdict.violations] == [True] * bool(words), verdict.violations


@pytest.mark.parametrize(
    ("changes", "given", "words"),
    [
        ({}, running([50], on=[0]), "above the maximum of 0"),
        ({}, running([0], reserve=[5]), "above the maximum of 0"),
        ({}, running([95], reserve=[6]), "above the maximum of 100"),
        ({}, running([100.01]), "above the maximum of 100"),
        ({"period_limits": {"minimum": [10, 60]}}, running([50, 50]), "minimum of 60"),
        ({"period_limits": {"ramp_up": [90, 5]}}, running([50, 56]), "ramp up of 5"),
        ({"period_limits": {"ramp_down": [90, 5]}}, running([50, 44]), "ramp down of 5"),
        ({"output": 50, "time_up_t0": 1, "time_up_minimum": 3}, running([50, 0]), "minimum up"),
        ({"output": 50, "time_up_t0": 1, "time_up_minimum": 3}, running([50, 50, 0]), ""),
        ({"output": 50, "time_down_minimum": 2}, running([0, 50]), "minimum down"),
        ({"output": 50, "time_down_minimum": 2}, running([0, 0, 50]), ""),
        ({}, running([0, 50], available=[1, 0]), "on outage"),
        ({}, running([0, 50], available=[0, 1]), "on outage"),
        ({"time_up_minimum": 3, "ramp_shutdown_limit": 10}, running([50, 0], available=[1, 0]), ""),
        ({"must_run": 1, "time_down_minimum": 3}, running([50, 0, 0, 0], available=[1, 0, 1, 1]), ""),
        ({"must_run": 1, "time_down_minimum": 2}, running([50, 0, 0, 0], available=[1, 0, 1, 1]), "must run"),
    ],
)
def test_a_unit(changes, given, words):
    assert_only(unit_verdict(changes, given), words)


TIERS = [{"lag": 2, "cost": 7}, {"lag": 3, "cost": 70}]
BENT = [{"mw": 10, "cost": 100}, {"mw": 50, "cost": 300}, {"mw": 100, "cost": 800}]


@pytest.mark.parametrize(
    ("changes", "mw", "fuel", "starts"),
    [
        ({"piecewise_production": BENT}, [10, 30, 0, 70], 100 + 200 + 500, 0),
        ({"piecewise_production": None, "quadratic_production": {"a": 2, "b": 3, "c": 5}}, [20, 0], 800 + 60 + 5, 0),
        ({"startup": TIERS, "output": 10}, [0, 10], 100, 7),
        ({"startup": TIERS, "output": 10}, [0, 0, 10], 100, 7),
        ({"startup": TIERS, "output": 10}, [0, 0, 0, 10, 0, 10], 200, 70 + 7),
        ({"startup": TIERS, "time_down_t0": 2}, [0, 10], 100, 70),
    ],
)
def test_fuel_is_paid_by_the_hour_and_starts_by_their_tier(changes, mw, fuel, starts):
    assert unit_verdict(changes, running(mw), period_hours=0.5).cost == pytest.approx(0.5 * fuel + starts)


@pytest.mark.parametrize(("mw", "per_hour"), [(45, 5 * 150), (35, 10 * 150 + 5 * 600), (58, 8 * 20)])
def test_imbalance_is_paid_tier_by_tier(mw, per_hour):
    case = make_case([50], {"G": unit(price=0)}, imbalance=IMBALANCE, period_hours=0.5)
    assert validate(case, Schedule(units={"G": running([mw])})).cost == pytest.approx(0.5 * per_hour)


@pytest.mark.parametrize(
    ("mw", "wind", "band", "words"),
    [
        (40, 10, None, ""),
        (41, 10, None, "demand is 50"),
        (29, 21, None, "outside 5 to 20"),
        (46, 4, None, "outside 5 to 20"),
        (37, 10, 3, ""),
        (36, 10, 3, "demand is 50"),
    ],
)
def test_renewables_and_the_balance(mw, wind, band, words):
    farm = {"power_output_minimum": [5], "power_output_maximum": [20]}
    case = make_case([50], {"G": unit()}, renewable_generators={"wind": farm})
    assert_only(validate(case, Schedule(units={"G": running([mw])}, renewables={"wind": [wind]}, band_mw=band)), words)


@pytest.mark.parametrize(
    ("held", "charge", "discharge", "left", "words"),
    [
        (10, 10, 0, 14, ""),
        (10, 0, 6, 4, ""),
        (10, 10, 0, 15, "the flows leave 14"),
        (10, 15, 0, 16, "rating"),
        (10, 0, 9, 1, "rating"),
        (10, -5, 0, 8, "rating"),
        (10, 5, 2, 10, "at once"),
        (18, 10, 0, 22, "outside 0 to 20"),
        (5, 0, 6, -1, "outside 0 to 20"),
    ],
)
def test_storage(held, charge, discharge, left, words):
    store = {"energy_maximum": 20, "energy_t0": held, "charge_maximum": 10, "discharge_maximum": 8}
    store |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    case = make_case([50], {"G": unit()}, storage={"B": store}, period_hours=0.5)
    used = {"charge": [charge], "discharge": [discharge], "energy": [left]}
    assert_only(validate(case, Schedule(units={"G": running([50 + charge - discharge])}, storage={"B": used})), words)


def valley_verdict(changes, turbine=(6, 0), pump=(0, 2), spill=(0, 2), mw=(10, -6)):
    """Water takes a period from the lake to the pond. The volumes follow from the flows."""
    lake = {
        "volume_maximum": 30,
        "volume_t0": 20,
        "inflow": [2, 2],
        "water_value": 7,
        "downstream": "pond",
        "delay": 1,
        "in_transit": [4],
        "turbine": [{"flow": 4, "mw": 8}, {"flow": 8, "mw": 12}],
        "pump": {"flow": 2, "mw": 6},
    }
    reservoirs = {"lake": lake | changes, "pond": {"volume_maximum": 30, "volume_t0": 10, "water_value": 3}}
    case = make_case([50, 50], {"G": unit(price=0)}, hydro_valleys={"V": {"reservoirs": reservoirs}}, period_hours=0.5)
    above = [(2 + pump[t] - turbine[t] - spill[t]) / 2 for t in range(2)]
    below = [(4 - pump[0]) / 2, (turbine[0] + spill[0] - pump[1]) / 2]
    flows = {
        "lake": {"turbine": turbine, "pump": pump, "spill": spill, "volume": [20 + above[0], 20 + sum(above)]},
        "pond": dict.fromkeys(["turbine", "pump", "spill"], (0, 0)) | {"volume": [10 + below[0], 10 + sum(below)]},
    }
    units = {"G": running([50 - value for value in mw])}
    return validate(case, Schedule(units=units, valleys={"V": {"mw": mw, "reservoirs": flows}}))


@pytest.mark.parametrize(
    ("changes", "flows", "words"),
    [
        ({}, {}, ""),
        ({"volume_minimum": 18.5}, {}, "outside its limits"),
        ({"volume_maximum": 20.5}, {"turbine": (0, 4), "mw": (0, 2)}, "outside its limits"),
        ({"discrete": True}, {}, "operating points"),
        ({}, {"turbine": (9, 0), "mw": (12, -6)}, "turbine flow 9"),
        ({}, {"pump": (0, 3), "mw": (10, -9)}, "pump flow 3"),
        ({}, {"spill": (0, -1)}, "spill flow -1"),
        ({}, {"mw": (11, -6)}, "the flows give 10"),
        ({"inflow": [2, 0]}, {}, "the flows leave 18"),
    ],
)
def test_a_valley(changes, flows, words):
    assert_only(valley_verdict(changes, **flows), words)


def test_water_is_paid_for_wherever_it_is_used_up():
    """The lake loses 1 and the pond gains 4, while the water on its way falls from 2 to 1."""
    assert valley_verdict({}).cost == pytest.approx(7 * 1 - 3 * 4 + 3 * 1)


def two_buses(limit=100, emergency=None, **extras):
    """Of 60 MW, 15 are taken beside the unit. The short line carries three quarters of the rest."""
    lines = {
        "short": {"from_bus": "far", "to_bus": "near", "reactance": 1, "limit": limit, "emergency_limit": emergency},
        "long": {"from_bus": "near", "to_bus": "far", "reactance": 3, "limit": 100},
    }
    network = {"buses": {"near": {"load": 1}, "far": {"load": 3}}, "lines": lines, "secure": emergency is not None}
    return make_case([60], {"G": unit(price=0, bus="near")}, network=network, **extras)


@pytest.mark.parametrize(
    ("limit", "emergency", "words"),
    [(34, None, ""), (33, None, "33.75"), (34, 45, ""), (33, 45, "33.75"), (34, 44, "after the loss of 'long'")],
)
def test_lines(limit, emergency, words):
    assert_only(validate(two_buses(limit, emergency), Schedule(units={"G": running([60])})), words)


def bus_verdict(case, mw, shed, dump):
    buses = {name: {"shed": [shed[k]], "dump": [dump[k]]} for k, name in enumerate(("near", "far"))}
    return validate(case, Schedule(units={"G": running([mw])}, buses=buses))


@pytest.mark.parametrize(
    ("limit", "mw", "shed", "dump", "words"),
    [
        (30, 55, (0, 5), (0, 0), ""),
        (30, 55, (5, 0), (0, 0), "above its limit"),
        (99, 44, (16, 0), (0, 0), "its load of 15"),
        (99, 61, (-1, 0), (0, 0), "its load of 15"),
        (99, 59, (0, 0), (-1, 0), "negative"),
        (99, 55, (0, 4), (0, 0), "out of balance"),
    ],
)
def test_shedding_by_bus(limit, mw, shed, dump, words):
    assert_only(bus_verdict(two_buses(limit, imbalance=IMBALANCE), mw, shed, dump), words)


def test_shedding_and_dumping_do_not_cancel():
    assert bus_verdict(two_buses(imbalance=IMBALANCE), 60, (0, 5), (5, 0)).cost == pytest.approx(5 * 150 + 5 * 20)
    assert_only(bus_verdict(two_buses(), 60, (0, 5), (5, 0)), "no price")
