"""The value of a dual on a network, before any search, against an LP in bus angles over the units' convex hulls."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog
from support import checked_plan, make_case, unit

BUSES, PERIODS = "ABCD", 3
CHEAP_SHEDDING = {"shortage": [{"cost": 52}], "surplus": [{"cost": 5}]}
"""Cheaper than the units at the largest load."""


def congested(seed, **extras):
    """A unit either must run within ramps, or switches freely at a no-load cost. Both hulls are easy to write."""
    rng, units = np.random.default_rng(seed), {}
    for bus, price in zip(BUSES, (10, 20, 45, 60), strict=True):
        slow = {"must_run": True, "ramp_up_limit": rng.uniform(5, 20), "ramp_down_limit": rng.uniform(5, 20)}
        units[f"slow {bus}"] = unit(price=price + rng.uniform(0, 5), output=10, bus=bus, **slow)
        no_load = rng.uniform(100, 900)
        curve = [{"mw": 0, "cost": no_load}, {"mw": 120, "cost": no_load + 120 * price}]
        units[f"quick {bus}"] = unit(high=120, bus=bus, piecewise_production=curve)
    lines = {
        start + end: {
            "from_bus": start,
            "to_bus": end,
            "reactance": rng.uniform(0.5, 2),
            "limit": (limit := rng.uniform(20, 40)),
            "emergency_limit": 1.2 * limit,
        }
        for start, end in ("AB", "CB", "CD", "DA", "AC")
    }
    buses = {bus: {"load": 1 + k} for k, bus in enumerate(BUSES)}
    return make_case(
        rng.uniform(120, 220, PERIODS).tolist(),
        units,
        network={"buses": buses, "lines": lines, "secure": seed % 2 == 1},
        period_hours=(1, 0.5, 2)[seed % 3],
        **extras,
    )


def flow_limits(network, lost):
    """Flow by [line, bus angle], net outflow by [bus, bus angle], and the lines' limits."""
    lines = [line for name, line in network.lines.items() if name != lost]
    ends = np.array([[(bus == line.from_bus) - (bus == line.to_bus) for bus in BUSES] for line in lines])
    flow = ends / np.array([[line.reactance] for line in lines])
    return flow, ends.T @ flow, [line.emergency_limit if lost else line.limit for line in lines]


def convexified_optimum(case, has_limits=True):
    """A period's variables are the outputs, what each bus sheds and dumps, and the angles under each condition."""
    network, units = case.network, case.units
    conditions = [None, *network.lines] if network.secure else [None]
    flows, outflows, limits = zip(*(flow_limits(network, lost) for lost in conditions), strict=True)
    located = np.array([[generator.bus == bus for generator in units] for bus in BUSES])
    injected = np.hstack([located, np.eye(len(BUSES)), -np.eye(len(BUSES))])
    balance = np.hstack([np.tile(injected, (len(conditions), 1)), -block_diag(*outflows)])
    periods, angles = np.eye(PERIODS), len(BUSES) * len(conditions)
    flow = np.kron(periods, np.pad(block_diag(*flows), ((0, 0), (injected.shape[1], 0))))
    limit = np.tile(np.concatenate(limits), PERIODS) * (1 if has_limits else 100)

    rise = np.kron(periods - np.eye(PERIODS, k=-1), np.eye(len(units), balance.shape[1]))
    first = np.kron(periods[0], [generator.power_output_t0 for generator in units])
    up, down = np.tile(
        np.array([(generator.ramp_up_limit, generator.ramp_down_limit) for generator in units]).T, PERIODS
    )

    shares = np.array([bus.load for bus in network.buses.values()])
    loads = np.outer(case.demand, shares / shares.sum())
    full_load = [generator.piecewise_production[-1] for generator in units]
    imbalance = (case.imbalance.shortage[0].cost, case.imbalance.surplus[0].cost) if case.imbalance else (1e6, 1e6)
    prices = np.concatenate(
        [[point.cost / point.mw for point in full_load], np.repeat(imbalance, len(BUSES)), [0] * angles]
    )
    bounds = []
    for load in loads:
        bounds += [(0, point.mw) for point in full_load] + [(0, mw) for mw in load]
        bounds += [(0, None)] * len(BUSES) + [(None, None)] * angles
    return linprog(
        case.period_hours * np.tile(prices, PERIODS),
        np.vstack([flow, -flow, rise, -rise]),
        np.concatenate([limit, limit, up + first, down - first]),
        np.kron(periods, balance),
        np.tile(loads, len(conditions)).ravel(),
        bounds=bounds,
    ).fun


@pytest.mark.parametrize("imbalance", [None, CHEAP_SHEDDING], ids=["hard", "shedding"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["bundle", "space-time"])
def test_the_dual_reaches_the_convexified_optimum(method, seed, imbalance):
    case = congested(seed, imbalance=imbalance)
    optimum, plan = convexified_optimum(case), checked_plan(case, method, gap=1e-3)
    dual = max(step["lower_bound"] for step in plan.details["log"] if step["stage"] == "bundle")
    assert convexified_optimum(case, has_limits=False) < 0.95 * optimum
    assert (1 - 1e-3) * optimum <= dual <= (1 + 1e-7) * optimum
