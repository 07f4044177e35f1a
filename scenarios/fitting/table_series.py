"""A history's files as a recording's series: on standard time, with each renewable apart and beside its forecast."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.errors import InputError
from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.cells import listing
from ucsim.formats.tables.headings import own_words, source_of
from ucsim.formats.tables.history.columns import Role
from ucsim.formats.tables.history.history_file import HistoryFile, Series
from ucsim.formats.tables.history.hourly import Hourly
from ucsim.formats.tables.history.standard_time import on_standard_time
from ucsim.model.times.clock import Clock
from ucsim.model.times.issues import Issues
from ucsim.scenarios.fitting.history import History


class TableSeries(NamedTuple):
    load: Hourly
    forecast: Hourly | None
    renewables: dict[str, Hourly]
    renewable_forecasts: dict[str, Hourly]
    """For those of the renewables that have one."""
    known: dict[str, Hourly]
    """The system's prices and limits, by heading."""
    clock: Clock
    issues: dict[str | None, Issues]
    spreads: dict[str | None, Issues]
    """These two are as in `Recording`."""


class _Plant(NamedTuple):
    """A renewable's output, or a forecast of one."""

    name: str
    path: Path
    heading: str
    hourly: Hourly
    issues: Issues | None = None
    spread: Issues | None = None


def read_series(history: History, notes: list[str], known_headings: Collection[str] = ()) -> TableSeries:
    """No hour's value depends on a later reading."""
    files, clock = on_standard_time(
        history.read_files(notes, renewables_apart=True, is_known=known_headings.__contains__), notes
    )
    totals = {
        series.role: file.total(series, notes, only_past=True)
        for file in files
        for series in file.series
        if series.role in ("load", "forecast")
    }
    plants = _by_name(_plants(files, "renewables", notes))
    forecasts = _paired(plants, _plants(files, "renewable forecast", notes), history, notes)
    known = {}
    for file, series in ((one, each) for one in files for each in one.series if each.role == "known"):
        first, *others = file.by_zone(series, notes, only_past=True).values()
        if series.heading in known or any(not np.array_equal(first.mw, each.mw, equal_nan=True) for each in others):
            raise InputError(f"{series.label} is given twice, or differs between zones; keep one")
        known[series.heading] = first
    renewables = {name: plant.hourly for name, plant in plants.items()}
    vendors: dict[str | None, tuple[Issues | None, Issues | None]] = {
        name: (each.issues, each.spread) for name, each in forecasts.items()
    }
    for file, series in ((one, each) for one in files for each in one.series if each.role == "forecast"):
        if series.spread is not None and len(file.zones) > 1:
            raise InputError(f"{series.label} has quantiles or members for several zones; give those of their sum")
        vendors[None] = _from_vendor(file, series, next(iter(file.zones)))
    issues, spreads = ({name: each for name, both in vendors.items() if (each := both[k])} for k in range(2))
    by_hour = {name: each.hourly for name, each in forecasts.items()}
    return TableSeries(totals["load"], totals.get("forecast"), renewables, by_hour, known, clock, issues, spreads)


def _from_vendor(file: HistoryFile, series: Series, zone: str) -> tuple[Issues | None, Issues | None]:
    """A forecast's issues and its spread, where it has them."""
    issues = file.issues(series, series.mw.clip(0), zone) if file.issued and "forecast" in series.role else None
    return issues, None if series.spread is None else file.issues(series, series.spread, zone)


def _plants(files: list[HistoryFile], role: Role, notes: list[str]) -> list[_Plant]:
    """A plant is named by its zone and its heading. If those say nothing, as "MW" does, it is named by its file."""
    plants = []
    for file in files:
        for series in (each for each in file.series if each.role == role):
            is_telling = own_words(series.heading) and not re.fullmatch(r"column \d+", series.heading)
            for zone, hourly in file.by_zone(series, notes, only_past=True).items():
                name = f"{zone} {series.heading if is_telling else ''}".strip() or file.path.stem
                plants.append(
                    _Plant(
                        name,
                        file.path,
                        series.heading,
                        _not_negative(hourly, series.label, notes),
                        *_from_vendor(file, series, zone),
                    )
                )
    return plants


def _not_negative(hourly: Hourly, label: str, notes: list[str]) -> Hourly:
    """An idle plant's meter may show what the plant itself draws. It can then give nothing."""
    if count := int((hourly.mw < 0).sum()):
        notes.append(f"{label}: hours below 0, down to {np.nanmin(hourly.mw):g} MW, are taken as 0: {count:,}.")
    return Hourly(hourly.first, np.maximum(hourly.mw, 0))


def _by_name(plants: list[_Plant]) -> dict[str, _Plant]:
    """Where plants share a name, it is put after their files' names."""
    counts = Counter(plant.name for plant in plants)
    named: dict[str, _Plant] = {}
    for plant in plants:
        name = plant.name
        if counts[name] > 1:
            name = f"{plant.path.stem} {plant.heading if name == plant.path.stem else name}".strip()
        if name in named:
            raise InputError(f"{named[name].path} and {plant.path} both give a renewable {name!r}; rename or drop one")
        named[name] = plant
    return named


def _paired(
    plants: dict[str, _Plant], forecasts: list[_Plant], history: History, notes: list[str]
) -> dict[str, _Plant]:
    """Each renewable's forecast. One that fits no single renewable is an error if the user gave it, or else a note."""
    named = {heading.strip().casefold() for heading in history.reading.renewable_forecast_columns}

    def is_given(forecast: _Plant) -> bool:
        return forecast.path in history.renewable_forecasts or forecast.heading.casefold() in named

    by_plant: dict[str | None, list[_Plant]] = {}
    for forecast in forecasts:
        by_plant.setdefault(_plant_of(forecast, plants), []).append(forecast)
    paired = {}
    for name, candidates in by_plant.items():
        candidates = list(filter(is_given, candidates)) or candidates
        first = candidates[0]
        if name is not None and len(candidates) == 1:
            paired[name] = first
            notes.append(
                AccountNote("used", f"The forecast of {name!r} is {first.heading or first.name!r} in {first.path}.")
            )
            continue
        headings = listing([each.heading or each.name for each in candidates])
        if name is not None:
            problem = f"{headings} all forecast {name!r}; choose with --renewable-forecast-column"
        elif plants:
            problem = f"it is not clear which of {listing(list(plants))} is forecast by {headings}; use the same names"
        else:
            problem = f"there is a forecast in {headings}, but no real output; give it with --renewables"
        if is_given(first):
            raise InputError(f"{first.path}: {problem}")
        notes.append(AccountNote("ignored", f"{first.path}: not used, since {problem}."))
    return paired


def _plant_of(forecast: _Plant, plants: dict[str, _Plant]) -> str | None:
    """The one renewable that a forecast is for, by the surest sign that points to only one."""
    said = own_words(forecast.name)
    said_with_file = said | own_words(forecast.path.stem)
    beside = [name for name, plant in plants.items() if plant.path == forecast.path]
    for candidates in (
        [name for name in beside if own_words(plants[name].name) == said],
        [name for name in plants if own_words(name) in (said, said_with_file)],
        [name for name in plants if frozenset() < own_words(name) <= said],
        [name for name in beside or plants if not _is_other_kind(said, own_words(name))]
        if len(beside or plants) == 1
        else [],
    ):
        if len(candidates) == 1:
            return candidates[0]
    return None


def _is_other_kind(one: frozenset[str], other: frozenset[str]) -> bool:
    """Whether one name says wind and the other sun."""
    return {source_of(" ".join(sorted(each))) for each in (one, other)} == {"wind", "solar"}
