"""DADP's proven value at any prices, against the dual function worked out term by term without a grid."""

from functools import cache

import efforts
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from support import IMBALANCE, certain, make_case, random_case, random_unit, unit

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.workers.pool import LocalPool


def proven(case, lattice, prices):
    with mdp_fleet(case, LocalPool()) as fleet:
        return Pricer(case, fleet).certify(lattice, prices[None])


def priced(case, rng):
    """Prices reach into the tiers on both sides, so that every kink of the imbalance cost counts."""
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    shape = lattice.load.shape
    return lattice, rng.choice([-15, 10, 35, 60, 200], shape, p=[0.15, 0.3, 0.25, 0.2, 0.1]) + rng.uniform(-5, 5, shape)


def histories(lattice):
    """Each sequence of edges from the root, of any length, and its probability."""
    found, last = {}, {(): 1.0}
    for probability in lattice.probability:
        last = {
            (*past, edge): chance * probability[edge]
            for past, chance in last.items()
            for edge in np.flatnonzero(lattice.tail == (lattice.head[past[-1]] if past else lattice.root))
        }
        found |= last
    return found


def demand_value(case, lattice, prices):
    """What demand pays, where it may instead be met by renewables or go out of balance."""
    total, (least, most) = 0.0, case.renewable_range()
    tiers = [(1, tier) for tier in case.imbalance.shortage] + [(-1, tier) for tier in case.imbalance.surplus]
    for past, chance in histories(lattice).items():
        t, price = len(past) - 1, prices[len(past) - 1, past[-1]]
        residual = linprog(
            [-price, *(tier.cost - sign * price for sign, tier in tiers)],
            bounds=[(least[t], most[t]), *((0, tier.mw) for _, tier in tiers)],
        )
        total += chance * (price * case.demand_chain.levels[t][lattice.state[past[-1]]] + residual.fun)
    return case.period_hours * total


def unit_value(case, generator, lattice, prices):
    """Over every whole MW, which is exact when all the unit's figures are whole."""
    low, high = int(generator.power_output_minimum), int(generator.power_output_maximum)
    failure, repair = (generator.outage.failure, generator.outage.repair) if generator.outage else (0, 1)
    curve = np.array([(point.mw, point.cost) for point in generator.piecewise_production]).T

    @cache
    def value(t, node, on, age, last, is_available):
        if t == case.time_periods:
            return 0.0
        edges = [
            (lattice.probability[t, e], lattice.head[e], prices[t, e]) for e in np.flatnonzero(lattice.tail == node)
        ]

        def idle(is_sound):
            return sum(p * value(t + 1, head, False, 1 if on else age + 1, 0, is_sound) for p, head, _ in edges)

        def running(floor, top):
            outputs = [mw for mw in range(low, high + 1) if floor <= mw <= top]
            return sum(
                p
                * min(
                    case.period_hours * (np.interp(mw, *curve) - price * mw)
                    + value(t + 1, head, True, age + 1 if on else 1, mw, True)
                    for mw in outputs
                )
                for p, head, price in edges
            )

        if not is_available:
            return repair * idle(True) + (1 - repair) * idle(False)
        options = []
        if on:
            options.append(running(last - generator.ramp_down_limit, last + generator.ramp_up_limit))
        elif age >= generator.time_down_minimum:
            tier = [generator.startup[0], *(tier for tier in generator.startup if tier.lag <= age)][-1]
            options.append(tier.cost + running(0, generator.start_reach))
        may_rest = not on or (age >= generator.time_up_minimum and last <= generator.stop_reach)
        if not options or (may_rest and not generator.must_run):
            options.append(idle(True))
        return (1 - failure) * min(options) + (failure and failure * idle(False))

    return value(0, lattice.root, generator.unit_on_t0, generator.initial_age, generator.power_output_t0, True)


def storage_value(case, store, lattice, prices):
    """A MILP over the tree, with a charge, a discharge and a choice between them for each history."""
    tree, hours = histories(lattice), case.period_hours
    worth = hours * np.array([chance * prices[len(past) - 1, past[-1]] for past, chance in tree.items()])
    leads_to = np.array([[later[: len(past)] == past for past in tree] for later in tree], dtype=float)
    one, zero = np.eye(len(tree)), np.zeros((len(tree), len(tree)))
    stored = hours * np.hstack([store.charge_efficiency * leads_to, -leads_to / store.discharge_efficiency, zero])
    return milp(
        np.concatenate([worth, -worth, 0 * worth]),
        constraints=[
            LinearConstraint(stored, -store.energy_t0, store.energy_maximum - store.energy_t0),
            LinearConstraint(np.hstack([one, zero, -store.charge_maximum * one]), ub=0),
            LinearConstraint(np.hstack([zero, one, store.discharge_maximum * one]), ub=store.discharge_maximum),
        ],
        integrality=np.repeat([0, 0, 1], len(tree)),
        bounds=Bounds(0, np.repeat([np.inf, np.inf, 1], len(tree))),
        options={"mip_rel_gap": 0},
    ).fun


def uncertain(rng, units, periods, **extras):
    levels = rng.uniform(5, 20, (periods, 1)) + np.array([0, 3])
    transition = rng.dirichlet([2, 2], (periods, 2))
    return make_case(
        levels[:, 0].tolist(),
        units,
        period_hours=float(rng.choice([0.25, 2])),
        renewable_generators={"wind": {"power_output_minimum": [1] * periods, "power_output_maximum": [4] * periods}},
        demand_chain={"levels": levels.tolist(), "transition": transition.tolist(), "initial_state": 1},
        imbalance=IMBALANCE,
        **extras,
    )


def dual_function(case, lattice, prices):
    return (
        demand_value(case, lattice, prices)
        + sum(unit_value(case, generator, lattice, prices) for generator in case.units)
        + sum(storage_value(case, store, lattice, prices) for store in case.storage.values())
    )


@pytest.mark.parametrize("seed", range(12))
def test_twins_near_twins_and_outages_give_the_dual_function_exactly(seed):
    rng = np.random.default_rng(seed)
    first, outage = random_unit(rng, whole=True), {"failure": 0.3, "repair": 0.6}
    units = {
        "first": first,
        "twin": first,
        "older": first | {key: first[key] and 9 for key in ("time_up_t0", "time_down_t0")},
        "frail": first | {"outage": outage},
        # It can be back from a trip before its first minimum up time would have ended.
        "just started": unit(2, 6, output=3, time_up_t0=1, time_up_minimum=5, outage=outage),
    }
    case = uncertain(rng, units, 4)
    lattice, prices = priced(case, rng)
    assert proven(case, lattice, prices) == pytest.approx(dual_function(case, lattice, prices), abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_lossy_storage_is_valued_a_little_too_well_and_never_too_badly(seed):
    rng = np.random.default_rng(seed)
    store = {"energy_maximum": 10, "energy_t0": rng.uniform(0, 10)}
    for way in ("charge", "discharge"):
        store |= {f"{way}_maximum": rng.uniform(2, 6), f"{way}_efficiency": rng.uniform(0.7, 0.95)}
    case = uncertain(rng, {"G": unit(high=5)}, 3, storage={"B": store})
    lattice, prices = priced(case, rng)
    profit = -storage_value(case, case.storage["B"], lattice, prices)
    assert -1e-6 <= dual_function(case, lattice, prices) - proven(case, lattice, prices) <= 0.05 * profit


@pytest.mark.parametrize("seed", range(10))
def test_ramps_that_fit_no_grid_are_relaxed(seed):
    """Prices swing so far that the unit ramps flat out, up and then down."""
    rng = np.random.default_rng(seed)
    up, down = rng.uniform(5, 15, 2)
    case = certain([0] * 6, {"G": unit(output=50, must_run=True, ramp_up_limit=up, ramp_down_limit=down)})
    lattice, margin = lattice_for(MarkovDemand.of(case), "transition"), np.array([1, 1, 25, -8, -8, -8])
    rises = np.tril(np.ones((6, 6)))
    exact = linprog(-margin @ rises, bounds=(-down, up)).fun - 50 * margin.sum()
    assert exact - 30 <= proven(case, lattice, 10.0 + margin[:, None]) <= exact + 1e-7


@pytest.mark.parametrize("seed", range(3))
def test_the_trained_bound_stays_below_a_quadratic_optimum(seed):
    """There is no duality gap here to hide a grid's error in."""
    rng = np.random.default_rng(seed)
    curvature, demand = rng.uniform(0.1, 0.3, 2), rng.uniform(40, 120, 3)
    units = {
        f"G{i}": unit(
            output=50, must_run=True, piecewise_production=None, quadratic_production={"a": a, "b": 5, "c": 0}
        )
        for i, a in enumerate(curvature)
    }
    optimum = (demand**2 / (1 / curvature).sum() + 5 * demand).sum()
    assert 0.995 * optimum <= efforts.train(certain(demand.tolist(), units), workers=0).bound <= optimum


def test_a_deeper_lattice_reports_only_what_was_proven_on_it():
    log = (training := efforts.train(random_case(2, units=2, periods=4, quadratic=True), effort=0, workers=0)).log
    shallow, deep = (entry.bound for entry in log if entry.bound is not None)
    assert training.bound == max(shallow, deep)
