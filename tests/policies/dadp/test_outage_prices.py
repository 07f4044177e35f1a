"""Prices that know which large units are broken: their bound, their policy and their luck, against exact optima."""

from functools import cache

import efforts
import numpy as np
import pytest
from mixed_cases import mixed_case
from support import CASES, IMBALANCE, certain, make_case, random_unit, unit
from whole_fleet_dp import all_events, optimum

import ucsim
from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.policies.dadp.dual.outage_prices import outage_prices
from ucsim.policies.dadp.dual.pricer import Pricer
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.episode import run_episode
from ucsim.report.summaries import evaluation_summary
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.watched_units import large_groups, outage_patterns
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import LocalPool

FOUR_OUTAGES, FOUR_OUTAGES_OPTIMUM = CASES / "four-outages.json", 128_468.2833


def frail_fleet(seed):
    """Two units with ramps, which are twins for an odd seed, and a battery. Every MW is whole."""
    rng = np.random.default_rng([seed, 28])
    outages = [{"failure": rng.uniform(0.02, 0.3), "repair": rng.uniform(0.1, 0.9)} for _ in range(2)]
    units = [random_unit(rng, whole=True) | {"outage": outage} for outage in outages]
    units = dict(zip("AB", [units[0], units[1 - seed % 2]], strict=True))
    capacity = sum(fields["power_output_maximum"] for fields in units.values())
    levels = rng.integers(1, 2 + 2 * capacity // 3, (3, 1)) + np.array([0, 2])
    chain = {"levels": levels.tolist(), "transition": [[0.7, 0.3], [0.4, 0.6]], "initial_state": 0}
    battery = {"energy_maximum": 3, "energy_t0": 1, "charge_maximum": 1, "discharge_maximum": 2}
    return make_case(levels[:, 0].tolist(), units, demand_chain=chain, imbalance=IMBALANCE, storage={"S": battery})


@cache
def bounds(seed):
    """By plain prices, by few patterns and by all; and the optimum."""
    case = frail_fleet(seed)
    lattice, groups = lattice_for(MarkovDemand.of(case), "transition"), large_groups(case, 0.0)
    with mdp_fleet(case, LocalPool()) as fleet:
        pricer = Pricer(case, fleet)
        plain = pricer.optimise(lattice)
        found = [pricer.certify(lattice, plain)]
        for most_moves in (6, 16):
            patterns = outage_patterns(groups, case.time_periods, most_moves)
            wider = lattice.with_outages(patterns) if patterns else lattice
            found.append(pricer.certify(wider, outage_prices(pricer, wider, plain) if patterns else plain))
    return np.array(found), optimum(case)


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_stays_under_the_optimum_with_outages_ramps_and_storage(seed):
    found, best = bounds(seed)
    assert found.max() <= best + 1e-7 * abs(best)


def test_knowing_the_outages_closes_most_of_the_gap():
    plain, _, knowing = np.mean([1 - found / best for found, best in map(bounds, range(16))], axis=0)
    assert knowing < plain / 2


@pytest.mark.full
def test_four_units_that_fail(tmp_path):
    found = ucsim.evaluate(FOUR_OUTAGES, "dadp", episodes=300, workers=0, trained=tmp_path / "dadp.npz")
    dadp, bound = found.policies["dadp"], found.bounds["dadp"]
    assert 0.97 * FOUR_OUTAGES_OPTIMUM <= bound.value <= FOUR_OUTAGES_OPTIMUM
    assert dadp.expected == pytest.approx(FOUR_OUTAGES_OPTIMUM, rel=0.01) and dadp.expected_ci95 < dadp.ci95 / 3
    assert bound.details["note"].startswith("Prices also depend on the outages of")
    again = ucsim.evaluate(FOUR_OUTAGES, "dadp", episodes=20, workers=0, trained=tmp_path / "dadp.npz")
    assert (again.bounds["dadp"], again.policies["dadp"].costs) == (bound, dadp.costs[:20])


def test_falling_back_is_said():
    note = efforts.train(FOUR_OUTAGES, prices="state", effort=0, workers=0).note
    assert "do not depend on which large units are broken: that needs prices by transition" in note
    many = certain([1500] * 2, {f"G{i}": unit(outage={"failure": 0.01, "repair": 0.5}) for i in range(20)})
    assert "none that can fail is above 10% of mean demand" in efforts.train(many, effort=0, workers=0).note


@pytest.mark.parametrize("seed", range(6))
def test_with_every_part_the_bound_is_below_the_policys_exact_cost_and_luck_has_mean_zero(seed):
    control, content = ("full", "commitment")[seed % 2], mixed_case(seed, periods=2, can_fail=True).model_dump()
    for index, fields in enumerate(content["thermal_generators"].values()):
        fields["outage"] = {"failure": 0.1 + index / 10, "repair": 0.6} if index < 2 else None
    case = ucsim.Case.model_validate(content)
    training = efforts.train(case, control=control, effort=0, workers=0)
    assert training.dual_prices.lattice.patterns
    policy, simulator, (events, chance) = (
        training.policy(case, control),
        Simulator(case),
        zip(*all_events(case), strict=True),
    )
    episodes = [run_episode(simulator, policy, each, control, Luck(policy.values)) for each in events]
    cost, luck = np.array(chance) @ [(episode.cost, episode.luck) for episode in episodes]
    assert training.bound <= cost + 1e-7 * abs(cost)
    assert luck == pytest.approx(0, abs=1e-6 * abs(cost))


@pytest.mark.parametrize("control", ["full", "commitment"])
@pytest.mark.parametrize("name", ["storage-outages", "ten-unit"])
def test_a_wrapper_gets_the_estimate_of_what_it_wraps(name, control):
    case = ucsim.load_case(name, hours=8)
    training = efforts.train(case, control=control, effort=0, workers=0)

    class Wrapper:
        def __init__(self, case):
            policy = training.policy(case, control)
            self.commit, self.dispatch, self.flows = policy.commit, policy.dispatch, policy.flows

    found = efforts.evaluate(case, ["dadp", Wrapper], episodes=12, control=control, trained=training, workers=0)
    dadp, wrapper = found.policies.values()
    assert (wrapper.expected, wrapper.expected_ci95) == (dadp.expected, dadp.expected_ci95)
    assert wrapper.paired["difference"] == wrapper.paired["ci95"] == 0
    assert "dadp and Wrapper cost the same" in evaluation_summary(found)
