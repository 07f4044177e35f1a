"""A user's history as net demand: what the thermal units had to serve."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta, timezone
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import CaseWarning, InputError
from ucsim.formats.tables.cells import nearest_or_all, read_table
from ucsim.formats.tables.history.columns import OPTIONS, HistoryOptions, Role
from ucsim.formats.tables.history.history_file import HistoryFile
from ucsim.formats.tables.history.hourly import WEEK_HOURS, Hourly, when
from ucsim.formats.tables.history.known_when import is_to_come
from ucsim.formats.tables.history.layout import find_header
from ucsim.formats.tables.history.reader import read_file
from ucsim.formats.tables.history.stamps import EPOCH
from ucsim.model.case import Case
from ucsim.scenarios.fitting.past_forecasts import RENEWABLE_RULE, renewable_forecast

NET_HEADING = "net_mw"
_SPIKE = 3.0  # a peak above this many times the 95th percentile draws a warning


class NetDemand(NamedTuple):
    actual: Hourly
    forecast: Hourly | None
    """The load forecast less what earlier weeks suggest for the renewables. It is not cut to the chosen dates."""
    has_renewables: bool = False
    """Whether any were taken off here."""
    was_net: bool = False
    """Whether the file holds net demand already, as an import writes it."""


@dataclass(frozen=True)
class History:
    """The files of a history, and how to read them. An RTS-GMLC folder takes only the dates and the scaling."""

    load: Path | None = None
    reading: HistoryOptions = field(default_factory=HistoryOptions)
    forecast: Path | None = None
    renewables: Sequence[Path] = ()
    first_day: date | None = None
    last_day: date | None = None
    scale: float | None = None
    peak: float | None = None
    renewable_forecasts: Sequence[Path] = ()
    now: datetime | None = None
    """If given, no real value from then on is read."""

    def paths(self) -> list[tuple[Path, Role]]:
        """Each file with its role, the load's first."""
        if self.load is None:
            raise InputError("a table of generators needs a history of load: give --load")
        paths: list[tuple[Path, Role]] = [(self.load, "load")]
        paths += [(self.forecast, "forecast")] if self.forecast else []
        paths += [(path, "renewables") for path in self.renewables]
        return paths + [(path, "renewable forecast") for path in self.renewable_forecasts]

    def read_files(
        self, notes: list[str], *, renewables_apart: bool = False, is_known: Callable[[str], bool] = lambda _: False
    ) -> list[HistoryFile]:
        """A named column of output or forecast load is looked for in the load's file, and else in the others."""
        files, reading, now = [], self.reading, self.now
        for path, role in self.paths():
            files.append(
                read_file(path, role, reading, notes, renewables_apart=renewables_apart, is_known=is_known, now=now)
            )
            now = now and _with_offset(now, files[0])
            found = set(map(str.casefold, files[0].header))
            reading = replace(
                reading,
                forecast_columns=[name for name in reading.forecast_columns if name.strip().casefold() not in found],
                renewable_columns=[name for name in reading.renewable_columns if name.strip().casefold() not in found],
            )
        self._check_options(files)
        return files

    @cached_property
    def headings(self) -> list[str]:
        """Of all its files. Finding them reads each file whole."""
        tables = (
            read_table(path, find_header, "a date and MW in each row", self.reading.sheet) for path, _ in self.paths()
        )
        return [heading for table in tables for heading in table.header]

    def _check_options(self, files: list[HistoryFile]) -> None:
        """An option may be for any of the files, but must be for one."""
        headings = [heading for file in files for heading in file.header]
        for role, names in self.reading.named().items():
            for name in names:
                if name.strip().casefold() not in map(str.casefold, headings):
                    raise InputError(f"{OPTIONS[role]}: no file has a column {name!r}{nearest_or_all(name, headings)}")
        if self.reading.zones and "" in files[0].zones:
            raise InputError(f"--zone: {self.load} has no rows by zone; for a column, give --column")
        undated = [file.path for file in files if not file.is_dated]
        if self.reading.start and not undated:
            raise InputError("--start is for a history that numbers its hours, and these have dates; see --from")
        if 0 < len(undated) < len(files) and not self.reading.start:
            raise InputError(f"{undated[0]}: it has no dates, and the other files do; give its first day with --start")

    def read(self, notes: list[str]) -> NetDemand:
        """Load less renewables, on the clock as written."""
        read = self.read_files(notes)
        files = [file.totals(notes) for file in read]
        forecast = next((found["forecast"] for found in reversed(files) if "forecast" in found), None)
        renewables = [found["renewables"] for found in files if "renewables" in found]
        load = self.chosen_dates(files[0]["load"], self.load)
        self.warn_of_spike(load)
        factor = self.factor(load, notes)

        def net(gross: Hourly, taken_off: list[Hourly]) -> Hourly:
            renewable_mw = sum(series.over(gross.first, gross.end) for series in taken_off)
            return Hourly(gross.first, (factor * (gross.mw - renewable_mw)).round(3))

        actual = net(load, renewables)
        if renewables:
            note = "Demand is load less renewables, which are never curtailed."
            if lost := int(np.isnan(actual.mw).sum() - np.isnan(load.mw).sum()):
                note += f" Hours without renewables, left out: {lost:,}."
            notes.append(note)
        demand = NetDemand(actual, None, bool(renewables), read[0].series[0].heading == NET_HEADING)
        if forecast is None:
            return demand
        if renewables:
            notes.append(f"The forecast of demand is that of load, less the renewables' {RENEWABLE_RULE}.")
        first = min(each.first for each in (forecast, *renewables))
        expected = [Hourly(first, renewable_forecast(each.over(first, forecast.end))) for each in renewables]
        return demand._replace(forecast=net(forecast, expected))

    def chosen_dates(self, load: Hourly, source: Path | None) -> Hourly:
        first = load.first if self.first_day is None else max(24 * (self.first_day - EPOCH).days, load.first)
        end = load.end if self.last_day is None else min(24 * (self.last_day - EPOCH).days + 24, load.end)
        mw = load.over(first, end)
        if np.isnan(mw).all():
            raise InputError(
                f"{source}: no load between --from and --to; it runs from {when(load.first)} to {when(load.end)}"
            )
        return Hourly(first, mw)

    def warn_of_spike(self, load: Hourly) -> None:
        if np.nanmax(load.mw) > _SPIKE * np.nanquantile(load.mw, 0.95):
            spike = f"{np.nanmax(load.mw):,.0f} MW at {when(load.first + int(np.nanargmax(load.mw)))}"
            warnings.warn(f"{self.load or 'load'}: {spike} looks like a faulty reading", CaseWarning, stacklevel=3)

    def factor(self, load: Hourly, notes: list[str]) -> float:
        """What --scale or --peak multiplies every series by."""
        factor = 1.0
        if self.peak is not None:
            factor = self.peak / float(np.nanmax(load.mw))
        elif self.scale is not None:
            factor = self.scale
        if not 0 < factor < 1e9:
            raise InputError("--scale and --peak must be above 0")
        if factor != 1:
            notes.append(f"Every series is scaled by {factor:.6g}.")
        return factor


def _with_offset(now: datetime, file: HistoryFile) -> datetime:
    """A time with no offset is on the clock of the load's file. Other files may be on another."""
    if now.tzinfo or file.offsets is None:
        return now
    earlier = ~is_to_come(file.stamps - 1, None, now)
    return now.replace(
        tzinfo=timezone(timedelta(seconds=int(file.offsets[np.where(earlier, file.stamps, 0).argmax()])))
    )


def real_weeks(history: History, case: Case, notes: list[str]) -> Floats:
    """MW by [week, period]: the case's horizon from each Monday on which the history has all of it."""
    if case.period_hours != 1:
        raise InputError(f"a history is read by the hour, but {case.name} has periods of {case.period_hours:g} h")
    demand = history.read(notes)
    if demand.was_net and case.renewable_generators:
        raise InputError(
            f"{history.load} holds load less renewables, and {case.name} has renewables of its own, which would count "
            "twice; use `ucsim backtest` on the source of the case"
        )
    actual = demand.actual
    spans = np.array([actual.over(start, start + case.time_periods) for start in actual.whole_weeks()[::WEEK_HOURS]])
    is_whole = ~np.isnan(spans).any(axis=1)
    if not is_whole.any():
        raise InputError(f"{history.load}: it has no {case.time_periods} hours in a row from a Monday 00:00")
    first = actual.whole_weeks()[WEEK_HOURS * int(is_whole.argmax())]
    notes.append(f"Real weeks: {is_whole.sum()}, the first from {when(first)}.")
    return np.asarray(spans[is_whole])
