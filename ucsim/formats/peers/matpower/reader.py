"""A MATPOWER case of version 2, as a DC network and as the rows of a fleet table."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.documents import to_record
from ucsim.formats.peers.matpower.matrices import MatpowerFile, is_matpower_text, read_matrices
from ucsim.formats.peers.phase_shifts import shifts_that_move_power
from ucsim.formats.tables.cells import listing
from ucsim.formats.tables.fleet.kinds import is_not_thermal
from ucsim.formats.tables.fleet.units import FleetRow, Row
from ucsim.formats.text import read_text
from ucsim.model.network import Network

# Columns, from 0.
_BUS, _BUS_TYPE, _LOAD, _SHUNT = 0, 1, 2, 4
_STATUS, _MAXIMUM, _MINIMUM = 7, 8, 9
_RAMPS = {18: 2, 17: 6, 16: 60}  # MW in 30 minutes, in 10 and in one, each with its factor to an hour
_REACTANCE, _RATING, _EMERGENCY_RATING, _TAP, _SHIFT, _BRANCH_STATUS, _ANGLES = 3, 5, 7, 8, 9, 10, slice(11, 13)
_DC_STATUS, _DC_LIMITS, _DC_LOSSES = 2, slice(9, 11), slice(15, 17)
_WIDTHS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17}
_WITHOUT_EFFECT = ("version", "baseMVA", "areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "f")
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2
_NO_LIMIT = 10  # times all the capacity and load: the rating of a line that has none


class MatpowerCase(NamedTuple):
    network: Network
    plants: list[FleetRow]
    """Each is named G and its row's number."""
    buses: dict[str, str]
    """By plant."""
    load: float


def is_matpower(source: Path) -> bool:
    return source.name.lower().endswith((".m", ".m.gz"))


def read_matpower(path: Path, notes: list[str]) -> MatpowerCase:
    if not is_matpower_text(text := read_text(path)):
        raise InputError(f"{path}: not a MATPOWER case of version 2, since it does not set mpc.bus")
    file = read_matrices(path, text)
    _check(path, file)
    remarks: dict[str, list[str]] = defaultdict(list)
    loads: dict[str, float] = {}
    for row, line in zip(*file.matrices["bus"][:2], strict=True):
        if _name(row[_BUS]) in loads:
            raise InputError(f"{path}, line {line}: bus {_name(row[_BUS])} is listed twice")
        loads[_name(row[_BUS])] = float(row[_LOAD] + row[_SHUNT])
    isolated = {_name(row[_BUS]) for row in file.matrices["bus"].values if row[_BUS_TYPE] == _ISOLATED}
    remarks["Left out, as isolated buses, with all that is on them"] += sorted(isolated)
    loads = {bus: mw for bus, mw in loads.items() if bus not in isolated}
    plants, buses = _plants(path, file, isolated, remarks)
    for plant in plants:
        if buses[plant.name] not in loads:
            raise InputError(f"{path}, line {plant.number}: there is no bus {buses[plant.name]}")
    unlimited = _NO_LIMIT * (sum(plant.row["max_mw"] for plant in plants) + sum(map(abs, loads.values())))
    network = {
        "buses": {bus: {"load": mw} for bus, mw in loads.items()},
        "lines": _lines(file, isolated, unlimited, remarks),
        "links": _links(file, isolated, remarks),
    }
    notes += [f"{remark}: {listing(names, 4)}." for remark, names in remarks.items() if names]
    return MatpowerCase(to_record(Network, network, str(path)), plants, buses, sum(loads.values()))


def _check(path: Path, file: MatpowerFile) -> None:
    if file.texts.get("version", ["2"]) != ["2"]:
        raise InputError(f"{path}: only version 2 of MATPOWER's format is read; convert it with loadcase and savecase")
    for name in sorted((file.matrices.keys() | file.texts.keys()) - {*_WIDTHS, *_WITHOUT_EFFECT}):
        raise InputError(f"{path}: mpc.{name} is not modelled; remove it to go on without it")
    for name in {"bus", "gen", "branch"} - file.matrices.keys():
        raise InputError(f"{path}: mpc.{name} is missing")
    for name in _WIDTHS.keys() & file.matrices.keys():
        values, lines, _ = file.matrices[name]
        if len(values) and values.shape[1] < _WIDTHS[name]:
            raise InputError(f"{path}, line {lines[0]}: mpc.{name} needs at least {_WIDTHS[name]} columns")
        for row in np.flatnonzero(np.isnan(values[:, : _WIDTHS[name]]).any(axis=1)):
            raise InputError(f"{path}, line {lines[row]}: a value of mpc.{name} is missing")
    count = len(file.matrices["gen"].values)
    if "gencost" in file.matrices and len(file.matrices["gencost"].values) not in (count, 2 * count):
        raise InputError(f"{path}: mpc.gencost must have a row for each of the {count} generators")


def _name(bus: float) -> str:
    return f"{bus:.0f}"


def _plants(
    path: Path, file: MatpowerFile, isolated: set[str], remarks: dict[str, list[str]]
) -> tuple[list[FleetRow], dict[str, str]]:
    plants, buses, costs = [], {}, file.matrices.get("gencost")
    fuels = dict(enumerate(file.texts.get("genfuel", [])))
    for k, (values, line, remark) in enumerate(zip(*file.matrices["gen"], strict=True)):
        # PGLib-OPF gives the fuel as a comment.
        name, kind = f"G{k + 1}", fuels.get(k, remark if re.fullmatch(r"\w+", remark) else "")
        if values[_STATUS] <= 0 or values[_MAXIMUM] <= 0 or _name(values[_BUS]) in isolated:
            remarks["Left out, as out of service or with no capacity"].append(name)
            continue
        if kind.upper() in ("WND", "SUN") or (kind and is_not_thermal(name, [kind], {})):
            remarks["Left out, as wind, solar or storage (give their output with --renewables)"].append(name)
            continue
        if values[_MINIMUM] < 0:
            remarks["A minimum below 0 is taken as 0"].append(name)
        row: Row = {"max_mw": float(values[_MAXIMUM]), "count": 1.0}
        row |= {"min_mw": float(values[_MINIMUM])} if values[_MINIMUM] > 0 else {}
        ramps = [
            factor * float(values[column]) for column, factor in _RAMPS.items() if values[column : column + 1].any()
        ]
        row |= {"ramp_mw_h": ramps[0]} if ramps else {}
        row |= _costs(costs.values[k], f"{path}, line {costs.lines[k]}") if costs else {}
        plants.append(FleetRow(line, name, (kind,), row))
        buses[name] = _name(values[_BUS])
    if not plants:
        raise InputError(f"{path}: no generator is in service")
    return plants, buses


def _costs(values: Floats, place: str) -> Row:
    model, start, stop, count = values[:4].tolist()
    terms = values[4 : 4 + int(count) * (2 if model == _PIECEWISE else 1)]
    if model not in (_PIECEWISE, _POLYNOMIAL) or np.isfinite(terms).sum() != count * (2 if model == _PIECEWISE else 1):
        raise InputError(f"{place}: a cost needs the model 1 or 2, and as many terms as it says")
    row = {key: cost for key, cost in (("startup_cost", start), ("shutdown_cost", stop)) if cost}
    if model == _PIECEWISE:
        if count < 2 or (np.diff(terms[::2]) <= 0).any():
            raise InputError(f"{place}: a piecewise cost needs two points or more, whose MW rise")
        points = enumerate(terms.reshape(-1, 2).tolist())
        return row | {
            f"cost_{key}_{k}": value for k, point in points for key, value in zip(("mw", "at"), point, strict=True)
        }
    if terms[:-3].any():
        raise InputError(f"{place}: a polynomial may have no power above 2")
    quadratic, linear, constant = np.append(np.zeros(3), terms)[-3:].tolist()
    return row | {"quadratic_cost": quadratic, "marginal_cost": linear, "no_load_cost": constant}


def _lines(file: MatpowerFile, isolated: set[str], unlimited: float, remarks: dict[str, list[str]]) -> dict[str, Any]:
    lines: dict[str, Any] = {}
    shifts: dict[str, float] = {}
    for k, row in enumerate(file.matrices["branch"].values.tolist(), 1):
        if row[_BRANCH_STATUS] <= 0 or isolated & {_name(row[0]), _name(row[1])}:
            remarks["Left out, as branches out of service"].append(f"L{k}")
            continue
        line = {"reactance": row[_REACTANCE] * (row[_TAP] or 1), "limit": min(row[_RATING] or unlimited, unlimited)}
        line["emergency_limit"] = row[_EMERGENCY_RATING] or None
        lines[f"L{k}"] = {"from_bus": _name(row[0]), "to_bus": _name(row[1])} | line
        shifts |= {f"L{k}": row[_SHIFT]} if row[_SHIFT] else {}
        if any(0 < abs(angle) < 360 for angle in row[_ANGLES]):
            remarks["Limits on angles are left out"].append(f"L{k}")
    remarks["Phase shifts are left out"] += shifts_that_move_power(lines, shifts)
    return lines


def _links(file: MatpowerFile, isolated: set[str], remarks: dict[str, list[str]]) -> dict[str, Any]:
    links = {}
    for k, row in enumerate(file.matrices["dcline"].values.tolist() if "dcline" in file.matrices else (), 1):
        ends = {"from_bus": _name(row[0]), "to_bus": _name(row[1])}
        if row[_DC_STATUS] > 0 and not isolated.intersection(ends.values()):
            links[f"DC{k}"] = ends | dict(zip(("minimum", "maximum"), row[_DC_LIMITS], strict=True))
            remarks["The losses of DC lines are left out"] += [f"DC{k}"] * any(row[_DC_LOSSES])
    return links
