"""DADP on a tiny case, against the optimum of a MILP over its whole tree."""

import efforts
import numpy as np
import pytest
from support import all_paths
from tree_milp import tree_optimum

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator


def assert_no_foresight(paths, episodes):
    """Paths that begin alike get the same decisions until they part."""
    made = {}
    for path, episode in zip(map(tuple, paths), episodes, strict=True):
        for t in range(len(path)):
            for key, seen in (("on", t), ("flows", t + 1), ("output", t + 1)):
                decision = getattr(episode.trajectory, key)[..., t].tolist()
                assert made.setdefault((key, t, path[:seen]), decision) == decision


def bracket(case, effort=efforts.BRIEF):
    """The bound, the optimum, and the policy's exact expected cost under full control."""
    training, optimum, (paths, chance) = (
        efforts.train(case, effort=effort, workers=0),
        tree_optimum(case),
        all_paths(case),
    )
    rounding, simulator, expected = 1e-6 * abs(optimum), Simulator(case), {}
    assert training.bound <= optimum + rounding
    for control in ("full", "commitment"):
        policy = training.policy(case, control)
        episodes = [run_episode(simulator, policy, Events(path), control, Luck(policy.values), True) for path in paths]
        for episode in episodes:
            assert validate(case, Schedule.model_validate(episode.schedule(case))).violations == []
        assert_no_foresight(paths, episodes)
        expected[control], luck = chance @ np.array([(episode.cost, episode.luck) for episode in episodes])
        assert optimum <= expected[control] + rounding
        assert luck == pytest.approx(0, abs=rounding)
    return training.bound, optimum, expected["full"]
