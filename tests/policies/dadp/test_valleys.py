"""`dadp` on tiny valleys of every shape, over all paths, against a MILP over the tree."""

import efforts
import numpy as np
import pytest
from random_plants import plant_case
from support import all_paths
from tree_milp import tree_optimum

from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator


def played(case, training, control):
    """The chance, cost and luck of every path. Each schedule is validated."""
    policy, simulator, (paths, chance) = training.policy(case, control), Simulator(case), all_paths(case)
    episodes = [run_episode(simulator, policy, Events(path), control, Luck(policy.values), True) for path in paths]
    for episode in episodes:
        assert validate(case, Schedule.model_validate(episode.schedule(case))).violations == []
    return chance, *np.array([(episode.cost, episode.luck) for episode in episodes]).T


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_and_the_policy_bracket_the_optimum_and_luck_has_mean_zero(seed):
    case, _ = plant_case(seed, reservoirs=2 + seed % 2, stores=seed % 2)
    training, best = efforts.train(case, workers=0), tree_optimum(case)
    # Inflows make a cost small or negative, so errors are measured against what the demand is worth.
    scale = 30 * case.period_hours * sum(case.demand)
    assert best - 0.03 * scale <= training.bound <= best + 1e-6
    for control, allowance in (("full", 0.03), ("commitment", 0.3)):
        chance, cost, luck = played(case, training, control)
        assert best - 1e-6 <= chance @ cost <= best + allowance * scale
        assert chance @ luck == pytest.approx(0, abs=1e-6)
        assert np.cov(cost - luck, aweights=chance) < 0.25 * np.cov(cost, aweights=chance)
