"""Built-in cases for what lies beyond thermal units: valleys, a network, storage and outages."""

import random
from typing import Any

import numpy as np

from ucsim.model.case import Case
from ucsim.model.horizon import over_periods


def extended(
    case: Case, name: str, description: str, units: dict[str, dict[str, Any]] | None = None, **parts: Any
) -> Case:
    """A renamed copy of a case. `units` changes fields of its thermal units, and `parts` sets top-level keys."""
    document: dict[str, Any] = (
        case.model_dump(exclude_defaults=True) | {"name": name, "description": description} | parts
    )
    for key, changes in (units or {}).items():
        document["thermal_generators"][key] |= changes
    return Case.model_validate(document)


def synthetic_valley(
    seed: int, mw: float, periods: int, period_hours: float, price: float, discrete: bool
) -> dict[str, Any]:
    """A large lake above a small pond, with a pump back up. One unit of flow gives about 1 MW at each station."""
    generator = random.Random(seed)

    def station(share: float, hours_of_storage: float, worth: float) -> dict[str, Any]:
        flow, efficiency = share * mw * (0.8 + 0.4 * generator.random()), 0.9 + 0.2 * generator.random()
        return {
            "volume_maximum": round(hours_of_storage * flow),
            "volume_t0": round(0.5 * hours_of_storage * flow),
            "water_value": round(worth * price * (0.9 + 0.3 * generator.random()), 2),
            "turbine": [
                {"flow": round(flow * x, 1), "mw": round(flow * efficiency * y, 1)}
                for x, y in ((0.4, 0.43), (0.75, 0.77), (1, 0.98))
            ],
            "discrete": discrete,
        }

    lake, pond = station(0.6, 40, 2.0), station(0.4, 6, 1.0)
    top = lake["turbine"][-1]
    lake |= {
        "downstream": "pond",
        "delay": round(1 / period_hours),
        "inflow": [round(0.25 * top["flow"], 1)] * periods,
    }
    lake["pump"] = {"flow": round(0.5 * top["flow"], 1), "mw": round(0.65 * top["mw"], 1)}
    return {"reservoirs": {"lake": lake, "pond": pond}}


def with_valleys(base: Case, discrete: bool) -> Case:
    case = over_periods(base, range(48)) if discrete else base
    valleys = {
        name: synthetic_valley(seed, 130, case.time_periods, 1.0, 20, discrete)
        for seed, name in enumerate(("north", "south"))
    }
    kind = (
        "whose turbines run at set points only, over two days" if discrete else "each a lake above a pond, with a pump"
    )
    return extended(
        case,
        "hydro-discrete" if discrete else "hydro",
        f"ten-unit with two valleys, {kind}",
        hydro_valleys=valleys,
    )


def with_network(base: Case) -> Case:
    """The base units are in the west and most load is in the east, so the lines between them bind at the peak."""
    case = over_periods(base, range(24))
    unit_buses = ("west", "west", "east", "south", "east", "east", "south", "east", "east", "south")
    lines = {
        f"{start}-{end}": {
            "from_bus": start,
            "to_bus": end,
            "reactance": reactance,
            "limit": limit,
            "emergency_limit": 1.9 * limit,
        }
        for start, end, reactance, limit in (
            ("west", "east", 0.1, 330),
            ("west", "south", 0.12, 330),
            ("south", "east", 0.08, 300),
        )
    }
    network = {
        "buses": {"west": {"load": 0.22}, "east": {"load": 0.52}, "south": {"load": 0.26}},
        "lines": lines,
        "secure": True,
    }
    units = {name: {"bus": bus} for name, bus in zip(case.thermal_generators, unit_buses, strict=True)}
    return extended(
        case,
        "three-bus",
        "a day of ten-unit on three buses, secure against the loss of a line",
        units,
        network=network,
    )


def with_storage_and_outages(base: Case) -> Case:
    sizes = np.array([unit.power_output_maximum for unit in base.units])
    units = {
        name: {"outage": {"failure": 0.001 if size > 200 else 0.002, "repair": 0.05}}
        for name, size in zip(base.thermal_generators, sizes, strict=True)
    }
    battery = {
        "energy_maximum": 400,
        "energy_t0": 200,
        "charge_maximum": 100,
        "discharge_maximum": 100,
        "charge_efficiency": 0.92,
        "discharge_efficiency": 0.92,
    }
    return extended(
        base,
        "storage-outages",
        "ten-unit with a battery and forced outages",
        units,
        storage={"battery": battery},
    )
