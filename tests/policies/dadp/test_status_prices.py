"""Prices that also depend on large units' statuses, against the exact optimum of tiny trees."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from brackets import assert_no_foresight
from lumpy_cases import lumpy_case, lumpy_mixed_case
from support import all_paths
from test_outages_and_storage import optimum, tiny
from tree_milp import tree_optimum

import ucsim
from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.agents.mdp.status_prices.regime_fleet import regime_fleet
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.status_prices.large_unit_timing import LargeUnitTiming
from ucsim.policies.dadp.status_prices.large_units import LargeUnits
from ucsim.policies.dadp.status_prices.status_pricer import StatusPricer
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import LocalPool


class Climber:
    """Prices the statuses of units that it is told, however narrow the gap."""

    def __init__(self, case, fleet, with_regimes):
        self.pricer, self.fleet = Pricer(case, fleet), with_regimes
        lattice = lattice_for(MarkovDemand.of(case), "transition")
        prices = self.pricer.optimise(lattice)
        self.plain_bound = self.pricer.certify(lattice, prices)
        self.large_units = LargeUnits(self.pricer, lattice, prices, DEFAULT_EFFORT)
        self.status_pricer = StatusPricer(self.pricer, with_regimes)
        self.plain = self.large_units._plain_solution()

    def climb(self, start, unit, gap):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("ucsim.policies.dadp.status_prices.status_pricer._PROMISING", -np.inf)
            return self.status_pricer.climb(start, unit, gap + 1.0, steps=60)


@contextmanager
def climber_for(case):
    with mdp_fleet(case, LocalPool()) as fleet, regime_fleet(case, LocalPool()) as with_regimes:
        yield Climber(case, fleet, with_regimes)


def bounds_by_large_units(case, best, units):
    """The plain bound, and then the bound after each unit is added."""
    with climber_for(case) as climber:
        bounds, solution = [climber.plain_bound], climber.plain
        for unit in units:
            solution = climber.climb(solution, unit, best - bounds[-1])
            bounds.append(climber.status_pricer.proven_value(solution))
    return bounds


@cache
def trained_bounds(seed):
    """At efforts 0 and 1, and the optimum."""
    case = lumpy_case(seed)
    return *(ucsim.train(case, effort=effort, workers=0).bound for effort in (0, 1)), tree_optimum(case)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_lies_between_the_plain_one_and_the_optimum(seed):
    plain, new, best = trained_bounds(seed)
    assert plain <= new <= best * (1 + 1e-7)


def test_it_closes_most_of_a_wide_gap():
    plain, new, best = np.array([trained_bounds(seed) for seed in range(4)]).T
    assert ((plain < 0.9 * best) & (new > 0.98 * best)).sum() >= 3


@pytest.mark.parametrize("seed", range(3))
def test_a_second_large_unit_keeps_the_bound_valid(seed):
    case = lumpy_case(seed, large_units=2)
    best = tree_optimum(case)
    plain, *with_statuses = bounds_by_large_units(case, best, [0, 1])
    assert plain < max(with_statuses) <= best * (1 + 1e-7)


@pytest.mark.parametrize(
    "parts", ["network", "reserve", "notice", "limits", "wind", "network reserve notice limits wind"]
)
def test_it_combines_with_the_other_parts(parts):
    results = []
    for seed in range(2):
        case = lumpy_mixed_case(seed, parts.split())
        best = tree_optimum(case)
        results.append((*bounds_by_large_units(case, best, [0]), best))
    plain, new, best = np.array(results).T
    assert (new <= best * (1 + 1e-7)).all()
    assert (new > plain).any()


@pytest.mark.parametrize("large", [0, 1], ids=["the large unit fails", "another fails"])
@pytest.mark.parametrize("seed", range(4))
def test_it_combines_with_outages(seed, large):
    case = tiny(seed, has_outages=True)
    best = optimum(case)
    assert 0.75 * best <= bounds_by_large_units(case, best, [large])[1] <= best + 1e-6


def test_any_prices_and_charges_give_a_bound():
    """Small changes to a tight solution would show an error that the climb itself had not found."""
    case, rng = lumpy_case(1), np.random.default_rng(0)
    best = tree_optimum(case)
    with climber_for(case) as climber:
        tight = climber.climb(climber.plain, 0, best - climber.plain_bound)
        for size in np.geomspace(0.01, 100, 12):
            prices = tight.prices + size * rng.normal(size=tight.prices.shape)
            charges = tight.charges + 100 * size * rng.uniform(size=tight.charges.shape)
            assert climber.status_pricer.proven_value(tight._replace(prices=prices, charges=charges)) <= best


@pytest.mark.parametrize("parts", ["", "network reserve notice limits wind"])
def test_the_policy_on_these_values_is_valid_and_its_luck_has_mean_zero(parts):
    case = lumpy_mixed_case(0, parts.split())
    best, (paths, chance) = tree_optimum(case), all_paths(case)
    with climber_for(case) as climber:
        gap = best - climber.plain_bound
        lumpiness = climber.large_units._lumpiness(climber.plain, 0)
        settling = LargeUnitTiming(
            climber.pricer, climber.fleet, climber.climb(climber.plain, 0, gap), lumpiness, gap, DEFAULT_EFFORT
        )
        prices = next(settling.candidates())
    for control in ("commitment", "full"):
        policy = DadpPolicy(case, prices, control)
        episodes = [
            run_episode(Simulator(case), policy, Events(path), control, Luck(policy.values), True) for path in paths
        ]
        for episode in episodes:
            assert validate(case, Schedule.model_validate(episode.schedule(case))).violations == []
        assert_no_foresight(paths, episodes)
        cost, luck = chance @ np.array([(episode.cost, episode.luck) for episode in episodes])
        assert luck == pytest.approx(0, abs=1e-6 * best)
    assert best * (1 - 1e-6) <= cost <= 1.05 * best
