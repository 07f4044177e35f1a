"""A file of past load, forecasts or renewable output, as hourly MW."""

import re
from pathlib import Path

import numpy as np

from ucsim.formats.tables.cells import Table, listing, read_table
from ucsim.formats.tables.history_columns import (
    Reading,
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


def read_history(path: Path, role: Role, reading: Reading, notes: list[str]) -> dict[Role, Hourly]:
    """A load file may hold all three roles. In a file of another role, every column of MW is summed for it."""
    table = _without_remarks(read_table(path, find_header, "a date and MW in each row", reading.sheet), notes)
    layout = layout_of(table, reading.date_order, notes)
    roles = {role: layout.wide} if layout.wide else columns_by_role(table, layout, role, reading, notes)
    numbers = Numbers(table, (column for columns in roles.values() for column in columns), reading.decimal, notes)
    zones, marks_end = (
        rows_by_zone(table, layout),
        {"start": False, "end": True}.get(reading.stamps or "", layout.marks_end),
    )
    found = {}
    for series_role, columns in roles.items():
        values = np.column_stack([numbers.column(column, "mw") for column in columns])
        if layout.wide:
            is_energy, described, mw = False, "a row a day", values
        else:
            units = [re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", table.header[column].lower()) for column in columns]
            values *= [_SCALES[unit[1]] if unit else 1.0 for unit in units]
            kept = without_total(values, [table.header[column] for column in columns])
            is_energy, mw = any(unit and unit[2] for unit in units), values[:, kept].sum(axis=1)
            described = "the sum of " * (len(kept) > 1) + listing([table.header[columns[k]] for k in kept])
        label = f"{table.source}: {series_role}"
        notes.append(f"{label} is read from {described}.")
        is_net = all("net" in words(table.header[column]).split() for column in columns)
        if series_role != "renewables" and not is_net and (is_void := mw <= 0).any():
            notes.append(f"{label} of 0 or less is taken as missing: {is_void.sum():,} values.")
            mw = np.where(is_void, np.nan, mw)
        rows = np.broadcast_to(table.cells.index.to_numpy().reshape(-1, *[1] * (mw.ndim - 1)), mw.shape)
        parts = {
            zone: hourly(
                layout.stamps[zone_rows].ravel(),
                mw[zone_rows].ravel(),
                rows[zone_rows].ravel(),
                marks_end,
                is_energy,
                label + f" of {zone!r}" * bool(zone),
                notes,
            )
            for zone, zone_rows in zones.items()
        }
        totals = [zone for zone in parts if is_total(zone)][:1]
        if len(parts) > 1:
            notes.append(f"{label} adds up the rows of {listing(totals or list(parts))}.")
        found[series_role] = Hourly.total([parts[zone] for zone in totals or parts])
    return found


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
