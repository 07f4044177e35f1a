"""A user's own system beside a history: a case file as the fleet, and the columns that give prices and limits."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.case_file import read_case
from ucsim.formats.tables.cells import squashed
from ucsim.formats.tables.fleet.reader import FleetTable
from ucsim.formats.tables.history.hourly import when
from ucsim.model.case import Case
from ucsim.model.parts import absence_notes, case_without, parts_of
from ucsim.model.recording import KeyPath, SystemRules

_OF_MARKETS = {"price": "price", "max": "maximum", "maximum": "maximum", "min": "minimum", "minimum": "minimum"}


def is_case_file(source: Path) -> bool:
    return source.name.lower().endswith((".json", ".json.gz"))


def read_fleet_case(path: Path, notes: list[str], without: Collection[str]) -> tuple[Case, FleetTable]:
    """Raises an error for what real days cannot carry from one to the next."""
    case = read_case(path)
    notes += absence_notes(path.name, without, parts_of(case))
    case = case_without(case, without)
    for what in _unplayable(case):
        raise InputError(f"{path}: it has {what}, which real days cannot play; remove that from the case")
    notes.append(f"{path.name} gives the fleet and the system. Its demand and its renewables' series are not used.")
    return case, FleetTable(dict(case.thermal_generators), [], {}, dict(case.storage), SystemRules.of(case))


def _unplayable(case: Case) -> Iterator[str]:
    if case.period_hours != 1:
        yield f"periods of {case.period_hours:g} h"
    if case.network and case.network.secure:
        yield "a secure network"
    for name, unit in case.thermal_generators.items():
        yield from (
            f"{rule} in unit {name!r}"
            for rule in (*unit.operating_rules, *["available_from"] * bool(unit.available_from))
        )
    yield from (f"an end_level in storage {name!r}" for name, store in case.storage.items() if store.end_level)
    yield from (f"flow_limits in valley {name!r}" for name, each in case.hydro_valleys.items() if each.has_flow_limits)
    if len(set(case.reserves or ())) > 1:
        yield "reserves that vary by period"


def heading_key(heading: str) -> str:
    """Without a unit in brackets, or a last word MW."""
    return squashed(re.sub(r"[(\[].*", "", heading)).removesuffix("mw")


def known_columns(fleet: FleetTable, headings: Iterable[str]) -> dict[str, list[KeyPath]]:
    """The headings that name a price or a limit of this system, each with the keys that it fills."""
    keys, paths = fleet.system.keys, dict[str, list[KeyPath]]()

    def add(name: str, word: str, path: KeyPath) -> None:
        if path not in (found := paths.setdefault(squashed(f"{name} {word}"), [])):
            found.append(path)

    for name in keys.get("markets", ()):
        for word, key in _OF_MARKETS.items():
            add(name, word, ("markets", name, key))
    for name, unit in fleet.units.items():
        if unit.fuel and (name not in fleet.kinds or np.any(keys["fuels"][unit.fuel.name].price)):
            add(fleet.kinds.get(name, unit.fuel.name), "price", ("fuels", unit.fuel.name, "price"))
    if any(fuel.co2 for fuel in keys.get("fuels", {}).values()):
        add("co2", "price", ("co2_price",))
    for name in keys.get("requirements", ()):
        add(name, "needed", ("requirements", name, "needed"))
    for name, valley in keys.get("hydro_valleys", {}).items():
        for lake in valley.reservoirs:
            add(lake, "inflow", ("hydro_valleys", name, "reservoirs", lake, "inflow"))
    return {heading: paths[heading_key(heading)] for heading in headings if heading_key(heading) in paths}


def with_columns(system: SystemRules, columns: Mapping[KeyPath, Floats], first_hour: int, source: Path) -> SystemRules:
    """A case's own series have no dates, so each must be steady, or be replaced by one of the `columns`."""
    series = dict(columns)
    for path, values in system.series.items():
        if path not in columns and np.ptp(values):
            raise InputError(
                f"{source}: {'.'.join(path)} varies by period, and a case's periods have no dates; "
                "give one number, a column of the history, or --planned-outages"
            )
        series.setdefault(path, np.array(values.flat[0]))
    for path, values in columns.items():
        is_signed = path[0] == "markets" or (path[0] == "requirements" and system.keys[path[0]][path[1]].of == "output")
        for hour in () if is_signed else np.flatnonzero(values < 0).tolist():
            raise InputError(
                f"{'.'.join(path)} is {values[hour]:g} at {when(first_hour + hour)}, and cannot be negative"
            )
    for name, market in system.keys.get("markets", {}).items():
        least, most = (series.get(("markets", name, end), getattr(market, end)) for end in ("minimum", "maximum"))
        for hour in np.flatnonzero(np.greater(least, most)).tolist():
            raise InputError(f"market {name!r}: at {when(first_hour + hour)} its minimum is above its maximum")
    return system._replace(series=series)
