"""Values that foresee commitment control, against the best that any policy can do under that control."""

import gymnasium
import pytest
from slow_fleets import exact_cost, optimum, slow_fleet
from support import IMBALANCE, make_case, unit

import ucsim


@pytest.fixture(scope="module")
def case():
    """One of the few tiny trees on which values that assume full control mislead the policy."""
    return slow_fleet(24)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("commitment") / "dadp.npz"


@pytest.fixture(scope="module")
def foreseeing(case, file):
    return ucsim.train(case, control="commitment", file=file, workers=0)


def test_the_policy_reaches_the_optimum_that_plain_values_miss(case, foreseeing):
    best, plain = optimum(case), ucsim.train(case, control="commitment", effort=0, workers=0)
    assert foreseeing.bound <= best < 0.995 * exact_cost(case, plain)
    assert exact_cost(case, foreseeing) == pytest.approx(best, rel=1e-4)


def test_its_file_keeps_the_values(case, file, foreseeing):
    stored = ucsim.train(case, file=file)
    assert stored.policy_prices.steering.dispatch_band == foreseeing.policy_prices.steering.dispatch_band > 0


def test_shaped_rewards_use_them(case, foreseeing):
    env = ucsim.ShapedReward(gymnasium.make("ucsim/UnitCommitment-v0", case=case), foreseeing)
    assert env._values.prices is foreseeing.policy_prices


def test_fitted_flows_guard_against_a_shortage_that_the_mean_flow_does_not():
    """Half the time the unit falls 20 MW short. Full control gives 20 MW or nothing, and their mean is too little."""
    chain = {"levels": [[60, 120]], "transition": [[0.5, 0.5]] * 2, "initial_state": 0}
    store = {"energy_maximum": 50, "energy_t0": 50, "charge_maximum": 1, "discharge_maximum": 50, "energy_value": 30}
    case = make_case([90], {"G": unit(output=50)}, demand_chain=chain, imbalance=IMBALANCE, storage={"B": store})
    plain, fitted = (ucsim.train(case, control="commitment", effort=effort, workers=0) for effort in (0, 1))
    assert fitted.policy(case, "commitment").values.prices.steering.fits_flows
    best = 10 * (40 + 100) / 2 + 30 * 20
    assert exact_cost(case, fitted) == pytest.approx(best, rel=0.01)
    assert exact_cost(case, plain) > 1.2 * best
