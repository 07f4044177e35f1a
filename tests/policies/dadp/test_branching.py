"""The branched bound, against the optimum of tiny trees found by trying every commitment."""

import itertools
from copy import copy
from functools import cache

import numpy as np
import pytest
from support import IMBALANCE, make_case, unit

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.policies.dadp.training.branching import branched_bound
from ucsim.scenarios.events import Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import LocalPool

FAILURE, REPAIR = 0.2, 0.5


def lumpy_case(seed):
    """No ramp binds, so least-cost dispatch is optimal. The first unit can fail."""
    rng = np.random.default_rng(seed)
    units = {
        f"G{i}": unit(
            low=int(rng.integers(20, 50)),
            high=int(rng.integers(60, 120)),
            price=int(rng.integers(10, 40)),
            startup=[{"lag": 1, "cost": int(rng.integers(500, 3000))}],
            time_up_minimum=int(rng.integers(1, 3)),
        )
        for i in range(3)
    }
    units["G0"]["outage"] = {"failure": FAILURE, "repair": REPAIR}
    levels = np.sort(rng.uniform(20, 170, (2, 2)))
    chain = {"levels": levels.tolist(), "transition": [[0.7, 0.3], [0.4, 0.6]], "initial_state": 0}
    return make_case(levels.mean(axis=1).tolist(), units, demand_chain=chain, imbalance=IMBALANCE)


def least_expected_cost(simulator):
    t = simulator.period
    if t == simulator.periods:
        return 0.0
    works = 1 - FAILURE if simulator.fleet.available[0] else REPAIR

    def expected(request):
        total = 0.0
        for state, is_working in itertools.product((0, 1), (False, True)):
            branch = copy(simulator)
            branch.commit(request, Events(np.full(t + 1, state), np.tile([is_working, True, True], (t + 1, 1))))
            chance = simulator.demand.transition[t, simulator.demand_state, state] * (
                works if is_working else 1 - works
            )
            total += chance * (branch.dispatch().costs.total + least_expected_cost(branch))
        return total

    return min(map(expected, itertools.product((0, 1), repeat=3)))


@cache
def bounds(seed):
    """The plain bound, the branched bound and the optimum."""
    case = lumpy_case(seed)
    lattice, optimum = lattice_for(MarkovDemand.of(case), "transition"), least_expected_cost(Simulator(case))
    with mdp_fleet(case, LocalPool()) as fleet:
        pricer = Pricer(case, fleet)
        prices = pricer.optimise(lattice)
        plain = pricer.certify(lattice, prices)
        return plain, branched_bound(pricer, lattice, prices, plain, 2 * optimum), optimum


@pytest.mark.parametrize("seed", range(5))
def test_it_lies_between_the_plain_bound_and_the_optimum(seed):
    plain, branched, optimum = bounds(seed)
    assert plain <= branched <= optimum * (1 + 1e-9)


def test_it_closes_much_of_the_gap():
    plain, branched, optimum = np.sum([bounds(seed) for seed in range(5)], axis=0)
    assert optimum - branched < 0.6 * (optimum - plain)
