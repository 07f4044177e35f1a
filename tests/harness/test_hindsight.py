"""Perfect information with every part of a case, against known optima and against the simulator itself."""

import numpy as np
import pytest
from mixed_cases import mixed_case
from support import CASES
from tree_milp import path_optimum

import ucsim
from ucsim.harness.hindsight import HindsightPlanner
from ucsim.planners.best_so_far import PlanSettings
from ucsim.scenarios.events import Episodes
from ucsim.sim.simulator import Simulator


@pytest.mark.parametrize("source", ["tree2-grid", "tree3-reserve", "tree2-all", "tree3-notice", *range(6)])
def test_it_brackets_an_independent_milp_and_can_close_on_it(source):
    case = ucsim.load_case(CASES / f"{source}.json") if isinstance(source, str) else mixed_case(source, periods=4)
    events = Episodes.sample(case, 0, 1)[0]
    best = path_optimum(case, events.states.tolist())
    bound, cost = HindsightPlanner(case).solve(events)
    assert bound - 1e-6 * abs(best) <= best <= cost + 1e-6 * abs(best)
    assert HindsightPlanner(case, PlanSettings(1e-6)).solve(events) == pytest.approx([best] * 2, rel=1e-5)


def played(simulator, events, requests):
    simulator.reset()
    cost = 0.0
    for request in requests:
        simulator.commit(request, events)
        cost += simulator.dispatch().costs.total
    return cost


def searched(simulator, events):
    """The least cost that flipping one request at a time finds."""
    requests = np.ones((simulator.periods, len(simulator.case.units)), bool)
    best, before = played(simulator, events, requests), np.inf
    while best < before:
        before = best
        for place in np.ndindex(requests.shape):
            requests[place] ^= True
            if (cost := played(simulator, events, requests)) < best:
                best = cost
            else:
                requests[place] ^= True
    return best


@pytest.mark.parametrize("seed", range(10))
def test_no_play_of_the_simulator_costs_less(seed):
    case = mixed_case(seed, periods=5, can_fail=True)
    events = Episodes.sample(case, seed, 1)[0]
    bound, cost = HindsightPlanner(case).solve(events)
    assert bound <= cost < np.inf
    least = searched(Simulator(case), events)
    assert bound <= least + 1e-6 * abs(least)
