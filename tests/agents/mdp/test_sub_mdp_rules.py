"""A unit's MDP under operating rules, against brute force on the simulator."""

import numpy as np
import pytest
from ruled_cases import RULES, every_step, key_of, whole_ruled_unit

from ucsim.agents.mdp.mdp_host import MdpHost, Resolution
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator

CURVES = RULES[3:]


def priced(seed, keys, **parts):
    case, rng = whole_ruled_unit(seed, keys, **parts), np.random.default_rng(seed)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    energy = rng.normal(35, 35, (case.time_periods, 1)) + rng.normal(0, 20, lattice.load.shape)
    return case, lattice, energy, rng.uniform(-10, 15, energy.shape).clip(0)


def brute_force(case, lattice, energy, reserve):
    """Over both requests and every whole MW. `energy` is net of the price of reserve."""
    simulator, outage, known = Simulator(case), case.units[0].outage, {}

    def on_edge(t, edge, step):
        revenue = case.period_hours * (energy[t, edge] * step.output[0] + reserve[t, edge] * step.commitment.high[0])
        return step.costs.fuel + step.costs.starts - revenue + value(t + 1, lattice.head[edge], step.fleet)

    def after_reveal(t, node, steps):
        edges = np.flatnonzero(lattice.tail == node)
        return sum(lattice.probability[t, edge] * min(on_edge(t, edge, step) for step in steps) for edge in edges)

    def value(t, node, fleet):
        if t < case.time_periods and (t, node, key_of(fleet)) not in known:
            works = 1.0 if outage is None else 1 - outage.failure if fleet.available[0] else outage.repair
            known[t, node, key_of(fleet)] = min(
                sum(
                    chance * after_reveal(t, node, every_step(simulator.settlement, t, fleet, request, is_available))
                    for is_available, chance in ((True, works), (False, 1 - works))
                    if chance
                )
                for request in (False, True)
            )
        return known.get((t, node, key_of(fleet)), 0.0)

    return value(0, lattice.root, simulator.fleet)


def response(case, lattice, energy, reserve):
    agent = MdpHost(case).agent(0, Resolution(30, relaxed=True))
    return agent.respond(priced_lattice(lattice, energy, case.period_hours, reserve))


def test_curves_are_exact():
    for seed in range(20):
        problem = priced(seed, CURVES)
        assert response(*problem).value == pytest.approx(brute_force(*problem), abs=1e-6), seed


@pytest.mark.parametrize("parts", [{"can_fail": True}, {"has_limits": True}], ids=str)
def test_what_is_relaxed_is_still_a_bound(parts):
    for seed in range(10):
        problem = priced(seed, RULES if seed % 2 else CURVES, **parts)
        assert response(*problem).value <= brute_force(*problem) + 1e-6, seed


def test_the_expected_output_is_the_slope_of_the_value():
    for seed in range(12):
        case, lattice, energy, reserve = priced(seed, CURVES, can_fail=seed % 2 == 1)
        move = 1e-6 * np.random.default_rng(seed).normal(size=energy.shape)
        here, moved = response(case, lattice, energy, reserve), response(case, lattice, energy + move, reserve)
        assert moved.value - here.value == pytest.approx(-case.period_hours * (here.output * move).sum(), abs=1e-9)
