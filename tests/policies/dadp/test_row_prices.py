"""DADP's prices on lines and reserve, and its orders of starts, against a MILP and cases where the answer is plain."""

import io

import efforts
import numpy as np
import pytest
from reference_milp import optimum
from support import CASES, TREE_OPTIMA, certain, steady, unit

import ucsim
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.trained import read_training, write_training
from ucsim.policies.episode import run_episode
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator


def meshed(seed, is_secure):
    """Fourteen lines, too many to price from the start. Every unit must run, so prices can close the whole gap."""
    rng, buses = np.random.default_rng(seed), [f"B{k}" for k in range(7)]
    lines = {
        f"{start}-{buses[(k + hop) % 7]}": {
            "from_bus": start,
            "to_bus": buses[(k + hop) % 7],
            "reactance": rng.uniform(0.5, 2),
            "limit": rng.uniform(20, 120),
        }
        for hop in (1, 2)
        for k, start in enumerate(buses)
    }
    network = {"buses": {bus: {"load": rng.random()} for bus in buses}, "lines": lines, "secure": is_secure}
    units = {bus: unit(high=200, price=10 + 8 * k, output=40, must_run=True, bus=bus) for k, bus in enumerate(buses)}
    wind = {"bus": "B3", "power_output_minimum": [0, 0], "power_output_maximum": [300, 40]}
    return certain([330, 420], units, network=network, renewable_generators={"wind": wind})


@pytest.mark.parametrize(("seed", "is_secure"), [(0, False), (1, False), (2, True)])
def test_lines_get_prices_as_they_are_broken_until_the_bound_meets_the_optimum(seed, is_secure):
    case = meshed(seed, is_secure)
    training, best = efforts.train(case, workers=0), optimum(case)
    assert optimum(case.model_copy(update={"network": None})) < 0.9 * best
    assert 0.98 * best <= training.bound <= best * (1 + 1e-9)
    assert 0 < len(training.dual_prices.limits) < (14 * 15 / 4 if is_secure else 14)
    episode = run_episode(Simulator(case), training.policy(case), steady(case), "full")
    assert (episode.cost, episode.overrides) == (pytest.approx(best), 0)


def test_tied_prices_give_weaker_bounds_that_still_hold():
    rules = ("time", "state", "transition")
    bounds = [efforts.train(CASES / "tree2-all.json", prices=rule, workers=0).bound for rule in rules]
    assert bounds[0] < bounds[1] < bounds[2] <= TREE_OPTIMA["tree2-all"]


def test_prices_on_rows_survive_a_file_and_a_damaged_one_is_refused(tmp_path):
    case = meshed(0, False)
    training, content = efforts.train(case, workers=0), io.BytesIO()
    write_training(training, content)
    file = tmp_path / "dadp.npz"
    file.write_bytes(content.getvalue())
    read = read_training(file, case).policy_prices
    assert read.limits == training.policy_prices.limits
    assert np.array_equal(read.rows, training.policy_prices.rows)
    arrays = dict(np.load(file))
    for key, damaged in (("limits", arrays["limits"] + 99), ("policy_rows", arrays["policy_rows"][1:])):
        np.savez(file, **arrays | {key: damaged})
        with pytest.raises(ucsim.InputError, match="damaged"):
            read_training(file, case)


@pytest.mark.parametrize("price", [25, 35])
def test_of_twins_only_as_many_are_ordered_as_are_needed(price):
    """Their cost is 30, so by these prices alone either none of them would be ordered, or all."""
    twins = {f"G{i}": unit(low=90, price=30, start_notice=1) for i in range(5)}
    case = certain([0, 190], twins)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy = DadpPolicy(case, Prices(lattice, np.full((1, *lattice.load.shape), float(price))))
    assert policy.commit(Simulator(case).observe()).sum() == 2
