"""Whatever a policy asks for, the simulator's trajectory keeps every rule and costs what the validator says."""

from collections import Counter

import numpy as np
import pytest
from mixed_cases import mixed_case
from support import certain, steady, unit

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.simulator import Simulator


class RandomPolicy:
    def __init__(self, simulator, seed):
        self.rng, self.flow_count = np.random.default_rng(seed), simulator.plants.size

    def commit(self, observation):
        return self.rng.random(len(observation.on)) < 0.65

    def dispatch(self, observation):
        return self.rng.uniform(-10, 1.3 * observation.high + 10)

    def flows(self, observation):
        return self.rng.uniform(-20, 40, self.flow_count)


def checked_episodes(seed, control):
    case = simulation_case(mixed_case(seed, periods=8, can_fail=seed % 2))
    simulator, episodes = Simulator(case), Episodes.sample(case, seed, 3)
    policy = RandomPolicy(simulator, seed)
    for number in range(len(episodes)):
        episode = run_episode(simulator, policy, episodes[number], control, keep_trajectory=True)
        verdict = validate(case, Schedule.model_validate(episode.schedule(case)))
        assert verdict.violations == [], (seed, number, verdict.violations)
        assert verdict.cost == pytest.approx(episode.cost, rel=1e-6), (seed, number)
        yield episode


@pytest.mark.parametrize("control", ["commitment", "full"])
def test_random_decisions_give_valid_trajectories(control):
    met = Counter()
    for seed in range(40):
        for episode in checked_episodes(seed, control):
            met.update(congestion=episode.congested_hours > 0, missing_reserve=episode.reserve > 0)
    assert met["congestion"] > 30
    assert met["missing_reserve"] > 30


def test_a_station_that_turbines_what_it_pumps_is_stopped_if_no_line_feeds_it():
    lake = {"volume_maximum": 50, "volume_t0": 0, "turbine": [{"flow": 10, "mw": 8}], "pump": {"flow": 10, "mw": 12}}
    network = {"buses": {"town": {"load": 1}, "glen": {}}, "lines": {}}
    valleys = {"V": {"bus": "glen", "reservoirs": {"lake": lake}}}
    case = certain([50], {"G": unit(output=50, bus="town")}, network=network, hydro_valleys=valleys)
    simulator = Simulator(case)
    simulator.commit([1], steady(case))
    assert simulator.dispatch(None, [10, 10, 0]).flows == pytest.approx([0, 0, 0], abs=1e-6)
