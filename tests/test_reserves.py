"""Requirements of reserve and of output, on single hours whose answers are worked out by hand."""

import os
import subprocess

import efforts
import pytest
from baseline_support import SETTINGS, baseline, play
from support import UCSIM, certain, checked_plan, steady, unit

import ucsim
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate

UNITS = {"cheap": unit(10, output=50, ramp_up_limit=60, ramp_down_limit=60), "dear": unit(10, price=30)}
BATTERY = {"charge_maximum": 40, "discharge_maximum": 40, "energy_maximum": 30, "energy_t0": 25}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}
WIND = {"power_output_minimum": [0], "power_output_maximum": [60]}
WITH_BATTERY = {"cheap": 1, "dear": 1, "battery": 1}


def hour(demand, *requirements, **extras):
    named = {name: each | {"shortfall": [{"cost": 100}]} for name, each in zip("ab", requirements, strict=False)}
    return certain([demand], UNITS, requirements=named, **extras)


def up(needed, **changes):
    return {"of": "up", "needed": needed} | changes


HOURS = {
    "one unit has the room": (hour(50, up(15)), 500),
    "it ramps too slowly": (hour(50, up(15, minutes=10)), 400 + 300),
    "a MW serves one product": (hour(85, up(10), up(10)), 750 + 300),
    "the quick MW go to the quick product": (hour(50, up(10, minutes=10), up(40)), 500),
    "only the area's unit counts": (hour(50, up(15, providers={"dear": 1})), 400 + 300),
    "dumping makes room down": (hour(50, {"of": "down", "needed": 50}), 600 + 10 * 20),
    "a battery holds what it has": (hour(90, up(35, providers=WITH_BATTERY), storage={"battery": BATTERY}), 650),
    "and no more": (hour(90, up(40, providers=WITH_BATTERY), storage={"battery": BATTERY}), 550 + 300),
    "a cap on wind": (
        hour(50, {"of": "output", "needed": -20, "providers": {"wind": -1}}, renewable_generators={"wind": WIND}),
        300,
    ),
    "a floor on a unit": (hour(50, {"of": "output", "needed": 30, "providers": {"dear": 1}}), 200 + 900),
}
EVERY_HOUR = pytest.mark.parametrize(("case", "cost"), HOURS.values(), ids=HOURS)


@EVERY_HOUR
@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
def test_a_plan_costs_what_it_should(case, cost, method):
    assert checked_plan(case, method, gap=1e-4, workers=0).cost == pytest.approx(cost)


@EVERY_HOUR
def test_so_do_the_policies(case, cost):
    found = efforts.evaluate(case, "dadp", episodes=1, workers=0)
    assert found.bounds["dadp"].value <= cost + 1e-6
    rolling = play(case, baseline("rolling", case, SETTINGS["rolling"], "full"), steady(case), "full")
    assert [found.policies["dadp"].mean, rolling.cost] == pytest.approx([cost] * 2)


@pytest.mark.full
def test_the_units_programmes_read_only_what_their_arrays_hold(saved, tmp_path):
    """Compiled code does not check an index. Here a start's charge is by unit, and a stop's is one for all."""
    file = saved(HOURS["it ramps too slowly"][0].model_dump(mode="json"))
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    done = subprocess.run([*UCSIM, "plan", file], env=os.environ | checked, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_cap_is_priced_at_the_fuel_that_it_costs():
    plan = ucsim.plan(HOURS["a cap on wind"][0], gap=1e-4, workers=0)
    assert plan.prices["requirements"]["a"] == pytest.approx([10], rel=0.02)


@pytest.mark.parametrize(
    ("name", "held", "words"),
    [
        ("it ramps too slowly", {"a": {"cheap": [15]}}, "holds 15 MW up within 10 minutes, but can give 10 MW"),
        ("a MW serves one product", {"a": {"cheap": [20]}, "b": {"cheap": [20]}}, "'cheap', period 0"),
        ("dumping makes room down", {"a": {"cheap": [55]}}, "holds 55 MW down, but can give 50 MW"),
        ("a battery holds what it has", {"a": {"battery": [5]}}, "holds 5 MW up, but can give 0 MW"),
        ("only the area's unit counts", {"a": {"cheap": [15]}}, "'cheap' is no provider of 'a'"),
        ("one unit has the room", {"a": {"cheap": [-1]}}, "which is negative"),
        ("one unit has the room", {"b": {"cheap": [1]}}, "'b' is no requirement of reserve"),
        ("one unit has the room", {}, "cost"),
    ],
)
def test_the_validator_catches_reserve_that_is_not_there(name, held, words):
    plan = checked_plan(HOURS[name][0], "milp", workers=0)
    assert words in " ".join(validate(plan.case, Schedule.model_validate(plan.to_dict() | {"held": held})).violations)


def test_two_stages_refuse_a_renewable_as_a_provider():
    with pytest.raises(ucsim.InputError, match="renewable 'wind' is a provider"):
        ucsim.plan(
            ucsim.load_case(HOURS["a cap on wind"][0], hours=2),
            two_stage=ucsim.TwoStage(scenarios=2, recourse=1),
            workers=0,
        )


def test_the_bound_loses_nothing_where_reserve_bends_between_a_slow_units_ramps():
    """Its 10 MW in 20 minutes fit only below 90 MW, which is no whole number of ramps from either limit."""
    units = {"slow": unit(10, output=70, ramp_up_limit=30, ramp_down_limit=30), "dear": unit(0, price=30)}
    quick = up(10, minutes=20, providers={"slow": 1}, shortfall=[{"cost": 100}])
    case = certain([100] * 3, units, requirements={"quick": quick})
    found = ucsim.evaluate(case, ["dadp"], episodes=2, workers=0, effort=0)
    assert found.bounds["dadp"].value == pytest.approx(3 * (90 * 10 + 10 * 30), rel=2e-3)
