"""Cases of the size that the papers use."""

import numpy as np

from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import price_scale
from ucsim.model.horizon import over_periods
from ucsim.scenarios.builtin.cases import synthetic_case
from ucsim.scenarios.builtin.showcases import synthetic_valley


def two_days(units: int) -> Case:
    """48 hours that must balance exactly."""
    return over_periods(synthetic_case(units), range(48)).model_copy(update={"imbalance": None, "demand_chain": None})


def doubled(case: Case) -> Case:
    """Two of every unit, under twice the demand. The copies cost a little more, so that they are not twins."""
    document = case.model_dump(exclude_defaults=True)
    for kind in ("thermal_generators", "renewable_generators"):
        for name, unit in list(document[kind].items()):
            dearer = [point | {"cost": 1.02 * point["cost"]} for point in unit.get("piecewise_production", ())]
            document[kind][f"{name} copy"] = unit | ({"piecewise_production": dearer} if dearer else {})
    return Case.model_validate(document | {key: 2 * np.array(document[key]) for key in ("demand", "reserves")})


def half_hours(case: Case, valleys: int = 0, discrete: int = 0) -> Case:
    """Two hourly days as 96 half-hours, with valleys of 200 MW, of which `discrete` have set operating points."""

    def halved(series: list[float]) -> list[float]:
        return np.interp(np.arange(96) / 2, np.arange(48), series).tolist()

    document = case.model_dump(exclude_defaults=True)
    for unit in document["thermal_generators"].values():
        for key in ("time_up_minimum", "time_down_minimum", "time_up_t0", "time_down_t0"):
            unit[key] *= 2
        for key in ("ramp_up_limit", "ramp_down_limit"):
            unit[key] /= 2
        for tier in unit["startup"]:
            tier["lag"] *= 2
    for owner in (document, *document.get("renewable_generators", {}).values()):
        for key in owner.keys() & {"demand", "reserves", "power_output_minimum", "power_output_maximum"}:
            owner[key] = halved(owner[key])
    price = price_scale(case.units)
    document["hydro_valleys"] = {
        f"valley-{k}": synthetic_valley(k, 200, 96, 0.5, price, k < discrete) for k in range(valleys)
    }
    return Case.model_validate(document | {"time_periods": 96, "period_hours": 0.5})
