"""The search on a tree beside the one-step lookahead, on simulated episodes."""

import time
from functools import partial

import numpy as np
from common import header, row
from lumpy_fleets import thermal_fleet

import ucsim
from ucsim.harness.statistics import estimate
from ucsim.policies.dadp.training.stages import train_dadp
from ucsim.policies.dadp.tree.tree_policy import TreeDadp
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.policies.rollouts import rollouts
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.loading import simulation_case
from ucsim.workers.pool import LocalPool

HOURS = 24


def compare(name: str, case: ucsim.Case, count: int) -> None:
    case, pool, costs, seconds = simulation_case(case), LocalPool(), [], []
    training, episodes = train_dadp(case, pool), Episodes.sample(case, 0, count)
    tree = partial(TreeDadp, prices=training.dual_prices, effort=DEFAULT_EFFORT)
    with rollouts(case, "full", training.policy_prices, pool) as trials:
        for recipe in (trials.dadp(training.policy_prices), tree):
            list(trials.run(recipe, episodes, range(1)))  # compiles
            started = time.process_time()
            costs.append(np.array([episode.cost - episode.luck for episode in trials.run(recipe, episodes)]))
            seconds.append(time.process_time() - started)
    extra, gap = estimate(100 * (costs[1] - costs[0]) / costs[0].mean()), 100 * (1 - training.bound / costs[0].mean())
    row(name, f"{gap:.2f}", f"{extra.mean:+.2f} ± {extra.ci95:.2f}", f"{seconds[1] / seconds[0]:.0f}")


def main() -> None:
    header("case", "one step's gap %", "the tree's extra cost %", "times as long")
    for name in ("ten-unit", "three-bus", "all-parts"):
        compare(f"`{name}`", ucsim.load_case(name, hours=HOURS), 10)
    for seed in range(5):
        compare(f"random fleet {seed}", thermal_fleet(seed, HOURS, can_fail=seed % 2 == 1), 20)


if __name__ == "__main__":
    main()
