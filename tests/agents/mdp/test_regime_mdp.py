"""A unit with a copy of the regime, and a unit that is dispatched at least cost, against brute force."""

from functools import cache

import numpy as np
import pytest
from support import random_case

from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.mdp.status_prices.regime_mdp import Copy, Preferences, RegimeMdp, contradiction_penalty
from ucsim.agents.mdp.thermal.output_grid import interpolated_grid, relaxed_grid
from ucsim.agents.mdp.thermal.status_graph import status_graph
from ucsim.agents.mdp.thermal.unit_mdp import UnitMdp
from ucsim.model.validation.unit_checks import _fuel
from ucsim.scenarios.lattice import RegimeLattice, lattice_for
from ucsim.scenarios.markov import MarkovDemand


def priced(seed, large_units):
    """The agent is unit 0. All the figures are whole, so trying every whole MW is exact."""
    case = random_case(seed, units=3, periods=1 + seed % 6, states=2 + seed % 4, whole=True, quadratic=False)
    base = lattice_for(MarkovDemand.of(case), "transition")
    lattice = RegimeLattice.of(base, large_units, [unit.unit_on_t0 for unit in case.units])
    rng = np.random.default_rng(seed)
    prices = rng.normal(35, 25, (case.time_periods, 1)) + rng.normal(0, 20, lattice.load.shape)
    return case, lattice, prices, rng.normal(0, 40, (case.time_periods, lattice.regimes, lattice.nodes))


def agent(case, grid=None):
    unit = case.units[0]
    grid = grid or interpolated_grid(unit, np.arange(unit.power_output_minimum, unit.power_output_maximum + 1))
    return UnitMdp(status_graph(unit, case.time_periods), grid, case.period_hours)


def moves(unit, on, age, last):
    """Each (status, start cost, outputs) that the unit may take next."""
    may_stop = age >= unit.time_up_minimum and last <= unit.stop_reach
    if not unit.must_run and (may_stop or not on):
        yield False, 0.0, [0]
    if on or age >= unit.time_down_minimum:
        floor, top = (last - unit.ramp_down_limit, last + unit.ramp_up_limit) if on else (0, unit.start_reach)
        start = 0.0 if on else [unit.startup[0], *(tier for tier in unit.startup if tier.lag <= age)][-1].cost
        every_mw = range(int(unit.power_output_minimum), int(unit.power_output_maximum) + 1)
        yield True, start, [mw for mw in every_mw if floor <= mw <= top]


def best_with_copy(case, lattice, prices, charges):
    unit, nodes = case.units[0], lattice.base.nodes

    @cache
    def value(t, node, on, age, last):
        if t == case.time_periods:
            return 0.0
        options = []
        for runs, start, outputs in moves(unit, on, age, last):
            for regime in range(lattice.regimes):
                if 0 in lattice.large_units and runs != bool(regime >> lattice.large_units.index(0) & 1):
                    continue
                total = start + charges[t, regime, node]
                for e in np.flatnonzero(lattice.tail == regime * nodes + node % nodes):
                    total += lattice.probability[t, e] * min(
                        runs * case.period_hours * (_fuel(unit, mw) - prices[t, e] * mw)
                        + value(t + 1, lattice.head[e], runs, age + 1 if on == runs else 1, mw)
                        for mw in outputs
                    )
                options.append(total)
        return min(options)

    return value(0, lattice.root, unit.unit_on_t0, unit.initial_age, unit.power_output_t0)


@pytest.mark.parametrize("large_units", [(0,), (1,), (1, 0), (1, 2)])
def test_a_unit_with_a_copy_of_the_regime(large_units):
    for seed in range(25):
        case, lattice, prices, charges = priced(seed, large_units)
        expected, ready = (
            best_with_copy(case, lattice, prices, charges),
            priced_lattice(lattice, prices, case.period_hours),
        )
        exact, coarse = (
            RegimeMdp(agent(case, grid), lattice, 0, contradiction_penalty(case))
            for grid in (None, relaxed_grid(case.units[0], 2))
        )
        assert exact.value(ready, charges) == pytest.approx(expected, abs=1e-6)
        assert coarse.value(ready, charges) <= expected + 1e-6


@pytest.mark.parametrize("large_units", [(0,), (1, 2)])
def test_its_output_is_the_slope_of_its_value(large_units):
    for seed in range(10):
        case, lattice, prices, charges = priced(seed, large_units)
        mdp, hours = RegimeMdp(agent(case), lattice, 0, 1e5), case.period_hours
        response = mdp.respond(priced_lattice(lattice, prices, hours), Copy(Preferences(charges), 1e-9), charges)
        change = 1e-5 * np.random.default_rng(seed).normal(size=prices.shape)
        moved = mdp.value(priced_lattice(lattice, prices + change, hours), charges) - response.value
        chance = response.mass[:, lattice.tail] * lattice.probability
        assert moved == pytest.approx(-hours * (chance * response.output * change).sum(), rel=0.02, abs=1e-7)
        assert response.mass.sum(axis=1) == pytest.approx(1, abs=1e-3)


def best_under_least_cost(case, lattice, prices):
    """The price sets the output. A request to stop that cannot be met at once takes the unit to its lowest output."""
    unit = case.units[0]

    @cache
    def value(t, node, on, age, last):
        if t == case.time_periods:
            return 0.0
        options = []
        for runs, start, outputs in moves(unit, on, age, last):
            is_lowerable = on and runs and not unit.must_run and age >= unit.time_up_minimum and last > unit.stop_reach
            for allowed in [outputs, outputs[:1]][: 1 + is_lowerable]:
                total = start
                for e in np.flatnonzero(lattice.tail == node):
                    cost, mw = min((_fuel(unit, mw) - prices[t, e] * mw, mw) for mw in allowed) if runs else (0, 0)
                    ahead = value(t + 1, lattice.head[e], runs, age + 1 if on == runs else 1, mw)
                    total += lattice.probability[t, e] * (case.period_hours * cost + ahead)
                options.append(total)
        return min(options)

    return value(0, lattice.root, unit.unit_on_t0, unit.initial_age, unit.power_output_t0)


def test_a_unit_that_is_dispatched_at_least_cost():
    losses = []
    for seed in range(80):
        case, lattice, prices, _ = priced(seed, ())
        ready = priced_lattice(lattice, prices, case.period_hours)
        dispatched = agent(case).respond(ready._replace(band=1e-9))
        assert dispatched.value == pytest.approx(best_under_least_cost(case, lattice, prices), abs=1e-6)
        losses.append(dispatched.value - agent(case).respond(ready).value)
    assert min(losses) > -1e-8
    assert np.count_nonzero(np.array(losses) > 1e-3) > 5
