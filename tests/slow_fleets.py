"""Seeded tiny cases with slow units, and their optimum under commitment control, found by trying every request."""

import itertools
from copy import copy
from functools import partial

import numpy as np
from support import all_paths, make_case, unit

from ucsim.policies.dadp.luck import Luck
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator


def slow_fleet(seed, periods=5):
    """A cheap unit that must run, and two dearer ones that take hours to climb."""
    rng, units = np.random.default_rng([seed, 4]), {"base": unit(output=60, must_run=True)}
    for name in "AB":
        low, ramp = rng.uniform(5, 25), rng.uniform(10, 30)
        rules = dict.fromkeys(("ramp_up_limit", "ramp_down_limit"), ramp)
        rules |= {key: int(rng.integers(1, 3)) for key in ("time_up_minimum", "time_down_minimum")}
        units[name] = unit(low, price=rng.uniform(20, 60), startup=[{"lag": 1, "cost": rng.uniform(0, 500)}], **rules)
    demand = 70 + np.cumsum(rng.uniform(-30, 55, periods)).clip(-30, 130)
    levels = np.outer(demand, [0.9, 1.1]).tolist()
    chain = {"levels": levels, "transition": [[0.7, 0.3], [0.4, 0.6]], "initial_state": 0}
    imbalance = {"shortage": [{"cost": 300}], "surplus": [{"cost": 50}]}
    return make_case(demand.tolist(), units, demand_chain=chain, imbalance=imbalance)


def optimum(case):
    known = {}

    def expected(simulator, request):
        t, total = simulator.period, 0.0
        for state, chance in enumerate(simulator.demand.transition[t, simulator.demand_state]):
            branch = copy(simulator)
            branch.commit(np.array([True, *request]), Events(np.full(t + 1, state)))
            total += chance * (branch.dispatch().costs.total + least(branch))
        return total

    def least(simulator):
        if simulator.period == simulator.periods:
            return 0.0
        key = (simulator.period, simulator.demand_state, *(part.tobytes() for part in simulator.fleet[:5]))
        if key not in known:
            known[key] = min(map(partial(expected, simulator), itertools.product((False, True), repeat=2)))
        return known[key]

    return least(Simulator(case))


def exact_cost(case, training):
    """Of its policy under commitment control, over every path."""
    paths, chance = all_paths(case)
    policy, simulator = training.policy(case, "commitment"), Simulator(case)
    costs = [run_episode(simulator, policy, Events(path), "commitment", Luck(policy.values)).cost for path in paths]
    return float(chance @ costs)
