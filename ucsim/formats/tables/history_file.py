"""A file of past load, forecasts or renewable output, as hourly MW."""

import re
from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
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


def read_history(path: Path, role: Role, reading: HistoryOptions, notes: list[str]) -> dict[Role, Hourly]:
    """A load file may hold all three roles. In a file of another role, every column of MW is summed for it."""
    table = _without_remarks(read_table(path, find_header, "a date and MW in each row", reading.sheet), notes)
    layout = layout_of(table, reading.date_order, notes)
    roles = {role: layout.wide} if layout.wide else columns_by_role(table, layout, role, reading, notes)
    numbers = Numbers(table, (column for columns in roles.values() for column in columns), reading.decimal, notes)
    zones = rows_by_zone(table, layout)
    marks_end = {"start": False, "end": True}.get(reading.stamps or "", layout.marks_end)
    found = {}
    for series_role, columns in roles.items():
        label = f"{table.source}: {series_role}"
        headings = [table.header[column] for column in columns]
        values = np.column_stack([numbers.column(column, "mw") for column in columns])
        if layout.wide:
            mw, is_energy = values, False
            notes.append(f"{label} is read from a row a day.")
        else:
            mw, is_energy = _sum_of_columns(values, headings, label, notes)
        is_net = all("net" in words(heading).split() for heading in headings)
        if series_role != "renewables" and not is_net:
            mw = _positive_only(mw, label, notes)
        # Each reading's row in the file, for error messages.
        rows = np.broadcast_to(table.cells.index.to_numpy().reshape(-1, *[1] * (mw.ndim - 1)), mw.shape)
        by_zone = {
            zone: hourly(
                layout.stamps[zone_rows].ravel(),
                mw[zone_rows].ravel(),
                rows[zone_rows].ravel(),
                marks_end,
                is_energy,
                f"{label} of {zone!r}" if zone else label,
                notes,
            )
            for zone, zone_rows in zones.items()
        }
        found[series_role] = _sum_of_zones(by_zone, label, notes)
    return found


def _sum_of_columns(values: Floats, headings: list[str], label: str, notes: list[str]) -> tuple[Floats, bool]:
    """Each row's total in MW or MWh, by the units in the headings, and whether it is MWh."""
    units = [re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", heading.lower()) for heading in headings]
    values = values * [_SCALES[unit[1]] if unit else 1.0 for unit in units]
    kept = without_total(values, headings)
    source = listing([headings[k] for k in kept])
    if len(kept) > 1:
        source = f"the sum of {source}"
    notes.append(f"{label} is read from {source}.")
    return values[:, kept].sum(axis=1), any(unit and unit[2] for unit in units)


def _positive_only(mw: Floats, label: str, notes: list[str]) -> Floats:
    """Gross load is never 0 or less, so such a value marks a missing reading. It becomes NaN."""
    is_missing = mw <= 0
    if not is_missing.any():
        return mw
    notes.append(f"{label} of 0 or less is taken as missing: {is_missing.sum():,} values.")
    return np.where(is_missing, np.nan, mw)


def _sum_of_zones(by_zone: dict[str, Hourly], label: str, notes: list[str]) -> Hourly:
    """If one zone is named as the total, that zone alone is used."""
    zones = [zone for zone in by_zone if is_total(zone)][:1] or list(by_zone)
    if len(by_zone) > 1:
        notes.append(f"{label} adds up the rows of {listing(zones)}.")
    return Hourly.total([by_zone[zone] for zone in zones])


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
