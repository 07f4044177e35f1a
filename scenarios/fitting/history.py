"""A user's history as net demand: what the thermal units had to serve."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import CaseWarning, InputError
from ucsim.formats.tables.history_columns import HistoryOptions
from ucsim.formats.tables.history_file import read_history
from ucsim.formats.tables.hourly import WEEK_HOURS, Hourly, when
from ucsim.formats.tables.stamps import EPOCH
from ucsim.model.case import Case

_SPIKE = 3.0  # a peak above this many times the 95th percentile draws a warning


class NetDemand(NamedTuple):
    actual: Hourly
    forecast: Hourly | None
    """The load forecast less the actual renewable output. It is not cut to the chosen dates."""


@dataclass(frozen=True)
class History:
    load: Path
    reading: HistoryOptions = field(default_factory=HistoryOptions)
    forecast: Path | None = None
    renewables: Sequence[Path] = ()
    first_day: date | None = None
    last_day: date | None = None
    scale: float | None = None
    peak: float | None = None

    def read(self, notes: list[str]) -> NetDemand:
        found = read_history(self.load, "load", self.reading, notes)
        others = HistoryOptions(
            self.reading.sheet,
            decimal=self.reading.decimal,
            date_order=self.reading.date_order,
            stamps=self.reading.stamps,
        )
        if self.forecast:
            found |= read_history(self.forecast, "forecast", others, notes)
        renewables = [read_history(path, "renewables", others, notes)["renewables"] for path in self.renewables]
        if "renewables" in found:
            renewables.append(found["renewables"])
        load = self._chosen_dates(found["load"])
        self._warn_of_spike(load)
        factor = self._factor(float(np.nanmax(load.mw)), notes)

        def net(gross: Hourly) -> Hourly:
            renewable_mw = sum(series.over(gross.first, gross.end) for series in renewables)
            return Hourly(gross.first, (factor * (gross.mw - renewable_mw)).round(3))

        actual = net(load)
        if renewables:
            note = "Demand is load less renewables, which are never curtailed."
            if lost := int(np.isnan(actual.mw).sum() - np.isnan(load.mw).sum()):
                note += f" Hours without renewables, left out: {lost:,}."
            notes.append(note)
        return NetDemand(actual, net(found["forecast"]) if "forecast" in found else None)

    def _chosen_dates(self, load: Hourly) -> Hourly:
        first = load.first if self.first_day is None else max(24 * (self.first_day - EPOCH).days, load.first)
        end = load.end if self.last_day is None else min(24 * (self.last_day - EPOCH).days + 24, load.end)
        mw = load.over(first, end)
        if np.isnan(mw).all():
            raise InputError(
                f"{self.load}: no load between --from and --to; it runs from {when(load.first)} to {when(load.end)}"
            )
        return Hourly(first, mw)

    def _warn_of_spike(self, load: Hourly) -> None:
        if np.nanmax(load.mw) > _SPIKE * np.nanquantile(load.mw, 0.95):
            spike = f"{np.nanmax(load.mw):,.0f} MW at {when(load.first + int(np.nanargmax(load.mw)))}"
            warnings.warn(f"{self.load}: {spike} looks like a faulty reading", CaseWarning, stacklevel=3)

    def _factor(self, highest: float, notes: list[str]) -> float:
        factor = 1.0
        if self.peak is not None:
            factor = self.peak / highest
        elif self.scale is not None:
            factor = self.scale
        if not 0 < factor < 1e9:
            raise InputError("--scale and --peak must be above 0")
        if factor != 1:
            notes.append(f"Every series is scaled by {factor:.6g}.")
        return factor


def real_weeks(history: History, case: Case, notes: list[str]) -> Floats:
    """MW by [week, period]: the case's horizon from each Monday on which the history has all of it."""
    if case.period_hours != 1:
        raise InputError(f"a history is read by the hour, but {case.name} has periods of {case.period_hours:g} h")
    actual = history.read(notes).actual
    spans = np.array([actual.over(start, start + case.time_periods) for start in actual.whole_weeks()[::WEEK_HOURS]])
    is_whole = ~np.isnan(spans).any(axis=1)
    if not is_whole.any():
        raise InputError(f"{history.load}: it has no {case.time_periods} hours in a row from a Monday 00:00")
    first = actual.whole_weeks()[WEEK_HOURS * int(is_whole.argmax())]
    notes.append(f"Real weeks: {is_whole.sum()}, the first from {when(first)}.")
    return np.asarray(spans[is_whole])
