"""Seeded tiny stochastic cases in which one unit is a large share of demand."""

import numpy as np
from mixed_cases import mixed_case
from support import IMBALANCE, make_case, unit

from ucsim import Case


def large_unit(rng, size):
    """Cheap, but with a minimum that demand may not take, and slow to switch."""
    is_on = rng.random() < 0.5
    return unit(
        low=0.7 * size,
        high=size,
        price=rng.uniform(10, 20),
        output=0.8 * size if is_on else None,
        startup=[{"lag": 1, "cost": size * rng.uniform(5, 20)}],
        time_up_minimum=int(rng.integers(1, 4)),
        time_down_minimum=int(rng.integers(1, 4)),
    )


def lumpy_case(seed, periods=4, large_units=1):
    rng = np.random.default_rng([seed, 17])
    units = {f"large{i}": large_unit(rng, 100 / large_units) for i in range(large_units)} | {
        f"small{i}": unit(
            low=rng.uniform(0, 8),
            high=rng.uniform(30, 50),
            price=rng.uniform(30, 70),
            output=20,
            ramp_up_limit=rng.uniform(15, 40),
            ramp_down_limit=rng.uniform(15, 40),
            startup=[{"lag": 1, "cost": rng.uniform(0, 200)}],
        )
        for i in range(3)
    }
    demand = rng.uniform(35, 100, periods)
    chain = {
        "levels": np.outer(demand, [0.8, 1.2]).tolist(),
        "transition": [[0.7, 0.3], [0.4, 0.6]],
        "initial_state": int(rng.integers(2)),
    }
    return make_case(demand.tolist(), units, demand_chain=chain, imbalance=IMBALANCE | {"surplus": [{"cost": 100}]})


def lumpy_mixed_case(seed, parts):
    """A mixed case whose first unit is large."""
    content = mixed_case(seed, parts=parts).model_dump()
    rng, units = np.random.default_rng([seed, 17]), content["thermal_generators"]
    large = large_unit(rng, 1.2 * max(content["demand"])) | {"start_notice": int("notice" in parts)}
    if "network" in parts:
        large["bus"] = units["G0"]["bus"]
    content["thermal_generators"] = {"large": large} | units
    return Case.model_validate(content)
