"""A seeded generator of varied fleets, and a weekly load shape. The figures are plausible, not measured."""

import random
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats


class _Technology(NamedTuple):
    """Ranges from which units are drawn. Shares and ramps are fractions of the unit's maximum."""

    name: str
    per_thirty_units: int
    size: tuple[float, float]
    minimum_share: tuple[float, float]
    ramp: tuple[float, float]
    marginal_cost: tuple[float, float]
    start_cost_per_mw: tuple[float, float]
    min_up: tuple[int, int]
    min_down: tuple[int, int]


_TECHNOLOGIES = (
    _Technology("nuclear", 1, (500, 700), (0.7, 0.85), (0.05, 0.1), (7, 10), (300, 400), (24, 24), (24, 48)),
    _Technology("coal", 6, (150, 400), (0.35, 0.5), (0.15, 0.3), (17, 27), (50, 90), (8, 14), (6, 10)),
    _Technology("ccgt", 9, (120, 320), (0.35, 0.5), (0.25, 0.45), (26, 40), (30, 60), (4, 6), (3, 5)),
    _Technology("gas", 10, (40, 110), (0.25, 0.45), (0.6, 1.0), (48, 75), (12, 30), (1, 3), (1, 2)),
    _Technology("oil", 4, (15, 45), (0.2, 0.4), (1.0, 1.0), (110, 170), (4, 12), (1, 1), (1, 1)),
)
_INITIAL_LOADING = 0.85


def synthetic_units(count: int, seed: int, initial_load_share: float) -> dict[str, dict[str, Any]]:
    """Units in case-file form. The cheapest are on at the start, enough to serve that share of total capacity."""
    # The standard library promises that random() keeps its sequence; NumPy's generators do not.
    generator = random.Random(seed)
    mix = [technology for technology in _TECHNOLOGIES for _ in range(technology.per_thirty_units)]
    kinds = [mix[index * len(mix) // count] for index in range(count)]
    units = {f"{kind.name}-{number}": _draw(kind, generator) for number, kind in enumerate(kinds, 1)}
    unserved = initial_load_share * sum(unit["power_output_maximum"] for unit in units.values())
    for unit in units.values():
        if unserved > 0:
            output = max(round(_INITIAL_LOADING * unit["power_output_maximum"]), unit["power_output_minimum"])
            unit |= {"unit_on_t0": 1, "power_output_t0": output, "time_up_t0": 48, "time_down_t0": 0}
            unserved -= output
    return units


def weekly_load() -> Floats:
    """168 hours from Monday midnight, with a peak of 1: two humps a day and a lighter weekend."""
    hour = np.arange(24)
    day = 0.6 + 0.28 * np.exp(-(((hour - 10.5) / 4.0) ** 2)) + 0.38 * np.exp(-(((hour - 18.5) / 3.4) ** 2))
    week = np.outer((0.98, 1.0, 1.0, 0.99, 0.96, 0.87, 0.84), day).ravel()
    return np.asarray(week / week.max())


def _draw(technology: _Technology, generator: random.Random) -> dict[str, Any]:
    high = round(generator.uniform(*technology.size))
    low = round(high * generator.uniform(*technology.minimum_share))
    ramp = round(high * generator.uniform(*technology.ramp))
    marginal = generator.uniform(*technology.marginal_cost)
    start = round(high * generator.uniform(*technology.start_cost_per_mw))
    min_down = round(generator.uniform(*technology.min_down))
    mw = np.linspace(low, high, 4).round(1)
    slopes = marginal * (1 + generator.uniform(0.03, 0.09) * np.arange(-1, 2))
    cost = marginal * low * generator.uniform(1.15, 1.4) + np.concatenate([[0], (slopes * np.diff(mw)).cumsum()])
    return {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": ramp,
        "ramp_down_limit": ramp,
        "ramp_startup_limit": max(low, ramp),
        "ramp_shutdown_limit": max(low, ramp),
        "time_up_minimum": round(generator.uniform(*technology.min_up)),
        "time_down_minimum": min_down,
        "unit_on_t0": 0,
        "power_output_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": min_down,
        "startup": [{"lag": min_down, "cost": start}, {"lag": 3 * min_down, "cost": round(1.5 * start)}],
        "piecewise_production": [
            {"mw": point, "cost": round(value, 2)} for point, value in zip(mw.tolist(), cost.tolist(), strict=True)
        ],
    }
