"""A file of past load, forecasts or renewable output, as hourly MW."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ucsim.formats.history_layout import Layout, find_header, layout_of
from ucsim.formats.hourly import Hourly, hourly
from ucsim.formats.numbers import BLANKS, Numbers, looks_numeric
from ucsim.formats.stamps import looks_like_date
from ucsim.formats.tables import Table, listing, read_table, squashed
from ucsim.model.arrays import Floats, Ints

Role = Literal["load", "forecast", "renewables"]

_FORECAST = re.compile(r"forecast|fcst|predict|prognos|prévision")
_RENEWABLE = re.compile(r"wind(?!ow|speed)|solar|pv|renewable")
_LOAD = re.compile(r"load|demand|actual|consum|last|charge|^[kmg]wh?$|^value")
_TOTAL = re.compile(r"total|system|sum$")
_NOT_POWER = re.compile(
    r"temp|price|lmp|humid|speed|holiday|flag|dst|week|^(id|index|row|no|year|month|day|hour|minute|period|interval|)$"
)
_NOT_A_ZONE = re.compile(r"net|gross|peak|residual|avg|average|adjusted|imputed")
_SCALES = {"k": 1e-3, "m": 1.0, "g": 1e3}


@dataclass(frozen=True)
class Reading:
    """What a user may settle about a file."""

    sheet: str | None = None
    columns: Sequence[str] = ()
    forecast_columns: Sequence[str] = ()
    renewable_columns: Sequence[str] = ()
    decimal: str | None = None
    date_order: str | None = None
    stamps: str | None = None


def read_history(path: Path, role: Role, reading: Reading, notes: list[str]) -> dict[Role, Hourly]:
    """A load file may hold all three roles. In a file of another role, every column of MW is summed for it."""
    table = _without_remarks(read_table(path, find_header, "a date and MW in each row", reading.sheet), notes)
    layout = layout_of(table, reading.date_order, notes)
    roles = {role: layout.wide} if layout.wide else _roles(table, layout, role, reading)
    numbers = Numbers(table, (column for columns in roles.values() for column in columns), reading.decimal, notes)
    zones, marks_end = _zones(table, layout), {"start": False, "end": True}.get(reading.stamps or "", layout.marks_end)
    found = {}
    for own_role, columns in roles.items():
        values = np.column_stack([numbers.column(column, "mw") for column in columns])
        if layout.wide:
            is_energy, described, mw = False, "a row a day", values
        else:
            units = [re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", table.header[column].lower()) for column in columns]
            values *= [_SCALES[unit[1]] if unit else 1.0 for unit in units]
            kept = _without_total(values, [squashed(table.header[column]) for column in columns])
            is_energy, mw = any(unit and unit[2] for unit in units), values[:, kept].sum(axis=1)
            described = "the sum of " * (len(kept) > 1) + listing([table.header[columns[k]] for k in kept])
        label = f"{table.source}: {own_role}"
        notes.append(f"{label} is read from {described}.")
        is_net = all("net" in table.header[column].lower() for column in columns)
        if own_role != "renewables" and not is_net and (is_void := mw <= 0).any():
            notes.append(f"{label} of 0 or less is taken as missing: {is_void.sum():,} values.")
            mw = np.where(is_void, np.nan, mw)
        rows = np.broadcast_to(table.cells.index.to_numpy().reshape(-1, *[1] * (mw.ndim - 1)), mw.shape)
        parts = {
            zone: hourly(
                layout.stamps[own].ravel(),
                mw[own].ravel(),
                rows[own].ravel(),
                marks_end,
                is_energy,
                label + f" of {zone!r}" * bool(zone),
                notes,
            )
            for zone, own in zones.items()
        }
        totals = [zone for zone in parts if _TOTAL.search(squashed(zone))][:1]
        if len(parts) > 1:
            notes.append(f"{label} adds up the rows of {listing(totals or list(parts))}.")
        found[own_role] = Hourly.total([parts[zone] for zone in totals or parts])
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


def _sample(table: Table, column: int) -> list[str]:
    return [cell for cell in table.cells[column].iloc[:: len(table.cells) // 200 + 1] if cell.lower() not in BLANKS]


def _is_numeric(table: Table, column: int) -> bool:
    sample = _sample(table, column)
    return 2 * sum(map(looks_numeric, sample)) > len(sample)


def _roles(table: Table, layout: Layout, role: Role, reading: Reading) -> dict[Role, list[int]]:
    names = {
        column: squashed(name)
        for column, name in enumerate(table.header)
        if column not in layout.time_columns
        and _is_numeric(table, column)
        and not _NOT_POWER.search(squashed(name))
        and not _is_zone_name(name)
    }
    forecasts = [column for column, name in names.items() if _FORECAST.search(name)]
    renewables = [column for column, name in names.items() if _RENEWABLE.search(name)]
    actual_renewables = [column for column in renewables if column not in forecasts] or renewables
    load_forecasts = [column for column in forecasts if column not in renewables]
    roles: dict[Role, list[int]]
    if role == "load":
        roles = {
            "forecast": [table.column(name) for name in reading.forecast_columns] or load_forecasts,
            "renewables": [table.column(name) for name in reading.renewable_columns] or actual_renewables,
        }
        chosen = [table.column(name) for name in reading.columns]
        rest = [
            column
            for column in names
            if column not in (*forecasts, *renewables, *roles["forecast"], *roles["renewables"])
        ]
        loads = [column for column in rest if _LOAD.search(names[column])] or rest
        if not chosen and len(loads) > 1 and any(_NOT_A_ZONE.search(names[column]) for column in loads):
            raise table.error(
                f"{listing([table.header[k] for k in loads])} do not look like zones to add up; choose with --column"
            )
        roles = {"load": chosen or loads} | {key: [k for k in own if k not in chosen] for key, own in roles.items()}  # type: ignore[assignment]
    else:
        roles = {role: (load_forecasts if role == "forecast" else actual_renewables) or list(names)}
    if not roles[role]:
        raise table.error(
            f"none of {listing(table.header)} looks like MW of {role}" + "; choose with --column" * (role == "load")
        )
    return {key: columns for key, columns in roles.items() if columns}


def _is_zone_name(heading: str) -> bool:
    return bool(re.fullmatch(r"(load)?(zone|region|area|bus|node)(id|name|code)?|name", squashed(heading)))


def _zones(table: Table, layout: Layout) -> dict[str, slice | Ints]:
    """The rows of each zone, where a column names one for every row."""
    stamps = layout.stamps.reshape(len(table.cells), -1)[:, 0]
    if 3 * len(np.unique(stamps)) <= 2 * len(stamps):
        others = [k for k in range(len(table.header)) if k not in (*layout.time_columns, *layout.wide)]
        for column in sorted(others, key=lambda k: not _is_zone_name(table.header[k])):
            codes, labels = pd.factorize(table.cells[column])
            if len(labels) > 1 and (_is_zone_name(table.header[column]) or not _is_numeric(table, column)):
                return {label: np.flatnonzero(codes == code) for code, label in enumerate(labels)}
    return {"": slice(None)}


def _without_total(values: Floats, names: list[str]) -> list[int]:
    """All the columns, unless one of them is the total of the others."""
    complete = values[~np.isnan(values).any(axis=1)][:1000]
    is_total = (np.abs(2 * complete - complete.sum(axis=1, keepdims=True)) <= 0.005 * np.abs(complete)).all(axis=0)
    totals = [k for k, name in enumerate(names) if _TOTAL.search(name)]
    if len(totals) != 1:
        totals = np.flatnonzero(is_total).tolist() if len(names) > 2 and len(complete) else []
    return totals[:1] or list(range(len(names)))
