"""A storage's minimum, the worth of its energy, and its self-discharge, by hand."""

import numpy as np
import pytest
from pydantic import ValidationError
from support import certain, checked_plan, steady, unit

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.simulator import Simulator

# A period of two hours leaves 81% of the energy.
STORE = {
    "energy_minimum": 50,
    "energy_maximum": 200,
    "energy_t0": 100,
    "energy_value": 4,
    "self_discharge": 0.1,
    "charge_maximum": 30,
    "discharge_maximum": 30,
    "charge_efficiency": 0.5,
    "discharge_efficiency": 0.8,
}


def leaky(**changes):
    return certain([40, 40], {"G": unit(output=40)}, storage={"B": STORE | changes}, period_hours=2)


def test_it_gives_what_lies_above_its_minimum_and_is_then_charged_to_hold_it():
    case = leaky()
    simulator, played = Simulator(case), []
    for _ in range(2):
        simulator.commit([1], steady(case))
        outcome = simulator.dispatch(flows=[0, 30])
        played.append((*outcome.flows, *outcome.plant_state.energy, outcome.costs.fuel))
    assert np.array(played) == pytest.approx(np.array([[0, 12.4, 50, 20 * 27.6 + 4 * 50], [9.5, 0, 50, 20 * 49.5]]))


@pytest.mark.parametrize("bits", [(0, 0), (0, 1), (1, 1)])
def test_an_environment_s_action_cannot_let_it_fall_below_its_minimum(bits):
    plants = Plants(leaky(energy_t0=50))
    assert plants.flows_for_bits(0, plants.initial, np.array(bits, bool)) == pytest.approx([9.5, 0])


def test_a_plan_uses_the_energy_before_it_leaks_but_keeps_what_it_would_have_to_buy_back():
    """It ends the first period with 50 / 0.81 MWh."""
    plan = checked_plan(leaky())
    assert plan.cost == pytest.approx(10 * (160 - 0.8 * (81 - 50 / 0.81)) + 4 * 50)


def test_a_plan_fills_a_store_whose_energy_is_worth_more_than_it_costs():
    plan = checked_plan(leaky(energy_value=30, self_discharge=0))
    assert plan.cost == pytest.approx(10 * (160 + 120) - 30 * 60)


def test_the_validator_counts_losses_and_worth():
    def verdict(charge, energy):
        units = {"G": {"on": [1, 1], "mw": [27.6, 40 + charge]}}
        storage = {"B": {"charge": [0, charge], "discharge": [12.4, 0], "energy": [50, energy]}}
        return validate(leaky(), Schedule.model_validate({"units": units, "storage": storage}))

    assert (verdict(9.5, 50).violations, verdict(9.5, 50).cost) == ([], pytest.approx(20 * 77.1 + 4 * 50))
    assert verdict(0, 40.5).violations == ["storage 'B', period 1: the energy 40.5 MWh is outside 50 to 200"]
    assert "the flows leave 40.5" in verdict(0, 50).violations[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"energy_t0": 49}, "energy_t0 49 is below energy_minimum 50"),
        ({"charge_maximum": 9}, "storage 'B': holding energy_minimum against self_discharge takes 9.5 MW"),
    ],
)
def test_a_store_that_cannot_keep_its_minimum_is_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        leaky(**changes)
