"""On real days, cost less luck charges an hour the shortage that it risked, whichever outcome came."""

import numpy as np
import pytest
from support import certain, unit

from ucsim.policies.episode import run_episode
from ucsim.scenarios.conditions import Outcomes
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator

DEMANDS, CHANCES = np.array([90.0, 115.0, 150.0]), np.array([0.7, 0.2, 0.1])


class AllOut:
    def commit(self, observation):
        return [1]

    def flows(self, observation):
        return [0, 20]


@pytest.mark.parametrize("demand", DEMANDS)
def test_an_hour_is_charged_its_expected_shortage(demand):
    store = {"energy_maximum": 50, "energy_t0": 50, "charge_maximum": 20, "discharge_maximum": 20}
    prices = {"shortage": [{"cost": 1000}], "surplus": [{"cost": 0}]}
    case = certain([100], {"G": unit(high=100, price=0, output=50)}, storage={"S": store}, imbalance=prices)
    hour_ahead = Outcomes(np.column_stack([DEMANDS, np.zeros((3, 2))]), CHANCES)
    events = Events(np.zeros(1, int), demand=np.array([demand]), hour_ahead=[hour_ahead])
    episode = run_episode(Simulator(case), AllOut(), events, "full")
    assert episode.cost - episode.luck == pytest.approx(0.1 * (150 - 120) * 1000)
