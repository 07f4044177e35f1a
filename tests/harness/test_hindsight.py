"""Perfect information with every part of a case, against known optima and against the simulator itself."""

import efforts
import numpy as np
import pytest
from mixed_cases import mixed_case
from support import CASES, certain, unit
from tree_milp import path_optimum

import ucsim
from ucsim.formulation.milp import solve_milp
from ucsim.harness.hindsight import HindsightPlanner
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.known_events import KnownEvents
from ucsim.scenarios.events import Episodes, Events
from ucsim.sim.simulator import Simulator
from ucsim.solvers.highs import StoppingRule


@pytest.mark.parametrize("source", ["tree2-grid", "tree3-reserve", "tree2-all", "tree3-notice", *range(6)])
def test_it_brackets_an_independent_milp_and_can_close_on_it(source):
    case = ucsim.load_case(CASES / f"{source}.json") if isinstance(source, str) else mixed_case(source, periods=4)
    events = Episodes.sample(case, 0, 1)[0]
    best = path_optimum(case, events.states.tolist())
    bound, cost = HindsightPlanner(case).solve(events)
    assert bound - 1e-6 * abs(best) <= best <= cost + 1e-6 * abs(best)
    assert HindsightPlanner(case, settings=PlanSettings(1e-6)).solve(events) == pytest.approx([best] * 2, rel=1e-5)
    assert HindsightPlanner(case, uses_milp=True).solve(events) == pytest.approx([best] * 2, rel=1e-3)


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
    least = searched(Simulator(case), events)
    for uses_milp in (False, True):
        bound, cost = HindsightPlanner(case, uses_milp).solve(events)
        assert bound <= cost < np.inf
        assert bound <= least + 1e-6 * abs(least)


@pytest.mark.parametrize(("ramp", "at_a_start"), [(20, 300 + 10 * 150 + 10 * 600), (100, 500)])
def test_the_milp_lets_a_trip_cut_a_minimum_up_time_short(ramp, at_a_start):
    limits = {"time_up_minimum": 5, "ramp_up_limit": ramp, "ramp_startup_limit": 50}
    case = certain([50] * 5, {"G": unit(10, outage={"failure": 0.3, "repair": 0.9}, **limits)})
    problem = KnownEvents(case).problem(Events(np.zeros(5, int), np.array([[1], [0], [1], [1], [1]], bool)))
    shortage = 10 * 150 + 40 * 600
    assert solve_milp(problem, problem.fleet.forced(), StoppingRule()).bound == pytest.approx(
        2 * at_a_start + 2 * shortage + 500
    )


def test_its_schedules_never_lose_to_a_policy():
    """Without the MILP, the planner's schedule for this case costs 46,956."""
    policies = ["deterministic", "perfect-information"]
    found = efforts.evaluate(CASES / "faults/two-lumps.json", policies, episodes=2, effort=0, workers=0)
    bound = found.bounds["perfect-information"]
    assert bound.details["clairvoyant"] == pytest.approx(found.policies["deterministic"].mean)
    assert bound.details["slack"] == pytest.approx(40_932 - bound.value) and bound.value < 40_000
