"""Small random PyPSA networks, which between them set every attribute, and their optima by PyPSA itself."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from draws import Draws, Solved

pypsa.options.general.allow_network_requests = False
logging.disable(logging.CRITICAL)

_COSTS_OF_CAPACITY = {"capital_cost": 90, "discount_rate": 0.05, "fom_cost": 7}
_MAINTENANCE = {"maintenance_duration": 2, "maintenance_pu": 0.5, "maintenance_events": 2}
_OF_BRANCHES = {"g": 1e-4, "b": 1e-4, "s_nom_min": 500, "s_nom_max": 5, "s_nom_mod": 7, "v_ang_min": -1}
_OF_PLANTS = {"control": "PV", "type": "any", "q_set": 9, "p_nom_min": 500, "p_nom_max": 5} | _COSTS_OF_CAPACITY
IDLE = {
    "Bus": {"x": 3, "y": 4, "type": "any", "unit": "MW", "location": "there", "v_mag_pu_set": 1.1, "v_mag_pu_min": 0.9},
    "Load": {"carrier": "town", "type": "any", "q_set": 20},
    "Generator": _OF_PLANTS | _MAINTENANCE | {"efficiency": 0.4, "weight": 3},
    "StorageUnit": _OF_PLANTS | {"carrier": "water", "p_nom_mod": 7, "state_of_charge_initial_per_period": True},
    "Line": _OF_BRANCHES | _COSTS_OF_CAPACITY | {"terrain_factor": 2, "carrier": "DC"},
    "Transformer": _OF_BRANCHES | _COSTS_OF_CAPACITY | {"model": "pi", "tap_side": 1},
    "Link": _MAINTENANCE | {"length": 9, "p_nom_mod": 7, "p_init": 5, "start_up_cost": 9, "min_up_time": 3},
}
"""Values for attributes that should change nothing."""
_EXTENDABLE = {"p_nom_extendable": True}
REFUSED = {
    "Generator": _EXTENDABLE | {"e_sum_min": 20, "e_sum_max": 20, "maintainable": True, "sign": -1},
    "StorageUnit": _EXTENDABLE
    | {"cyclic_state_of_charge": True, "spill_cost": 3, "marginal_cost_storage": 1, "p_set": 0, "p_store_set": 1}
    | {"p_dispatch_set": 0, "state_of_charge_set": 0, "cyclic_state_of_charge_per_period": True},
    "Line": {"s_nom_extendable": True, "v_ang_max": 0.5},
    "Transformer": {"phase_shift": 1, "phase_shift_max": 5},
    "Link": {"efficiency": 0.9, "marginal_cost": 2, "committable": True, "ramp_limit_up": 0.1, "delay": 1},
}


class _Maker:
    def __init__(self, seed: int) -> None:
        self.draw, self.network = Draws(seed), pypsa.Network()
        self.buses = [f"b{k}" for k in range(self.draw.one_of(1, 1, 2, 3, 4))]
        self.is_quadratic = self.draw.chance(0.05)  # HiGHS takes quadratic costs only with no commitment

    def add(self, kind: str, name: str, **attributes) -> None:
        draw = self.draw
        attributes = draw.some(IDLE[kind], 0.1) | attributes | draw.some(REFUSED.get(kind, {}), 0.002)
        if kind not in ("Bus", "Load") and not name.startswith("backstop"):
            attributes |= draw.some({"build_year": draw.one_of(2000, 2030, 2035), "lifetime": draw.one_of(30, 40)}, 0.1)
        if kind != "Bus" and not name.startswith("backstop"):
            attributes |= draw.some({"active": False}, 0.03)
        given = {key: np.array(value, float) if isinstance(value, list) else value for key, value in attributes.items()}
        self.network.add(kind, name, **given)

    def made(self) -> pypsa.Network:
        draw, network = self.draw, self.network
        network.set_snapshots(pd.date_range("2024-01-01", periods=draw.periods, freq="h"))
        if draw.chance(0.1):
            network.investment_periods = [2030]
        network.snapshot_weightings = network.snapshot_weightings * draw.one_of(1.0, 1.0, 0.5, 3.0)
        for key in draw.some(dict.fromkeys(("objective", "stores", "generators")), 0.1):
            network.snapshot_weightings[key] = draw.maybe_series(1, 20, chance=0.05)
        carrier, sheds = draw.one_of(*["AC"] * 8, "DC", "electricity"), draw.chance(0.15)
        for bus in self.buses:
            self.add("Bus", bus, v_nom=draw.one_of(110, 220, 220, 380), carrier=carrier)
            self.add("Load", bus, bus=bus, p_set=draw.maybe_series(20, 100, chance=0.9))
            if draw.chance(0.1):
                self.add("Load", f"{bus} more", bus=bus, p_set=draw.maybe_series(0, 15), sign=draw.one_of(1, -1, -0.5))
            if sheds:
                limits = draw.some({"p_max_pu": 0.1, "p_min_pu": 0.01, "ramp_limit_up": 0.05}, 0.1)
                self.add(
                    "Generator", f"backstop {bus}", bus=bus, carrier="load", p_nom=200, marginal_cost=300, **limits
                )
            else:
                self.add("Generator", f"backstop {bus}", bus=bus, p_nom=200, marginal_cost=draw.number(100, 300))
        for k in range(draw.one_of(1, 2, 3, 4)):
            self.add("Generator", f"g{k}", bus=draw.one_of(*self.buses), **self.generator())
        for k in range(draw.one_of(0, 0, 1, 1, 2)):
            self.add("StorageUnit", f"s{k}", bus=draw.one_of(*self.buses), **self.storage())
        self.add_branches()
        return network

    def generator(self) -> dict:
        draw, least = self.draw, self.draw.one_of(0, self.draw.number(0.1, 0.5), self.draw.number(0.1, 0.5))
        unit = {
            "p_nom": draw.one_of(0, *[40, 60, 90] * 8),
            "marginal_cost": draw.one_of(0, *[draw.maybe_series(-5, 80)] * 4),
        }
        unit |= draw.some({"p_max_pu": draw.maybe_series(0.5, 1.3, zeros=0.1), "p_init": draw.number(0, 45)}, 0.3)
        unit |= draw.some({"p_set": draw.series(0, 30, gaps=0.7, zeros=0.6), "sign": 0.5}, 0.06)
        ramps = {f"ramp_limit_{way}": draw.maybe_series(0.1, 0.9, gaps=0.3) for way in ("up", "down")}
        switches = {f"ramp_limit_{key}": draw.number(0.2, 0.8) for key in ("start_up", "shut_down")}
        unit |= draw.one_of({}, {}, ramps | switches, draw.some(ramps | switches, 0.5))
        rules = {
            key: draw.maybe_series(0, 300, chance=0.005) for key in ("start_up_cost", "shut_down_cost", "stand_by_cost")
        }
        rules |= {key: draw.one_of(0, 1, 2, 3, 7) for key in ("min_up_time", "min_down_time")}
        rules |= {"up_time_before": draw.one_of(0, 0, 1, 2, 9), "down_time_before": draw.one_of(0, 1, 2)}
        unit |= draw.some(rules, 0.5)
        if self.is_quadratic:
            return unit | {"marginal_cost_quadratic": draw.number(0, 0.5)}
        if draw.chance(0.3):
            return unit | draw.some({"p_min_pu": draw.maybe_series(-0.5, 0.1), "p_nom_mod": 10}, 0.3)
        unit |= draw.some({"p_nom_mod": unit["p_nom"] / draw.one_of(1, 2, 3)}, 0.06)
        return unit | {"committable": True, "p_min_pu": draw.one_of(*[least] * 5, draw.series(0.1, 0.6, zeros=0.1))}

    def storage(self) -> dict:
        draw = self.draw
        shares = ("efficiency_store", "efficiency_dispatch", "p_max_pu")
        figures = {key: draw.maybe_series(0.6, 1, chance=0.005) for key in shares}
        figures |= {
            "p_min_pu": draw.one_of(0, -0.5),
            "max_hours": draw.number(1, 4),
            "state_of_charge_initial": draw.number(0, 20),
        }
        lake = {"inflow": draw.one_of(draw.series(0, 30, zeros=0.3), draw.series(-3, 9), 4)}
        others = draw.some({"standing_loss": 0.05, "marginal_cost": draw.number(0, 20)}, 0.4)
        return {"p_nom": draw.one_of(0, *[20, 30] * 9)} | draw.some(figures, 0.5) | draw.one_of(lake, others, others)

    def add_branches(self) -> None:
        draw, network = self.draw, self.network
        network.add("LineType", "own", x_per_length=0.3, r_per_length=0.1)
        ring = list(zip(self.buses, np.roll(self.buses, 1).tolist(), strict=True)) if len(self.buses) > 1 else []
        for k, (start, end) in enumerate(ring * draw.one_of(1, 1, 2)):
            ends, size = {"bus0": start, "bus1": end}, draw.one_of(0, *[draw.number(5, 40)] * 20)
            rating = {"s_nom": size} | draw.some(
                {"s_max_pu": draw.maybe_series(0.5, 1.2, chance=0.05), "num_parallel": 2}, 0.3
            )
            kind = draw.one_of("Line", "Line", "Line", "Transformer", "Link")
            if kind == "Line":
                typed = {
                    "type": draw.one_of("own", draw.one_of(*network.line_types.index)),
                    "length": draw.number(20, 200),
                }
                impedance = {"x": draw.number(10, 90), "r": draw.number(1, 9)}
                self.add(kind, f"l{k}", **ends, **rating, **impedance, **draw.one_of({}, typed))
            elif kind == "Transformer":
                types = draw.one_of(
                    "100 MVA 220/110 kV", "160 MVA 380/110 kV", draw.one_of(*network.transformer_types.index[5:9])
                )
                taps = draw.some({"tap_ratio": 1.2, "tap_position": 4, "type": types}, 0.4)
                self.add(
                    kind, f"l{k - 1}", **ends, **rating | {"s_nom": size or 9}, x=draw.number(0.02, 0.1), r=0.01, **taps
                )
            else:
                limits = {"p_min_pu": draw.maybe_series(-1, 0), "p_max_pu": draw.maybe_series(0.3, 1)}
                fixed = draw.some({"p_set": draw.series(0, 1, gaps=0.6, zeros=0.5)}, 0.1)
                self.add(kind, f"l{k}", **ends, p_nom=size, **draw.some(limits, 0.6), **fixed)


def saved(seed: int, folder: Path) -> tuple[Path, Callable[[], Solved]]:
    """The file, and a function that solves it. Every other one is netCDF, and every third then gets its results."""
    network, path = _Maker(seed).made(), folder / ("network.nc" if seed % 2 else "network")
    save = network.export_to_netcdf if seed % 2 else network.export_to_csv_folder
    save(path)

    def solved() -> Solved:
        options = {"mip_rel_gap": 0, "output_flag": False, "threads": 1, "time_limit": 10}
        try:
            status = network.optimize(solver_name="highs", solver_options=options, io_api="direct")[1]
        except (ValueError, KeyError) as error:
            status = str(error)
        if status != "optimal":
            return Solved(np.inf if status == "infeasible" else None, complaint=status)
        if not seed % 3:
            save(path)
        flows = network.storage_units_t
        return Solved(network.objective, wastes_energy=bool((flows.p_store * flows.p_dispatch > 1e-7).any(axis=None)))

    return path, solved
