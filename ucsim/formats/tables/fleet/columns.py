"""Which column of a fleet table gives which field, and in what unit."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.cells import HeaderFinder, Table, listing, nearest_or_all, option_hint, squashed
from ucsim.formats.tables.fleet.dialects import dialect_of, is_known_to_a_tool
from ucsim.formats.tables.fleet.fields import (
    FIELDS,
    HEAT_RATES,
    MEANINGS,
    OF_PLANTS,
    SPELLINGS,
    STEMS,
    Spelling,
    Unit,
    unit_in,
)
from ucsim.formats.tables.history.candidates import Candidates
from ucsim.formats.tables.numbers import looks_numeric
from ucsim.formats.tables.power_units import has_unknown_unit, is_a_multiple

_UNIT_NAMES = {name for units, _ in FIELDS.values() for name in units}
_OWN_COSTS = {"marginal_cost", *HEAT_RATES}
_LARGE_UNIT_MW = 10  # beside such units, a column that never passes 1 is hardly in MW


class Column(NamedTuple):
    position: int
    unit: Unit
    unit_name: str


class FleetColumns(NamedTuple):
    numbers: dict[str, Column]
    name: int | None
    kinds: list[int]
    """Every column of fuel, technology or the like, the most telling first."""


def header_finder(chosen: Mapping[str, str]) -> HeaderFinder:
    """The header is the row with the most known headings. A row of units just below it is merged into it."""
    named = {squashed(name) for name in chosen}

    def is_known(cell: str) -> bool:
        return squashed(cell) in SPELLINGS or squashed(cell) in named or is_known_to_a_tool(cell)

    def find(rows: list[list[str]]) -> tuple[list[str], int] | None:
        counts = [sum(map(is_known, row)) for row in rows]
        if max(counts, default=0) < 2:
            return None
        above = counts.index(max(counts)) + 1
        header = rows[above - 1]
        below = rows[above] if above < len(rows) else [""]
        if sum(squashed(cell) in _UNIT_NAMES for cell in below if cell) > 1 and not any(map(looks_numeric, below)):
            return [_with_unit(name, unit) for name, unit in zip(header, below, strict=True)], above + 1
        return header, above

    return find


def _with_unit(heading: str, unit: str) -> str:
    """The heading with the unit from the row below it, unless the heading has it already or names a text column."""
    spelling = SPELLINGS.get(squashed(heading))
    needs_no_unit = spelling is not None and (
        spelling.field in ("name", "kind") or squashed(heading).endswith(squashed(unit))
    )
    return heading if needs_no_unit else f"{heading} ({unit})"


def recognised(table: Table, chosen: Mapping[str, str], decimal: str | None, notes: list[str]) -> FleetColumns:
    """`chosen` maps headings to what they should be read as, or to `ignore`."""
    sample = Candidates(table, (), decimal)
    meanings = {table.column(name): meaning for name, meaning in chosen.items()}
    dialect = dialect_of(sample, notes)
    spellings = _spellings(table, meanings, dialect)
    columns = _columns(table, spellings)
    for warmth in ("warm", "cold"):
        # RTS-GMLC's heading gives both how long after a stop the unit is that warm, and the time it takes to start.
        lag = columns.numbers.get(f"{warmth}_after_h")
        if lag and lag.position not in meanings and squashed(table.header[lag.position]).startswith("starttime"):
            columns.numbers.setdefault(f"{warmth}_start_time_h", lag)
    used = {columns.name, *columns.kinds, *(column.position for column in columns.numbers.values())}
    ignored = [k for k, name in enumerate(table.header) if name and k not in used and k not in meanings]
    _refuse_near_misses(sample, [k for k in ignored if k not in dialect and k not in spellings], columns.numbers)
    for field, column in columns.numbers.items():
        if column.position not in meanings and column.position not in dialect:
            _refuse_unmarked_shares(sample, field, column, columns.numbers)
    if "efficiency" in columns.numbers and "fuel_price" in columns.numbers:
        _refuse_bare_fuel_price(table, columns.numbers["fuel_price"])
    notes += _column_notes(table, columns, ignored)
    return columns


def _spellings(table: Table, meanings: Mapping[int, str], dialect: Mapping[int, str]) -> dict[int, Spelling]:
    """What the user says comes first, then the tool whose table it is, then the heading itself."""
    spellings = {}
    for position, heading in enumerate(table.header):
        if position in meanings:
            spelling = _as_told(table, position, meanings[position])
        elif position in dialect:
            spelling = MEANINGS.get(squashed(dialect[position]))
        else:
            spelling = SPELLINGS.get(squashed(heading))
        if spelling:
            spellings[position] = spelling
    if _OWN_COSTS & {spelling.field for spelling in spellings.values()}:
        return {k: each for k, each in spellings.items() if each.field != "efficiency" or k in meanings}
    return spellings


def _as_told(table: Table, position: int, meaning: str) -> Spelling | None:
    """If the user names only a field, the heading's own unit still holds."""
    if meaning == "ignore":
        return None
    if (spelling := MEANINGS.get(squashed(meaning))) is None:
        raise table.error(f"{meaning!r} is no field of a fleet{nearest_or_all(meaning, list(FIELDS))}")
    heading = table.header[position]
    if has_unknown_unit(heading) or is_a_multiple(heading):
        raise table.error(f"the unit of {heading!r} is not known; convert the column to plain units, such as MW")
    if meaning.casefold() in FIELDS or not spelling.unit_name:
        if unit := unit_in(heading, spelling.field):
            return Spelling(-1, spelling.field, unit)
        if spelling.field.startswith("ramp") and re.search(r"(?i)([mk]w|%)\s*/", heading):
            raise table.error(f"the unit of {heading!r} is not known; convert it to MW/h or MW/min, in the heading too")
    return spelling._replace(rank=-1)


def _columns(table: Table, spellings: Mapping[int, Spelling]) -> FleetColumns:
    def by_rank(field: str) -> list[int]:
        return sorted((k for k in spellings if spellings[k].field == field), key=lambda k: spellings[k].rank)

    numbers: dict[str, Column] = {}
    for position, (_, field, unit_name) in spellings.items():
        if field in numbers:
            first, second = table.header[numbers[field].position], table.header[position]
            raise table.error(
                f"the columns {listing([first, second])} both give {field}; "
                f"drop one with {_hint(second, 'ignore')} or {_hint(first, 'ignore')}"
            )
        if field not in ("name", "kind"):
            numbers[field] = Column(position, FIELDS[field][0][unit_name], unit_name)
    first_cell = table.cells[0].iloc[0]
    is_index = not table.header[0] and first_cell and not looks_numeric(first_cell)  # as pandas writes the names
    return FleetColumns(numbers, next(iter(by_rank("name")), 0 if is_index else None), by_rank("kind"))


def _hint(heading: str, meaning: str) -> str:
    return option_hint("--fleet-column", f"{heading}={meaning}")


def _column_notes(table: Table, columns: FleetColumns, ignored: list[int]) -> list[AccountNote]:
    """Tell the user how the headings were understood."""
    fields = [] if columns.name is None else [("name", columns.name)]
    fields += [("kind", k) for k in columns.kinds] + [(key, each.position) for key, each in columns.numbers.items()]
    read = [
        field if squashed(table.header[k]) == squashed(field) else f"{table.header[k]!r} as {field}"
        for field, k in fields
    ]
    notes = [AccountNote("used", f"Fleet columns: read {', '.join(read)}.")]
    if ignored:
        notes.append(AccountNote("ignored", f"Fleet columns ignored: {listing([table.header[k] for k in ignored])}."))
    units: dict[str, list[str]] = {}
    for field, column in columns.numbers.items():
        if unit := _unit_to_tell(field, column, table.header[column.position]):
            units.setdefault(unit, []).append(table.header[column.position])
    if units:
        told = "; ".join(f"{listing(headings)} as {unit}" for unit, headings in units.items())
        notes.append(AccountNote("units", f"Fleet columns taken: {told} (see --fleet-column)."))
    return notes


def _unit_to_tell(field: str, column: Column, heading: str) -> str | None:
    """A unit that was assumed, or that changes the numbers."""
    if column.unit.is_share:
        step = " a minute" if "min" in column.unit_name else " an hour" if field.startswith("ramp") else ""
        if field.startswith(("start_heat", "startup_cost", "cold_start", "shutdown_cost")):
            return "for each MW of capacity"
        return f"{'percentages' if column.unit_name.startswith('pct') else 'shares'} of capacity{step}"
    if column.unit_name or squashed(heading) == squashed(field):
        return None
    units = (("_mw_h", "MW an hour"), ("_mw", "MW"), ("_h", "hours"), ("marginal_cost", "per MWh"))
    return next((unit for ending, unit in units if field.endswith(ending)), None)


def _refuse_near_misses(sample: Candidates, ignored: list[int], columns: Mapping[str, Column]) -> None:
    """Refuse an ignored heading that is close to a field that no other column gives.

    Otherwise a misspelt heading, or an unknown unit, would silently drop a cost or a constraint.
    """
    for position in ignored:
        heading = sample.table.header[position]
        close = get_close_matches(squashed(heading), SPELLINGS, n=1, cutoff=0.85)
        field = SPELLINGS[close[0]].field if close else STEMS.get(squashed(re.split(r"[(\[]", heading)[0]))
        if field == "marginal_cost" and re.search(r"\b(v?om|o m)\b", sample.words[position]):
            field = "vom"
        if (
            not field
            or field in columns
            or field in ("kind", "name", "efficiency", "co2_t_mwh", *OF_PLANTS)
            or field[-1].isdigit()
        ):
            continue
        meaning = field
        if not unit_in(heading, field) and _looks_like_shares(sample, field, position, columns):
            meaning = _as_shares(field)[0]
        raise sample.table.error(
            f"the column {heading!r} is not known; did you mean {field!r}? "
            f"Settle it with {_hint(heading, meaning)} or {_hint(heading, 'ignore')}"
        )


def _refuse_unmarked_shares(sample: Candidates, field: str, column: Column, columns: Mapping[str, Column]) -> None:
    heading = sample.table.header[column.position]
    is_unmarked = not column.unit_name and squashed(heading) != squashed(field)
    is_percentage = column.unit_name == "pct" and field == "min_mw"
    if (is_unmarked or is_percentage) and _looks_like_shares(sample, field, column.position, columns):
        shares = " or ".join(_hint(heading, meaning) for meaning in _as_shares(field))
        raise sample.table.error(
            f"{heading!r} is never above 1, so it looks like shares of capacity. If it is, give {shares}. "
            f"If not, give {_hint(heading, field)}"
        )


def _refuse_bare_fuel_price(table: Table, column: Column) -> None:
    """Beside a heat rate it is per MMBtu. Beside an efficiency, nothing says."""
    if not column.unit_name:
        heading = table.header[column.position]
        hints = " or ".join(_hint(heading, f"fuel_price_{unit}") for unit in ("mwh", "gj", "mmbtu"))
        raise table.error(f"{heading!r} may be per MWh of fuel, per GJ or per MMBtu; say which with {hints}")


def _looks_like_shares(sample: Candidates, field: str, position: int, columns: Mapping[str, Column]) -> bool:
    if not (field == "min_mw" or field.startswith("ramp")) or "max_mw" not in columns:
        return False
    values, capacities = np.nan_to_num(sample.values([position, columns["max_mw"].position]), nan=0).T
    return bool(0 < values.max() <= 1 and (values % 1).any() and capacities[values > 0].max() >= _LARGE_UNIT_MW)


def _as_shares(field: str) -> list[str]:
    stem = field.removesuffix("_h").removesuffix("_mw")
    return [f"{stem}_pu_h", f"{stem}_pu_min"] if field.startswith("ramp") else [f"{stem}_pu"]
