"""Start notice, limits by period and planned outages in the simulator."""

import itertools

import numpy as np
import pytest
from support import certain, random_unit, steady, unit

from ucsim import InputError
from ucsim.model.costs.ledger import total_of
from ucsim.model.schedule import UnitSchedule
from ucsim.model.validation.unit_checks import unit_faults
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.envs.batch import Batch
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Override
from ucsim.sim.simulator import Simulator


def play(case, requests, set_points=None, available=None):
    simulator, events = Simulator(case), steady(case)._replace(available=available)
    outcomes = []
    for t, request in enumerate(requests):
        simulator.commit([request], events)
        outcomes.append(simulator.dispatch(None if set_points is None else [set_points[t]]))
    return outcomes


def statuses(outcomes):
    return [int(outcome.commitment.on[0]) for outcome in outcomes]


def reasons(outcomes):
    return [Override(outcome.commitment.override[0]).name for outcome in outcomes]


def test_an_order_cannot_be_withdrawn_and_pays_the_tier_of_its_arrival():
    tiers = [{"lag": 1, "cost": 100}, {"lag": 3, "cost": 700}]
    case = certain([50] * 4, {"G": unit(start_notice=2, time_down_t0=1, startup=tiers)})
    outcomes = play(case, [1, 0, 0, 0])
    assert statuses(outcomes) == [0, 0, 1, 0]
    assert reasons(outcomes) == ["NONE", "ORDERED", "ORDERED", "NONE"]
    assert [outcome.costs.starts for outcome in outcomes] == [0, 0, 700, 0]
    assert [outcome.fleet.pending[0] for outcome in outcomes] == [2, 1, 0, 0]


def test_an_order_is_accepted_once_the_minimum_down_time_will_have_run():
    case = certain([50] * 5, {"G": unit(start_notice=2, time_down_t0=1, time_down_minimum=4)})
    outcomes = play(case, [1] * 5)
    assert statuses(outcomes) == [0, 0, 0, 1, 1]
    assert reasons(outcomes)[:2] == ["MINIMUM_DOWN", "NONE"]


def test_an_order_lapses_when_the_unit_fails():
    case = certain([50] * 6, {"G": unit(start_notice=2, outage={"failure": 0.1, "repair": 0.5})})
    outcomes = play(case, [1] * 6, available=np.array([[1], [0], [1], [1], [1], [1]], dtype=bool))
    assert statuses(outcomes) == [0, 0, 0, 0, 0, 1]
    assert reasons(outcomes)[:4] == ["NONE", "TRIPPED", "OUTAGE", "NONE"]


def test_masks_allow_an_order_but_not_its_withdrawal():
    case = certain([50] * 3, {"G": unit(start_notice=2)})
    simulator = Simulator(case)
    assert one_period.action_masks(simulator.grid, simulator.fleet, 0).tolist() == [True, True]
    ordered = play(case, [1])[0].fleet
    assert one_period.action_masks(simulator.grid, ordered, 1).tolist() == [False, True]


def test_a_unit_is_brought_down_in_time_for_its_planned_outage():
    limits = {"maximum": [100, 100, 100, 0, 100]}
    case = certain([100] * 5, {"G": unit(20, 100, output=100, ramp_down_limit=30, period_limits=limits)})
    outcomes = play(case, [1] * 5)
    assert [outcome.output[0] for outcome in outcomes] == [100, 80, 50, 0, 100]
    assert reasons(outcomes)[3] == "PERIOD_LIMITS"


def test_a_start_that_an_outage_would_cut_short_is_refused():
    limits = {"maximum": [100, 100, 0, 100]}
    case = certain([50] * 4, {"G": unit(20, 100, time_up_minimum=3, period_limits=limits)})
    assert statuses(play(case, [1] * 4)) == [0, 0, 0, 1]


def test_an_output_between_stopping_and_staying_on_is_moved_to_the_nearer():
    limits = {"minimum": [20, 90], "ramp_up": [100, 10]}
    case = certain([60, 90], {"G": unit(20, 100, output=50, ramp_shutdown_limit=30, period_limits=limits)})
    assert [outcome.output[0] for outcome in play(case, [1, 1])] == [80, 90]
    assert [outcome.output[0] for outcome in play(case, [1, 1], [40, 90])] == [30, 0]


def whole_case(seed, periods=4):
    rng = np.random.default_rng(seed)
    record = random_unit(rng, whole=True) | {"must_run": False}
    low, high = record["power_output_minimum"], record["power_output_maximum"]
    ends = np.sort(rng.integers(low, high + 1, (periods, 2)), axis=1)
    is_plain = rng.random((2, periods)) < 0.5
    record["period_limits"] = {
        "minimum": np.where(is_plain[0], low, ends[:, 0]).tolist(),
        "maximum": (np.where(is_plain[1], high, ends[:, 1]) * (low == 0 or rng.random(periods) < 0.8)).tolist(),
        "ramp_up": rng.integers(1, 5, periods).tolist(),
        "ramp_down": rng.integers(1, 5, periods).tolist(),
    }
    return certain([5] * periods, {"G": record})


def test_the_simulator_allows_exactly_the_schedules_that_the_validator_does():
    refused = 0
    for seed in range(25):
        case = whole_case(seed)
        (generator,) = case.units
        choices = [None, *range(int(generator.power_output_minimum), int(generator.power_output_maximum) + 1)]
        lawful = set()
        for outputs in itertools.product(choices, repeat=case.time_periods):
            schedule = UnitSchedule.model_construct(
                on=[mw is not None for mw in outputs], mw=[mw or 0 for mw in outputs]
            )
            if not unit_faults(generator, schedule, 1e-9):
                lawful.add(outputs)
        if not lawful:
            with pytest.raises(InputError, match="no way to keep its period_limits"):
                simulation_case(case)
            refused += 1
            continue
        rng = np.random.default_rng(seed)
        asked = [tuple(choices[k] for k in rng.integers(len(choices), size=4)) for _ in range(20)]
        for outputs in [*asked, *sorted(lawful, key=str)[:: len(lawful) // 20 + 1]]:
            outcomes = play(simulation_case(case), [mw is not None for mw in outputs], [mw or 0 for mw in outputs])
            result = tuple(outcome.output[0] if outcome.commitment.on[0] else None for outcome in outcomes)
            assert result in lawful, (seed, outputs)
            assert result == outputs or outputs not in lawful, (seed, outputs)
    assert 0 < refused < 15


@pytest.mark.parametrize(
    "changes", [{"start_notice": 2}, {"start_notice": 1, "period_limits": {"maximum": [90, 70, 90, 0, 90, 90]}}]
)
def test_a_batch_plays_as_the_simulator_does(changes):
    case = certain([50, 60, 70, 80, 70, 60], {"G": unit(20, 90, ramp_down_limit=25, **changes)})
    requests = np.random.default_rng(0).random((8, 6)) < 0.7
    batch = Batch(case, len(requests))
    batch.reset([steady(case)] * len(requests))
    by_field = np.array([batch.step(bits[:, None].copy())[1] for bits in requests.T]).T
    costs = total_of(dict(zip(batch.cost_fields, by_field, strict=True)))
    assert costs.tolist() == [[outcome.costs.total for outcome in play(case, row)] for row in requests]
