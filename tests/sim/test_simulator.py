"""The rules of a period, by example and against the validator and an LP."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support import certain, random_case, steady, unit

from ucsim import InputError
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.episode import run_episode
from ucsim.scenarios.events import Episodes, Events
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Simulator


def play(case, requests):
    simulator, outcomes = Simulator(case), []
    for request in requests:
        simulator.commit(np.atleast_1d(request), steady(case))
        outcomes.append(simulator.dispatch())
    return outcomes


def outputs(outcomes):
    return [outcome.output[0] for outcome in outcomes]


def overrides(outcomes):
    return [outcome.commitment.override[0] for outcome in outcomes]


def test_a_start_reaches_the_start_up_limit_only():
    assert outputs(play(certain([80, 80], {"G": unit(ramp_startup_limit=30)}), [1, 1])) == [30, 80]


def test_a_unit_told_to_stop_ramps_down_first():
    case = certain([100] * 4, {"G": unit(10, output=100, ramp_shutdown_limit=40, ramp_down_limit=30)})
    outcomes = play(case, [0] * 4)
    assert outputs(outcomes) == [70, 40, 0, 0]
    assert overrides(outcomes) == [Override.RAMPING_DOWN] * 2 + [Override.NONE] * 2


def test_minimum_times_and_must_run_override_requests():
    case = certain([50] * 7, {"G": unit(time_up_minimum=2, time_down_minimum=4)})
    outcomes = play(case, [1, 0, 0, 1, 1, 1, 1])
    assert outputs(outcomes) == [50, 50, 0, 0, 0, 0, 50]
    assert overrides(outcomes)[1:4] == [Override.MINIMUM_UP, Override.NONE, Override.MINIMUM_DOWN]
    assert overrides(play(certain([50], {"G": unit(must_run=1)}), [0])) == [Override.MUST_RUN]
    assert overrides(play(certain([50], {"G": unit(20, ramp_startup_limit=10)}), [1])) == [Override.CANNOT_START]


def test_half_hours_halve_fuel_but_not_starts():
    case = certain([100, 100], {"G": unit(startup=[{"lag": 1, "cost": 50}])}, period_hours=0.5)
    assert sum(outcome.costs.total for outcome in play(case, [1, 1])) == 1050


@pytest.mark.parametrize(("must_take", "surplus"), [(0, 0), (80, 30 * 20)])
def test_renewables_above_demand(must_take, surplus):
    wind = {"wind": {"power_output_minimum": [must_take], "power_output_maximum": [90]}}
    (outcome,) = play(certain([50], {"G": unit()}, renewable_generators=wind), [1])
    assert (outcome.output[0], outcome.costs.total, outcome.costs.surplus) == (0, surplus, surplus)


def test_shortage_is_priced_in_tiers():
    (outcome,) = play(certain([125], {"G": unit()}), [1])
    assert (outcome.costs.shortage_mw, outcome.costs.shortage) == (25, 10 * 150 + 15 * 600)


@pytest.mark.parametrize("request_", [[1, 1], [0.5], [np.nan], "on", None])
def test_bad_commitments(request_):
    with pytest.raises(InputError, match="commitment"):
        Simulator(certain([1], {"G": unit()})).commit(request_, Events([0]))


class Erratic:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def commit(self, observation):
        return self.rng.random(len(observation.on)) < 0.6

    def dispatch(self, observation):
        return self.rng.uniform(-20, 140, len(observation.on))


@pytest.mark.parametrize("seed", range(60))
def test_every_trajectory_passes_the_validator_at_the_same_cost(seed):
    case = random_case(seed, periods=14)
    simulator = Simulator(case)
    path = Episodes.sample(case, seed, 1)[0]
    episode = run_episode(simulator, Erratic(seed), path, ("full", "commitment")[seed % 2], keep_trajectory=True)
    written = episode.trajectory.document(case, episode.cost)
    verdict = validate(case, Schedule.model_validate(written))
    assert verdict.violations == []
    assert verdict.cost == pytest.approx(episode.cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_dispatch_is_at_least_cost(seed):
    case, policy = random_case(seed), Erratic(seed)
    simulator = Simulator(case)
    for period in range(3):
        window = simulator.commit(policy.commit(simulator.observe()), Events([seed % 3] * 3))
        outcome = simulator.dispatch()
        wind = case.renewable_generators["wind"]
        prices, bounds = (
            [0, 150, 600, -20],
            [
                (wind.power_output_minimum[period], wind.power_output_maximum[period]),
                (0, 10),
                (0, None),
                (None, 0),
            ],
        )
        fixed = 0.0
        for thermal, on, low, high in zip(case.units, *window[:3], strict=True):
            mw = np.union1d(np.linspace(low, high, 200), cost_curve(thermal).mw.clip(low, high))
            cost = cost_curve(thermal).at(mw)
            fixed += on * cost[0]
            prices += list(np.diff(cost) / np.diff(mw))
            bounds += [(0, width) for width in np.diff(mw)]
        best = (
            fixed
            + linprog(prices, A_eq=[np.ones(len(prices))], b_eq=[outcome.demand - window.low.sum()], bounds=bounds).fun
        )
        assert outcome.costs.total - outcome.costs.starts == pytest.approx(case.period_hours * best, abs=0.02)
