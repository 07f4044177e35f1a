"""A history's file once it is read: its stamped series, and their means by the hour."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formats.tables.history.columns import Role
from ucsim.formats.tables.history.hourly import HOUR, Hourly, hourly, usual_step
from ucsim.formats.tables.history.known_when import IssueTimes, as_issues, day_ahead_rows
from ucsim.model.times.issues import ALWAYS_KNOWN, Issues


class Series(NamedTuple):
    """A file's readings of one thing."""

    role: Role
    heading: str
    """Empty for a sum of columns, and in a table with a row a day."""
    label: str
    """Begins its notes and errors."""
    mw: Floats
    """In the shape of the file's stamps."""
    is_energy: bool
    spread: Floats | None = None
    """Of a forecast that comes as quantiles or as an ensemble: its standard deviation."""


@dataclass(frozen=True)
class HistoryFile:
    path: Path
    stamps: Ints
    """Seconds since 1970 on the clock as written: by row, or by [row, column] with a row a day."""
    offsets: Ints | None
    """Seconds ahead of UTC, if every stamp says."""
    rows: Ints
    """Each stamp's row in the file, for error messages."""
    marks_end: bool | None
    zones: dict[str, slice | Ints]
    """The rows of each zone that is read."""
    series: list[Series]
    header: list[str]
    is_dated: bool
    issued: IssueTimes | None = None
    """If forecasts say when they were issued. Its one zone then has the rows that were known a day ahead."""

    def issues(self, series: Series, mw: Floats, zone: str) -> Issues:
        """Of a forecast's `mw`, or of its spread. The stamps must mark the starts of their intervals."""
        rows = slice(None) if self.issued else self.zones[zone]
        stamps = self.stamps[rows].ravel()
        issued = self.issued.seconds if self.issued else np.full(len(stamps), ALWAYS_KNOWN)
        per_hour = HOUR / usual_step(np.unique(stamps)) if series.is_energy else 1
        return as_issues(stamps, issued, per_hour * mw[rows].ravel())

    def by_zone(self, series: Series, notes: list[str], *, only_past: bool = False) -> dict[str, Hourly]:
        if self.issued and "forecast" in series.role:
            is_late = day_ahead_rows(self.stamps, self.issued.seconds)[1]
            if np.isfinite(series.mw[~is_late]).sum() < 2:
                hours = self.stamps // HOUR
                return {"": Hourly(int(hours.min()), np.full(np.ptp(hours) + 1, np.nan))}
            series = series._replace(mw=np.where(is_late, np.nan, series.mw))
        return {
            zone: hourly(
                self.stamps[self.zones[zone]].ravel(),
                series.mw[self.zones[zone]].ravel(),
                self.rows[self.zones[zone]].ravel(),
                self.marks_end,
                series.is_energy,
                f"{series.label} of {zone!r}" if zone else series.label,
                notes,
                only_past=only_past,
            )
            for zone in self.zones
        }

    def total(self, series: Series, notes: list[str], *, only_past: bool = False) -> Hourly:
        return Hourly.total(list(self.by_zone(series, notes, only_past=only_past).values()))

    def totals(self, notes: list[str]) -> dict[Role, Hourly]:
        return {series.role: self.total(series, notes) for series in self.series}
