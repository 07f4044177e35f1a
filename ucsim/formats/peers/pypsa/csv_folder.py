"""The tables of a PyPSA network from its folder of CSV files, which people also edit in spreadsheets."""

import re
from collections import Counter
from collections.abc import Iterable
from math import inf
from pathlib import Path
from typing import Any

from ucsim.errors import InputError
from ucsim.formats.peers.pypsa.attributes import COMPONENTS, IDLE_LISTS, REFUSED_LISTS, TEXT
from ucsim.formats.peers.pypsa.tables import NOT_DETERMINISTIC, PypsaTables, is_idle
from ucsim.formats.tables.cells import Table, read_table
from ucsim.formats.tables.numbers import DECIMAL_REMEDY, Numbers, looks_numeric

_LISTS = {*COMPONENTS, *REFUSED_LISTS, *IDLE_LISTS}
_OF_NETWORK = {"network", "snapshots", "investment_periods", "scenarios"}
_WEIGHTINGS = ("objective", "stores", "generators", "weightings")
_INDEX = "snapshot"
_MOST_COLUMNS = 1_000_000  # a series has one for each component
_WORDS = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), 0.0),
    **dict.fromkeys(("inf", "infinity"), inf),
    **dict.fromkeys(("-inf", "-infinity"), -inf),
}


def read_csv_folder(folder: Path) -> PypsaTables:
    tables = PypsaTables()
    files = _files(folder, tables.strangers)
    if not {"buses", "generators"} <= files.keys():
        raise InputError(
            f"{folder}: cannot be read as a case: it is a folder, and lacks the buses.csv or generators.csv that "
            "PyPSA's have. For RTS-GMLC's folder, see `ucsim import`"
        )
    periods = (
        _records(_table(files["investment_periods"]), ["period", "objective"]) if "investment_periods" in files else []
    )
    if "scenarios" in files or len(periods) > 1:
        raise InputError(f"{folder}, a case of PyPSA: {NOT_DETERMINISTIC}")
    tables.investment_period = periods[0] if periods else {}
    if "network" in files:
        tables.network = next(iter(_records(_table(files["network"]), ["_multi_invest"])), {})
    labels: list[list[str]] = []
    if "snapshots" in files:
        table = _table(files["snapshots"])
        rows = _records(table, _WEIGHTINGS)
        tables.snapshots = {key: [row[key] for row in rows] for key in _keys(table)}
        tables.periods, labels = len(rows), table.cells.to_numpy().T.tolist()
    for kind in (_LISTS - IDLE_LISTS.keys()) & files.keys():
        tables.components[kind] = _components(_table(files[kind]), kind)
    for stem, file in files.items():
        kind, _, attribute = stem.partition("-")
        if stem.endswith("-pw"):
            tables.piecewise.append(stem)
        elif attribute and not is_idle(kind, attribute):
            tables.add_series(file, kind, attribute, _series(_table(file), tables, kind, labels))
    return tables


def _files(folder: Path, strangers: list[str]) -> dict[str, Path]:
    """PyPSA's tables by name, whatever their case and their ending. Other CSV files are added to `strangers`."""
    try:
        paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~"))]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    files: dict[str, Path] = {}
    for path in paths:
        stem, _, ending = path.name.casefold().partition(".")
        is_table = stem.partition("-")[0] in _LISTS or stem in _OF_NETWORK
        if is_table and ending not in ("nc", "h5", "json") and not path.is_dir():
            if files.setdefault(stem, path) != path:
                raise InputError(f"{folder}: {files[stem].name} and {path.name} are both the table {stem}; remove one")
        elif ending.endswith(("csv", "csv.gz")):
            strangers.append(path.name)
    return files


def _table(file: Path) -> Table:
    table = read_table(file, _find_header, "a header", most_columns=_MOST_COLUMNS, may_be_empty=True)
    for row in table.comments:
        if row > table.header_row:
            raise table.error(
                "PyPSA has no comments, so this may be a component; put its name in quotes, or remove it", row
            )
    return table


def _find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    """It may lie below a title, which has only a first cell."""
    headers = (k for k, row in enumerate(rows) if any(row[1:]) or row[0].casefold() == "name")
    if not rows:
        return None
    first = next(headers, 0)
    header = list(rows[first])
    if header[0] and "" in header and all(row[header.index("")] for row in rows[first + 1 :]) and rows[first + 1 :]:
        header[header.index("")] = _INDEX  # pandas gives it no heading, and it may have been moved
    return header, first + 1


def _keys(table: Table) -> list[str]:
    keys = [re.sub(r"\s+", "_", heading.casefold()) for heading in table.header]
    _refuse_repeats(table, (key for key in keys if key not in ("", _INDEX)))
    return keys


def _records(table: Table, numeric: Iterable[str]) -> list[dict[str, Any]]:
    """Each row by heading. Blank text is None."""
    keys, numeric = _keys(table), set(numeric)
    numbers = _numbers(table, [k for k, key in enumerate(keys) if key in numeric])
    columns: list[list[Any]] = [numbers.get(k) or [cell or None for cell in table.cells[k]] for k in range(len(keys))]
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _numbers(table: Table, columns: list[int]) -> dict[int, list[float]]:
    if table.cells.empty:
        return {}
    numbers = Numbers(table, columns, None, [], DECIMAL_REMEDY, largest=inf)
    return {k: numbers.column(k, words=_WORDS).tolist() for k in columns}


def _components(table: Table, kind: str) -> dict[str, dict[str, Any]]:
    """A column of no class is kept as text, or as 0 or 1 where it holds a number."""
    attributes, keys = COMPONENTS.get(kind), _keys(table)
    numeric = {*attributes.read, *attributes.refused} - set(TEXT) if attributes else {"active"}
    key = "name" if "name" in keys else keys[0]
    records = _records(table, numeric - {key})
    for row, record in zip(table.cells.index, records, strict=True):
        if record[key] is None:
            raise table.error("it has no name", row)
        for other in record.keys() - (attributes.known if attributes else record.keys()) - {key}:
            if (cell := record[other]) and (looks_numeric(cell) or cell.casefold() in _WORDS):
                record[other] = float(_WORDS.get(cell.casefold(), bool(cell.strip("0.,"))) != 0)
    _refuse_repeats(table, (record[key] for record in records))
    return {record[key]: {k: value for k, value in record.items() if k not in (key, "", _INDEX)} for record in records}


def _series(table: Table, tables: PypsaTables, kind: str, labels: list[list[str]]) -> dict[str, list[float]]:
    """Old versions label the rows by snapshot, and new ones by position. A name may be in another letter case."""
    known, header = tables.components.get(kind, {}), table.header
    index = header.index(_INDEX) if _INDEX in header and _INDEX not in known else 0
    cased = Counter(map(str.casefold, known))
    spelt = {name.casefold(): name for name in known if cased[name.casefold()] == 1}
    names = {
        k: name if name in known else spelt.get(name.casefold(), name) for k, name in enumerate(header) if k != index
    }
    _refuse_repeats(table, names.values())
    for k in [k for k, name in names.items() if name not in known and not any(map(looks_numeric, table.cells[k]))]:
        tables.remarks.append(names.pop(k))
    if not names:
        raise table.error("it has no column of numbers beside that of the snapshots")
    if len(table.cells) != tables.periods:
        raise table.error(f"it has {len(table.cells)} rows, but there are {tables.periods} snapshots")
    named = table.cells[index].tolist()
    if any(named != each and sorted(named) == sorted(each) for each in labels):
        raise table.error("its rows are not in the order of the snapshots")
    return {names[k]: values for k, values in _numbers(table, list(names)).items()}


def _refuse_repeats(table: Table, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise table.error(f"{name!r} appears twice")
