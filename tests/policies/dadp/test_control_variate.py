"""Luck on cases whose value function is known exactly, and the estimates that are made from it."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import IMBALANCE, all_paths, certain, make_case, unit

from ucsim.harness.estimates import best_bound, hindsight_bound, summarise
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, Bound
from ucsim.harness.hindsight import Hindsight
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.episode import Episode, run_episode
from ucsim.scenarios.events import Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator

PRICE = 30.0
MARGINAL = unit(high=500, price=PRICE, output=50, must_run=True)
"""It always sets the price, so the values at that price are the true ones."""


def played(case, events):
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy, simulator = DadpPolicy(case, Prices(lattice, np.full((1, *lattice.load.shape), PRICE))), Simulator(case)
    episodes = [run_episode(simulator, policy, drawn, "full", Luck(policy.values)) for drawn in events]
    return np.array([(episode.cost, episode.luck) for episode in episodes]).T


def changing_chain():
    rng = np.random.default_rng(0)
    levels, transition = rng.uniform(60, 200, (4, 2)), rng.dirichlet([1, 1], (4, 2))
    chain = {"levels": levels.tolist(), "transition": transition.tolist(), "initial_state": 1}
    units = {"marginal": MARGINAL, "cheap": unit(high=40, output=40)}
    return make_case(levels[:, 0].tolist(), units, demand_chain=chain, imbalance=IMBALANCE, period_hours=0.5)


def test_exact_values_take_all_the_noise_out_of_demand():
    case = changing_chain()
    paths, chance = all_paths(case)
    cost, luck = played(case, map(Events, paths))
    assert np.ptp(cost) > 1000
    assert cost - luck == pytest.approx(chance @ cost, abs=1e-2)


def test_exact_values_take_all_the_noise_out_of_outages():
    periods, failure, repair = 6, 0.2, 0.1
    frail = unit(high=40, output=40, outage={"failure": failure, "repair": repair})
    case = certain([100] * periods, {"frail": frail, "marginal": MARGINAL})
    now = np.array(list(itertools.product([True, False], repeat=periods)))
    before = np.column_stack([np.ones(len(now), bool), now[:, :-1]])
    change = np.where(before, failure, repair)
    chance = np.where(now != before, change, 1 - change).prod(axis=1)
    cost, luck = played(case, (Events(np.zeros(periods, int), np.column_stack([up, up | True])) for up in now))
    assert np.ptp(cost) > 1000
    assert cost - luck == pytest.approx(chance @ cost, abs=1e-2)


def test_real_demand_has_no_luck():
    case = changing_chain()
    _, luck = played(case, [Events(np.array([0, 1, 1, 0]), demand=np.array([70.0, 150, 90, 120]))])
    assert luck == [0]


def interval(samples, widening=0.25):
    """Student's, which a little skew widens."""
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    return pytest.approx((low + high) / 2), pytest.approx((high - low) / 2, rel=widening)


def test_estimates_are_of_cost_less_luck_and_differences_are_paired():
    rng = np.random.default_rng(0)
    luck, shared = rng.normal(0, 100, (2, 12)), rng.normal(1000, 20, 12)
    skill = shared + rng.normal([[50], [0]], 1, (2, 12))
    episodes = {
        name: [Episode(cost, 0, 0, 0, 0, 0, 0, lucky, 0) for cost, lucky in zip(costs, lucks, strict=True)]
        for name, costs, lucks in zip(("other", "dadp"), skill + luck, luck, strict=True)
    }
    other = summarise(episodes, {}, 900, changing_chain())["other"]
    assert (other.mean, other.ci95) == interval(skill[0] + luck[0], widening=1e-9)
    assert (other.expected, other.expected_ci95) == interval(skill[0])
    assert (other.paired["difference"], other.paired["ci95"]) == interval(skill[0] - skill[1])
    assert other.gap == pytest.approx(1 - 900 / skill[0].mean())


def test_the_sampled_bound_is_of_proven_values_less_luck():
    rng = np.random.default_rng(0)
    luck, steady = rng.normal(0, 100, 12), rng.normal(1000, 5, 12)
    bound = hindsight_bound(
        [Hindsight(proven, proven + 30) for proven in steady + luck], luck.tolist(), {}, changing_chain()
    )
    assert (bound.value, bound.ci95) == interval(steady)


@pytest.mark.parametrize(("sampled", "counted"), [(Bound(110, 4), 106), (Bound(110, 15), 100), (Bound(110), 100)])
def test_a_sampled_bound_counts_by_the_low_end_of_its_interval(sampled, counted):
    assert best_bound({"dadp": Bound(100), PERFECT_INFORMATION: sampled}, is_backtest=False) == counted
