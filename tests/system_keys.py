"""Seeded additions to any case: the keys with which a utility states its own system."""

import numpy as np
from random_grids import random_grid

from ucsim.model.case import Case


def with_keys(case, seed, *kinds):
    content, rng = case.model_dump(), np.random.default_rng([seed, 29])
    for kind in kinds:
        KINDS[kind](content, rng)
    return Case.model_validate(content)


def _inertia(content, rng):
    """In units of its own, and in every other case a least number of units on as well."""
    units = content["thermal_generators"]
    weights = {name: rng.uniform(2, 8) * unit["power_output_maximum"] for name, unit in units.items()}
    needed = (sum(weights.values()) * rng.uniform(0.5, 0.95, content["time_periods"])).tolist()
    tiers = [{"mw": rng.uniform(20, 80), "cost": rng.uniform(0.5, 2)}, {"cost": rng.uniform(3, 15)}]
    content["requirements"]["inertia"] = {"of": "running", "needed": needed, "providers": weights, "shortfall": tiers}
    if rng.random() < 0.5:
        shortfall = [{"cost": rng.uniform(100, 900)}]
        content["requirements"]["units on"] = {"of": "running", "needed": 3, "shortfall": shortfall}


def _fuels(content, rng):
    """With the costs of stops and of storage."""
    periods = content["time_periods"]
    content["fuels"] = {"gas": {"price": rng.uniform(0, 6, periods).tolist(), "co2": 0.05}, "coal": {"price": 1.0}}
    content["co2_price"] = rng.uniform(0, 40, periods).tolist() if rng.random() < 0.5 else 20.0
    for unit in content["thermal_generators"].values():
        unit["shutdown_cost"] = float(rng.choice([0, 40, 300]))
        low, high = unit["power_output_minimum"], unit["power_output_maximum"]
        mw = np.unique([low, rng.uniform(low, high), high])
        amounts = 6 * low + np.append(0, np.diff(mw) * np.sort(rng.uniform(2, 9, len(mw) - 1))).cumsum()
        if rng.random() < 0.8:
            curve = [{"mw": x, "amount": y} for x, y in zip(mw.tolist(), amounts.tolist(), strict=True)]
            unit["fuel"] = {
                "name": "gas" if rng.random() < 0.7 else "coal",
                "curve": curve,
                "start": rng.uniform(0, 90),
            }
            if rng.random() < 0.4:
                unit["piecewise_production"] = None
    for store in content["storage"].values():
        least, most = np.sort(rng.uniform(store["energy_minimum"], store["energy_maximum"], 2)).tolist()
        store["end_level"] = {"minimum": least, "maximum": most, "cost": float(rng.choice([20, 200]))}
        store["charge_cost"], store["discharge_cost"] = rng.uniform(0, 8, 2).tolist()


def _markets(content, rng):
    """A tie line whose price may be negative, and a load that bids or an import that must be taken."""
    periods, size = content["time_periods"], 0.3 * max(content["demand"])
    tie = {
        "minimum": -size * rng.random(),
        "maximum": size * rng.random(),
        "price": rng.uniform(-8, 70, periods).tolist(),
    }
    least = size * rng.uniform(-0.3, 0.1, periods)
    other = {"minimum": least.tolist(), "maximum": (least + 0.3 * size).tolist(), "price": rng.uniform(20, 120)}
    buses = list(content["network"]["buses"]) if content["network"] else [None]
    content["markets"] = {name: each | {"bus": rng.choice(buses)} for name, each in (("tie", tie), ("other", other))}


def _ties(content, rng):
    """Links, interfaces and lines that may be overloaded. A case on one bus is given a network."""
    periods, size = content["time_periods"], 0.3 * max(content["demand"])
    if not content["network"]:
        content["network"] = Case.model_validate(random_grid(int(rng.integers(2**31)), True)).model_dump()["network"]
        for bus in content["network"]["buses"].values():
            bus["load"] = float(np.mean(bus["load"]))
        for kind in ("thermal_generators", "renewable_generators", "storage", "hydro_valleys", "markets"):
            for record in content[kind].values():
                record["bus"] = str(rng.choice(list(content["network"]["buses"])))
        for store in content["storage"].values():
            store["self_discharge"] *= not store["energy_minimum"]
    network = content["network"]
    ends = dict(zip(("from_bus", "to_bus"), rng.choice(list(network["buses"]), 2, replace=False), strict=True))
    network["links"] = {
        "cable": ends | {"minimum": -size * rng.random(), "maximum": rng.uniform(0, size, periods).tolist()}
    }
    for line in network["lines"].values():
        line["overload_cost"] = rng.uniform(5, 200) if rng.random() < 0.5 else None
    for name in ("hard", "soft") if network["lines"] else ():
        weights = {line: float(rng.choice([1, -1, 0.5])) for line in rng.choice(list(network["lines"]), 2)}
        least = -size * rng.random() if name == "hard" else 0.2 * size
        most = rng.uniform(0.2 * size, size, periods).tolist()
        cost = rng.uniform(5, 100) if name == "soft" else None
        network["interfaces"][name] = {"lines": weights, "minimum": least, "maximum": most, "overload_cost": cost}


def _services(content, rng):
    """Reserves that share their providers, and a floor or a cap on output."""
    periods, size = content["time_periods"], 0.15 * max(content["demand"])
    holders = [
        name for kind in ("thermal_generators", "storage", "markets", "renewable_generators") for name in content[kind]
    ]

    def some(names, weights):
        return {str(name): float(rng.choice(weights)) for name in rng.choice(names, len(names))}

    def requirement(of, needed, **keys):
        tiers = [{"mw": rng.uniform(1, 5), "cost": rng.uniform(3, 15)}, {"cost": rng.uniform(15, 90)}]
        return {"of": of, "needed": needed, "shortfall": tiers[rng.integers(2) :]} | keys

    sign = float(rng.choice([1, -1]))
    wanted = {
        "fast": requirement("up", rng.uniform(0, size, periods).tolist(), minutes=rng.uniform(10, 30)),
        "slow": requirement("up", size, providers=some(holders, [1, 1, 0.5]), minutes=rng.choice([None, 45])),
        "fast down": requirement("down", 0.5 * size, providers=some(holders, [1]), minutes=20),
        "down": requirement("down", rng.uniform(0, size, periods).tolist()),
        "local": requirement(
            "output", 3 * sign * size, providers=some([*holders, *content["hydro_valleys"]], [sign, 0.5 * sign])
        ),
    }
    content["requirements"] |= {name: each for name, each in wanted.items() if name == "slow" or rng.random() < 0.7}


KINDS = {"inertia": _inertia, "fuels": _fuels, "markets": _markets, "ties": _ties, "services": _services}
