"""Seeded tiny stochastic cases that mix the parts: lines, reserve, notice, limits by period, wind, storage, valleys."""

import numpy as np
from random_grids import PRICES, random_grid
from support import random_unit, unit

from ucsim import Case
from ucsim.model.feasibility.viable_outputs import ViableOutputs
from ucsim.model.horizon import over_periods

PARTS = ("network", "reserve", "notice", "limits", "wind", "storage", "valley")


def mixed_case(seed, periods=3, states=2, parts=None, can_fail=False):
    """A case to simulate. By default each of `PARTS` is in it or not by chance. With `can_fail`, units have outages.

    In every third case, ramps bind only while a unit is on, and the buses' loads vary by period.
    """
    rng = np.random.default_rng([seed, 16])
    parts = {part for part in PARTS if rng.random() < 0.6} if parts is None else set(parts)
    units = {f"G{i}": _unit(rng, periods, parts, can_fail) for i in range(3)} | {"peaker": unit(high=40, price=70)}
    demand = sum(record["power_output_maximum"] for record in units.values()) * rng.uniform(0.3, 0.8, periods)
    content = {
        "name": f"mixed-{seed}",
        "time_periods": periods,
        "period_hours": float(rng.choice([0.5, 1, 2])),
        "demand": demand.tolist(),
        "imbalance": PRICES if rng.random() < 0.5 else {"shortage": [{"cost": 400}], "surplus": [{"cost": 15}]},
        "demand_chain": {
            "levels": np.outer(demand, np.linspace(0.8, 1.2, states)).tolist(),
            "transition": rng.dirichlet(np.full(states, 2.0), (periods, states)).tolist(),
            "initial_state": int(rng.integers(states)),
        },
        "thermal_generators": units,
        "renewable_generators": {"wind": _wind(rng, demand, states)} if "wind" in parts else {},
        "storage": {"battery": _storage(rng, "network" in parts)} if "storage" in parts else {},
    }
    if "reserve" in parts:
        tiers = [{"mw": rng.uniform(2, 10), "cost": rng.uniform(5, 40)}, {"cost": rng.uniform(40, 250)}]
        content["reserves"] = (demand * rng.uniform(0.1, 0.4)).tolist()
        content["imbalance"] = content["imbalance"] | {"reserve": tiers[rng.integers(2) :]}
    grid = _grid_with_valley(rng, periods)
    content["hydro_valleys"] = grid["hydro_valleys"] if "valley" in parts else {}
    if "network" in parts:
        content["network"] = grid["network"]
        for kind in ("thermal_generators", "renewable_generators", "storage", "hydro_valleys"):
            for record in content[kind].values():
                record["bus"] = str(rng.choice(list(grid["network"]["buses"])))
    if seed % 3 == 2:
        _as_other_tools_do(np.random.default_rng([seed, 19]), content)
    return Case.model_validate(content)


def _as_other_tools_do(rng, content):
    for record in content["thermal_generators"].values():
        record["ramps_only_while_on"] = True
    for bus in content["network"]["buses"].values() if "network" in content else ():
        if bus["load"] >= 0:
            bus["load"] = (bus["load"] + rng.exponential(2, content["time_periods"])).tolist()


def _grid_with_valley(rng, periods):
    while not (grid := random_grid(int(rng.integers(2**31)), has_network=True))["hydro_valleys"]:
        pass
    return over_periods(Case.model_validate(grid), range(periods)).model_dump()


def _unit(rng, periods, parts, can_fail):
    """It is drawn again until its initial state leaves it a way to keep its limits."""
    while True:
        record = random_unit(rng)
        record["must_run"] = bool(record["unit_on_t0"] and rng.random() < 0.3)
        if "notice" in parts and rng.random() < 0.7:
            record |= _notice(rng, record)
        if "limits" in parts and rng.random() < 0.7:
            record["period_limits"] = _limits(rng, record, periods)
        if can_fail and rng.random() < 0.7:
            record["outage"] = {"failure": 0.15, "repair": 0.7}
        drawn = Case.model_validate(
            {"time_periods": periods, "demand": [1] * periods, "thermal_generators": {"G": record}}
        )
        if not ViableOutputs(drawn.units[0], periods).first_clash():
            return record


def _notice(rng, record):
    notice = int(rng.integers(1, 3))
    pending = int(rng.integers(notice + 1))
    is_ready = not record["unit_on_t0"] and record["time_down_t0"] + pending > record["time_down_minimum"]
    return {"start_notice": notice, "start_pending_t0": pending * is_ready}


def _limits(rng, record, periods):
    low, high = record["power_output_minimum"], record["power_output_maximum"]
    least, most = np.sort(rng.uniform(low, high, (2, periods)), axis=0)
    is_plain = rng.random((2, periods)) < 0.5
    is_out = (rng.random(periods) < 0.2) & (low > 0)
    limits = {
        "minimum": np.where(is_plain[0], low, least),
        "maximum": np.where(is_plain[1], high, most) * ~is_out,
        "ramp_up": rng.uniform(5, 40, periods),
        "ramp_down": rng.uniform(5, 40, periods),
    }
    return {key: series.tolist() for key, series in limits.items() if key == "maximum" or rng.random() < 0.6}


def _wind(rng, demand, states):
    levels = demand[:, None] * rng.uniform(0, 0.7, (len(demand), states))
    series = {"power_output_minimum": 0.15 * demand, "power_output_maximum": 0.35 * demand, "levels": levels}
    return {key: mw.tolist() for key, mw in series.items()}


def _storage(rng, is_on_network):
    """On a network it never has to charge to hold its minimum, since the lines may have nothing to bring it."""
    size = rng.uniform(10, 40)
    floor = size * float(rng.choice([0, 0.2]))
    return {
        "energy_maximum": size,
        "energy_t0": floor + (size - floor) * float(rng.choice([0, 0.5, 0.9])),
        "charge_maximum": rng.uniform(5, 30),
        "discharge_maximum": rng.uniform(5, 30),
        "charge_efficiency": rng.uniform(0.7, 1),
        "discharge_efficiency": rng.uniform(0.7, 1),
        "energy_minimum": floor,
        "energy_value": float(rng.choice([0, 30])),
        "self_discharge": 0.0 if floor and is_on_network else float(rng.choice([0, 0.05])),
    }
