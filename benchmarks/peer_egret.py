"""Makes seeded cases in Egret's format, and solves cases with Egret itself. It needs nothing of ucsim.

`peer_egret.py make SEED FILE` writes one, and `rules` for `make` adds the system's rules.
`peer_egret.py solve FILE GAP` prints its cost.
"""

import json
import sys
from pathlib import Path

import numpy as np

PERIODS, BUSES, UNITS = 12, 4, 6


def series(values: np.ndarray | list) -> dict:
    return {"data_type": "time_series", "values": np.asarray(values).tolist()}


def thermal(rng: np.random.Generator, hours: float) -> dict:
    high = rng.uniform(60, 150)
    low, down, is_on = high * rng.uniform(0.2, 0.5), int(rng.integers(1, 4)), rng.random() < 0.6
    mw = np.linspace(0.8 * low, 0.9 * high, 4)  # Egret extends a curve to the unit's limits
    amounts = rng.uniform(50, 200) + np.cumsum(np.diff(mw, prepend=0) * np.sort(rng.uniform(10, 50, 4)))
    points, starts = np.column_stack([mw, amounts]).tolist(), np.sort(rng.uniform(50, 600, 2))
    unit = {
        "generator_type": "thermal",
        "p_min": low,
        "p_max": series(high * rng.choice([1, 0.85], PERIODS)) if rng.random() < 0.3 else high,
        "ramp_up_60min": high * rng.uniform(0.15, 0.6) / hours,
        "ramp_down_60min": high * rng.uniform(0.2, 0.6) / hours,
        "min_up_time": rng.uniform(1, 4),
        "min_down_time": down,
        "initial_status": int(rng.integers(1, 4)) * (1 if is_on else -1),
        "initial_p_output": rng.uniform(low, 0.8 * high) * is_on,
    }
    if rng.random() < 0.6:
        unit |= {key: rng.uniform(low, high) for key in ("startup_capacity", "shutdown_capacity")}
    tiers = [[down, starts[0]], [down + 3, starts[1]]]
    if rng.random() < 0.5:
        curve = {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points}
        return unit | {"p_cost": curve, "startup_cost": tiers}
    fuel = {"p_fuel": {"data_type": "fuel_curve", "values": points}, "startup_fuel": tiers}
    return unit | fuel | {"fuel_cost": rng.uniform(0.8, 1.5), "non_fuel_startup_cost": 40, "non_fuel_no_load_cost": 30}


def made_up(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    minutes, buses = int(rng.choice([30, 60])), [f"b{k}" for k in range(BUSES)]
    generators = {f"g{k}": thermal(rng, minutes / 60) | {"bus": buses[k % BUSES]} for k in range(UNITS)}
    wind = series(rng.uniform(0, 60, PERIODS))
    generators["wind"] = {"generator_type": "renewable", "bus": "b1", "p_min": 0, "p_max": wind}
    shapes = [80 + 35 * np.sin(np.arange(PERIODS) / 2 + rng.uniform(0, 2)) for _ in buses]
    branches = {
        f"l{k}": {"from_bus": buses[k % BUSES], "to_bus": buses[(k + 1 + k // BUSES) % BUSES], "branch_type": "line"}
        | {"reactance": rng.uniform(0.05, 0.2), "resistance": 0.01, "rating_long_term": rng.uniform(30, 70)}
        for k in range(BUSES + 1)
    }
    branches["l0"] |= {"branch_type": "transformer", "transformer_tap_ratio": 1.1, "transformer_phase_shift": 0}
    battery = {"bus": "b2", "energy_capacity": 80, "initial_state_of_charge": 0.5, "retention_rate_60min": 0.98}
    battery |= {"minimum_state_of_charge": 0.1, "end_state_of_charge": 0.1, "charge_efficiency": 0.9}
    battery |= {"max_charge_rate": 25, "max_discharge_rate": 30, "discharge_efficienty": 0.92}
    battery |= {f"ramp_{way}_{side}_60min": 100 for way in ("up", "down") for side in ("input", "output")}
    system = {"time_keys": [str(t) for t in range(PERIODS)], "time_period_length_minutes": minutes, "baseMVA": 100}
    system |= {"load_mismatch_cost": 500, "reserve_shortfall_cost": 60, "reference_bus": "b0", "reference_bus_angle": 0}
    elements = {
        "bus": {bus: {"base_kv": 230} for bus in buses},
        "load": {bus: {"bus": bus, "p_load": series(mw)} for bus, mw in zip(buses, shapes, strict=True)},
        "generator": generators,
        "branch": branches,
        "storage": {"battery": battery},
    }
    return {"system": system | {"reserve_requirement": series(0.05 * sum(shapes))}, "elements": elements}


def with_system_rules(seed: int) -> dict:
    """The same with soft limits, an interface, a DC line, trade, fuel prices, stops, curves and storage costs."""
    case, rng = made_up(seed), np.random.default_rng([seed, 1])
    elements, hours = case["elements"], case["system"]["time_period_length_minutes"] / 60
    elements["branch"]["l1"]["violation_penalty"] = rng.uniform(5, 60)
    limits = {"minimum_limit": -40, "maximum_limit": 40, "violation_penalty": rng.uniform(5, 60)}
    elements["interface"] = {"west": {"lines": ["l0", "l3"], "line_orientation": [1, -1]} | limits}
    elements["dc_branch"] = {"cable": {"from_bus": "b0", "to_bus": "b3", "rating_long_term": 15}}
    weights = {
        "data_type": "coefs",
        "values": {"generator": {"g0": 1, "g1": -0.5, "wind": 1}, "storage": {"battery": 1}},
    }
    bounds = {"lower_bound": 10, "upper_bound": 70, "violation_penalty": rng.uniform(5, 60)}
    elements["security_constraint"] = {"area": {"security_constraint_type": "pg", "coefs": weights} | bounds}
    elements["load"]["bid"] = {"bus": "b2", "p_load": 20, "p_price": series(rng.uniform(10, 60, PERIODS))}
    trader = {"generator_type": "virtual", "bus": "b3", "p_min": -15, "p_max": 15}
    elements["generator"]["trader"] = trader | {"p_cost": series(rng.uniform(10, 60, PERIODS))}
    elements["storage"]["battery"] |= {"charge_cost": 2, "discharge_cost": 3, "end_state_of_charge": 0.6}
    for name in (f"g{k}" for k in range(UNITS)):
        unit = elements["generator"][name]
        unit["shutdown_cost"] = rng.uniform(0, 200)
        if "p_fuel" in unit:
            unit |= {"fuel_cost": series(rng.uniform(0.5, 2, PERIODS)), "startup_cost": unit.pop("startup_fuel")}
        elif unit["initial_status"] > 0 and unit["min_down_time"] >= 2 * hours:
            unit |= {"startup_curve": [4, 1], "non_fuel_startup_cost": 300}
    return case


def optimum(file: str, gap: float) -> float:
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import solve_unit_commitment
    from pyomo.environ import SolverFactory

    # Egret offers a warm start and asks for a reset. Pyomo's interface to HiGHS takes neither.
    interface = type(SolverFactory("highs"))
    if interface.solve.__name__ != "<lambda>":
        solve = interface.solve
        interface.solve = lambda *arguments, warmstart=False, **options: solve(*arguments, **options)
        interface.reset = lambda _: None
    options = {"mipgap": None, "solver_tee": False, "solver_options": {"mip_rel_gap": gap}}
    solved = solve_unit_commitment(ModelData.read(file), "highs", **options)
    return solved.data["system"]["total_cost"]


if __name__ == "__main__":
    if make := {"make": made_up, "rules": with_system_rules}.get(sys.argv[1]):
        Path(sys.argv[3]).write_text(json.dumps(make(int(sys.argv[2]))))
    else:
        print(optimum(sys.argv[2], float(sys.argv[3])))
