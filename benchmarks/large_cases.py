"""Synthetic cases of the size that the papers use."""

import numpy as np

from ucsim.model.case import Case
from ucsim.scenarios.builtin import synthetic_case
from ucsim.scenarios.horizon import over_periods
from ucsim.scenarios.showcases import synthetic_valley


def two_days(units: int) -> Case:
    """48 hours that must balance exactly."""
    return over_periods(synthetic_case(units), range(48)).model_copy(update={"imbalance": None, "demand_chain": None})


def half_hours(units: int, valleys: int = 0, discrete: int = 0) -> Case:
    """96 half-hours. `discrete` of the valleys have set operating points."""
    document = two_days(units).model_dump(exclude_defaults=True)
    for unit in document["thermal_generators"].values():
        for key in ("time_up_minimum", "time_down_minimum", "time_up_t0", "time_down_t0"):
            unit[key] *= 2
        for key in ("ramp_up_limit", "ramp_down_limit"):
            unit[key] /= 2
        for tier in unit["startup"]:
            tier["lag"] *= 2
    document["hydro_valleys"] = {
        f"valley-{k}": synthetic_valley(k, 200, 96, 0.5, 33, k < discrete) for k in range(valleys)
    }
    demand = np.interp(np.arange(96) / 2, np.arange(48), document["demand"])
    return Case.model_validate(document | {"time_periods": 96, "period_hours": 0.5, "demand": demand.tolist()})
