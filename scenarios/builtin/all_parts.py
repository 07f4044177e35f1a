"""The built-in case that has every part of the model. It is in a benchmark suite, so it never changes."""

from typing import Any

import numpy as np

from ucsim.model.case import Case
from ucsim.scenarios.builtin.showcases import extended, synthetic_valley, with_network, with_storage_and_outages

_NOTICES = {"G1": 4, "G2": 4, "G3": 2, "G4": 2, "G5": 2, "G6": 1, "G7": 1}
_RESERVE_SHARE = 0.05  # of the forecast
_WIND_MW = 200


def with_all_parts(base: Case) -> Case:
    """`base` is ten-unit. Its base units and the wind are in the west, behind lines that bind by day."""
    grid, fragile = with_network(base).model_dump(), with_storage_and_outages(base).model_dump()
    units: dict[str, dict[str, Any]] = {
        name: {
            "bus": grid["thermal_generators"][name]["bus"],
            "outage": fragile["thermal_generators"][name]["outage"],
            "start_notice": _NOTICES.get(name, 0),
        }
        for name in base.thermal_generators
    }
    units["G2"]["period_limits"] = _capped(base, "G2", day=1, mw=380)
    units["G4"]["period_limits"] = _capped(base, "G4", day=4, mw=0)
    losses = {"energy_minimum": 40, "energy_value": 20, "self_discharge": 0.001}
    return extended(
        base,
        "all-parts",
        "ten-unit on three buses, with reserve, notice, maintenance, outages, a valley, a battery and uncertain wind",
        units,
        network=grid["network"] | {"secure": False},
        reserves=(_RESERVE_SHARE * np.array(base.demand)).round(1).tolist(),
        imbalance=fragile["imbalance"] | {"reserve": [{"cost": 50}]},
        renewable_generators={"wind": _wind(base)},
        hydro_valleys={"river": synthetic_valley(0, 130, base.time_periods, 1.0, 20, False) | {"bus": "south"}},
        storage={"battery": fragile["storage"]["battery"] | losses | {"bus": "east"}},
    )


def _capped(base: Case, name: str, day: int, mw: float) -> dict[str, list[float]]:
    """Limits that hold a unit to `mw` for one day, counted from 0."""
    most = base.thermal_generators[name].power_output_maximum
    return {"maximum": [mw if hour // 24 == day else most for hour in range(base.time_periods)]}


def _wind(base: Case) -> dict[str, Any]:
    """It rises and falls over three days, and gives less in the states in which demand is higher."""
    assert base.demand_chain is not None
    forecast = _WIND_MW * (0.4 + 0.2 * np.sin(2 * np.pi * np.arange(base.time_periods) / 72))
    return {
        "bus": "west",
        "power_output_minimum": [0] * base.time_periods,
        "power_output_maximum": forecast.round(1).tolist(),
        "levels": np.outer(forecast, np.linspace(1.6, 0.4, base.demand_chain.states)).round(1).tolist(),
    }
