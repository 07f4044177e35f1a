"""A file of past load, forecasts or renewable output, as hourly MW."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.cells import Table, listing, read_table
from ucsim.formats.tables.headings import words
from ucsim.formats.tables.history.candidates import Candidates
from ucsim.formats.tables.history.columns import HistoryOptions, Role, columns_by_role
from ucsim.formats.tables.history.hourly import Hourly, hourly, to_the_minute
from ucsim.formats.tables.history.layout import Layout, counter_of, find_header, layout_of
from ucsim.formats.tables.history.stamps import looks_like_date
from ucsim.formats.tables.history.zones import Zones, is_zone_heading, zones_of
from ucsim.formats.tables.numbers import Numbers, looks_numeric
from ucsim.formats.tables.power_units import has_unknown_unit, in_mw, is_a_multiple, unit_of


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
    """The rows of each zone that is read."""
    series: list[Series]
    header: list[str]
    is_dated: bool

    def by_zone(self, series: Series, notes: list[str], *, only_past: bool = False) -> dict[str, Hourly]:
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


def read_file(
    path: Path,
    role: Role,
    reading: HistoryOptions,
    notes: list[str],
    *,
    renewables_apart: bool = False,
    is_known: Callable[[str], bool] = lambda _: False,
) -> HistoryFile:
    """A role's columns are added up. With `renewables_apart`, each renewable and its forecast is a series.

    So is each column whose heading `is_known`, as it stands.
    """
    table = _without_remarks(read_table(path, find_header, "a date and MW in each row", reading.sheet), notes)
    layout = layout_of(table, reading.date_order, reading.start, notes)
    if layout.wide:
        found = [_from_days(table, layout, role, reading, notes)]
    else:
        known = [k for k, name in enumerate(table.header) if k not in layout.time_columns and is_known(name)]
        found = _from_columns(table, [*layout.time_columns, *known], role, reading, notes, renewables_apart)
        for k in known:
            values = Numbers(table, [k], reading.decimal, notes).column(k, "")
            found.append(Series("known", table.header[k], f"{table.source}: {table.header[k]!r}", values, False))
    zones = zones_of(table, layout, found[0].mw, role, reading.zones)
    notes += _zone_notes(table, zones)
    is_stray = _strays(table, layout.stamps, zones, notes)
    rows = table.cells.index.to_numpy().reshape(-1, *[1] * (layout.stamps.ndim - 1))
    return HistoryFile(
        path=path,
        stamps=layout.stamps,
        offsets=layout.offsets,
        rows=np.broadcast_to(rows, layout.stamps.shape),
        marks_end={"start": False, "end": True}.get(reading.stamps or "", layout.marks_end),
        zones=zones.rows,
        series=[series._replace(mw=np.where(is_stray, np.nan, series.mw)) for series in found],
        header=table.header,
        is_dated=layout.is_dated,
    )


def _from_days(table: Table, layout: Layout, role: Role, reading: HistoryOptions, notes: list[str]) -> Series:
    """The one series of a table with a row a day."""
    label = f"{table.source}: {role}"
    numbers = Numbers(table, layout.wide, reading.decimal, notes)
    mw = np.column_stack([numbers.column(column, "mw") for column in layout.wide])
    notes.append(AccountNote("used", f"{label} is read from a row a day."))
    notes.append(AccountNote("units", f"{label} is taken as MW (see --scale)."))
    return Series(role, "", label, mw if role.startswith("renewable") else _positive_only(mw, label, notes), False)


def _from_columns(
    table: Table, taken: list[int], role: Role, reading: HistoryOptions, notes: list[str], renewables_apart: bool
) -> list[Series]:
    others = [k for k, name in enumerate(table.header) if k not in taken and not is_zone_heading(name)]
    candidates = Candidates(table, others, reading.decimal)
    roles = columns_by_role(candidates, role, reading, notes, renewables_apart)
    used = [column for columns in roles.values() for column in columns]
    for column in used:
        if has_unknown_unit(heading := table.header[column]):
            raise table.error(
                "its unit is not understood; which is it? Write kW, MW, GW or MWh in the heading", column=column
            )
        if is_a_multiple(heading) and (unit := unit_of(heading)):
            notes.append(
                AccountNote(
                    "units", f"{table.source}: a value of {heading!r} counts {unit.mw:g} MW{'h' * unit.is_energy}."
                )
            )
    numbers = Numbers(table, used, reading.decimal, notes)
    found = []
    for series_role, columns in roles.items():
        label, headings = f"{table.source}: {series_role}", candidates.headings(columns)
        values, is_energy = in_mw(np.column_stack([numbers.column(column, "mw") for column in columns]), headings)
        is_renewable = series_role.startswith("renewable")
        is_sum = len(columns) > 1 and not (renewables_apart and is_renewable)
        reason = _since(candidates.reasons.get(tuple(columns), ""))
        if not (renewables_apart and series_role == "renewable forecast"):  # those are told of once they are paired
            notes.append(
                AccountNote("used", f"{label} is read from {'the sum of ' * is_sum}{listing(headings)}{reason}.")
            )
        if renewables_apart and is_renewable:
            found += [
                Series(series_role, heading, f"{label} {heading!r}", values[:, k], is_energy[k])
                for k, heading in enumerate(headings)
            ]
            continue
        mw = values.sum(axis=1)
        if not is_renewable and not all("net" in words(heading).split() for heading in headings):
            mw = _positive_only(mw, label, notes)
        found.append(Series(series_role, "" if is_sum else headings[0], label, mw, any(is_energy)))
    if bare := [heading for heading in candidates.headings(used) if not unit_of(heading)]:
        notes.append(AccountNote("units", f"{table.source}: taken as MW, since no unit is named: {listing(bare, 6)}."))
    return found


def _since(reason: str) -> str:
    return f", since {reason}" if reason else ""


def _zone_notes(table: Table, zones: Zones) -> list[AccountNote]:
    if not zones.known:
        return []
    notes = [
        AccountNote("used", f"{table.source}: it takes the rows of {listing(list(zones.rows))}{_since(zones.reason)}.")
    ]
    if others := [zone for zone in zones.known if zone not in zones.rows]:
        notes.append(AccountNote("ignored", f"{table.source}: rows ignored: {listing(others, 6)} (see --zone)."))
    return notes


def _strays(table: Table, stamps: Ints, zones: Zones, notes: list[str]) -> Bools:
    """Times are kept to the minute. Of the readings that fall in one minute, all but the nearest to it are strays."""
    minutes = to_the_minute(stamps)
    is_stray = np.zeros(stamps.shape, dtype=bool)
    if stamps.ndim == 1 and (minutes != stamps).any():
        distance = np.abs(2 * (stamps - minutes) + 0.5)  # the half breaks a tie between before and after
        for rows in zones.rows.values():
            is_stray[rows] = distance[rows] > pd.Series(distance[rows]).groupby(minutes[rows]).transform("min")
    if is_stray.any():
        notes.append(
            f"{table.source}: readings within seconds of another are dropped: {is_stray.sum():,}, "
            f"the first at {np.datetime64(int(stamps[is_stray].min()), 's')}."
        )
    return is_stray


def _positive_only(mw: Floats, label: str, notes: list[str]) -> Floats:
    """Gross load is never 0 or less, so such a value marks a missing reading. It becomes NaN."""
    is_missing = mw <= 0
    if not is_missing.any():
        return mw
    notes.append(f"{label} of 0 or less is taken as missing: {is_missing.sum():,} values.")
    return np.where(is_missing, np.nan, mw)


def _without_remarks(table: Table, notes: list[str]) -> Table:
    """Without whatever follows the last row with a date, such as a total or a source."""
    cells, counter = table.cells, counter_of(table) or 0

    def is_dated(row: list[str]) -> bool:
        return row[counter][:1].isdigit() or any(looks_like_date(cell) and not looks_numeric(cell) for cell in row)

    end = len(cells)
    while end > 1 and not is_dated(cells.iloc[end - 1].tolist()):
        end -= 1
    if end < len(cells):
        notes.append(f"{table.source}: rows from {cells.index[end]} on are taken as remarks or totals.")
    return replace(table, cells=cells.iloc[:end])
