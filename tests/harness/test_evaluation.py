"""The main job, against exact optima over all paths of small trees."""

import json
from functools import cache

import efforts
import numpy as np
import pytest
from support import (
    CASES,
    SYSTEM_TREE_OPTIMA,
    TREE_OPTIMA,
    TREE_PERFECT_INFORMATION,
    all_paths,
    certain,
    random_case,
    steady,
    unit,
)

import ucsim
from ucsim.harness.statistics import estimate, worst_tail_mean
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.baselines.day_ahead import DayAhead
from ucsim.policies.baselines.priority_list import PriorityList
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator

TREE = CASES / "tree1.json"


class AlwaysOn:
    def commit(self, observation):
        return np.ones(len(observation.on))

    def dispatch(self, observation):
        return (observation.low + observation.high) / 2


QUICK_TREES = ("tree1", "tree3-notice", "tree3-reserve")


@cache
def trained(name):
    case = ucsim.load_case(CASES / f"{name}.json")
    return case, efforts.train(case, workers=0)


@pytest.mark.parametrize(
    ("name", "effort"),
    [pytest.param(name, efforts.ROUGH, id=f"rough-{name}") for name in QUICK_TREES]
    + [pytest.param(name, DEFAULT_EFFORT, id=f"shipped-{name}", marks=pytest.mark.full) for name in TREE_OPTIMA],
)
def test_bounds_and_costs_bracket_the_optimum(name, effort):
    case, training = trained(name)
    paths, chance = all_paths(case)
    found = ucsim.evaluate(case, paths=paths, trained=training, workers=0, effort=effort)
    costs = {policy: chance @ result.costs for policy, result in found.policies.items()}
    assert 0.975 * TREE_OPTIMA[name] <= found.bounds["dadp"].value <= TREE_OPTIMA[name]
    assert min(costs.values()) >= TREE_OPTIMA[name] - 1e-3
    assert costs["dadp"] <= 1.02 * TREE_OPTIMA[name]
    per_path = found.bounds["perfect-information"].details["per_path"]
    assert 0.9 * TREE_PERFECT_INFORMATION[name] <= chance @ per_path <= TREE_PERFECT_INFORMATION[name]
    assert all((np.array(result.costs) >= per_path).all() for result in found.policies.values())


@pytest.mark.full
@pytest.mark.parametrize(("name", "best"), SYSTEM_TREE_OPTIMA.items())
def test_they_bracket_it_with_reserves_markets_fuels_and_ties(name, best):
    case = ucsim.load_case(CASES / f"{name}.json")
    paths, chance = all_paths(case)
    found = ucsim.evaluate(case, "dadp", paths=paths, workers=0)
    assert 0.95 * best <= found.bounds["dadp"].value <= best + 1e-3
    assert best - 1e-3 <= chance @ found.policies["dadp"].costs <= 1.03 * best


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.full] * (name not in QUICK_TREES)) for name in TREE_OPTIMA]
)
@pytest.mark.parametrize("control", ["full", "commitment"])
def test_the_control_variate_is_unbiased_for_any_policy(name, control):
    case, training = trained(name)
    (paths, chance), dadp = all_paths(case), training.policy(case, control)
    simulator = Simulator(case)
    for policy in (dadp, PriorityList(case, 1, 0, 0) if control == "full" else AlwaysOn()):
        episodes = [run_episode(simulator, policy, Events(path), control, Luck(dadp.values)) for path in paths]
        cost, luck = np.array([(episode.cost, episode.luck) for episode in episodes]).T
        assert chance @ luck == pytest.approx(0, abs=1e-7)
        if policy is dadp and control == "full":
            assert np.cov(cost - luck, aweights=chance) < np.cov(cost, aweights=chance) / 25


def test_the_control_variate_narrows_a_baseline_that_leans_on_hydro():
    lake = {"volume_maximum": 999, "volume_t0": 500, "water_value": 30, "turbine": [{"flow": 80, "mw": 80}]}
    chain = {"levels": [[70, 110]] * 4, "transition": [[0.7, 0.3], [0.4, 0.6]], "initial_state": 0}
    valleys = {"V": {"reservoirs": {"lake": lake}}}
    case = certain([90] * 4, {"G": unit(0, 50, output=50)}, demand_chain=chain, hydro_valleys=valleys)
    values, (paths, chance) = efforts.train(case, effort=0, workers=0).policy(case).values, all_paths(case)
    episodes = [
        run_episode(Simulator(case), PriorityList(case, 1, 0, 0), Events(p), "full", Luck(values)) for p in paths
    ]
    cost, luck = np.array([(episode.cost, episode.luck) for episode in episodes]).T
    assert chance @ luck == pytest.approx(0, abs=1e-7)
    assert np.cov(cost - luck, aweights=chance) < np.cov(cost, aweights=chance) / 25


def test_more_expressive_prices_give_a_higher_bound():
    bounds = [efforts.train(TREE, prices=rule, workers=0).bound for rule in ("time", "state", "transition")]
    assert bounds[0] < bounds[1] < bounds[2] <= TREE_OPTIMA["tree1"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.full
def test_random_cases_give_valid_trajectories_that_never_see_the_future(tmp_path, seed):
    case, file = random_case(seed, units=3, periods=4, states=2), tmp_path / "runs.jsonl"
    paths, chance = all_paths(case)
    names = ["dadp", "deterministic", "priority-list", "day-ahead", "rolling"]
    control = ("full", "commitment")[seed % 2]
    found = efforts.evaluate(case, names, paths=paths, control=control, trajectories=file, workers=0)
    decisions = {}
    for line in map(json.loads, file.read_text().splitlines()):
        assert validate(case, Schedule.model_validate(line)).violations == []
        assert line["cost"] == found.policies[line["policy"]].costs[line["episode"]]
        path = tuple(paths[line["episode"]])
        for t in range(4):
            for key, known in (("on", path[:t]), ("mw", path[: t + 1])):
                decision = [unit[key][t] for unit in line["units"].values()]
                assert decisions.setdefault((line["policy"], key, known), decision) == decision
    assert all(chance @ result.costs >= found.bounds["dadp"].value - 1e-6 for result in found.policies.values())


def test_minimum_down_time_holds_across_a_re_plan():
    slow = unit(40, output=50, time_down_minimum=4)
    case = certain([50] * 23 + [0] + [50] * 6, {"slow": slow, "dear": unit(price=90)})
    policy, simulator = DayAhead(case, 0, "full"), Simulator(case)
    asked = []
    for period in range(30):
        asked.append(bool(policy.commit(simulator.observe())[0]))
        simulator.commit([period < 23 or (period > 23 and asked[-1]), 1], steady(case))
        simulator.dispatch()
    assert asked[24:] == [False, False, False, True, True, True]


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_results_scale_with_the_currency(scale):
    def scaled(part):
        if isinstance(part, dict):
            return {key: value * scale if key == "cost" else scaled(value) for key, value in part.items()}
        return [scaled(item) for item in part] if isinstance(part, list) else part

    case = ucsim.Case.model_validate(scaled(json.loads(TREE.read_text())))
    assert efforts.train(case, workers=0).bound / scale == pytest.approx(efforts.train(TREE, workers=0).bound, rel=2e-3)


def test_one_period_shorter_than_every_minimum_time():
    case = certain([100], {"G": unit(time_up_minimum=5, time_down_minimum=5, startup=[{"lag": 1, "cost": 50}])})
    found = efforts.evaluate(case, episodes=1, workers=0)
    assert [result.mean for result in found.policies.values()] == [1050] * 3
    assert 1045 <= found.bounds["dadp"].value <= 1050 + 1e-9


def test_the_json_contract_and_the_trajectory_check(cli, tmp_path):
    file = tmp_path / "runs.jsonl"
    code, out, _ = cli("evaluate", TREE, "--episodes", 20, "--workers", 0, "--json", "--trajectories", file)
    found = json.loads(out)
    assert code == 0
    assert list(found["policies"]) == ["dadp", "deterministic", "priority-list"]
    assert {"value", "ci95"} <= set(found["bounds"]["perfect-information"])
    for result in found["policies"].values():
        assert result["mean"] == pytest.approx(np.mean(result["costs"])) == sum(result["split"].values())
        assert result["gap"] == pytest.approx(1 - found["bounds"]["dadp"]["value"] / result["expected"])
        assert 0 < result["expected_ci95"] < result["ci95"]
    code, out, _ = cli("check", TREE, file)
    assert (code, out.count("is valid, and costs")) == (0, 60)


def test_the_table_keeps_names_as_text(cli, saved):
    path = saved(json.loads(TREE.read_text()) | {"name": "[/bold]\x1b[2J"})
    code, out, _ = cli("evaluate", path, "--policy", "dadp", "--episodes", 5, "--workers", 0)
    assert code == 0
    assert "[/bold]\\x1b[2J" in out
    assert "dadp is within" in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--policy", "dapd"], "did you mean dadp"),
        (["--episodes", 0], "episodes"),
        (["--seed", -1], "seed"),
        (["--workers", -1], "workers"),
    ],
)
def test_bad_options(cli, arguments, words):
    code, out, err = cli("evaluate", TREE, *arguments)
    assert (code, out) == (2, "")
    assert words in err


def test_a_trained_policy_is_saved_and_tied_to_its_case(tmp_path, monkeypatch):
    file = tmp_path / "policy.npz"
    first = efforts.evaluate(TREE, "dadp", episodes=5, trained=file, workers=0)
    monkeypatch.delattr("ucsim.harness.evaluation.train_dadp")
    monkeypatch.delattr("ucsim.harness.trained_policy.train_dadp")
    again = efforts.evaluate(TREE, "dadp", episodes=5, trained=file, workers=0)
    assert (again.bounds, again.policies["dadp"].costs) == (first.bounds, first.policies["dadp"].costs)
    with pytest.raises(ucsim.InputError, match="another case"):
        efforts.train(CASES / "tree2.json", file=file)
    file.write_bytes(file.read_bytes()[:-50])
    with pytest.raises(ucsim.InputError, match="damaged"):
        efforts.train(TREE, file=file)


def test_statistics():
    assert estimate([1, 2, 3])[:2] == pytest.approx((2, 4.302653 / 3**0.5))
    assert worst_tail_mean(np.arange(30)) == pytest.approx((29 + 0.5 * 28) / 1.5)
