"""A unit's MDP with notice, limits by period, outages and a price for reserve, against brute force on the simulator."""

from functools import cache

import numpy as np
import pytest
from support import certain, random_case, unit

from ucsim import Case
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.mdp.thermal.output_grid import interpolated_grid, relaxed_grid, training_grid
from ucsim.agents.mdp.thermal.status_graph import status_graph
from ucsim.agents.mdp.thermal.unit_mdp import UnitMdp
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.physics.grid import grid_of, initial_state


def priced(seed, has_notice=False, has_limits=False, can_fail=False):
    rng = np.random.default_rng([seed, 2])
    periods = 2 + seed % 6
    content = random_case(seed, units=1, periods=periods, states=2, whole=True, quadratic=False).model_dump()
    record = content["thermal_generators"]["G0"]
    low, high = int(record["power_output_minimum"]), int(record["power_output_maximum"])
    if has_notice:
        record["start_notice"] = notice = int(rng.integers(1, 4))
        if not record["unit_on_t0"] and record["time_down_t0"] + notice > record["time_down_minimum"] and seed % 3 == 0:
            record["start_pending_t0"] = notice
    if has_limits:
        ends, is_plain = np.sort(rng.integers(low, high + 1, (2, periods)), axis=0), rng.random((2, periods)) < 0.6
        record["period_limits"] = {
            "minimum": np.where(is_plain[0], low, ends[0]).tolist(),
            "maximum": (np.where(is_plain[1], high, ends[1]) * (low == 0 or rng.random(periods) < 0.8)).tolist(),
            "ramp_up": rng.integers(1, 7, periods).tolist(),
            "ramp_down": rng.integers(2, 7, periods).tolist(),
        }
    if can_fail:
        record["outage"] = {"failure": 0.1, "repair": 0.4}
    case = Case.model_validate(content)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    energy = rng.normal(35, 25, (periods, 1)) + rng.normal(0, 20, lattice.load.shape)
    return case, lattice, energy, rng.uniform(-10, 15, energy.shape).clip(0)


def brute_force(case, lattice, energy, reserve):
    """Over both requests and every whole MW. `energy` is net of the price of reserve."""
    (generator,), grid = case.units, grid_of(case)
    viable, fuel = ViableOutputs(generator, case.time_periods), cost_curve(generator).at

    def after_reveal(t, node, fleet, commitment):
        total = commitment.start_cost[0]
        outputs = range(round(commitment.low[0]), round(commitment.high[0]) + 1)
        if commitment.on[0]:
            ranges = viable.running(t, fleet.age[0] + 1 if fleet.on[0] else 1)
            outputs = [mw for mw in outputs if any(low <= mw <= high for low, high in ranges)]
        for e in np.flatnonzero(lattice.tail == node):
            total += lattice.probability[t, e] * min(
                case.period_hours
                * (fuel(mw) * commitment.on[0] - energy[t, e] * mw - reserve[t, e] * commitment.high[0])
                + value(
                    t + 1,
                    lattice.head[e],
                    *(part.item() for part in one_period.advance(fleet, commitment, np.array([1.0 * mw]))[:5]),
                )
                for mw in outputs
            )
        return total

    @cache
    def value(t, node, *state):
        if t == case.time_periods:
            return 0.0
        fleet, options = FleetState(*(np.array([part]) for part in state)), []
        sound = (
            1.0 if generator.outage is None else 1 - generator.outage.failure if state[3] else generator.outage.repair
        )
        for request in (False, True):
            options.append(0.0)
            for is_available, chance in ((True, sound), (False, 1 - sound))[: 1 + (sound < 1)]:
                commitment, available = one_period.commit(grid, fleet, np.array([request]), t), np.array([is_available])
                one_period.trip(commitment, available)
                options[-1] += chance * after_reveal(t, node, fleet._replace(available=available), commitment)
        return min(options)

    return value(0, lattice.root, *(part.item() for part in initial_state(case)[:5]))


def agent(case, grid):
    return UnitMdp(status_graph(case.units[0], case.time_periods), grid, case.period_hours)


def values(case, lattice, energy, reserve):
    """On every whole MW, on a fine relaxed grid and on a coarse one."""
    (generator,), ready = case.units, priced_lattice(lattice, energy, case.period_hours, reserve)
    every_mw = interpolated_grid(
        generator, np.arange(generator.power_output_minimum, generator.power_output_maximum + 1)
    )
    return [
        agent(case, grid).value(ready) for grid in (every_mw, relaxed_grid(generator, 30), relaxed_grid(generator, 2))
    ]


@pytest.mark.parametrize("parts", [{}, {"has_notice": True}, {"can_fail": True}], ids=str)
def test_notice_and_reserve_are_exact(parts):
    for seed in range(24):
        problem = priced(seed, **parts)
        expected, (whole, fine, coarse) = brute_force(*problem), values(*problem)
        assert [whole, fine] == pytest.approx([expected] * 2, abs=1e-7), seed
        assert coarse <= expected + 1e-7, seed


@pytest.mark.parametrize(
    "parts",
    [
        {"has_limits": True},
        {"has_notice": True, "can_fail": True},
        {"has_limits": True, "has_notice": True, "can_fail": True},
    ],
    ids=str,
)
def test_what_is_relaxed_is_still_a_bound_and_mostly_exact(parts):
    losses = []
    for seed in range(40):
        case, *rest = priced(seed, **parts)
        if ViableOutputs(case.units[0], case.time_periods).first_clash() is None:
            expected, found = brute_force(case, *rest), values(case, *rest)
            assert max(found) <= expected + 1e-7, seed
            losses.append(expected - found[1])
    assert len(losses) > 25
    assert np.median(losses) < 1e-7


@pytest.mark.parametrize(
    "parts", [{"has_notice": True}, {"has_limits": True}, {"has_limits": True, "has_notice": True}], ids=str
)
def test_output_and_top_are_the_gradient(parts):
    for seed in range(30):
        case, lattice, energy, reserve = priced(seed, **parts)
        if ViableOutputs(case.units[0], case.time_periods).first_clash():
            continue
        mdp = agent(case, training_grid(case.units[0], 9))
        nudges = 1e-6 * np.random.default_rng(seed).normal(size=(2, *energy.shape))
        down, here, up = (
            mdp.respond(
                priced_lattice(lattice, energy + sign * nudges[0], case.period_hours, reserve + sign * nudges[1])
            )
            for sign in (-1, 0, 1)
        )
        earned = here.output * nudges[0] + here.top[:, lattice.tail] * lattice.probability * nudges[1]
        assert (up.value - down.value) / 2 == pytest.approx(-case.period_hours * earned.sum(), rel=1e-4, abs=1e-10), (
            seed
        )


def test_a_unit_that_cannot_ramp_to_a_higher_minimum_has_to_stop():
    record = unit(output=20, ramp_up_limit=10, time_down_minimum=4, period_limits={"minimum": [90, 0]})
    case = certain([50, 50], {"G": record})
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    prices = np.full(lattice.load.shape, 50.0)
    assert values(case, lattice, prices, 0 * prices)[:2] == [0, 0]
