"""Fuels, CO2, and the costs of stops and of storage, on cases whose answers are worked out by hand."""

import efforts
import gymnasium
import numpy as np
import pytest
from baseline_support import CONTROLS, SETTINGS, baseline, play, statuses
from support import certain, checked_plan, document, steady, unit

import ucsim
from ucsim.console.play.drill_play import Play
from ucsim.console.play.prospects import prospects
from ucsim.console.server.attempts import Decision
from ucsim.console.views.unit_rows import unit_rows
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate

GAS = {"name": "gas", "curve": [{"mw": 10, "amount": 100}, {"mw": 100, "amount": 1000}], "start": 5}
UNITS = {"gas": unit(10, output=50, piecewise_production=None, fuel=GAS), "coal": unit(10, price=30)}
KEYS = {"fuels": {"gas": {"price": [0.5, 0.5, 4.5, 4.5], "co2": 0.05}}, "co2_price": 10}
"""A MWh of gas costs 10, and then 50."""
CHEAPEST = 2 * 500 + 2 * 1500
STORE = {"energy_maximum": 20, "energy_t0": 10, "charge_maximum": 10, "discharge_maximum": 10}


def dear_later(**changes):
    return certain([50] * 4, UNITS | {"gas": UNITS["gas"] | changes}, **KEYS)


@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
@pytest.mark.parametrize(("stop", "more", "burnt"), [(0, 0, 1000), (300, 300, 1000), (500, 400, 1200)])
def test_a_plan_follows_the_price_unless_a_stop_costs_more(method, stop, more, burnt):
    plan = checked_plan(dear_later(shutdown_cost=stop), method, gap=1e-4)
    assert plan.cost == pytest.approx(CHEAPEST + more)
    assert [sum(plan.schedule["fuel_burnt"]["gas"]), sum(plan.schedule["co2_tonnes"])] == pytest.approx(
        [burnt, burnt / 20]
    )


@CONTROLS
@pytest.mark.parametrize("name", SETTINGS)
def test_every_baseline_leaves_gas_while_it_is_dear(name, control):
    case = certain([50] * 48, UNITS, **KEYS | {"fuels": {"gas": {"price": [0.5] * 24 + [4.5] * 24, "co2": 0.05}}})
    gas, coal = statuses(play(case, baseline(name, case, SETTINGS[name], control), steady(case), control))
    assert (gas[:12], gas[25:], coal[25:]) == ("1" * 12, "0" * 23, "1" * 23)


@CONTROLS
@pytest.mark.parametrize(("stop", "more"), [(300, 300), (500, 400)])
def test_dadp_weighs_a_stop_and_reports_the_fuel(stop, more, control, tmp_path):
    options = {"episodes": 1, "effort": 0, "workers": 0, "control": control, "out": tmp_path}
    found = efforts.evaluate(dear_later(shutdown_cost=stop), "dadp", **options)
    dadp = found.to_dict()["policies"]["dadp"]
    assert [found.bounds["dadp"].value, dadp["mean"]] == pytest.approx([CHEAPEST + more] * 2, rel=5e-3)
    assert dadp["fuel_burnt"] == pytest.approx({"gas": 20 * dadp["co2_tonnes"]})
    assert dadp["co2_tonnes"] == pytest.approx(50 if stop < 400 else 60)
    assert efforts.evaluate(dear_later(shutdown_cost=stop), "dadp", **options).policies == found.policies
    ucsim.write_report(found, tmp_path)
    assert "Fuel burnt" in (tmp_path / "report.html").read_text()


def test_a_start_burns_fuel_at_the_price_of_its_period():
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=dear_later(shutdown_cost=7))
    env.reset(seed=0)
    assert [env.step([on, 1])[-1]["starts"] for on in (0, 1, 0, 1)] == pytest.approx([7, 5, 7, 25])


@pytest.mark.parametrize(("available", "paid"), [([1, 1], 70), ([1, 0], 0)])
def test_a_trip_is_no_stop(available, paid):
    case = certain([50, 0], {"G": unit(10, output=50, shutdown_cost=70, outage={"failure": 0.5, "repair": 1})})
    events = steady(case)._replace(available=np.array(available, bool)[:, None])

    class Stops:
        def commit(self, observation):
            return [observation.period == 0]

    episode = play(case, Stops(), events)
    assert (episode.starts, validate(case, Schedule.model_validate(episode.schedule(case))).cost) == (paid, 500 + paid)


def test_a_quadratic_cost_takes_a_straight_fuel_curve():
    case = dear_later(quadratic_production={"a": 0.01, "b": 1, "c": 3}, must_run=1)
    assert checked_plan(case, "bundle", gap=1e-5).cost == pytest.approx(
        2 * (500 + 78) + 2 * (500 + 14 + 1200), rel=1e-4
    )


@pytest.mark.parametrize("leak", [0, 1e-9])
@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"discharge_cost": 4}, 940),
        ({"discharge_cost": 14}, 1000),
        ({"charge_cost": 2, "end_level": {"minimum": 15, "cost": 13}}, 1060),
        ({"charge_cost": 2, "end_level": {"minimum": 15, "cost": 11}}, 1055),
        ({"energy_value": 30, "end_level": {"maximum": 12, "cost": 25}}, 960),
    ],
)
def test_a_storage_weighs_its_costs(keys, cost, leak):
    case = certain([50, 50], {"G": unit(10, output=50)}, storage={"S": STORE | keys | {"self_discharge": leak}})
    found = efforts.evaluate(case, "dadp", episodes=1, effort=0, workers=0)
    assert checked_plan(case, "bundle", gap=1e-5).cost == pytest.approx(cost)
    assert found.bounds["dadp"].value <= cost + 1e-4
    assert [found.bounds["dadp"].value, found.policies["dadp"].mean] == pytest.approx([cost] * 2, rel=5e-3)


def test_the_console_shows_the_price_of_the_hour():
    case = dear_later()
    drill = Play(case, steady(case)._replace(available=np.ones((4, 2), bool)))
    ahead = prospects(drill, np.array([True, False]), np.zeros(0), 4)
    assert [each.cost for each in ahead] == pytest.approx([500, 500, 2500, 2500])
    shown = []
    for _ in range(3):
        shown.append(unit_rows(drill)[0]["price"])
        drill.step(Decision(request="10"))
    assert shown == [10, 10, 50]


def test_its_series_follow_the_horizon(saved):
    case = ucsim.load_case(saved(document([50] * 4, UNITS, **KEYS | {"co2_price": [1, 2, 3, 4]})), hours=5)
    assert (case.fuels["gas"].price[-2:], case.co2_price[-2:]) == ((4.5, 0.5), (4, 1))


@pytest.mark.parametrize(
    ("gas", "keys", "words"),
    [
        ({"name": "gaz"}, {}, "its fuel 'gaz' is not in fuels; did you mean 'gas'"),
        ({"curve": GAS["curve"][:1]}, {}, "fuel.curve covers 10 to 10 MW"),
        ({"curve": []}, {}, "or a fuel.curve alone"),
        ({"curve": [GAS["curve"][0], {"mw": 50, "amount": 900}, GAS["curve"][1]]}, {}, "fuel.curve must be convex"),
        ({}, {"fuels": {"gas": {"price": [1, 2], "co2": 1}}}, "fuel 'gas': price has 2 entries"),
        ({}, {"fuels": {"gas": {"price": -1}}}, "price"),
        ({}, {"fuels": {"gas": {"price": 1}}}, "co2_price is given, but none of the fuels has any co2"),
        ({}, {"storage": {"S": STORE | {"end_level": {"minimum": 30, "cost": 1}}}}, "end_level.minimum 30 is above"),
    ],
)
def test_bad_input_is_refused_by_name(saved, gas, keys, words):
    units = UNITS | {"gas": UNITS["gas"] | {"fuel": GAS | gas}}
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(document([50] * 4, units, **KEYS | keys)))
