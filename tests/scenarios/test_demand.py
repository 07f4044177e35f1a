import numpy as np
import pytest
from support import CASES, all_paths, random_case

from ucsim import InputError, load_case
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.loading import simulation_case
from ucsim.scenarios.markov import MarkovDemand, Stream


def test_a_case_without_a_chain_becomes_a_week():
    case = simulation_case(CASES / "kazarlis10.json")
    assert case.time_periods == 168
    assert case.demand[24:48] == case.demand[:24]
    assert case.imbalance.shortage[0].cost > 38.4  # the dearest unit at full load


def test_the_chain_has_the_noise_and_autocorrelation_asked_for():
    case = load_case("ten-unit", noise=0.1, autocorrelation=0.7, states=5, hours=500)
    demand = MarkovDemand.of(case)
    error = np.array([demand.along(path) for path in demand.sample(0, 200)]) / case.demand - 1
    assert error.mean() == pytest.approx(0, abs=0.005)
    assert error.std() == pytest.approx(0.1, rel=0.03)
    assert np.corrcoef(error[:, 1:].ravel(), error[:, :-1].ravel())[0, 1] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(
    "option", [{"noise": 5}, {"autocorrelation": 1}, {"states": 0}, {"hours": 1.5}, {"hours": float("nan")}]
)
def test_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        load_case("ten-unit", **option)


def test_episode_n_is_the_same_whatever_else_is_asked():
    demand = MarkovDemand.of(load_case("ten-unit"))
    assert np.array_equal(demand.sample(3, 2), demand.sample(3, 9)[:2])
    assert np.array_equal(demand.sample(3, 2)[:, :24], MarkovDemand.of(load_case("ten-unit", hours=24)).sample(3, 2))
    assert not np.array_equal(demand.sample(3, 2), demand.sample(4, 2))
    assert not np.array_equal(demand.sample(3, 2), demand.sample(3, 2, Stream.TUNING))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rule", ["time", "state", "transition"])
def test_a_lattice_is_the_chain_itself(seed, rule):
    case = random_case(seed, periods=4)
    paths, chance = all_paths(case)
    plain = lattice_for(MarkovDemand.of(case), rule)
    for lattice in (plain, plain.deepened()):
        assert [lattice.probability[range(4), lattice.along(path)].prod() for path in paths] == pytest.approx(chance)
