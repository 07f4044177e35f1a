"""Which columns of a history hold load, a forecast or renewable output."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.cells import listing, option_hint
from ucsim.formats.tables.headings import EMBEDDED, FORECAST, LOAD, source_of, why_not_power
from ucsim.formats.tables.history.candidates import Candidates
from ucsim.formats.tables.history.load_columns import forecast_columns, load_columns, named_as_load, of_the_same_place
from ucsim.formats.tables.history.renewable_columns import renewable_columns, without_shares

Role = Literal["load", "forecast", "renewables", "renewable forecast", "known"]
"""The last is of a price or a limit of the system, which is known ahead."""

OPTIONS: dict[Role, str] = {
    "load": "--column",
    "forecast": "--forecast-column",
    "renewables": "--renewable-column",
    "renewable forecast": "--renewable-forecast-column",
}
_ACTUAL = re.compile(r"(actual|measured|real)( [kmg]wh?)?")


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
    zones: Sequence[str] = ()
    start: date | None = None

    def named(self) -> dict[Role, Sequence[str]]:
        return {
            "load": self.columns,
            "forecast": self.forecast_columns,
            "renewables": self.renewable_columns,
            "renewable forecast": self.renewable_forecast_columns,
        }


def columns_by_role(
    found: Candidates, role: Role, reading: HistoryOptions, notes: list[str], wants_renewable_forecasts: bool
) -> dict[Role, list[int]]:
    """The positions of the columns of each role. `role` is that of the file. What the user named comes first."""
    named = _named(found, role, reading)
    taken = {k for columns in named.values() for k in columns}
    for k in found.positions:
        if what := why_not_power(found.table.header[k]):
            found.passed_over[k] = what
    free = [k for k in found.positions if k not in taken and k not in found.passed_over]
    if role == "load":
        roles = _in_load_file(found, free, named)
    elif role == "forecast":
        loads = [k for k in free if not source_of(found.table.header[k])] or free
        roles = {role: named[role] or forecast_columns(found, _forecasts(found, loads) or loads, None)}
    else:
        roles = _in_renewables_file(found, free, role, named)
    if not wants_renewable_forecasts and role != "renewable forecast":
        roles.pop("renewable forecast", None)
    if not roles[role]:
        raise _nothing_to_read(found, role)
    notes += _ignored(found, [k for k in found.positions if not any(k in columns for columns in roles.values())])
    return {key: columns for key, columns in roles.items() if columns}


def _named(found: Candidates, role: Role, reading: HistoryOptions) -> dict[Role, list[int]]:
    """Load is in the load's file. Any other named column may be in any of the files."""
    known = {heading.casefold() for heading in found.table.header}
    return {
        key: [
            found.table.column(name)
            for name in names
            if (role == "load" if key == "load" else name.strip().casefold() in known)
        ]
        for key, names in reading.named().items()
    }


def _in_load_file(found: Candidates, free: list[int], named: dict[Role, list[int]]) -> dict[Role, list[int]]:
    renewables = [k for k in free if source_of(found.table.header[k]) and not LOAD.search(found.words[k])]
    forecasts = _forecasts(found, [k for k in free if k not in renewables])
    rest = [k for k in free if k not in renewables + forecasts]
    load = named["load"] or (load_columns(found, rest, OPTIONS["load"]) if rest else [])
    if not load:
        return {"load": []}
    loads = named_as_load(found, rest)
    embedded = [k for k in renewables if EMBEDDED.search(found.words[k])]
    found.pass_over(embedded, [], "embedded, so the load is measured net of it")
    renewables = of_the_same_place(found, [k for k in renewables if k not in embedded], load, loads)
    forecasts = of_the_same_place(found, forecasts, load, loads)
    return {
        "load": load,
        "forecast": named["forecast"] or forecast_columns(found, forecasts, len(load)),
        **_outputs_and_forecasts(found, without_shares(found, renewables), named),
    }


def _in_renewables_file(
    found: Candidates, free: list[int], role: Role, named: dict[Role, list[int]]
) -> dict[Role, list[int]]:
    free = without_shares(found, [k for k in free if not LOAD.search(found.words[k])])
    sources = [k for k in free if source_of(found.table.header[k])]
    forecasts = _forecasts(found, free)
    if role == "renewable forecast":
        likely = [k for k in forecasts if k in sources] or forecasts or sources or free
        return {role: named[role] or renewable_columns(found, likely, OPTIONS[role])}
    actuals = [k for k in free if k not in forecasts]
    labelled = [k for k in actuals if k in sources] or [k for k in actuals if _ACTUAL.fullmatch(found.words[k])]
    outputs = labelled or sources or actuals
    return _outputs_and_forecasts(found, sorted({*outputs, *forecasts}), named)


def _outputs_and_forecasts(
    found: Candidates, columns: list[int], named: dict[Role, list[int]]
) -> dict[Role, list[int]]:
    """With no real output, a renewable's forecast stands in for it."""
    forecasts = _forecasts(found, columns)
    outputs = [k for k in columns if k not in forecasts] or forecasts
    outputs = named["renewables"] or renewable_columns(found, outputs, OPTIONS["renewables"])
    forecasts = named["renewable forecast"] or [k for k in forecasts if k not in outputs]
    return {"renewables": outputs, "renewable forecast": forecasts}


def _forecasts(found: Candidates, columns: list[int]) -> list[int]:
    return [k for k in columns if FORECAST.search(found.words[k])]


def _nothing_to_read(found: Candidates, role: Role) -> Exception:
    problem = f"none of {listing(found.table.header)} looks like MW of {role}"
    for column, what in list(found.passed_over.items())[:3]:
        problem += f"; {found.table.header[column]!r} is {what}"
    return found.table.error(f"{problem}. If one is MW of {role}, name it with {option_hint(OPTIONS[role], 'NAME')}")


def _ignored(found: Candidates, columns: list[int]) -> list[AccountNote]:
    by_reason: dict[str, list[str]] = {}
    for k in columns:
        by_reason.setdefault(found.passed_over.get(k, ""), []).append(found.table.header[k])
    groups = [listing(names, 6) + (f" ({reason})" if reason else "") for reason, names in by_reason.items()]
    return [AccountNote("ignored", f"{found.table.source}: columns ignored: {'; '.join(groups)}.")] if groups else []
