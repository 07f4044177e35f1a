"""Seeded additions to any case: the keys with which a utility states its own system."""

import numpy as np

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


KINDS = {"inertia": _inertia, "fuels": _fuels, "markets": _markets}
