"""One unit's MDP against brute force, and its gradient against finite differences."""

from functools import cache

import numpy as np
import pytest
from support import random_case

from ucsim import Case
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.mdp.thermal.output_grid import interpolated_grid, relaxed_grid, training_grid
from ucsim.agents.mdp.thermal.status_graph import status_graph
from ucsim.agents.mdp.thermal.unit_mdp import UnitMdp
from ucsim.agents.scheduling.answers import UnitTerms
from ucsim.agents.scheduling.thermal_agents import ThermalAgents
from ucsim.formulation.fleet import Fleet
from ucsim.model.validation.unit_checks import _fuel
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand


def priced(seed, deep=False, **options):
    case = random_case(seed, units=1, periods=1 + seed % 9, **options)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    lattice = lattice.deepened() if deep else lattice
    rng = np.random.default_rng(seed)
    return case, lattice, rng.normal(35, 25, (case.time_periods, 1)) + rng.normal(0, 20, lattice.load.shape)


def agent(case, grid):
    return UnitMdp(status_graph(case.units[0], case.time_periods), grid, case.period_hours)


def brute_force(case, lattice, prices):
    """Over every whole MW, which is exact when all the unit's figures are whole."""
    unit = case.units[0]
    low, high = int(unit.power_output_minimum), int(unit.power_output_maximum)

    @cache
    def value(t, node, on, age, last):
        if t == case.time_periods:
            return 0.0
        edges, options = np.flatnonzero(lattice.tail == node), []
        may_stop = age >= unit.time_up_minimum and last <= min(unit.ramp_shutdown_limit, low + unit.ramp_down_limit)
        if not unit.must_run and (may_stop or not on):
            options.append(
                sum(
                    lattice.probability[t, e] * value(t + 1, lattice.head[e], False, 1 if on else age + 1, 0)
                    for e in edges
                )
            )
        if on or age >= unit.time_down_minimum:
            floor, top = (
                (last - unit.ramp_down_limit, last + unit.ramp_up_limit)
                if on
                else (0, min(unit.ramp_startup_limit, low + unit.ramp_up_limit))
            )
            total = 0.0 if on else [unit.startup[0], *(tier for tier in unit.startup if tier.lag <= age)][-1].cost
            for e in edges:
                total += lattice.probability[t, e] * min(
                    case.period_hours * (_fuel(unit, mw) - prices[t, e] * mw)
                    + value(t + 1, lattice.head[e], True, age + 1 if on else 1, mw)
                    for mw in range(low, high + 1)
                    if floor <= mw <= top
                )
            options.append(total)
        return min(options)

    return value(0, lattice.root, unit.unit_on_t0, unit.initial_age, unit.power_output_t0)


@pytest.mark.parametrize("seed", range(150))
def test_agrees_with_brute_force(seed):
    case, lattice, prices = priced(seed, deep=seed % 5 == 0, whole=True, quadratic=False)
    unit, ready = case.units[0], priced_lattice(lattice, prices, case.period_hours)
    expected = brute_force(case, lattice, prices)
    every_mw = interpolated_grid(unit, np.arange(unit.power_output_minimum, unit.power_output_maximum + 1))
    assert agent(case, every_mw).respond(ready).value == pytest.approx(expected, abs=1e-8)
    assert agent(case, relaxed_grid(unit, 30)).value(ready) == pytest.approx(expected, abs=1e-8)
    assert agent(case, relaxed_grid(unit, 2)).value(ready) <= expected + 1e-8


@pytest.mark.parametrize("seed", range(150))
def test_the_relaxed_grid_is_a_tight_bound_on_the_grid_free_optimum(seed):
    case, lattice, prices = priced(seed, states=1)
    exact = ThermalAgents(Fleet.of(case)).answer(UnitTerms.of(case.period_hours * prices.T)).bound[0]
    ready = priced_lattice(lattice, prices, case.period_hours)
    coarse, fine = (agent(case, relaxed_grid(case.units[0], strides)).value(ready) for strides in (3, 200))
    assert coarse <= exact + 1e-7
    assert exact - 3 <= fine <= exact + 1e-7


@pytest.mark.parametrize("seed", range(60))
def test_gradient_matches_finite_differences(seed):
    case, lattice, prices = priced(seed, deep=seed % 5 == 0)
    mdp, rng = agent(case, training_grid(case.units[0], 9)), np.random.default_rng(seed)
    nudge, charge = 1e-6 * rng.normal(size=prices.shape), rng.normal(0, 50, (len(prices), lattice.nodes))
    charge_nudge = 1e-6 * rng.normal(size=charge.shape)

    def respond(sign):
        return mdp.respond(
            priced_lattice(lattice, prices + sign * nudge, case.period_hours), charge + sign * charge_nudge
        )

    here = respond(0)
    slope = (here.running * charge_nudge).sum() - case.period_hours * (here.output * nudge).sum()
    assert (respond(1).value - respond(-1).value) / 2 == pytest.approx(slope, rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_moves_that_can_occur_in_some_periods_only(seed):
    """With eleven states a period has several fans into one node, and each period has other ones."""
    content, rng = (
        random_case(3 * seed, 1, 4, 11, whole=True, quadratic=False).model_dump(),
        np.random.default_rng(seed),
    )
    moves = rng.random((4, 11, 11)) * (rng.random((4, 11, 11)) < 0.3) + np.eye(11)
    content["demand_chain"]["transition"] = (moves / moves.sum(axis=2, keepdims=True)).tolist()
    case = Case.model_validate(content)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    prices = rng.normal(35, 30, lattice.load.shape)
    value = agent(case, relaxed_grid(case.units[0], 30)).value(priced_lattice(lattice, prices, case.period_hours))
    assert value == pytest.approx(brute_force(case, lattice, prices), abs=1e-8)
