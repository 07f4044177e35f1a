"""A small case with every part: cheap coal and wind in the north, the load and dear gas in the south, one line."""

import numpy as np
from support import IMBALANCE, document, unit

from ucsim import Case

PARTS = ("network", "reserve", "notice", "limits", "valley", "storage")
COAL, GAS, PEAKER = range(3)
LINE_MW, RESERVE_MW, RESERVE_PRICE = 60, 120, 5


def two_towns(parts=PARTS, periods=6, spread=0):
    """Demand is 100 MW, give or take `spread`. The peaker needs 2 periods' notice; gas is out in periods 3 and 4."""
    units = {
        "coal": unit(0, 100, 10, 50, bus="north"),
        "gas": unit(10, 80, 50, 40, bus="south"),
        "peaker": unit(5, 50, 90, bus="south", start_notice=2 * ("notice" in parts)),
    }
    wind = {"bus": "north", "power_output_minimum": [0] * periods, "power_output_maximum": [10] * periods}
    chain = {"levels": [[100 - spread, 100 + spread]] * periods, "transition": [[0.5, 0.5]] * 2, "initial_state": 0}
    extras = {"name": "two towns", "demand_chain": chain, "imbalance": IMBALANCE, "renewable_generators": {"W": wind}}
    if "network" in parts:
        line = {"from_bus": "north", "to_bus": "south", "reactance": 0.1, "limit": LINE_MW}
        extras["network"] = {"buses": {"north": {"load": 0}, "south": {"load": 1}}, "lines": {"tie": line}}
    if "reserve" in parts:
        extras |= {"reserves": [RESERVE_MW] * periods, "imbalance": IMBALANCE | {"reserve": [{"cost": RESERVE_PRICE}]}}
    if "limits" in parts:
        units["gas"]["period_limits"] = {"maximum": np.resize([80, 80, 60, 0, 0, 80], periods).tolist()}
    if "valley" in parts:
        extras["hydro_valleys"] = {"river": {"bus": "south", "reservoirs": _reservoirs(periods)}}
    if "storage" in parts:
        ratings = {"energy_maximum": 20, "energy_t0": 10, "charge_maximum": 5, "discharge_maximum": 5}
        keys = {"energy_minimum": 2, "energy_value": 30, "self_discharge": 0.01}
        extras["storage"] = {"battery": ratings | keys | {"bus": "south"}}
    return Case.model_validate(document([100] * periods, units, **extras))


def _reservoirs(periods):
    lake = {"volume_maximum": 200, "volume_t0": 100, "inflow": [4] * periods, "water_value": 40, "downstream": "pond"}
    lake |= {"turbine": [{"flow": 10, "mw": 12}, {"flow": 20, "mw": 20}], "pump": {"flow": 5, "mw": 8}}
    pond = {"volume_maximum": 60, "volume_t0": 30, "water_value": 10, "turbine": [{"flow": 20, "mw": 5}]}
    return {"lake": lake, "pond": pond}


class NoPeaker:
    def commit(self, observation):
        return [1, 1, 0]
