"""The lookahead's search against a MILP over the same offers, and its decisions against trying every one."""

import itertools
from copy import copy

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from support import certain, random_case, steady, unit

from ucsim import Case
from ucsim.policies.dadp.lookahead import one_step
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.physics.plant_dynamics import storage_flows
from ucsim.sim.simulator import Simulator


def least_cost(market, lowest, highest):
    """Over statuses between the two given, and every state's use of every segment."""
    units, segments, states = len(lowest), market.first[-1], len(market.head)
    width, chance = market.width[market.head].ravel(), market.chance
    cost = np.concatenate(
        [chance @ market.cost_at_low[market.head], (chance[:, None] * market.slope[market.head, :segments]).ravel()]
    )
    balance = np.hstack([np.tile(market.low, (states, 1)), np.kron(np.eye(states), np.ones(segments))])
    only_if_on = np.hstack(
        [np.tile(-np.eye(units)[market.owner], (states, 1)) * width[:, None], np.eye(states * segments)]
    )
    return milp(
        cost,
        constraints=[
            LinearConstraint(balance, market.demand, market.demand),
            LinearConstraint(only_if_on, ub=0),
        ],
        integrality=np.arange(len(cost)) < units,
        bounds=Bounds(np.append(lowest, np.zeros(states * segments)), np.append(highest, width)),
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("seed", range(15))
def test_the_search_finds_the_milp_optimum(monkeypatch, seed):
    search, differences = one_step.search, []

    def checked(market, free, is_convex, clearing, *rest):
        lowest = clearing.on.copy()
        highest = lowest.copy()
        highest[free] = True
        search(market, free, is_convex, clearing, *rest)
        differences.append(least_cost(market, clearing.on, clearing.on) - least_cost(market, lowest, highest))

    monkeypatch.setattr(one_step, "search", checked)
    case = random_case(seed, units=7, periods=4)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy = DadpPolicy(case, Prices(lattice, np.random.default_rng(seed).uniform(10, 70, (1, *lattice.load.shape))))
    run_episode(Simulator(case), policy, Episodes.sample(case, seed, 1)[0], "full")
    assert differences == pytest.approx([0] * 4, abs=1e-3)


def policy_at(case, price, control="full"):
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    return DadpPolicy(case, Prices(lattice, price((1, *lattice.load.shape))), control)


def simulated(simulator, policy, request, finish):
    """The period's cost plus the value to go, averaged over a copy of the simulator for each demand state."""
    values, total = policy.values, 0.0
    for state, chance in enumerate(simulator.demand.transition[simulator.period, simulator.demand_state]):
        trial = copy(simulator)
        trial.commit(request, Events(np.full(trial.periods, state)))
        total += chance * min(
            after.dispatch(*decision).costs.total
            + values.to_go(
                after.period,
                values.lattice.node_of(state, after.fleet.on, after.fleet.available),
                after.fleet,
                after.plant_state,
            )
            for decision in finish(trial.observe())
            for after in [copy(trial)]
        )
    return total


def at_least_cost(observation):
    return [()]


def without_ramps(case, **changes):
    """A unit's value then does not depend on its output, so the least-cost dispatch is the best."""
    document = case.model_dump(exclude_defaults=True) | changes
    for generator in document["thermal_generators"].values():
        generator |= {f"ramp_{kind}_limit": 1e3 for kind in ("up", "down", "startup", "shutdown")}
    return Case.model_validate(document)


@pytest.mark.parametrize("control", ["full", "commitment"])
@pytest.mark.parametrize("seed", range(8))
def test_no_other_commitment_does_better_in_the_simulator(seed, control):
    case, rng = random_case(seed, periods=7, quadratic=False), np.random.default_rng(seed)
    case = without_ramps(case, period_hours=0.25 * (1 + seed)) if control == "full" else case
    policy, simulator = policy_at(case, lambda shape: rng.uniform(0, 80, shape), control), Simulator(case)
    events = Episodes.sample(case, seed, 1)[0]
    for _ in range(case.time_periods):
        # Driving a unit down is tried only where it looks likely to pay.
        requests = [
            request
            for request in itertools.product([0, 1], repeat=4)
            if Override.RAMPING_DOWN not in copy(simulator).commit(request, events).override
        ]
        best = min(simulated(simulator, policy, request, at_least_cost) for request in requests)
        assert simulated(simulator, policy, policy.commit(simulator.observe()), at_least_cost) <= best + 1e-2
        # A random walk meets states that the policy would avoid.
        simulator.commit(rng.integers(0, 2, 4), events)
        simulator.dispatch()


@pytest.mark.parametrize("seed", range(4))
def test_no_other_use_of_storage_does_better_in_the_simulator(seed):
    store = {"energy_maximum": 40, "energy_t0": 15, "charge_maximum": 20, "discharge_maximum": 20}
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    case = without_ramps(random_case(seed, periods=4, quadratic=False), storage={"B": store | losses})
    rng, simulator, events = np.random.default_rng(seed), Simulator(case), Episodes.sample(case, seed, 1)[0]
    policy = policy_at(case, lambda shape: rng.uniform(5, 80, shape))

    def as_decided(observation):
        return [(policy.dispatch(observation), policy.flows(observation))]

    def every_flow(observation):
        return [(None, storage_flows(np.array([mw]))) for mw in np.linspace(-20, 20, 21)]

    for _ in range(case.time_periods):
        request = policy.commit(simulator.observe())
        best = simulated(simulator, policy, request, every_flow)
        assert simulated(simulator, policy, request, as_decided) <= best + 1e-2
        simulator.commit(request, events)
        simulator.dispatch(*as_decided(simulator.observe())[0])


def with_a_spare(failure):
    """The spare costs 500 to keep on, and saves about 25,000 of shortage if the other unit trips."""
    curve = [{"mw": 0, "cost": 500}, {"mw": 100, "cost": 2500}]
    frail = unit(high=50, output=50, outage={"failure": failure, "repair": 0.5})
    case = certain([50], {"frail": frail, "spare": unit(piecewise_production=curve)})
    return policy_at(case, lambda shape: np.full(shape, 10.0)), Simulator(case)


@pytest.mark.parametrize(("failure", "pays"), [(0.01, False), (0.04, True)])
def test_a_spare_runs_when_the_risk_of_a_trip_pays_for_it(failure, pays):
    policy, simulator = with_a_spare(failure)
    assert policy.commit(simulator.observe()).tolist() == [True, pays]


def test_the_spare_takes_over_after_a_trip():
    policy, simulator = with_a_spare(0.2)
    episode = run_episode(simulator, policy, Events(np.zeros(1, int), np.array([[False, True]])), "full")
    assert (episode.cost, episode.unserved_mwh) == pytest.approx((500 + 20 * 50, 0))


def test_under_commitment_control_a_unit_is_driven_down_so_that_it_can_stop():
    """Its energy is the cheaper, so least-cost dispatch would keep it too high ever to stop."""
    curve = [{"mw": 10, "cost": 2000}, {"mw": 50, "cost": 2200}]
    idler = unit(10, 50, output=50, ramp_shutdown_limit=10, piecewise_production=curve)
    case = certain([60] * 4, {"idler": idler, "other": unit(output=10)})
    policy = policy_at(case, lambda shape: np.full(shape, 10.0), "commitment")
    episode = run_episode(Simulator(case), policy, steady(case), "commitment")
    assert episode.cost == pytest.approx(2000 + 10 * 50 + 3 * 10 * 60)
