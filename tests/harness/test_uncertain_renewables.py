"""Renewables with `levels`, against hand arithmetic, the validator and a MILP for each path."""

import json

import efforts
import gymnasium
import numpy as np
import pytest
from reference_milp import optimum
from support import CASES, IMBALANCE, all_paths, document, make_case, unit, windy_case

import ucsim
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.episode import run_episode
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Simulator

TREE = CASES / "tree1-wind.json"
CHAIN = {"levels": [[100, 100, 100]], "transition": [[0.25, 0.5, 0.25]] * 3, "initial_state": 1}
FARM = {"power_output_minimum": [70], "power_output_maximum": [80], "levels": [[10, 80, 200]]}


def one_hour():
    units = {"G": unit(low=40, high=60, output=50)}
    return make_case([100], units, renewable_generators={"W": FARM}, demand_chain=CHAIN, imbalance=IMBALANCE)


class AllOn:
    def commit(self, observation):
        return np.ones(len(observation.on))


@pytest.mark.parametrize(
    ("state", "cost", "curtailed"),
    [(0, 600 + 10 * 150 + 20 * 600, 0), (1, 400 + 10 * 20, 10), (2, 400 + 10 * 20, 130)],
)
def test_an_hour_costs_what_its_level_implies(state, cost, curtailed):
    episode = run_episode(Simulator(one_hour()), AllOn(), Events(np.array([state])), "full")
    assert (episode.cost, episode.curtailed_mwh) == pytest.approx((cost, curtailed))
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=one_hour())
    env.reset(options={"path": [state]})
    _, reward, _, _, info = env.step([1])
    assert (-reward, info["renewables"]) == pytest.approx((cost, FARM["levels"][0][state]))


def test_a_plan_uses_the_forecast():
    assert ucsim.plan(one_hour(), workers=0).cost == pytest.approx(400 + 10 * 20)


def test_the_forecast_is_of_net_demand():
    expected = Belief(MarkovDemand.of(one_hour()), 0, 1).forecast(1)
    net = 100 - np.array([10, 80, 80, 200])
    assert np.ravel(expected) == pytest.approx([100, 0.25 * 10 + 0.75 * 70, 100 - net.mean(), net.std()])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("control", ["full", "commitment"])
def test_trajectories_are_valid_and_cost_no_less_than_hindsight(tmp_path, seed, control):
    case, file = windy_case(seed, periods=4, quadratic=False), tmp_path / "trajectories.jsonl"
    found = efforts.evaluate(case, episodes=2, control=control, trajectories=file, workers=0)
    assert not found.failures
    for line in map(json.loads, file.read_text().splitlines()):
        assert validate(case, Schedule.model_validate(line)).violations == []
        known = case.along(np.array(line["states"])).model_copy(update={"demand": tuple(line["demand"])})
        bound = found.bounds["perfect-information"].details["per_path"][line["episode"]]
        assert bound - 1e-6 <= optimum(known) <= line["cost"] + 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", ["time", "state", "transition"])
@pytest.mark.full
def test_the_bound_is_below_the_policy_and_luck_has_mean_zero(seed, rule):
    case = windy_case(seed, periods=3)
    training, (paths, chance) = efforts.train(case, prices=rule, workers=0), all_paths(case)
    policy = training.policy(case)
    episodes = [run_episode(Simulator(case), policy, Events(path), "full", Luck(policy.values)) for path in paths]
    assert training.bound <= chance @ [episode.cost for episode in episodes] + 1e-6
    assert chance @ [episode.luck for episode in episodes] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_lookahead_balances_each_outcome_with_its_own_renewables(seed):
    """In the last period no value is left to go, so its dispatch must cost what least-cost dispatch does."""
    case = windy_case(seed, periods=1, quadratic=False)
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    policy = DadpPolicy(case, Prices(lattice, np.full((1, *lattice.load.shape), 30.0)))
    for path in all_paths(case)[0]:
        chosen = run_episode(Simulator(case), policy, Events(path), "full", keep_trajectory=True)
        simulator = Simulator(case)
        simulator.commit(chosen.trajectory.on[:, 0], Events(path))
        assert chosen.cost == pytest.approx(simulator.dispatch().costs.total, rel=1e-6)


def test_dadp_dispatches_for_real_renewables_even_if_demand_is_as_foreseen():
    case = one_hour()
    events = Events(np.array([1]), renewables=np.array([[45.0, 45.0]]))
    policy = efforts.train(case, workers=0).policy(case)
    assert run_episode(Simulator(case), policy, events, "full").cost == pytest.approx(550)


def test_the_validator_holds_a_trajectory_to_its_states():
    case = ucsim.load_case(TREE)
    episode = run_episode(Simulator(case), AllOn(), Events(np.array([2, 2, 1, 1, 2])), "full", keep_trajectory=True)
    good = episode.schedule(case)

    def faults(**changes):
        return " ".join(validate(case, Schedule.model_validate(good | changes)).violations)

    assert faults() == ""
    assert "period 0: output is 40 MW, outside 0 to 8 MW" in faults(renewables={"W": [40, 0, 0, 0, 0]})
    assert "needs states" in faults(states=None)
    assert "but state 0 has 120 MW" in faults(states=[0, 2, 1, 1, 2])
    assert "there are 3 states" in faults(states=[3, 2, 1, 1, 2])


def test_the_vector_env_agrees_with_the_harness():
    case = windy_case(1)
    envs = gymnasium.make_vec("ucsim/UnitCommitment-v0", 3, case=case)
    envs.reset(options={"episode": 0})
    costs = -sum(envs.step(np.ones((3, 4), int))[1] for _ in range(case.time_periods))
    episodes = Episodes.sample(case, 0, 3)
    assert costs == pytest.approx([run_episode(Simulator(case), AllOn(), episodes[n], "full").cost for n in range(3)])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"demand_chain": None}, "the case has none"),
        ({"renewable_generators": {"W": FARM | {"levels": [[1, 2]]}}}, r"levels\[0\] has 2 states"),
        ({"renewable_generators": {"W": FARM | {"levels": [[1, 2, 3]] * 2}}}, "levels has 2 entries"),
        ({"renewable_generators": {"W": FARM | {"levels": [[1, -2, 3]]}}}, "levels"),
    ],
)
def test_wrong_levels_are_refused(tmp_path, changes, cause):
    content = document([100], {"G": unit()}, renewable_generators={"W": FARM}, demand_chain=CHAIN) | changes
    (tmp_path / "case.json").write_text(json.dumps(content))
    with pytest.raises(ucsim.InputError, match=cause):
        ucsim.load_case(tmp_path / "case.json")


def test_what_would_lose_the_levels_is_refused():
    with pytest.raises(ucsim.InputError, match="'W' has levels"):
        ucsim.load_case(TREE, noise=0.1)
    with pytest.raises(ucsim.InputError, match="ucsim backtest"):
        efforts.evaluate(TREE, backtest=[[100] * 5], workers=0)
    assert ucsim.load_case(TREE, hours=7).renewable_generators["W"].levels[6] == (68, 34, 6.8)
