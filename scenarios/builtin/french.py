"""A fleet in the French style of the 1990s, at the size of Lemaréchal and others' examples: 207 plants.

The kinds of plant and their rules are the paper's. The figures are seeded and plausible, not measured.
"""

import random
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.scenarios.builtin.showcases import synthetic_valley
from ucsim.scenarios.markov import chain_around

_HOURS, _PERIODS = 0.5, 96
_REACTORS = {900: 34, 1300: 20}  # how many of each size
_VALLEYS, _VALLEY_MW, _WATER_PRICE = 50, (80, 480), (14, 45)
_PEAK_SHARE = 0.8  # of capacity


class _Kind(NamedTuple):
    name: str
    units: int
    mw: int
    price: float
    start_cost_per_mw: float
    rest_hours: float
    """Both the least time on and the least time off."""
    curve_periods: int


_THERMAL = (
    _Kind("coal-600", 6, 600, 20, 45, 8, 4),
    _Kind("coal-250", 25, 250, 24, 40, 6, 3),
    _Kind("coal-125", 20, 125, 29, 35, 4, 2),
    _Kind("oil-700", 8, 700, 42, 30, 4, 4),
    _Kind("oil-250", 14, 250, 48, 25, 3, 2),
    _Kind("turbine", 30, 60, 85, 10, 1, 0),
)


def french_case(share: float = 1.0) -> Case:
    """Two days of half-hours. `share` scales the number of plants."""
    generator = random.Random(0)

    def scaled(count: int) -> range:
        return range(1, max(round(share * count), 1) + 1)

    units = {
        f"nuclear-{mw}-{number}": _reactor(mw, generator) for mw, count in _REACTORS.items() for number in scaled(count)
    }
    units |= {f"{kind.name}-{number}": _thermal(kind, generator) for kind in _THERMAL for number in scaled(kind.units)}
    valleys = {f"valley-{number}": _valley(number, generator) for number in scaled(_VALLEYS)}
    hydro_mw = sum(lake["turbine"][-1]["mw"] for valley in valleys.values() for lake in valley["reservoirs"].values())
    demand = _PEAK_SHARE * (hydro_mw + sum(unit["power_output_maximum"] for unit in units.values())) * _load_shape()
    _run_cheapest(units, demand[0])
    case = Case.model_validate(
        {
            "name": "french",
            "description": f"{len(units) + len(valleys)} plants over two days of half-hours: reactors that modulate, "
            "thermal units with curves, and valleys with flow limits",
            "time_periods": _PERIODS,
            "period_hours": _HOURS,
            "demand": demand.round().tolist(),
            "thermal_generators": units,
            "hydro_valleys": valleys,
            "imbalance": {"shortage": [{"cost": 1000}], "surplus": [{"cost": 20}]},
        }
    )
    return case.model_copy(update={"demand_chain": chain_around(case, noise=0.02)})


def _load_shape() -> Floats:
    """With a peak of 1: a night's trough, a long morning and a sharp evening. The second day is milder."""
    hour = np.arange(_PERIODS) * _HOURS

    def hump(at: float, width: float) -> Floats:
        return np.asarray(np.exp(-((((hour - at + 12) % 24 - 12) / width) ** 2)))

    load = (0.78 - 0.15 * hump(4, 2.4) + 0.16 * hump(10.5, 3.2) + 0.21 * hump(19, 2.0)) * (1 - 0.001 * hour)
    return np.asarray(load / load.max())


def _unit(low: int, high: int, ramp: int, price: float, start_cost: float, rest_hours: float) -> dict[str, Any]:
    """Off, and free to start. It is least efficient at its minimum, and its last MW are its dearest."""
    rest, bend = round(rest_hours / _HOURS), round(0.3 * low + 0.7 * high)
    costs = price * np.cumsum([1.2 * low, 0.95 * (bend - low), 1.05 * (high - bend)])
    return {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": ramp,
        "ramp_down_limit": ramp,
        "ramp_startup_limit": low,
        "ramp_shutdown_limit": low,
        "time_up_minimum": rest,
        "time_down_minimum": rest,
        "unit_on_t0": False,
        "power_output_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": rest,
        "startup": [{"lag": rest, "cost": round(start_cost)}, {"lag": 3 * rest, "cost": round(1.5 * start_cost)}],
        "piecewise_production": [
            {"mw": mw, "cost": cost} for mw, cost in zip((low, bend, high), costs.round().tolist(), strict=True)
        ],
    }


def _reactor(mw: int, generator: random.Random) -> dict[str, Any]:
    """One that is late in its fuel cycle has a higher minimum, and may change less often."""
    is_late = generator.random() < 0.3
    low, gap = round(mw * (0.6 if is_late else 0.3)), generator.uniform(0.68, 0.8)
    return _unit(low, mw, round(0.45 * mw), generator.uniform(6.5, 10), 300 * mw, 24) | {
        "forbidden_ranges": [[round(gap * mw), round((gap + 0.1) * mw)]],
        "modulation": {"hold_hours": 2, "changes_per_day": 2 if is_late else 4},
    }


def _thermal(kind: _Kind, generator: random.Random) -> dict[str, Any]:
    high = round(kind.mw * generator.uniform(0.92, 1.04))
    low, price = round(high * generator.uniform(0.3, 0.45)), kind.price * generator.uniform(0.9, 1.1)
    ramp = round(0.3 * high) if kind.curve_periods else high
    unit = _unit(low, high, ramp, price, kind.start_cost_per_mw * high, kind.rest_hours) | {"starts_per_day": 1}
    if not kind.curve_periods:
        return unit | {"ramp_startup_limit": high, "ramp_shutdown_limit": high}
    rising = np.linspace(0, low, kind.curve_periods + 2)[1:-1].round().tolist()
    return unit | {"startup_curve": rising, "shutdown_curve": rising[::-2]}


def _valley(number: int, generator: random.Random) -> dict[str, Any]:
    """The river below keeps a least flow, the lake may hardly spill, and it pumps only at night."""
    mw, price = generator.uniform(*_VALLEY_MW), generator.uniform(*_WATER_PRICE)
    valley = synthetic_valley(number, mw, _PERIODS, _HOURS, price, discrete=False)
    lake, pond = valley["reservoirs"].values()
    is_night = np.arange(_PERIODS) * _HOURS % 24 < 7
    lake["flow_limits"] = {
        "pump": {"maximum": (lake["pump"]["flow"] * is_night).tolist()},
        "spill": {"maximum": round(0.2 * lake["turbine"][-1]["flow"], 1)},
    }
    pond["flow_limits"] = {"turbine": {"minimum": round(0.15 * pond["turbine"][-1]["flow"], 1)}}
    return valley


def _run_cheapest(units: dict[str, dict[str, Any]], demand: float) -> None:
    """Units run at their maximum before the first period, in their order, until they meet its demand."""
    for unit in units.values():
        if demand > 0:
            output = unit["power_output_maximum"]
            unit |= {"unit_on_t0": True, "power_output_t0": output, "time_up_t0": _PERIODS, "time_down_t0": 0}
            demand -= output
