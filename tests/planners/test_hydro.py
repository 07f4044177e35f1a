"""Valleys and storage in plans and in the simulator."""

import json

import numpy as np
import pytest
from support import IMBALANCE, certain, checked_plan, make_case, random_unit, seeds, steady, unit

import ucsim
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.episode import run_episode
from ucsim.sim.simulator import Simulator


def random_valley(rng, periods, discrete):
    def lake(**more):
        size, delay = rng.uniform(20, 80), int(rng.integers(3))
        flow, mw = rng.uniform(5, 15, 2).cumsum(), rng.uniform(0.7, 1.3)
        return {
            "volume_minimum": 0.1 * size,
            "volume_maximum": size,
            "volume_t0": rng.uniform(0.1, 1) * size,
            "inflow": rng.uniform(0, 12, periods).tolist(),
            "water_value": rng.uniform(0, 40),
            "delay": delay,
            "in_transit": rng.uniform(0, 9, delay).tolist(),
            "turbine": [
                {"flow": flow[0], "mw": mw * flow[0]},
                {"flow": flow[1], "mw": mw * (0.3 * flow[0] + 0.7 * flow[1])},
            ],
            "discrete": discrete,
        } | more

    pump = {"flow": 8, "mw": 12}
    return {
        "reservoirs": {
            "pond": lake(),
            "east": lake(downstream="pond", pump=pump),
            "west": lake(downstream="pond"),
        }
    }


def hydro_case(seed, build=make_case, **extras):
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(1, 7))
    units = {f"G{i}": random_unit(rng) for i in range(2)} | {"flexible": unit(high=150, price=45, output=0)}
    demand = sum(generator["power_output_t0"] for generator in units.values()) + rng.uniform(20, 110, periods)
    battery = {
        "energy_maximum": 30,
        "energy_t0": 5,
        "charge_maximum": 15,
        "discharge_maximum": 20,
        "charge_efficiency": 0.9,
    }
    valleys = {"V": random_valley(rng, periods, discrete=seed % 3 == 0)}
    return build(
        demand.tolist(),
        units,
        hydro_valleys=valleys,
        storage={"B": battery},
        period_hours=rng.choice([0.5, 1]),
        **extras,
    )


def test_a_cascade_worked_by_hand():
    """10 units of water give 10 MWh above, and an hour later 20 MWh below, each in place of fuel at 50."""
    upper = {
        "volume_maximum": 10,
        "volume_t0": 10,
        "water_value": 30,
        "downstream": "lower",
        "delay": 1,
        "turbine": [{"flow": 10, "mw": 10}],
    }
    lower = {"volume_maximum": 0, "volume_t0": 0, "turbine": [{"flow": 10, "mw": 20}]}
    case = make_case(
        [40, 40], {"G": unit(price=50)}, hydro_valleys={"V": {"reservoirs": {"upper": upper, "lower": lower}}}
    )
    plan = checked_plan(case)
    assert plan.schedule["valleys"]["V"]["mw"] == pytest.approx([10, 20])
    assert plan.cost == pytest.approx(50 * 50 + 10 * 30)


@pytest.mark.parametrize("seed", seeds(6, 18))
def test_plans_conserve_water_and_match_the_milp(seed):
    case = hydro_case(seed, **({"imbalance": IMBALANCE} if seed % 2 else {}))
    optimum = checked_plan(case, "milp", gap=0).cost
    for method in ("bundle", "space-time"):
        plan = checked_plan(case, method, gap=1e-5, hydro_gap=0.05)
        assert plan.lower_bound <= optimum + 1e-4
        assert plan.cost == pytest.approx(optimum, rel=2e-5, abs=1e-3)
    if case.time_periods > 1:
        assert checked_plan(case, "two-stage", gap=0.2, two_stage=ucsim.TwoStage(3)).cost >= optimum - 1e-4


@pytest.mark.parametrize(
    ("part", "words"),
    [("volume", "the flows leave"), ("turbine", "the flows give"), ("pump", "outside 0 to 0")],
)
def test_the_validator_sees_water_that_is_made_up(part, words):
    plan = checked_plan(hydro_case(1))
    document = plan.to_dict()
    series = document["valleys"]["V"]["reservoirs"]["pond"][part]
    series[0] += -1 if series[0] > 1 else 1
    assert any(words in fault for fault in validate(plan.case, Schedule.model_validate(document)).violations)


class Erratic:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def commit(self, observation):
        return self.rng.random(3) < 0.7

    def flows(self, observation):
        return None if self.rng.random() < 0.2 else self.rng.uniform(-10, 40, 11)


@pytest.mark.parametrize("seed", range(40))
def test_whatever_flows_are_asked_for_the_trajectory_is_valid(seed):
    case = hydro_case(seed, certain)
    episode = run_episode(Simulator(case), Erratic(seed), steady(case), "full", keep_trajectory=True)
    assert validate(case, Schedule.model_validate(episode.trajectory.document(case, episode.cost))).violations == []


@pytest.mark.full
def test_planner_policies_run_on_hydro(cli, tmp_path, monkeypatch):
    arguments = ["evaluate", "hydro", "--hours", 30, "--episodes", 2, "--effort", 0, "--workers", 0]
    file = tmp_path / "runs.jsonl"
    code, out, _ = cli(
        *arguments,
        "--policy",
        "day-ahead",
        "--policy",
        "perfect-information",
        "--json",
        "--trajectories",
        file,
    )
    found = json.loads(out)
    assert (code, list(found["bounds"])) == (0, ["dadp", "perfect-information"])
    for bound, cost in zip(
        found["bounds"]["perfect-information"]["per_path"],
        found["policies"]["day-ahead"]["costs"],
        strict=True,
    ):
        assert bound < cost < 1.08 * bound
    assert cli("check", "hydro", file)[0] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"downstream": "sea"}, "not in this valley"),
        ({"downstream": "a"}, "circle"),
        ({"turbine": [{"flow": 1, "mw": 1}, {"flow": 2, "mw": 3}]}, "concave"),
    ],
)
def test_bad_valleys(changes, words):
    with pytest.raises(ValueError, match=words):
        make_case(
            [1],
            {"G": unit()},
            hydro_valleys={"V": {"reservoirs": {"a": {"volume_maximum": 1, "volume_t0": 0} | changes}}},
        )
