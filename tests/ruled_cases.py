"""Seeded tiny units and cases with operating rules and flow limits."""

import numpy as np
from mixed_cases import mixed_case
from pydantic import ValidationError
from support import make_case, random_case, random_unit

from ucsim import Case, InputError
from ucsim.scenarios.conditions import Conditions
from ucsim.scenarios.loading import simulation_case
from ucsim.sim.dispatch.records import Task
from ucsim.sim.physics import one_period

RULES = ("forbidden_ranges", "modulation", "starts_per_day", "startup_curve", "shutdown_curve")


def random_rules(rng, record, keys, hours):
    low, high = record["power_output_minimum"], record["power_output_maximum"]
    ends = np.sort(rng.uniform(low, high, 2 * int(rng.integers(1, 3)))).reshape(-1, 2)
    hold, changes = {"hold_hours": hours * rng.uniform(1.1, 3)}, {"changes_per_day": int(rng.integers(3))}
    curves = [(low * rng.uniform(0, 1.2, rng.integers(1, 3))).clip(max=high).tolist() for _ in range(2)]
    values = (ends.tolist(), [hold, changes, hold | changes][rng.integers(3)], int(rng.random() < 0.85), *curves)
    return {key: value for key, value in zip(RULES, values, strict=True) if key in keys}


def ruled_unit(rng, keys, periods, hours, **options):
    """A case of one unit. It is drawn again until the rules fit the unit."""
    while True:
        record = random_unit(rng, **options)
        record["time_up_minimum"] //= 2
        record["time_down_minimum"] //= 2
        try:
            return make_case([0] * periods, {"G": record | random_rules(rng, record, keys, hours)}, period_hours=hours)
        except ValidationError:
            continue


def random_flow_limits(rng, reservoir, periods):
    size = reservoir["turbine"][-1]["flow"] if reservoir["turbine"] else 10.0
    limits = {
        "turbine": {"minimum": (size * rng.uniform(-0.5, 0.5, periods)).clip(0).tolist(), "maximum": 0.8 * size},
        "spill": {
            "minimum": size * float(rng.choice([0, 0.1])),
            "maximum": (size * rng.uniform(0.1, 0.6, periods)).tolist(),
        },
    }
    if reservoir["pump"]:
        limits["pump"] = {"maximum": (reservoir["pump"]["flow"] * rng.integers(0, 3, periods) / 2).tolist()}
    return {key: ends for key, ends in limits.items() if rng.random() < 0.7}


def ruled_case(seed, periods=4, keys=RULES, **options):
    """A mixed case to simulate, whose periods are so long that days end in it."""
    rng = np.random.default_rng([seed, 21])
    content = mixed_case(seed, periods, **options).model_dump() | {"period_hours": float(rng.choice([4, 8, 12]))}
    for store in content["storage"].values():
        store["self_discharge"] = 0.0
    changes = [
        (
            record,
            lambda record=record: random_rules(
                rng, record, [k for k in keys if rng.random() < 0.6], content["period_hours"]
            ),
        )
        for name, record in content["thermal_generators"].items()
        if name != "peaker"
    ]
    changes += [
        (lake, lambda lake=lake: {"flow_limits": random_flow_limits(rng, lake, periods)})
        for valley in content["hydro_valleys"].values()
        for lake in valley["reservoirs"].values()
    ]
    for record, draw in changes:
        _try_changes(content, record, draw)
    return simulation_case(Case.model_validate(content))


def _try_changes(content, record, draw):
    """Keep the first of a few draws with which the case can still be simulated."""
    before = dict(record)
    for _ in range(5):
        record.update(draw())
        try:
            simulation_case(Case.model_validate(content))
        except (ValidationError, InputError):
            record.update(before)
        else:
            return


def whole_ruled_unit(seed, keys, periods=4, has_limits=False, can_fail=False):
    """A case of one unit to simulate, in which every MW figure is a small integer."""
    rng = np.random.default_rng([seed, 22])
    while True:
        content = random_case(int(rng.integers(2**31)), 1, periods, 2, whole=True, quadratic=False).model_dump()
        content["period_hours"], record = 8.0, content["thermal_generators"]["G0"]
        low, high = int(record["power_output_minimum"]), int(record["power_output_maximum"])
        rules = random_rules(rng, record, keys, 8.0)
        record |= {key: np.round(value).tolist() if isinstance(value, list) else value for key, value in rules.items()}
        record["time_up_minimum"] //= 2
        record["time_down_minimum"] //= 2
        record["start_notice"] = int(rng.choice([0, 0, 1, 2]))
        if not record["unit_on_t0"] and rng.random() < 0.3:
            record["start_pending_t0"] = int(rng.integers(1, 4))
        if has_limits:
            ends, is_plain = np.sort(rng.integers(low, high + 1, (2, periods)), axis=0), rng.random((2, periods)) < 0.6
            most = np.where(is_plain[1], high, ends[1]) * (low == 0 or rng.random(periods) < 0.85)
            record["period_limits"] = {
                "minimum": np.where(is_plain[0], low, ends[0]).tolist(),
                "maximum": most.tolist(),
            }
        if can_fail:
            record["outage"] = {"failure": 0.2, "repair": 0.6}
        try:
            return simulation_case(Case.model_validate(content))
        except (ValidationError, InputError):
            continue


def every_step(settlement, period, fleet, request, is_available=True):
    """The outcome of each whole set-point in the window of a case's one unit."""
    commitment = one_period.commit(settlement.dispatcher.grid, fleet, np.array([request]), period)
    one_period.trip(commitment, np.array([is_available]))
    task, fleet = (
        Task(period, commitment, Conditions(0.0, 0.0, 0.0)),
        fleet._replace(available=np.array([is_available])),
    )
    set_points = np.arange(commitment.low[0], commitment.high[0] + 0.5)[:, None]
    return [settlement.end_period(task, fleet, settlement.plants.initial, mw, None) for mw in set_points]


def key_of(fleet):
    return tuple(part.item() for part in fleet)
