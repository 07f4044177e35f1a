"""Bound ≤ optimum ≤ `dadp` on tiny cases, with the optimum found by enumerating every decision and event."""

import efforts
import numpy as np
import pytest
from support import IMBALANCE, certain, make_case, random_case, random_unit, unit
from whole_fleet_dp import all_events, optimum

import ucsim
from ucsim.agents.mdp.priced_lattice import priced_lattice
from ucsim.agents.mdp.thermal.output_grid import training_grid
from ucsim.agents.mdp.thermal.status_graph import status_graph
from ucsim.agents.mdp.thermal.unit_mdp import UnitMdp
from ucsim.harness.hindsight import HindsightPlanner
from ucsim.model.schedule import Schedule
from ucsim.model.unit import Outage
from ucsim.model.validation.validator import validate
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.lattice import lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Simulator


def test_a_trip_inside_the_minimum_up_time_stops_the_unit_and_its_counters_follow():
    case = certain([50] * 6, {"G": unit(20, time_up_minimum=5, time_down_minimum=3, ramp_down_limit=1)})
    simulator, events = (
        Simulator(case),
        Events(np.zeros(6, int), np.array([[1], [0], [1], [1], [1], [1]], bool)),
    )
    seen = []
    for _ in range(5):
        reason = simulator.commit([1], events).override[0]
        seen.append((reason, simulator.dispatch().output[0], simulator.fleet.age[0]))
    assert seen == [
        (0, 50, 1),
        (Override.TRIPPED, 0, 1),
        (Override.OUTAGE, 0, 2),
        (Override.MINIMUM_DOWN, 0, 3),
        (0, 50, 1),
    ]


def test_outages_follow_their_chain_and_leave_demand_alone():
    case = ucsim.load_case("storage-outages")
    episodes = Episodes.sample(case, 0, 600)
    available = np.array([episodes[n].available[:, 2:] for n in range(600)])
    before, after = available[:, :-1], available[:, 1:]
    assert (~after[before]).mean() == pytest.approx(0.002, rel=0.1)
    assert after[~before].mean() == pytest.approx(0.05, rel=0.1)
    assert np.array_equal(episodes.paths, Episodes.sample(ucsim.load_case("ten-unit"), 0, 600).paths)


def tiny(seed, has_outages):
    rng = np.random.default_rng(seed)
    units = {f"G{i}": random_unit(rng, whole=True) for i in range(2)}
    if has_outages:
        units["G0"]["outage"] = {"failure": 0.2, "repair": 0.6}
    storage = (
        {} if has_outages else {"B": {"energy_maximum": 4, "energy_t0": 1, "charge_maximum": 2, "discharge_maximum": 3}}
    )
    levels = rng.integers(1, 2 + sum(fields["power_output_maximum"] for fields in units.values()), (4, 1)) + np.array(
        [0, 3]
    )
    chain = {"levels": levels.tolist(), "transition": [[0.7, 0.3], [0.4, 0.6]], "initial_state": 0}
    return make_case(levels[:, 0].tolist(), units, demand_chain=chain, imbalance=IMBALANCE, storage=storage)


@pytest.mark.parametrize("has_outages", [True, False])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.full
def test_the_bound_and_the_policy_bracket_the_optimum(seed, has_outages):
    case = tiny(seed, has_outages)
    training, best, simulator = ucsim.train(case, workers=0), optimum(case), Simulator(case)
    policy, (events, chance) = training.policy(case), zip(*all_events(case), strict=True)
    episodes = [
        run_episode(simulator, policy, path, "full", Luck(policy.values), keep_trajectory=True) for path in events
    ]
    cost, luck = np.array(chance) @ [(episode.cost, episode.luck) for episode in episodes]
    assert 0.98 * best <= training.bound <= best + 1e-6
    assert best - 1e-6 <= cost <= 1.01 * best
    assert luck == pytest.approx(0, abs=1e-6)
    clairvoyant = HindsightPlanner(case)
    for path, episode in list(zip(events, episodes, strict=True))[::7]:
        assert validate(case, Schedule.model_validate(episode.trajectory.document(case, episode.cost))).violations == []
        assert clairvoyant.solve(path).bound <= episode.cost + 1e-6


@pytest.mark.parametrize("seed", range(40))
def test_the_gradient_of_a_unit_that_can_fail(seed):
    case, rng = random_case(seed, units=1, periods=8), np.random.default_rng(seed)
    generator = case.units[0].model_copy(update={"outage": Outage(failure=0.2, repair=0.4)})
    lattice = lattice_for(MarkovDemand.of(case), "transition")
    mdp = UnitMdp(status_graph(generator, 8), training_grid(generator, 8), 1.0)
    prices, nudge = rng.normal(35, 30, lattice.load.shape), 1e-6 * rng.normal(size=lattice.load.shape)
    down, here, up = (mdp.respond(priced_lattice(lattice, prices + sign * nudge, 1.0)) for sign in (-1, 0, 1))
    assert (up.value - down.value) / 2 == pytest.approx(-(here.output * nudge).sum(), rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("control", ["full", "commitment"])
@pytest.mark.full
def test_every_policy_meets_the_same_outages(cli, saved, tmp_path, control):
    document = ucsim.load_case("storage-outages", hours=12).model_dump(exclude_defaults=True)
    for generator in document["thermal_generators"].values():
        generator["outage"]["failure"] = 0.02
    document["thermal_generators"]["G1"]["must_run"] = True
    case, file = saved(document), tmp_path / "runs.jsonl"
    found = efforts.evaluate(
        case,
        ["dadp", "priority-list", "perfect-information"],
        episodes=3,
        effort=0,
        control=control,
        trajectories=file,
        workers=0,
    )
    lines = [Schedule.model_validate_json(line) for line in file.read_text().splitlines()]
    outages = [[generator.available for generator in line.units.values()] for line in lines]
    assert outages[:3] == outages[3:]
    assert not np.all(outages)
    assert cli("check", case, file)[0] == 0
    assert (np.array(found.bounds["perfect-information"].details["per_path"]) <= found.policies["dadp"].costs).all()
