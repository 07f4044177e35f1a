"""Small random cases of Egret's, which between them set every attribute, and their optima by Egret itself."""

import contextlib
import io
import json
import logging
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from draws import Draws, Solved
from peer_egret import optimum, series

from ucsim.formats.peers.egret.attributes import ELEMENTS, SYSTEM

logging.disable(logging.CRITICAL)

_TYPED = {
    "fast_start": True,
    "agc_capable": True,
    "supplemental_start": True,
    "lazy": False,
    "initial_charge_rate": 0,
    "initial_discharge_rate": 0,
    "shunt_type": "fixed",
}
_TYPED |= {"bus": "b0", "reference_bus": "b0", "reference_bus_angle": 0, "q_cost": None, "area": "A", "zone": "Z"}
_REFUSED = {"generator": {"aux_fuel_capable": True}, "storage": {"min_charge_rate": 1, "ramp_up_input_60min": 1}}


def _timed(value):
    return series(value) if isinstance(value, list) else value


class _Maker:
    def __init__(self, seed: int) -> None:
        self.draw = draw = Draws(seed)
        self.minutes, self.buses = draw.one_of(60, 60, 30, 120), [f"b{k}" for k in range(draw.one_of(1, 2, 3, 4))]
        self.elements = {kind: {} for kind in ("bus", "load", "generator")}

    def idle(self, attributes) -> dict:
        """Values for some of the attributes that should change nothing."""
        values = {key: _TYPED.get(key, 2) for key in sorted(attributes.idle)}
        return self.draw.some({key: value for key, value in values.items() if value is not None}, 0.1)

    def add(self, kind: str, name: str, **attributes) -> None:
        attributes = self.idle(ELEMENTS[kind]) | attributes | self.draw.some(_REFUSED.get(kind, {}), 0.005)
        if kind in ("load", "generator", "storage", "dc_branch") and name != "g0":
            attributes |= self.draw.some({"in_service": self.draw.chance(0.7)}, 0.2)
        self.elements.setdefault(kind, {})[name] = attributes

    def made(self) -> dict:
        draw, buses = self.draw, self.buses
        system = {"time_keys": [str(t) for t in range(draw.periods)], "time_period_length_minutes": self.minutes}
        system = (
            self.idle(SYSTEM)
            | system
            | {"baseMVA": draw.one_of(1, 100), "reference_bus": buses[-1], "reference_bus_angle": 0}
        )
        system |= draw.some({"load_mismatch_cost": draw.number(300, 3000)}, 0.8)
        system |= draw.some(
            {"reserve_requirement": _timed(draw.maybe_series(0, 30)), "reserve_shortfall_cost": 70}, 0.5
        )
        for bus in buses:
            self.add("bus", bus, base_kv=230)
            self.add("load", bus, bus=bus, p_load=series(draw.series(20, 80)))
        if draw.chance(0.15):
            shares = {"data_type": "load_distribution_factor", "values": {bus: draw.number(0, 1) for bus in buses}}
            self.add("load", "spread", bus=shares, p_load=draw.number(-5, 20))
        if draw.chance(0.2):
            self.add("load", "bid", bus=draw.one_of(*buses), p_load=15, p_price=_timed(draw.maybe_series(5, 80)))
        for k in range(len(buses) + draw.one_of(0, 1, 2)):
            self.add("generator", f"g{k}", generator_type="thermal", bus=buses[k % len(buses)], **self.thermal())
        for k in range(draw.one_of(0, 1, 2)):
            figures = {"p_min": _timed(draw.maybe_series(-15, 5)), "p_cost": _timed(draw.maybe_series(-5, 60))}
            limits = {"p_min": 0, "p_max": _timed(draw.maybe_series(5, 50))} | draw.some(figures, 0.4)
            self.add(
                "generator",
                f"w{k}",
                generator_type=draw.one_of("renewable", "virtual"),
                bus=draw.one_of(*buses),
                **limits,
            )
        if draw.chance(0.3):
            self.add("storage", "store", bus=draw.one_of(*buses), **self.storage())
        if draw.chance(0.1):
            coefs = {"data_type": "coefs", "values": {"generator": {"g0": draw.one_of(1, 0.5)}}}
            limits = {"upper_bound": 40} | draw.some({"lower_bound": 10, "violation_penalty": draw.number(5, 90)}, 0.7)
            self.add("security_constraint", "cap", security_constraint_type="pg", coefs=coefs, **limits)
        if len(buses) > 1:
            self.add_branches()
        return {"system": system, "elements": self.elements}

    def thermal(self) -> dict:
        draw, is_on = self.draw, self.draw.chance(0.6)
        low, high, down = draw.one_of(0, 10, 20, 30), draw.number(60, 120), draw.one_of(0, 1, 1, 2, 2.5, 3)
        unit = {"p_min": draw.one_of(*[low] * 25, series(draw.series(0, 30))), "p_max": high}
        unit |= draw.some({"p_max": series(draw.series(50, high))}, 0.2)
        unit |= {f"ramp_{way}_60min": draw.one_of(1000, draw.number(10, 60)) for way in ("up", "down")}
        unit |= {"min_up_time": draw.one_of(0, 1, 1.5, 2, 3, 9), "min_down_time": down}
        unit |= {"initial_status": draw.one_of(0.5, 1, 1.4, 2, 9) * (1 if is_on else -1)}
        unit |= {"initial_p_output": draw.number(0.8 * low, 60) if is_on else draw.one_of(0, 0, 5)}
        limits = ("startup_capacity", "shutdown_capacity", "initial_shutdown_capacity")
        unit |= draw.some({key: draw.number(30, high) for key in limits}, 0.6)
        unit |= draw.some({"initial_p_min": draw.number(0, 30), "future_status": draw.one_of(-2, 0, 1)}, 0.1)
        fixed = series([draw.one_of(None, None, 0) for _ in range(draw.periods)])
        unit |= draw.some({"fixed_commitment": draw.one_of(None, 0, 1, fixed)}, 0.15)
        unit |= draw.some(
            {key: draw.number(0, 300) for key in ("shutdown_cost", "non_fuel_startup_cost", "non_fuel_no_load_cost")},
            0.4,
        )
        if low and down >= 2:
            unit |= draw.some({"startup_curve": draw.one_of([6], [6, 2], [3, 3]), "shutdown_curve": [4]}, 0.06)
        tiers = [[down, draw.number(0, 200)], [down + draw.one_of(1, 2, 3), draw.number(201, 600)]]
        unit |= draw.some(
            {key: draw.one_of(tiers, tiers[:1], draw.number(0, 400)) for key in ("startup_cost", "startup_fuel")}, 0.4
        )
        unit["fuel_cost"] = draw.number(0.5, 2) if "startup_fuel" in unit else _timed(draw.maybe_series(0.5, 2))
        for key, kind in draw.one_of(
            *[{"p_cost": "cost"}, {"p_fuel": "fuel"}] * 4, {"p_cost": "cost", "p_fuel": "fuel"}, {}
        ).items():
            unit[key] = self.curve(kind)
        return unit

    def curve(self, kind: str) -> dict:
        draw = self.draw
        if kind == "cost" and draw.chance(0.4):
            terms = {"1": draw.number(10, 50)} | draw.some({"0": draw.number(0, 200), "2": draw.number(0, 0.3)}, 0.6)
            return {"data_type": f"{kind}_curve", f"{kind}_curve_type": "polynomial", "values": terms}
        mw = np.linspace(draw.one_of(0, 5, 15), draw.one_of(70, 130), draw.one_of(2, 3, 4))
        costs = draw.number(0, 200) + np.cumsum(np.diff(mw, prepend=0) * np.sort([draw.number(10, 50) for _ in mw]))
        points = np.column_stack([mw, costs]).tolist()
        return {"data_type": f"{kind}_curve", f"{kind}_curve_type": "piecewise", "values": points}

    def storage(self) -> dict:
        draw = self.draw
        store = {
            "energy_capacity": 40,
            "max_charge_rate": draw.one_of(0, *[10, 20] * 5),
            "max_discharge_rate": draw.one_of(0, *[15] * 9),
        }
        store |= {f"ramp_{way}_{side}_60min": 100 for way in ("up", "down") for side in ("input", "output")}
        shares = {
            key: draw.number(0.7, 1) for key in ("charge_efficiency", "discharge_efficienty", "retention_rate_60min")
        }
        levels = {
            "initial_state_of_charge": draw.number(0.2, 1),
            "minimum_state_of_charge": 0.1,
            "end_state_of_charge": draw.one_of(0, 0.4),
        }
        return (
            store
            | draw.some(shares | levels | {"charge_cost": 2, "discharge_cost": 3}, 0.5)
            | draw.some({"discharge_efficiency": 0.8}, 0.05)
        )

    def add_branches(self) -> None:
        draw, buses = self.draw, self.buses
        for k, bus in enumerate(buses):
            line = {"from_bus": bus, "to_bus": buses[k - 1], "branch_type": "line", "resistance": 0.01}
            line |= {
                "reactance": draw.number(0.05, 0.3),
                "rating_long_term": draw.one_of(None, *[draw.number(5, 40)] * 15),
            }
            line |= draw.some(
                {"violation_penalty": draw.one_of(None, draw.number(5, 90)), "transformer_tap_ratio": 1.3}, 0.2
            )
            if draw.chance(0.3):
                line |= {"branch_type": "transformer", "transformer_tap_ratio": draw.number(0.8, 1.2)}
                line["transformer_phase_shift"] = draw.one_of(*[0] * 25, 2)
            if k == 0:
                line |= draw.some({"planned_outage": draw.chance(0.5), "in_service": draw.chance(0.5)}, 0.1)
            self.add("branch", f"l{k}", **line)
        if draw.chance(0.2):
            outage = draw.some({"planned_outage": series([draw.chance(0.5) for _ in range(draw.periods)])}, 0.3)
            self.add(
                "dc_branch", "cable", from_bus=buses[0], to_bus=buses[-1], rating_long_term=draw.number(0, 20), **outage
            )
        if draw.chance(0.2):
            limits = {"minimum_limit": -draw.number(0, 20), "maximum_limit": draw.number(0, 20)}
            limits |= draw.some({"violation_penalty": draw.number(5, 90)}, 0.5)
            self.add("interface", "cut", lines=["l1"], line_orientation=[draw.one_of(1, -1)], **limits)
        if draw.chance(0.1):
            self.add("shunt", "bank", bus="b0", shunt_type="fixed", bs=5, gs=draw.one_of(0, 0, 0, 1))


def saved(seed: int, folder: Path) -> tuple[Path, Callable[[], Solved]]:
    """The file, and a function that solves it."""
    path = folder / "case.json"
    path.write_text(json.dumps(_Maker(seed).made()))
    return path, partial(_solved, path)


def _solved(path: Path) -> Solved:
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return Solved(optimum(str(path), 0))
    except Exception as error:  # Egret's checks of its input raise errors of every kind
        return Solved(
            np.inf if re.search("condition infeasible|feasible solution was not found", str(error)) else None,
            complaint=repr(error),
        )
