"""Which columns and rows of a history hold load, a forecast or renewable output."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ucsim.arrays import Floats, Ints
from ucsim.formats.tables.cells import Table, listing
from ucsim.formats.tables.history_layout import Layout
from ucsim.formats.tables.numbers import BLANKS, looks_numeric

Role = Literal["load", "forecast", "renewables", "renewable forecast"]

# Words that could be part of a place name must match whole, so that "Windsor" is not read as wind.
_FORECAST = re.compile(r"forecast|fcst|predict|prognos|prévision")
_RENEWABLE = re.compile(r"\b(wind|solar|(rt)?pv|renewables?)(power|gen|generation|output|mw)?\b")
_ACTUAL = re.compile(r"(actual|measured|real)( [kmg]wh?)?")
_LOAD = re.compile(r"load|demand|actual|consum|\b(netz)?last\b|^[kmg]wh?$|^value")
_NOT_POWER = re.compile(
    r"\b(temp|temperature|price|lmp|humidity|(wind)?speed|holiday|flag|dst|week(day|end)?)\b"
    r"|^(id|index|row|no|year|month|day|hour|minute|period|interval)?$"
)
_NOT_A_ZONE = re.compile(r"\b(net|gross|peak|min|max|residual|avg|average|adjusted|imputed)\b")
_PLAIN_WORDS = frozenset(
    (
        "kw",
        "mw",
        "gw",
        "kwh",
        "mwh",
        "gwh",
        "value",
        "output",
        "power",
        "gen",
        "generation",
        "actual",
        "measured",
        "real",
    )
)
_ZONE_NAME = re.compile(r"(load ?)?(zone|region|area|bus|node) ?(id|name|code)?|name")


@dataclass(frozen=True)
class HistoryOptions:
    """The user's options for reading a history file. Whatever is left unset is inferred from the file."""

    sheet: str | None = None
    columns: Sequence[str] = ()
    forecast_columns: Sequence[str] = ()
    renewable_columns: Sequence[str] = ()
    decimal: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    renewable_forecast_columns: Sequence[str] = ()


def words(heading: str) -> str:
    """A heading as lower-case words: "WindMW_1" gives "wind mw 1"."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).casefold()))


def own_words(name: str) -> frozenset[str]:
    """The words that say which plant a column is for: "Wind 2 forecast (MW)" gives wind and 2."""
    return frozenset(word for word in words(name).split() if not _FORECAST.search(word) and word not in _PLAIN_WORDS)


def is_total(heading: str) -> bool:
    return bool(re.search(r"total|\b(system|sum)\b", words(heading)))


def columns_by_role(
    table: Table, layout: Layout, role: Role, reading: HistoryOptions, notes: list[str], wants_renewable_forecasts: bool
) -> dict[Role, list[int]]:
    """The positions of the columns of each role, guessed from their headings. `role` is that of the file."""
    others = {k: words(name) for k, name in enumerate(table.header) if k not in layout.time_columns}
    numeric = {k: name for k, name in others.items() if _is_numeric(table, k) and not _ZONE_NAME.fullmatch(name)}
    # A renewable's forecast may be in any of the files, so one that lacks the named column is not at fault.
    wanted = {name.strip().casefold() for name in reading.renewable_forecast_columns}
    named = [k for k in others if table.header[k].casefold() in wanted]
    names = {k: name for k, name in numeric.items() if not _NOT_POWER.search(name) and k not in named}
    forecasts = [k for k, name in names.items() if _FORECAST.search(name)]
    renewables = [k for k, name in names.items() if _RENEWABLE.search(name)]
    roles: dict[Role, list[int]] = {
        "forecast": [k for k in forecasts if k not in renewables],
        "renewables": [k for k in renewables if k not in forecasts] or renewables,
    }
    if role == "load":
        rest = {k: name for k, name in names.items() if k not in forecasts + renewables}
        roles = _with_load(table, rest, roles, reading)
    elif role == "renewables":
        actuals = [k for k in names if k not in forecasts]
        labelled = [k for k in actuals if k in renewables] or [k for k in actuals if _ACTUAL.fullmatch(names[k])]
        roles = {role: labelled or renewables or actuals or forecasts}
    elif role == "renewable forecast":
        roles = {role: named or [k for k in forecasts if k in renewables] or forecasts or renewables or list(names)}
    else:
        roles = {role: roles[role] or list(names)}
    if wants_renewable_forecasts and role in ("load", "renewables"):
        guessed = [k for k in forecasts if k in renewables or (role == "renewables" and "load" not in names[k])]
        taken = {k for columns in roles.values() for k in columns}
        roles["renewable forecast"] = named or [k for k in guessed if k not in taken]
    if not roles[role]:
        hint = "; see --column" if role == "load" else ""
        raise table.error(f"none of {listing(table.header)} looks like MW of {role}{hint}")
    if unused := [table.header[k] for k in numeric if not any(k in columns for columns in roles.values())]:
        notes.append(f"{table.source}: columns ignored: {listing(unused)}.")
    return {key: columns for key, columns in roles.items() if columns}


def _with_load(
    table: Table, rest: dict[int, str], guesses: dict[Role, list[int]], reading: HistoryOptions
) -> dict[Role, list[int]]:
    """The roles in a load file. Columns that the user named come before guesses; `rest` may be load."""
    load = [table.column(name) for name in reading.columns]
    forecast = [table.column(name) for name in reading.forecast_columns]
    renewables = [table.column(name) for name in reading.renewable_columns]
    taken = {*load, *forecast, *renewables}
    if not load:
        load = [k for k in rest if k not in taken]
        load = [k for k in load if _LOAD.search(rest[k])] or load
        if len(load) > 1 and any(_NOT_A_ZONE.search(rest[k]) for k in load):
            raise table.error(
                f"{listing([table.header[k] for k in load])} are not zones to add up; choose with --column"
            )
    if not forecast:
        forecast = [k for k in guesses["forecast"] if k not in taken]
        if len(forecast) not in (0, 1, len(load)):
            raise table.error(
                f"{listing([table.header[k] for k in forecast])} are all forecasts; choose with --forecast-column"
            )
    return {
        "load": load,
        "forecast": forecast,
        "renewables": renewables or [k for k in guesses["renewables"] if k not in taken],
    }


def rows_by_zone(table: Table, layout: Layout) -> dict[str, slice | Ints]:
    """The rows of each zone, if times repeat and a column names the zones. Otherwise all rows, under ""."""
    stamps = layout.stamps.reshape(len(table.cells), -1)[:, 0]
    if 3 * len(np.unique(stamps)) <= 2 * len(stamps):
        others = [k for k in range(len(table.header)) if k not in (*layout.time_columns, *layout.wide)]
        named = [k for k in others if _ZONE_NAME.fullmatch(words(table.header[k]))]
        for column in named or [k for k in others if not _is_numeric(table, k)]:
            codes, labels = pd.factorize(table.cells[column])
            if 1 < len(labels) <= len(stamps) // 24:
                return {label: np.flatnonzero(codes == code) for code, label in enumerate(labels)}
    return {"": slice(None)}


def without_total(values: Floats, headings: list[str]) -> list[int]:
    """The columns to add up. If one column is the total of the others, that column alone."""
    totals = [k for k, heading in enumerate(headings) if is_total(heading)]
    if len(totals) != 1:
        complete = values[~np.isnan(values).any(axis=1)][:1000]
        is_sum = (np.abs(2 * complete - complete.sum(axis=1, keepdims=True)) <= 0.005 * np.abs(complete)).all(axis=0)
        totals = np.flatnonzero(is_sum).tolist() if len(headings) > 2 and len(complete) else []
    return totals[:1] or list(range(len(headings)))


def _is_numeric(table: Table, column: int) -> bool:
    cells = table.cells[column]
    sample = [cell for cell in cells.iloc[:: len(cells) // 200 + 1] if cell.lower() not in BLANKS]
    return 2 * sum(map(looks_numeric, sample)) > len(sample)
