"""The built-in cases. All have a demand chain and imbalance prices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.scenarios.builtin.all_parts import with_all_parts
from ucsim.scenarios.builtin.french import french_case
from ucsim.scenarios.builtin.showcases import with_network, with_storage_and_outages, with_valleys
from ucsim.scenarios.builtin.synthetic import synthetic_units, weekly_load
from ucsim.scenarios.markov import chain_around

DEFAULT_CASE = "fleet30"

# Kazarlis, Bakirtzis and Petridis (1996): minimum, maximum, a, b, c, minimum up and down time,
# hot start cost, and the time off from which a start is cold and costs twice that.
_TEN_UNITS = (
    (150, 455, 0.00048, 16.19, 1000, 8, 4500, 14),
    (150, 455, 0.00031, 17.26, 970, 8, 5000, 14),
    (20, 130, 0.002, 16.6, 700, 5, 550, 10),
    (20, 130, 0.00211, 16.5, 680, 5, 560, 10),
    (25, 162, 0.00398, 19.7, 450, 6, 900, 11),
    (20, 80, 0.00712, 22.26, 370, 3, 170, 6),
    (25, 85, 0.00079, 27.74, 480, 3, 260, 6),
    (10, 55, 0.00413, 25.92, 660, 1, 30, 2),
    (10, 55, 0.00222, 27.27, 665, 1, 30, 2),
    (10, 55, 0.00173, 27.79, 670, 1, 30, 2),
)
_TEN_UNIT_DAY = (
    *(700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500),
    *(1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800),
)
_TEN_UNIT_WEEK = (0.95, 0.97, 0.98, 0.97, 0.94, 0.82, 0.78)
_PEAK_SHARE = 0.8  # of capacity, in the synthetic fleets


def _ten_unit() -> Case:
    units = {}
    for number, (low, high, a, b, c, min_time, start_cost, cold_after) in enumerate(_TEN_UNITS, 1):
        is_base = number <= 2
        if is_base:
            ramp_share = 0.35
        elif min_time > 1:
            ramp_share = 0.5
        else:
            ramp_share = 1.0
        ramp = round(high * ramp_share)
        units[f"G{number}"] = {
            "power_output_minimum": low,
            "power_output_maximum": high,
            "ramp_up_limit": ramp,
            "ramp_down_limit": ramp,
            "ramp_startup_limit": max(low, ramp),
            "ramp_shutdown_limit": max(low, ramp),
            "time_up_minimum": min_time,
            "time_down_minimum": min_time,
            "unit_on_t0": is_base,
            "power_output_t0": 350 if is_base else 0,
            "time_up_t0": min_time if is_base else 0,
            "time_down_t0": 0 if is_base else min_time,
            "startup": [{"lag": min_time, "cost": start_cost}, {"lag": cold_after, "cost": 2 * start_cost}],
            "quadratic_production": {"a": a, "b": b, "c": c},
        }
    about = "The ten units and daily load of Kazarlis et al.; the ramps, weekly shape and chain are ours"
    return _week("ten-unit", about, units, np.outer(_TEN_UNIT_WEEK, _TEN_UNIT_DAY).ravel())


def synthetic_case(count: int, seed: int = 0) -> Case:
    """A varied fleet of `count` units; the same seed gives the same case."""
    capacity = sum(unit["power_output_maximum"] for unit in synthetic_units(count, seed, 0.0).values())
    demand = _PEAK_SHARE * capacity * weekly_load()
    about = f"{count} synthetic nuclear, coal, gas and oil units with binding ramps"
    return _week(f"fleet{count}", about, synthetic_units(count, seed, demand[0] / capacity), demand)


def _week(name: str, description: str, units: dict[str, Any], demand: Floats) -> Case:
    case = Case.model_validate(
        {
            "name": name,
            "description": description,
            "time_periods": len(demand),
            "demand": demand.round(1).tolist(),
            "thermal_generators": units,
            "imbalance": {"shortage": [{"cost": 1000}], "surplus": [{"cost": 20}]},
        }
    )
    return case.model_copy(update={"demand_chain": chain_around(case)})


BUILTIN_CASES: dict[str, Callable[[], Case]] = {
    "ten-unit": _ten_unit,
    **{f"fleet{count}": partial(synthetic_case, count) for count in (30, 100, 1000)},
    "storage-outages": lambda: with_storage_and_outages(_ten_unit()),
    "hydro": lambda: with_valleys(_ten_unit(), discrete=False),
    "hydro-discrete": lambda: with_valleys(_ten_unit(), discrete=True),
    "three-bus": lambda: with_network(_ten_unit()),
    "all-parts": lambda: with_all_parts(_ten_unit()),
    "french": french_case,
}
