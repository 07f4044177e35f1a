"""The lookahead's local search against a MILP over the same offers."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from support import random_case

from ucsim.policies.dadp import lookahead
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.values import Prices
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator


def least_cost(market, lowest, highest):
    """Over statuses between the two given, and every state's use of every segment."""
    units, segments, states = len(lowest), market.first[-1], len(market.head)
    width, chance = market.width[:segments], market.chance
    cost = np.concatenate(
        [chance @ market.extra[market.head], (chance[:, None] * market.slope[market.head, :segments]).ravel()]
    )
    balance = np.hstack([np.tile(market.low, (states, 1)), np.kron(np.eye(states), np.ones(segments))])
    only_if_on = np.hstack(
        [np.tile(-np.eye(units)[market.owner] * width[:, None], (states, 1)), np.eye(states * segments)]
    )
    return milp(
        cost,
        constraints=[
            LinearConstraint(balance, market.demand, market.demand),
            LinearConstraint(only_if_on, ub=0),
        ],
        integrality=np.arange(len(cost)) < units,
        bounds=Bounds(np.append(lowest, np.zeros(states * segments)), np.append(highest, np.tile(width, states))),
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("seed", range(15))
def test_the_search_finds_the_milp_optimum(monkeypatch, seed):
    search, differences = lookahead.search, []

    def checked(market, free, is_convex, clearing, *rest):
        lowest = clearing.on.copy()
        highest = lowest.copy()
        highest[free] = True
        search(market, free, is_convex, clearing, *rest)
        differences.append(least_cost(market, clearing.on, clearing.on) - least_cost(market, lowest, highest))

    monkeypatch.setattr(lookahead, "search", checked)
    case = random_case(seed, units=7, periods=4)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy = DadpPolicy(case, Prices(lattice, np.random.default_rng(seed).uniform(10, 70, lattice.load.shape)))
    run_episode(Simulator(case), policy, Episodes.sample(case, seed, 1)[0], "full")
    assert differences == pytest.approx([0] * 4, abs=1e-3)
