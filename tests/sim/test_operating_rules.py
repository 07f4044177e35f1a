"""Operating rules and flow limits in the simulator and the environments."""

from itertools import product

import gymnasium
import numpy as np
import pytest
from ruled_cases import RULES, every_step, ruled_case, whole_ruled_unit
from support import certain, seeds, steady, unit

from ucsim import InputError
from ucsim.model.schedule import Schedule, UnitSchedule
from ucsim.model.validation.rule_checks import rule_faults
from ucsim.model.validation.unit_checks import unit_cost, unit_faults
from ucsim.model.validation.validator import validate
from ucsim.policies.episode import run_episode
from ucsim.scenarios.builtin.french import french_case
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.simulator import Simulator


def playable(case):
    """The cost of every schedule of whole MW that some requests and set-points give."""
    simulator = Simulator(case)
    reached = {(): (simulator.fleet, 0.0)}
    for t in range(case.time_periods):
        reached = {
            (*schedule, (bool(step.commitment.on[0]), float(step.output[0]), int(step.fleet.pending[0]))): (
                step.fleet,
                cost + step.costs.fuel + step.costs.starts,
            )
            for schedule, (fleet, cost) in reached.items()
            for request in (False, True)
            for step in every_step(simulator.settlement, t, fleet, request)
        }
    return {tuple(period[:2] for period in schedule): cost for schedule, (_, cost) in reached.items()}


def valid(case):
    """The same for every schedule that the validator passes, and that rests a period before a start-up curve."""
    (generator,), found = case.units, {}
    on_curves = {0.0, *generator.startup_curve, *generator.shutdown_curve}
    running = np.arange(generator.power_output_minimum, generator.power_output_maximum + 1).tolist()
    for schedule in product(
        [(False, mw) for mw in on_curves] + [(True, mw) for mw in running], repeat=case.time_periods
    ):
        on, mw = zip(*schedule, strict=True)
        checked = UnitSchedule.model_construct(on=on, mw=mw, reserve=None, available=None)
        statuses = "".join(str(int(status)) for status in (generator.unit_on_t0, *on))
        is_ordered_too_soon = generator.startup_curve and f"1{'0' * len(generator.startup_curve)}1" in statuses
        if not (
            is_ordered_too_soon
            or any(rule_faults(generator, checked, 1e-6, 8))
            or unit_faults(generator, checked, 1e-6)
        ):
            found[schedule] = unit_cost(generator, checked, 8)
    return found


@pytest.mark.parametrize("has_limits", [False, True])
def test_it_plays_exactly_the_schedules_that_the_validator_passes(has_limits):
    for seed in range(8):
        case = whole_ruled_unit(seed, RULES[: 3 + 2 * (seed % 2)], has_limits=has_limits)
        assert playable(case) == pytest.approx(valid(case)), seed


class AtRandom:
    def __init__(self, case, seed):
        self.rng, self.flow_count = np.random.default_rng(seed), Simulator(case).plants.size

    def commit(self, observation):
        return self.rng.random(len(observation.on)) < 0.6

    def dispatch(self, observation):
        return self.rng.uniform(observation.low - 5, observation.high + 5)

    def flows(self, observation):
        return self.rng.uniform(-40, 40, self.flow_count)


@pytest.mark.parametrize("seed", range(8))
def test_whatever_is_asked_the_trajectory_is_valid(seed):
    case = ruled_case(seed, periods=8, can_fail=True)
    simulator, episodes = Simulator(case), Episodes.sample(case, seed, 6)
    for number in range(len(episodes)):
        control = ("full", "commitment")[number % 2]
        episode = run_episode(simulator, AtRandom(case, number), episodes[number], control, keep_trajectory=True)
        assert validate(case, Schedule.model_validate(episode.schedule(case))).violations == []


def steps(env, actions):
    env.reset(seed=0)
    return [env.step(np.array(action)) for action in actions]


def test_the_env_follows_the_curves_and_says_why_it_refuses_a_start():
    rules = {"startup_curve": [10, 30], "shutdown_curve": [25, 15, 5], "starts_per_day": 1}
    case = certain([50] * 9, {"G": unit(40, 100, 20, **rules)})
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=case)
    played = steps(env, [[1], [0], [1], [0], [1], [1], [1], [1], [1]])
    assert [info["output"][0] for *_, info in played] == [10, 30, 50, 25, 15, 5, 0, 0, 0]
    assert [info["fuel"] for *_, info in played[:4]] == [200, 600, 1000, 500]
    assert played[1][4]["overrides"] == {"G": "ordered"} and played[7][4]["overrides"] == {"G": "starts_per_day"}
    assert env.unwrapped.action_masks().tolist() == [True, False]
    assert played[3][0][-4:].tolist() == [0, 0, 1, 1]  # no wait, no change, its one start, and all of the curve left


def test_no_start_comes_before_the_shut_down_curve_has_ended():
    case = certain([50] * 4, {"G": unit(40, 100, 20, output=50, shutdown_curve=[25, 15])})
    played = steps(gymnasium.make("ucsim/UnitCommitment-v0", case=case), [[0], [1], [1]])
    assert [info["overrides"] for *_, info in played] == [{}, {"G": "shutting_down"}, {}]


def test_the_vector_env_keeps_each_copys_usage():
    case = certain([50, 70, 90, 60], {"G": unit(40, 100, 20, output=50, modulation={"changes_per_day": 1})})
    envs = gymnasium.make_vec("ucsim/UnitCommitment-v0", 2, case=case)
    envs.reset(seed=0)
    fuel = [envs.step(np.array([[1], [t != 0]]))[4]["fuel"] for t in range(4)]
    assert (np.array(fuel) / 20).tolist() == [[50, 0], [70, 70], [70, 90], [70, 90]]


def test_least_cost_leaves_a_forbidden_range_on_the_side_that_sheds_no_load():
    simulator = Simulator(certain([45], {"G": unit(10, 100, output=30, forbidden_ranges=[[40, 60]])}))
    simulator.commit([1], steady(simulator.case))
    assert simulator.dispatch().output.tolist() == [60]


def test_a_change_is_kept_for_a_coming_limit():
    rules = {"must_run": True, "modulation": {"changes_per_day": 1}, "period_limits": {"maximum": [100, 100, 50]}}
    simulator = Simulator(certain([70, 90, 50], {"G": unit(10, 100, output=80, **rules)}))
    outputs = []
    for _ in range(3):
        simulator.commit([1], steady(simulator.case))
        outputs.append(simulator.dispatch().output[0])
    assert outputs == [80, 80, 50]


def lake_case(periods=3, **lake):
    lake = {"volume_maximum": 100, "volume_t0": 30, "turbine": [{"flow": 30, "mw": 30}]} | lake
    return certain([50] * periods, {"G": unit()}, hydro_valleys={"V": {"reservoirs": {"lake": lake}}})


def flows_played(case, wanted):
    simulator, played = Simulator(simulation_case(case)), []
    for _ in range(case.time_periods):
        simulator.commit([1], steady(case))
        played.append(simulator.dispatch(None, wanted).flows)
    return np.array(played).T


def test_water_is_kept_for_a_later_minimum():
    turbine, _, _ = flows_played(lake_case(flow_limits={"turbine": {"minimum": [0, 5, 12]}}), [30, 0, 0])
    assert turbine == pytest.approx([13, 5, 12])


def test_room_is_made_for_a_flood_that_may_not_be_spilt():
    case = lake_case(volume_t0=90, inflow=[0, 0, 80], flow_limits={"spill": {"maximum": 0}})
    turbine, _, spill = flows_played(case, [0, 0, 0])
    assert turbine == pytest.approx([10, 30, 30]) and not spill.any()


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (lake_case(flow_limits={"turbine": {"minimum": 20}}), "valley 'V'.* by period 1, reservoir 'lake' runs dry"),
        (
            lake_case(inflow=[0, 0, 200], flow_limits={"spill": {"maximum": 5}}),
            "by period 2, reservoir 'lake' overflows",
        ),
        (
            certain(
                [50],
                {"G": unit(output=50, must_run=True, ramp_up_limit=5, ramp_down_limit=5, forbidden_ranges=[[40, 60]])},
            ),
            "unit 'G': from 50 MW, its limits and forbidden_ranges leave it no lawful schedule",
        ),
        (
            certain(
                [50] * 3,
                {
                    "G": unit(
                        10,
                        must_run=True,
                        ramp_startup_limit=10,
                        modulation={"changes_per_day": 1},
                        period_limits={"minimum": [10, 10, 30]},
                    )
                },
            ),
            "unit 'G': it must run, but its period_limits and modulation may bar a start in period 0",
        ),
    ],
)
def test_a_case_that_cannot_be_simulated_is_refused(case, message):
    with pytest.raises(InputError, match=message):
        simulation_case(case)


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_flows_that_go_toward_any_wish_keep_the_limits_to_the_end(seed):
    case, rng = french_case(share=0.2), np.random.default_rng(seed)
    plants = Plants(case)
    state, (least, most) = plants.initial, plants.flow_ranges
    for period in range(case.time_periods):
        wishes = np.array([plants.flows_for_mw(mw) for mw in rng.normal(100, 300, (2, len(plants.buses)))])
        flows = plants.toward(period, state, wishes)[1]
        hydro = flows[: plants.first_store].reshape(-1, 3)
        assert (least[..., period] - 1e-6 <= hydro).all() and (hydro <= most[..., period] + 1e-6).all()
        state = plants.moved_on(period, state, flows)[0]
        for lake, volume in zip(plants.reservoirs, state.volume, strict=True):
            assert lake.volume_minimum * (1 - 1e-6) - 1e-3 <= volume <= lake.volume_maximum * (1 + 1e-6)


def test_a_station_is_allowed_the_same_in_its_valley_alone_and_stays_in_its_range():
    case, rng = french_case(share=0.06), np.random.default_rng(0)
    plants = Plants(case)
    state = plants.initial
    for period in range(30):
        wanted = rng.uniform(-300, 300, plants.size)
        flows = plants.allowed(period, state, wanted)
        alone = [plants.allowed_at(r, period, state, wanted) for r in range(len(plants.reservoirs))]
        assert np.concatenate(alone) == pytest.approx(flows)
        (least, most), mw = plants.station_ranges[..., period], plants.mw_by_plant(flows)
        assert (least - 1e-6 <= mw).all() and (mw <= most + 1e-6).all()
        state = plants.advance(period, state, flows)
    assert (least >= 0).all()  # by day, nothing may pump
