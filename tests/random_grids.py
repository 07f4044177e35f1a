"""Seeded tiny cases that mix units, plants and lines, and the same cases in other units."""

from itertools import combinations

import numpy as np
from support import document, random_unit, unit

from ucsim import Case

PRICES = {"shortage": [{"mw": 10, "cost": 150}, {"cost": 600}], "surplus": [{"mw": 5, "cost": 20}, {"cost": 90}]}


def random_grid(seed, has_network, has_valley=True, is_priced=None, has_outages=True):
    """A document. About one in five has no schedule."""
    rng = np.random.default_rng(seed)
    periods, buses = int(rng.integers(2, 6)), list("ABCD")
    units = {f"G{i}": random_unit(rng) for i in range(3)} | {"peaker": unit(high=90, price=70)}
    if has_outages and not units["G0"]["must_run"]:
        top = units["G0"]["power_output_maximum"]
        units["G0"]["period_limits"] = {"maximum": [top * (t == 0 or rng.random() < 0.7) for t in range(periods)]}
    running = sum(generator["power_output_t0"] for generator in units.values())
    demand = (running + 20 + rng.normal(0, 25, periods).cumsum()).clip(5)
    wind = rng.uniform(0, 40, periods)
    parts = {
        "thermal_generators": units,
        "renewable_generators": {
            "wind": {"power_output_minimum": (wind * rng.random()).tolist(), "power_output_maximum": wind.tolist()}
        },
        "storage": {"battery": _with_losses(np.random.default_rng([seed, 1]), _storage(rng))},
        "hydro_valleys": {"valley": _valley(rng, periods)} if has_valley and rng.random() < 0.7 else {},
    }
    extras = {"period_hours": float(rng.choice([0.25, 1, 2])), "reserves": (0.1 * demand * (seed % 2)).tolist()}
    if rng.random() < 0.6 if is_priced is None else is_priced:
        extras["imbalance"] = PRICES
    if has_network:
        extras["network"] = _network(rng, buses)
        for records in parts.values():
            for record in records.values():
                record["bus"] = str(rng.choice(buses))
        units |= {f"local {bus}": unit(high=60, price=90, bus=bus) for bus in buses if rng.random() < 0.7}
    return document(demand.tolist(), units) | parts | extras


def _storage(rng):
    size = rng.uniform(5, 40)
    return {
        "energy_maximum": size,
        "energy_t0": size * float(rng.choice([0, 0.5, 1])),
        "charge_maximum": rng.uniform(5, 40),
        "discharge_maximum": rng.uniform(5, 40),
        "charge_efficiency": rng.uniform(0.6, 1),
        "discharge_efficiency": rng.uniform(0.6, 1),
    }


def _with_losses(rng, store):
    """Half of them get a minimum, a worth, or self-discharge."""
    keys = {
        "energy_minimum": store["energy_t0"] * float(rng.choice([0.3, 1])),
        "energy_value": rng.uniform(5, 60),
        "self_discharge": rng.uniform(0.01, 0.07),
    }
    return store | {key: value for key, value in keys.items() if rng.random() < 0.7} if rng.random() < 0.5 else store


def _valley(rng, periods):
    def reservoir(volume, value):
        flow, mw = rng.uniform(5, 15, 2)
        return {
            "volume_maximum": volume,
            "volume_t0": volume * rng.random(),
            "inflow": rng.uniform(0, 8, periods).tolist(),
            "water_value": value,
            "turbine": [{"flow": flow, "mw": mw}, {"flow": 2 * flow, "mw": 1.7 * mw}],
            "discrete": bool(rng.random() < 0.3),
        }

    lake, pond = reservoir(float(rng.choice([60, 1e6])), rng.uniform(20, 60)), reservoir(30, rng.uniform(0, 20))
    delay = int(rng.integers(3))
    lake |= {"downstream": "pond", "delay": delay, "in_transit": [4.0] * delay, "pump": {"flow": 5, "mw": 12}}
    return {"reservoirs": {"lake": lake, "pond": pond}}


def _network(rng, buses):
    """So few lines that islands are common. Now and then a load or a reactance is negative."""
    lines = {
        a + b: {
            "from_bus": a,
            "to_bus": b,
            "reactance": rng.uniform(0.5, 2) * (-0.2 if rng.random() < 0.15 else 1),
            "limit": rng.uniform(10, 60),
        }
        for a, b in combinations(buses, 2)
        if rng.random() < 0.55
    }
    loads = [rng.uniform(1, 2), rng.uniform(0, 2), 0.0, rng.uniform(-0.6, 1)]
    return {
        "buses": {bus: {"load": load} for bus, load in zip(buses, loads, strict=True)},
        "lines": lines,
        "secure": bool(rng.random() < 0.3),
    }


_POWER = (
    *("demand", "reserves", "levels", "mw", "minimum", "maximum", "ramp_up", "ramp_down", "limit", "emergency_limit"),
    *("power_output_minimum", "power_output_maximum", "power_output_t0", "charge_maximum", "discharge_maximum"),
    *("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"),
)


def rescaled(case, power=1.0, money=1.0, water=1.0, time=1.0):
    """The same case with each kind of figure multiplied. Every schedule's cost is multiplied by `money`."""
    an_hour, a_mwh = money / time, money / (time * power)
    factors = dict.fromkeys(_POWER, power) | {
        "period_hours": time,
        **dict.fromkeys(("energy_minimum", "energy_maximum", "energy_t0"), power * time),
        "energy_value": a_mwh,
        **dict.fromkeys(("volume_minimum", "volume_maximum", "volume_t0"), water),
        **dict.fromkeys(("flow", "inflow", "in_transit"), water / time),
        "water_value": money / water,
        "a": a_mwh / power,
        "b": a_mwh,
        "c": an_hour,
    }
    costs = {"startup": money, "piecewise_production": an_hour, "shortage": a_mwh, "surplus": a_mwh}

    def scaled(value, key, parent):
        if isinstance(value, dict):
            return {name: scaled(part, name, key) for name, part in value.items()}
        if isinstance(value, list | tuple):
            return [scaled(part, key, parent) for part in value]
        if key == "self_discharge":
            return 1 - (1 - value) ** (1 / time)
        factor = costs[parent] if key == "cost" else factors.get(key)
        return value if factor is None or value is None else value * factor

    return Case.model_validate(scaled(case.model_dump(), None, None))
