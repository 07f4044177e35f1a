"""A leaking storage on a network keeps its minimum, whatever the policy does."""

import json

import efforts
import numpy as np
import pytest
from support import CASES, checked_plan, steady

import ucsim
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.episode import run_episode
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Simulator

FILE = CASES / "faults/connected-battery.json"


def variant(periods=3, leak=0.001, **unit_changes):
    content = json.loads(FILE.read_text())
    content |= {"time_periods": periods, "demand": [5] * periods}
    content["demand_chain"]["levels"] = [[5]] * periods
    content["thermal_generators"]["gas"] |= unit_changes
    content["storage"]["battery"]["self_discharge"] = leak
    return ucsim.Case.model_validate(content)


class Draining:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def commit(self, observation):
        return [self.rng.random() < 0.15]

    def flows(self, observation):
        return [0, 10]


def test_every_policy_gets_results_and_dadp_finds_the_plan():
    found = efforts.evaluate(FILE, ["priority-list", "dadp"], episodes=2, workers=0)
    assert not found.failures and found.policies["priority-list"].expected > 2705.70
    assert [checked_plan(ucsim.load_case(FILE), gap=1e-6).cost, found.policies["dadp"].expected] == pytest.approx(
        [2705.70] * 2, abs=0.01
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_policy_that_drains_it_and_stops_every_unit_is_overruled_in_time(seed):
    case = variant(12, (0.001, 0.05)[seed % 2], time_down_minimum=1 + seed % 4, start_notice=seed % 3)
    episode = run_episode(Simulator(case), Draining(seed), steady(case), ("full", "commitment")[seed // 12], None, True)
    assert validate(case, Schedule.model_validate(episode.schedule(case))).violations == []
    assert episode.overrides


def test_it_steps_in_only_when_it_must():
    simulator, events, reasons = Simulator(variant()), steady(variant()), []
    for _ in range(3):
        reasons.append(simulator.commit([0], events).override[0])
        energy = simulator.dispatch(None, [0, 5]).plant_state.energy
        assert energy[0] == pytest.approx(4.99 if len(reasons) == 1 else 4)
    assert reasons == [Override.NONE, Override.NONE, Override.STORAGE_MINIMUM]
