"""A file of past load, forecasts or renewable output, as hourly MW."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.formats.tables.cells import Table, listing, read_table
from ucsim.formats.tables.history_columns import (
    HistoryOptions,
    Role,
    columns_by_role,
    is_total,
    rows_by_zone,
    without_total,
    words,
)
from ucsim.formats.tables.history_layout import find_header, layout_of
from ucsim.formats.tables.hourly import Hourly, hourly
from ucsim.formats.tables.numbers import Numbers, looks_numeric
from ucsim.formats.tables.stamps import looks_like_date

_SCALES = {"k": 1e-3, "m": 1.0, "g": 1e3}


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
    series: list[Series]

    def by_zone(self, series: Series, notes: list[str], *, only_past: bool = False) -> dict[str, Hourly]:
        """The series of each zone. If one zone is named as the total, that zone alone."""
        zones = [zone for zone in self.zones if is_total(zone)][:1] or list(self.zones)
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
            for zone in zones
        }

    def total(self, series: Series, notes: list[str], *, only_past: bool = False) -> Hourly:
        by_zone = self.by_zone(series, notes, only_past=only_past)
        if len(self.zones) > 1:
            notes.append(f"{series.label} adds up the rows of {listing(list(by_zone))}.")
        return Hourly.total(list(by_zone.values()))

    def totals(self, notes: list[str]) -> dict[Role, Hourly]:
        return {series.role: self.total(series, notes) for series in self.series}


def read_history(path: Path, role: Role, reading: HistoryOptions, notes: list[str]) -> dict[Role, Hourly]:
    """Each role's total, on the clock as written. A load file may also hold a forecast and renewables."""
    return read_file(path, role, reading, notes).totals(notes)


def read_file(
    path: Path, role: Role, reading: HistoryOptions, notes: list[str], *, renewables_apart: bool = False
) -> HistoryFile:
    """A role's columns are added up. With `renewables_apart`, each renewable and its forecast is a series."""
    table = _without_remarks(read_table(path, find_header, "a date and MW in each row", reading.sheet), notes)
    layout = layout_of(table, reading.date_order, notes)
    roles = (
        {role: layout.wide} if layout.wide else columns_by_role(table, layout, role, reading, notes, renewables_apart)
    )
    numbers = Numbers(table, (column for columns in roles.values() for column in columns), reading.decimal, notes)
    found = []
    for series_role, columns in roles.items():
        label = f"{table.source}: {series_role}"
        headings = [table.header[column] for column in columns]
        values = np.column_stack([numbers.column(column, "mw") for column in columns])
        if layout.wide:
            notes.append(f"{label} is read from a row a day.")
            parts = [Series(series_role, "", label, values, False)]
        elif renewables_apart and series_role.startswith("renewable"):
            parts = _each_column(series_role, values, headings, label, notes)
        else:
            parts = [_sum_of_columns(series_role, values, headings, label, notes)]
        is_net = all("net" in words(heading).split() for heading in headings)
        if not series_role.startswith("renewable") and not is_net:
            parts = [part._replace(mw=_positive_only(part.mw, label, notes)) for part in parts]
        found += parts
    rows = table.cells.index.to_numpy().reshape(-1, *[1] * (layout.stamps.ndim - 1))
    return HistoryFile(
        path=path,
        stamps=layout.stamps,
        offsets=layout.offsets,
        rows=np.broadcast_to(rows, layout.stamps.shape),
        marks_end={"start": False, "end": True}.get(reading.stamps or "", layout.marks_end),
        zones=rows_by_zone(table, layout),
        series=found,
    )


def _in_mw(values: Floats, headings: list[str]) -> tuple[Floats, list[bool]]:
    """The columns in MW or MWh, by the units in their headings, and whether each is MWh."""
    units = [re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", heading.lower()) for heading in headings]
    return values * [_SCALES[unit[1]] if unit else 1.0 for unit in units], [bool(unit and unit[2]) for unit in units]


def _sum_of_columns(role: Role, values: Floats, headings: list[str], label: str, notes: list[str]) -> Series:
    values, is_energy = _in_mw(values, headings)
    kept = without_total(values, headings)
    source = listing([headings[k] for k in kept])
    if len(kept) > 1:
        source = f"the sum of {source}"
    notes.append(f"{label} is read from {source}.")
    return Series(role, "" if len(kept) > 1 else headings[kept[0]], label, values[:, kept].sum(axis=1), any(is_energy))


def _each_column(role: Role, values: Floats, headings: list[str], label: str, notes: list[str]) -> list[Series]:
    values, is_energy = _in_mw(values, headings)
    kept = without_total(values, headings)
    notes.append(f"{label} is read from {listing([headings[k] for k in kept])}.")
    return [Series(role, headings[k], f"{label} {headings[k]!r}", values[:, k], is_energy[k]) for k in kept]


def _positive_only(mw: Floats, label: str, notes: list[str]) -> Floats:
    """Gross load is never 0 or less, so such a value marks a missing reading. It becomes NaN."""
    is_missing = mw <= 0
    if not is_missing.any():
        return mw
    notes.append(f"{label} of 0 or less is taken as missing: {is_missing.sum():,} values.")
    return np.where(is_missing, np.nan, mw)


def _without_remarks(table: Table, notes: list[str]) -> Table:
    """Without whatever follows the last row with a date, such as a total or a source."""
    cells = table.cells

    def is_dated(row: list[str]) -> bool:
        return row[0][:1].isdigit() or any(looks_like_date(cell) and not looks_numeric(cell) for cell in row)

    end = len(cells)
    while end > 1 and not is_dated(cells.iloc[end - 1].tolist()):
        end -= 1
    if end < len(cells):
        notes.append(f"{table.source}: rows from {cells.index[end]} on are taken as remarks or totals.")
    return Table(table.source, table.header, cells.iloc[:end], table.delimiter)
