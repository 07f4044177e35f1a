"""A system's named parts, and the edits that retire, add, resize or change one."""

import csv
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ucsim.errors import InputError, did_you_mean
from ucsim.formats.documents import to_record
from ucsim.formats.tables.cells import nearest_or_all
from ucsim.formats.tables.fleet.reader import read_fleet
from ucsim.model.fields import Record
from ucsim.model.network import Line, Link
from ucsim.model.plants import Storage
from ucsim.model.unit import ThermalUnit

_IN_CASE = ("thermal_generators", "storage", "markets", "requirements")
_IN_NETWORK = ("lines", "links", "interfaces")
_GROWS = {
    "thermal_generators": (
        *("power_output_minimum", "power_output_maximum", "power_output_t0", "period_limits", "forbidden_ranges"),
        *("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"),
        *("startup_curve", "shutdown_curve", "shutdown_cost", "piecewise_production", "startup", "fuel"),
    ),
    "storage": ("energy_maximum", "energy_minimum", "energy_t0", "charge_maximum", "discharge_maximum"),
    "markets": ("minimum", "maximum"),
    "requirements": ("needed",),
    "lines": ("limit", "emergency_limit"),
    "links": ("minimum", "maximum"),
    "interfaces": ("minimum", "maximum"),
}
"""The keys whose numbers grow in proportion when a part is resized."""
_FAR_BACK = 1000  # periods off, for a new unit


class Parts:
    """`keys` are those of a case. They are replaced, and never changed in place."""

    def __init__(self, keys: Mapping[str, Any], notes: list[str]) -> None:
        self.notes, self._keys = notes, dict(keys)
        self.groups: dict[str, dict[str, Any]] = {key: dict(keys.get(key) or {}) for key in (*_IN_CASE, "fuels")}
        self.groups |= {key: dict(getattr(keys.get("network"), key, {})) for key in _IN_NETWORK}

    def as_keys(self) -> dict[str, Any]:
        keys: dict[str, Any] = self._keys | {key: self.groups[key] for key in (*_IN_CASE, "fuels")}
        if network := keys.get("network"):
            keys["network"] = network.model_copy(update={key: self.groups[key] for key in _IN_NETWORK})
        return keys

    def retire(self, name: str) -> None:
        part = self.groups[self._group_of(name)].pop(name)
        if isinstance(part, ThermalUnit) and part.unit_on_t0:
            self.notes.append(f"{name} runs at the start, so the others begin {part.power_output_t0:g} MW short.")
        for group, key in (("requirements", "providers"), ("interfaces", "lines")):
            for owner, record in self.groups[group].items():
                if name in (weights := getattr(record, key) or {}):
                    left = {each: weight for each, weight in weights.items() if each != name}
                    self.groups[group][owner] = record.model_copy(update={key: left})

    def resize(self, name: str, factor: float) -> None:
        group = self._group_of(name)
        part = self.groups[group][name].model_dump(exclude_none=True)
        changes = {key: _times(part[key], factor) for key in _GROWS[group] if key in part}
        if costs := part.get("quadratic_production"):
            changes["quadratic_production"] = costs | {"a": costs["a"] / factor, "c": costs["c"] * factor}
        if level := part.get("end_level"):
            changes["end_level"] = _times(level, factor) | {"cost": level["cost"]}
        self.change(name, changes)

    def change(self, name: str, changes: Mapping[str, Any]) -> None:
        group = self.groups[self._group_of(name)]
        group[name] = changed(group[name], changes, name)

    def add(self, name: str, given: Mapping[str, Any]) -> None:
        """A copy `like` another part, a line or link by its keys, or else a row of a fleet table."""
        if any(name in self.groups[group] for group in _GROWS):
            raise InputError(f"there is a {name!r} already; use change or resize")
        changes = {key: value for key, value in given.items() if key != "like"}
        if "like" in given:
            group = self._group_of(like := str(given["like"]))
            self.groups[group][name] = changed(_unused(self.groups[group][like]), changes, name)
            for owner, record in self.groups["requirements"].items():
                if like in (weights := record.providers or {}):
                    self.groups["requirements"][owner] = changed(record, {"providers": {name: weights[like]}}, owner)
        elif "from_bus" in given:
            if not self._keys.get("network"):
                raise InputError(f"{name!r} joins two buses, but there is no network")
            is_line = "reactance" in given or "limit" in given
            self.groups["lines" if is_line else "links"][name] = to_record(Line if is_line else Link, changes, name)
        else:
            self._add_row(name, changes)

    def _add_row(self, name: str, row: dict[str, Any]) -> None:
        bus, notes = row.pop("bus", None), list[str]()
        if bus is None and self._keys.get("network"):
            raise InputError(f"{name!r} needs a bus, since there is a network")
        # Beside the column of costs that the second row needs, a table's efficiency would go unread.
        told = {"efficiency": "efficiency"} if "efficiency" in row else {}
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "row.csv")
            with file.open("w", newline="", encoding="utf-8") as stream:
                # A fleet needs a thermal unit.
                writer = csv.DictWriter(stream, list({"name": 0, "max_mw": 0, "marginal_cost": 0} | row))
                writer.writeheader()
                writer.writerows([row | {"name": name}, {"name": f"beside {name}", "max_mw": 1, "marginal_cost": 1}])
            try:
                fleet = read_fleet(file, None, told, ".", notes)
            except InputError as error:
                raise InputError(str(error).replace(f"{file}, row 2", name).replace(str(file), name)) from None
        if unread := next((note for note in notes if "ignored" in note), None):
            raise InputError(f"{name}: its keys are a fleet table's columns. {unread}")
        found = {
            "thermal_generators": fleet.units,
            "storage": fleet.storage,
            "markets": fleet.system.keys.get("markets", {}),
        }
        if (group := next((key for key, parts in found.items() if name in parts), None)) is None:
            raise InputError(f"{name}: only a thermal unit, a storage, a market or a line can be added")
        part = found[group][name] if {"initial_mwh", "initial_mw"} & row.keys() else _unused(found[group][name])
        if fuel := getattr(part, "fuel", None):
            own = f"{fuel.name} ({name})"
            self.groups["fuels"][own] = fleet.system.keys["fuels"][fuel.name]
            part = changed(part, {"fuel": {"name": own}}, name)
        self.groups[group][name] = changed(part, {} if bus is None else {"bus": str(bus)}, name)
        self.notes += [note for note in notes if note.startswith("Assumed that") and "half full" not in note]

    def _group_of(self, name: str) -> str:
        if len(found := [group for group in _GROWS if name in self.groups[group]]) > 1:
            raise InputError(f"{name!r} is among both the {found[0]} and the {found[1]}; rename one")
        if not found:
            known = [each for group in _GROWS for each in self.groups[group]]
            raise InputError(
                f"there is no unit, storage, market, line or requirement {name!r}{nearest_or_all(name, known)}"
            )
        return found[0]


def changed(record: Record, changes: Mapping[str, Any], name: str) -> Any:
    """A table within it is merged, key by key."""
    known = list(type(record).model_fields)
    for key in changes.keys() - known:
        raise InputError(f"{name} has no key {key!r}{did_you_mean(key, known, 'it has ' + ', '.join(known))}")
    document = record.model_dump(exclude_none=True)
    for key, value in changes.items():
        is_merged = isinstance(value, dict) and isinstance(document.get(key), dict)
        document[key] = document[key] | value if is_merged else value
    return to_record(type(record), document, name)


def _unused(part: Record) -> Record:
    """A new unit is off, and a new storage is empty. Energy that came with it would count as its worth."""
    if isinstance(part, Storage):
        return part.model_copy(update={"energy_t0": part.energy_minimum})
    if isinstance(part, ThermalUnit):
        off = {"unit_on_t0": False, "power_output_t0": 0.0, "time_up_t0": 0, "start_pending_t0": 0}
        return part.model_copy(update=off | {"time_down_t0": max(_FAR_BACK, part.time_down_minimum)})
    return part


def _times(node: Any, factor: float) -> Any:
    """Every amount in it. Whole numbers are counts of periods, and stay."""
    if isinstance(node, dict):
        return {key: _times(part, factor) for key, part in node.items()}
    if isinstance(node, tuple | list):
        return [_times(part, factor) for part in node]
    return node * factor if isinstance(node, float) else node
