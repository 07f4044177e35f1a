"""The search on a tree, against the simulator, brute force and a MILP."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from baseline_support import play
from efforts import BRIEF, ROUGH, evaluate
from mixed_cases import mixed_case
from support import certain, random_case, seeds, steady, unit
from tree_milp import tree_optimum

from ucsim.policies.dadp.policy import FREE
from ucsim.policies.dadp.training.stages import train_dadp
from ucsim.policies.dadp.tree import tree_planner
from ucsim.policies.dadp.tree.fleet_costs import FleetCosts
from ucsim.policies.dadp.tree.futures_tree import futures_tree, tree_shape
from ucsim.policies.dadp.tree.tree_policy import TreeDadp, why_no_tree
from ucsim.policies.effort import Effort
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import LocalPool


def tree_policy(case):
    effort = replace(ROUGH, level=0, rounding_strengths=())
    return TreeDadp(case, train_dadp(case, LocalPool(), effort=effort).dual_prices, Effort())


def block_fleet(seed, periods=8, units=4):
    """Large units with minimum times and dear starts, and no ramps between their limits."""
    rng, fleet = np.random.default_rng(seed), {}
    for i in range(units):
        high = int(rng.integers(40, 100))
        rules = {"time_up_minimum": int(rng.integers(1, 5)), "time_down_minimum": int(rng.integers(1, 4))}
        rules |= {"startup": [{"lag": 1, "cost": float(rng.uniform(200, 1500))}], "time_up_t0": 5 * (i < 2)}
        rules |= {"time_down_t0": 5 * (i > 1), "ramp_startup_limit": high // 2, "ramp_shutdown_limit": high // 2}
        fleet[f"G{i}"] = unit(high // 2, high, float(rng.uniform(10, 30)), high // 2 if i < 2 else None, **rules)
    fleet["peaker"] = unit(0, 200, 60, output=0)
    return certain(np.round(130 + 70 * np.sin(np.arange(periods) * 0.8 + rng.uniform(0, 6))).tolist(), fleet)


@pytest.fixture
def searches(monkeypatch):
    """Each search that is made, with the arcs that it ends with."""
    made, searched = [], tree_planner.TreePlanner._searched

    def kept(planner, search, *rest):
        made.append((search, searched(planner, search, *rest)))
        return made[-1][1]

    monkeypatch.setattr(tree_planner.TreePlanner, "_searched", kept)
    return made


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_with_the_future_known_it_is_near_the_milp(seed):
    case = block_fleet(seed)
    assert 1 - 1e-6 <= play(case, tree_policy(case), steady(case)).cost / tree_optimum(case) < 1.01


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_the_plans_cost_is_the_simulators(seed, searches, monkeypatch):
    windows = FleetCosts._windows  # no stop is put off here, so each top is the planned high
    monkeypatch.setattr(FleetCosts, "_windows", lambda *given: windows(*given)[..., [0, 1, 1]].copy())
    case = block_fleet(seed)
    policy, simulator = tree_policy(case), Simulator(case)
    policy.commit(simulator.observe())
    (search, arc), cost = searches[0], 0.0
    modes = search.fleet.arcs["mode"][arc]
    highs = policy._planner._costs.modes["high"][np.arange(len(arc))[:, None], modes]
    for t in range(case.time_periods):
        simulator.commit(modes[:, t] > 0, steady(case))
        now = simulator.observe()
        assert np.array_equal(now.committed, modes[:, t] > 0)
        task, window = now.task(MarkovDemand.of(case), np.zeros(0)), (now.low, np.minimum(now.high, highs[:, t]))
        cost += simulator.dispatch(simulator.settlement.dispatcher.least_cost(task, window).output).costs.total
    assert search.cost(search.plan_of(arc)) == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_no_unit_alone_can_do_better_on_the_tree(seed, searches):
    case = random_case(seed, units=3, periods=3, states=3)
    tree_policy(case).commit(Simulator(case).observe())
    ((search, arc),) = searches
    tree, fleet, found = search.tree, search.fleet, search.cost(search.plan_of(arc))

    def every_way(i, chosen):
        if len(chosen) == len(tree.parent):
            return [chosen]
        state = fleet.arcs["target"][chosen[tree.parent[len(chosen)]]] if chosen else fleet.root_state[i]
        arcs = range(*fleet.first_arc[fleet.first_state[i] + state :][:2])
        return itertools.chain.from_iterable(every_way(i, [*chosen, a]) for a in arcs)

    for i in range(len(arc)):
        others = (np.vstack([arc[:i], way, arc[i + 1 :]]) for way in every_way(i, []))
        assert min(search.cost(search.plan_of(each)) for each in others) >= found - 2 * fleet.negligible


@pytest.mark.parametrize("seed", range(3))
def test_the_branches_share_out_the_chains_distribution(seed):
    chain = MarkovDemand.of(random_case(seed, periods=7, states=4))
    belief = Belief(chain, 1, 2)
    tree = futures_tree(belief, tree_shape(6, ((1, 3), (3, 2))), (np.zeros(1), np.ones(1)))
    nodes, by_period = tree.nodes, tree.nodes.period == np.arange(6)[:, None]
    assert np.allclose(by_period * nodes.chance @ tree.after, belief.distribution(6))
    mean_need = np.add.reduceat(nodes.odds * nodes.need[:, 1], nodes.first_outcome[:-1])
    forecast = belief.forecast(6)
    assert np.allclose(by_period * nodes.chance @ mean_need, forecast.demand - forecast.renewable_high)


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_it_plays_validly_with_any_parts_and_is_not_overruled(seed):
    case = mixed_case(seed, periods=6, can_fail=seed % 2 == 1)
    policy, events = tree_policy(case), Episodes.sample(case, seed, 1)[0]
    assert np.isfinite(play(case, policy, events).cost)
    start = Simulator(case).observe()
    policy.reset()
    request = policy.commit(start)
    given = Simulator(case).settlement.commit(start.fleet, start.plants, request, 0)
    assert np.array_equal(given.is_wanted[policy._is_slow], request[policy._is_slow])


def twins():
    """One more unit is needed for four periods, and either of two will do."""
    twin = unit(60, 100, 20, time_up_minimum=4, startup=[{"lag": 1, "cost": 500}])
    return certain([170] * 4, {"base": unit(0, 100, 10, output=100), "A": twin, "B": twin})


def test_of_two_twins_it_starts_one_and_makes_up_for_a_hold():
    policy, start = tree_policy(twins()), Simulator(twins()).observe()
    assert policy.commit(start)[1:].sum() == 1
    for held in ([FREE, 0, FREE], [FREE, FREE, 0]):
        policy.reset()
        assert policy.commit(start, np.array(held))[1:].tolist() == [each == FREE for each in held[1:]]


def test_it_starts_a_unit_behind_a_full_line():
    slow = {"time_up_minimum": 3, "startup": [{"lag": 1, "cost": 100}], "start_notice": 1}
    units = {"far": unit(0, 200, 10, output=50, bus="a"), "near": unit(20, 100, 30, bus="b", **slow)}
    lines = {"L": {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 60}}
    case = certain([50, 50, 120, 120, 120], units, network={"buses": {"a": {}, "b": {"load": 1}}, "lines": lines})
    assert play(case, tree_policy(case), steady(case)).cost == pytest.approx(tree_optimum(case))


@pytest.mark.parametrize(
    ("control", "level", "changes", "reason"),
    [
        ("full", 1, {"time_up_minimum": 2}, ""),
        ("full", 0, {"time_up_minimum": 2}, "effort is 0"),
        ("commitment", 1, {"time_up_minimum": 2}, "full control"),
        ("full", 1, {"forbidden_ranges": [[10, 20]]}, "operating rules"),
        ("full", 1, {}, "no unit is slow"),
    ],
)
def test_it_says_why_it_is_not_used(control, level, changes, reason):
    said = why_no_tree(certain([50], {"G": unit(**changes)}), control, Effort(level))
    assert reason in said and bool(said) == bool(reason)


@pytest.mark.parametrize(("level", "pays", "name"), [(1, True, "one-step"), (2, False, "one-step"), (2, True, "tree")])
def test_an_evaluation_names_the_lookahead_that_it_played(monkeypatch, searches, level, pays, name):
    monkeypatch.setattr("ucsim.harness.evaluation_run.tree_pays", lambda *_: pays)
    result = evaluate(twins(), "dadp", episodes=2, workers=0, effort=replace(BRIEF, level=level))
    assert result.settings["dadp_lookahead"] == name and bool(searches) == (name == "tree")
    assert result.policies["dadp"].mean == pytest.approx(tree_optimum(twins()))
