"""Whether the search on a tree is worth playing on simulated weeks, where training has already rounded the fleet."""

import numpy as np

from ucsim.policies.protocol import Recipe
from ucsim.policies.rollouts import Rollouts

_WIDE_GAP = 0.01


def tree_pays(trials: Rollouts, one_step: Recipe, tree: Recipe, bound: float) -> bool:
    """Only if the gap is wide, and it saves more than two standard errors on the tuning paths."""
    paths = range(trials.tuning_paths)
    costs = trials.tuning_costs(one_step, paths)
    if costs.mean() - bound <= _WIDE_GAP * abs(costs.mean()):
        return False
    saved = costs - trials.tuning_costs(tree, paths)
    return bool(saved.mean() > 2 * saved.std() / np.sqrt(len(saved)))
