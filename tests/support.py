"""Small cases for tests: hand-made ones, and seeded random ones with every rule in play."""

import csv
import io
import ipaddress
import itertools
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ucsim
from ucsim import Case
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.scenarios.events import Events
from ucsim.scenarios.markov import MarkovDemand

CASES = Path(__file__).parent / "cases"
EXAMPLES = Path(__file__).parent.parent / "examples"
UCSIM = (sys.executable, "-m", "ucsim")
TREE_OPTIMA = {
    "tree1": 16888.4821,
    "tree2": 22410.9155,
    "tree3": 15919.8038,
    "tree1-wind": 14765.3861,
    "tree2-grid": 35019.2200,
    "tree3-reserve": 16793.2194,
    "tree3-notice": 13206.5668,
    "tree2-all": 28585.5255,
}
SYSTEM_TREE_OPTIMA = {
    "tree1-services": 15184.3368,
    "tree2-markets": 9587.8768,
    "tree3-ties": 13432.6106,
    "tree2-system": 18761.8772,
}
TREE_PERFECT_INFORMATION = {
    "tree1": 15138.4794,
    "tree2": 21242.1075,
    "tree3": 14904.3433,
    "tree1-wind": 11173.6208,
    "tree2-grid": 33878.0532,
    "tree3-reserve": 15683.4701,
    "tree3-notice": 12233.0496,
    "tree2-all": 27370.9512,
}
IMBALANCE = {"shortage": [{"mw": 10, "cost": 150}, {"cost": 600}], "surplus": [{"cost": 20}]}


def unit(low=0, high=100, price=10, output=None, **changes):
    """A unit with no rule but its limits. It is on if it has an output."""
    return {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "ramp_up_limit": 1e4,
        "ramp_down_limit": 1e4,
        "ramp_startup_limit": 1e4,
        "ramp_shutdown_limit": 1e4,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "unit_on_t0": output is not None,
        "power_output_t0": output or 0,
        "time_up_t0": 10 * (output is not None),
        "time_down_t0": 10 * (output is None),
        "startup": [{"lag": 1, "cost": 0}],
        "piecewise_production": [{"mw": mw, "cost": price * mw} for mw in sorted({low, high})],
    } | changes


def document(demand, units, **extras):
    return {"time_periods": len(demand), "demand": list(demand), "thermal_generators": units} | extras


def make_case(demand, units, **extras):
    return Case.model_validate(document(demand, units, **extras))


def certain(demand, units, **extras):
    """A case to simulate, whose demand is its forecast."""
    chain = {"levels": [[mw] for mw in demand], "transition": [[1]], "initial_state": 0}
    return make_case(demand, units, **{"demand_chain": chain, "imbalance": IMBALANCE} | extras)


def checked_plan(case, method=None, **options):
    plan = ucsim.plan(case, method, **options)
    assert validate(plan.case, Schedule.model_validate(plan.to_dict())).violations == []
    assert plan.lower_bound <= plan.details.get("two_stage", {}).get("objective", plan.cost)
    return plan


def steady(case):
    return Events(np.zeros(case.time_periods, int))


def random_unit(rng, quadratic=False, whole=False, varying_periods=0):
    """With `whole`, every MW figure is a small integer, so that brute force over integers is exact."""

    def draw(least, most):
        return int(rng.integers(least, most + 1)) if whole else float(rng.uniform(least, most))

    size = 6 if whole else 60
    low = draw(0, size) * (rng.random() < 0.85)
    span = draw(1, size) * (rng.random() < 0.92)
    high, is_on = low + span, rng.random() < 0.5
    mw = sorted({low, high, *(low + draw(0, span) for _ in range(rng.integers(3)))})
    slopes = np.sort(rng.uniform(10, 50, len(mw) - 1))
    costs = rng.uniform(0, 3 * size) + 25 * low + np.append(0, (slopes * np.diff(mw)).cumsum())
    lags = np.unique(rng.integers(1, 7, rng.integers(1, 4)))
    fields = {key: draw(1, size) if rng.random() < 0.75 else 1e3 for key in ("ramp_up_limit", "ramp_down_limit")} | {
        key: low + draw(0, size) * (rng.random() < 0.8) for key in ("ramp_startup_limit", "ramp_shutdown_limit")
    }
    fields |= {
        "must_run": bool(is_on and rng.random() < 0.15),
        "time_up_minimum": int(rng.integers(0, 5)),
        "time_down_minimum": int(rng.integers(0, 5)),
        "time_up_t0": int(rng.integers(0, 5)) * is_on,
        "time_down_t0": int(rng.integers(0, 5)) * (not is_on),
        "startup": [
            {"lag": int(lag), "cost": cost}
            for lag, cost in zip(lags, np.sort(rng.uniform(0, 8 * size, len(lags))), strict=True)
        ],
        "piecewise_production": [{"mw": x, "cost": y} for x, y in zip(mw, costs, strict=True)],
    }
    if quadratic:
        curve = {"a": rng.uniform(0, 10 / size), "b": rng.uniform(5, 30), "c": rng.uniform(0, 3 * size)}
        fields |= {"piecewise_production": None, "quadratic_production": curve}
    if varying_periods:
        ends = np.sort(rng.uniform(-1.5, 2.5, (varying_periods, 2)).clip(0, 1), axis=1) * (0.4, 0.4) + (
            0,
            0.6,
        )
        fields["period_limits"] = {
            "minimum": (low + span * ends[:, 0]).tolist(),
            "maximum": np.minimum(low + span * ends[:, 1], high).tolist(),
            "ramp_up": rng.uniform(0.4 * span, size, varying_periods).tolist(),
            "ramp_down": rng.uniform(0.4 * span, size, varying_periods).tolist(),
        }
    return unit(low, high, output=low + draw(0, span) if is_on else None, **fields)


def random_case(seed, units=4, periods=6, states=3, **unit_options):
    rng = np.random.default_rng(seed)
    options = [{"quadratic": rng.random() < 0.3} | unit_options for _ in range(units)]
    fleet = {f"G{i}": random_unit(rng, **choices) for i, choices in enumerate(options)}
    demand = sum(generator["power_output_maximum"] for generator in fleet.values()) * rng.uniform(0.3, 0.8, periods)
    transition = rng.dirichlet(np.ones(states), (periods, states) if seed % 3 == 0 else states)
    if seed % 3 == 1:
        transition[:] = transition[0]
    wind = rng.uniform(0, 0.3, periods) * demand
    return make_case(
        demand.tolist(),
        fleet,
        period_hours=float(rng.choice([0.5, 1.0])),
        renewable_generators={
            "wind": {"power_output_minimum": (wind / 3).tolist(), "power_output_maximum": wind.tolist()}
        },
        imbalance=IMBALANCE,
        demand_chain={
            "levels": np.outer(demand, np.linspace(0.8, 1.2, states)).tolist(),
            "transition": transition.tolist(),
            "initial_state": int(rng.integers(states)),
        },
    )


def windy_case(seed, **options):
    """A random case with one certain renewable and one with levels, which may lie below its minimum."""
    case = random_case(seed, **options)
    rng, demand = np.random.default_rng([seed, 1]), np.array(case.demand)
    levels = demand[:, None] * rng.uniform(0, 0.9, (len(demand), case.demand_chain.states))
    farm = {"power_output_minimum": 0.15 * demand, "power_output_maximum": 0.4 * demand, "levels": levels}
    content = case.model_dump()
    content["renewable_generators"]["farm"] = {key: mw.tolist() for key, mw in farm.items()}
    return Case.model_validate(content)


def all_paths(case):
    """Every path that can occur, and its probability."""
    demand = MarkovDemand.of(case)
    paths = np.array(list(itertools.product(range(demand.levels.shape[1]), repeat=case.time_periods)))
    chance = demand.likelihoods(paths).prod(axis=1)
    return paths[chance > 0], chance[chance > 0]


def is_loopback(address):
    parsed = ipaddress.ip_address(address)
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def addresses_of(processes):
    """Both ends of every socket."""
    sockets = [socket for process in processes if process.status() != "zombie" for socket in process.net_connections()]
    assert any(socket.status == "LISTEN" for socket in sockets)
    return {end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end}


def eventually(condition, seconds=240):
    """Its first true value. The limit only keeps a fault from hanging the tests."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def numbers(document):
    """Of an evaluation's JSON, all but the timings."""
    policies = {name: result | {"seconds_per_decision": None} for name, result in document["policies"].items()}
    return document["bounds"], policies, document["failures"]


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def _respelt(rows, group, point):
    def number(cell):
        is_number = re.fullmatch(r"[\d.]+", cell)
        return f"{float(cell):,}".translate({ord(","): group, ord("."): point}) if is_number else cell

    return [rows[0], *([number(cell) for cell in row] for row in rows[1:])]


SAVINGS = {
    **{
        encoding: lambda rows, encoding=encoding: as_csv(rows).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "tabs": lambda rows: as_csv(rows, delimiter="\t").encode("utf-16"),
    "old Mac line ends": lambda rows: as_csv(rows, lineterminator="\r").encode(),
    "all quoted": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL).encode(),
    "spaces": lambda rows: as_csv(rows).replace(",", " , ").encode(),
    "decimal commas": lambda rows: as_csv(_respelt(rows, "", ","), delimiter=";").encode(),
    "sep line": lambda rows: b"sep=;\r\n" + as_csv(rows, delimiter=";").encode(),
    "thousands by comma": lambda rows: as_csv(_respelt(rows, ",", ".")).encode(),
    "thousands by point": lambda rows: as_csv(_respelt(rows, ".", ","), delimiter=";").encode(),
    "thousands by space": lambda rows: as_csv(_respelt(rows, "\u202f", ","), delimiter=";").encode(),
    "title rows": lambda rows: as_csv([["Our data, as of May"], ["Exported", "2024-05-01"], [], *rows]).encode(),
    "empty rows": lambda rows: as_csv([*rows[:3], [], [""] * len(rows[0]), *rows[3:], [], []]).encode(),
    "empty columns": lambda rows: as_csv(["", *row, ""] for row in rows).encode(),
    "upper case": lambda rows: as_csv([[name.upper() for name in rows[0]], *rows[1:]]).encode(),
}
"""Ways in which people save a table of text cells."""


def seeds(quick, in_all):
    """The first so many run in `make test`, and the rest in `make test-full`."""
    return [pytest.param(seed, marks=[pytest.mark.full] * (seed >= quick)) for seed in range(in_all)]
