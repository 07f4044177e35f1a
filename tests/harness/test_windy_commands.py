"""A case whose renewables have `levels`, through the commands and tools that read a case."""

import csv
import json

import efforts
import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from random_grids import random_grid, rescaled
from support import CASES, TREE_OPTIMA, checked_plan

import ucsim
from ucsim.scenarios.markov import MarkovDemand

TREE = CASES / "tree1-wind.json"
LEVELS = np.array(ucsim.load_case(TREE).renewable_generators["W"].levels)


def test_a_printed_case_keeps_its_levels(cli, saved):
    printed = saved(cli("cases", TREE)[1])
    assert ucsim.load_case(printed) == ucsim.load_case(TREE)
    assert "1 renewables (1 uncertain)" in cli("check", printed)[1]


def test_a_run_of_more_hours_passes_check_and_reports_its_renewables(cli, tmp_path):
    run, file = tmp_path / "run", tmp_path / "trajectories.jsonl"
    case = ucsim.load_case(TREE, hours=7)
    found = efforts.evaluate(case, "dadp", episodes=2, out=run, trajectories=file, workers=0)
    ucsim.write_report(found, run)
    assert cli("check", TREE, file)[0] == 0
    states = json.loads(file.read_text().splitlines()[0])["states"]
    rows = list(csv.DictReader((run / "sample.csv").read_text().splitlines()))
    available, curtailed = ([float(r["mw"]) for r in rows if r["kind"] == kind] for kind in ("available", "curtailed"))
    assert available == LEVELS[np.arange(7) % 5, states].tolist()
    assert sum(curtailed) == pytest.approx(found.episodes["dadp"][0].curtailed_mwh)
    assert "were curtailed" in (run / "report.html").read_text()


@pytest.mark.parametrize("name", ["ucsim/UnitCommitment-v0", "ucsim/UnitCommitmentDispatch-v0"])
def test_gymnasium_accepts_the_environments(name):
    env = gymnasium.make(name, case=TREE, render_mode="rgb_array").unwrapped
    check_env(env)
    env.reset(options={"path": [2] * 5})
    infos = [env.step(env.action_space.sample())[-1] for _ in range(2)]
    assert infos[1]["renewables"] == LEVELS[int("Dispatch" not in name), 2]


@pytest.mark.full
def test_demonstrations_replay_in_the_environment():
    training = efforts.train(TREE, control="commitment", workers=0)
    arrays = ucsim.demonstrations(TREE, training, episodes=3)
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=TREE)
    for observations, actions, rewards in zip(*map(arrays.get, ("observations", "actions", "rewards")), strict=True):
        env.reset(options={"path": [*observations[1:, 3:6].argmax(axis=1), 1]})
        assert [env.step(action)[1] for action in actions[:-1]] == pytest.approx(rewards[:-1])


@pytest.mark.full
def test_shaping_adds_the_same_to_the_return_whatever_the_wind():
    env = ucsim.ShapedReward(gymnasium.make("ucsim/UnitCommitment-v0", case=TREE), efforts.train(TREE, workers=0))
    added = []
    for state in range(3):
        env.reset(options={"path": [state] * 5})
        steps = [env.step(np.ones(env.action_space.n, int)) for _ in range(5)]
        added.append(sum(step[1] + sum(map(step[-1].get, ("fuel", "starts", "shortage", "surplus"))) for step in steps))
    assert added == pytest.approx([added[0]] * 3)
    assert 0.85 * TREE_OPTIMA["tree1-wind"] < added[0] < TREE_OPTIMA["tree1-wind"]


def test_a_plan_on_a_network_uses_the_forecast():
    document = random_grid(1, has_network=True, has_valley=False, is_priced=True)
    plain = checked_plan(ucsim.Case.model_validate(document), workers=0)
    levels = [[mw, mw] for mw in document["demand"]]
    document["demand_chain"] = {"levels": levels, "transition": [[0.5, 0.5]] * 2, "initial_state": 0}
    document["renewable_generators"]["wind"]["levels"] = [[0, 99]] * len(levels)
    case = ucsim.Case.model_validate(document)
    assert checked_plan(case, workers=0).cost == plain.cost


def test_levels_are_rescaled_as_power():
    case = ucsim.load_case(TREE)
    assert MarkovDemand.of(rescaled(case, power=1e3)).conditions == pytest.approx(
        1e3 * MarkovDemand.of(case).conditions
    )
