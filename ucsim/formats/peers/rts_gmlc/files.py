"""Finding RTS-GMLC's files, and reading its small tables a row at a time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from pathlib import Path

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.tables.cells import HeaderFinder, Table, nearest_or_all, read_table, squashed
from ucsim.formats.tables.numbers import DECIMAL_REMEDY, Numbers


def find(folder: Path, relative: str) -> Path | None:
    """The file or folder at a relative path, in any letter case: the published pointers differ from their files."""
    path = folder
    for part in filter(None, relative.replace("\\", "/").split("/")):
        try:
            if (path / part).exists():
                path = path.resolve().parent if part == ".." else path / part
                continue
            matches = sorted(entry for entry in path.iterdir() if entry.name.casefold() == part.casefold())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if len(matches) > 1:
            raise InputError(f"{path}: {part!r} may mean {matches[0].name!r} or {matches[1].name!r}; remove one")
        if not matches:
            return None
        path = matches[0]
    return path


def source_data(folder: Path) -> Path:
    """The folder that holds gen.csv, from itself, RTS_Data or the repository."""
    for relative in ("gen.csv", "SourceData/gen.csv", "RTS_Data/SourceData/gen.csv"):
        if found := find(folder, relative):
            return found.parent
    raise InputError(f"{folder}: not an RTS-GMLC folder: there is no gen.csv in it, SourceData or RTS_Data/SourceData")


def heading_key(heading: str) -> str:
    """RTS-GMLC's files write MBTU where its own description writes MMBTU. Both mean a million Btu."""
    return squashed(heading).replace("mmbtu", "mbtu")


def as_name(cell: str) -> str:
    """Buses and areas are named by whole numbers, which a spreadsheet may save as 101.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def header_with(heading: str) -> HeaderFinder:
    def find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
        headers = ((row, k + 1) for k, row in enumerate(rows) if heading_key(heading) in map(heading_key, row))
        return next(headers, None)

    return find_header


class Sheet:
    """One of the tables in SourceData. The column `key` must be there, and is how the header is found."""

    def __init__(self, folder: Path, name: str, key: str, numeric: Sequence[str], notes: list[str]) -> None:
        path = find(folder, name)
        if path is None:
            raise InputError(f"{folder}: {name} is missing")
        self.table: Table = read_table(path, header_with(key), f"a column {key!r}", may_be_empty=True)
        self._keys = [heading_key(heading) for heading in self.table.header]
        columns = {heading: self.position(heading) for heading in numeric if self.has(heading)}
        numbers = Numbers(self.table, columns.values(), None, notes, DECIMAL_REMEDY)
        self.numbers: dict[str, Floats] = {heading: numbers.column(column) for heading, column in columns.items()}

    def has(self, heading: str) -> bool:
        return heading_key(heading) in self._keys

    def position(self, heading: str) -> int:
        count = self._keys.count(heading_key(heading))
        if count != 1:
            advice = "" if count else nearest_or_all(heading, self.table.header)
            raise self.table.error(f"{count or 'no'} columns are named {heading!r}{advice}")
        return self._keys.index(heading_key(heading))

    def rows(self) -> list["Row"]:
        return [Row(self, index) for index in range(len(self.table.cells))]

    def named_rows(self, heading: str) -> dict[str, "Row"]:
        """By their names in this column, each of which may be used once."""
        named: dict[str, Row] = {}
        for row in self.rows():
            name = row.text(heading)
            if named.setdefault(name, row) is not row:
                raise row.error(f"the name {name!r} is also in row {named[name].line}")
        return named


@dataclass(frozen=True)
class Row:
    sheet: Sheet
    index: int

    @property
    def line(self) -> int:
        """Its number in the file."""
        return int(self.sheet.table.cells.index[self.index])

    @property
    def place(self) -> str:
        return f"{self.sheet.table.source}, row {self.line}"

    def error(self, problem: str, heading: str | None = None) -> InputError:
        return self.sheet.table.error(problem, self.line, self.sheet.position(heading) if heading else None)

    def text(self, heading: str) -> str:
        text = str(self.sheet.table.cells.iat[self.index, self.sheet.position(heading)])
        if not text:
            raise self.error("it is blank", heading)
        return as_name(text)

    def optional(self, heading: str) -> float | None:
        """A number of 0 or more; None if the cell is blank or there is no such column."""
        if heading not in self.sheet.numbers or isnan(value := float(self.sheet.numbers[heading][self.index])):
            return None
        if value < 0:
            raise self.error(f"{value:g} is below zero", heading)
        return value

    def signed(self, heading: str, blank: float | None = None) -> float:
        """A number that may be below zero. A blank cell is refused, unless it is given a value."""
        self.sheet.position(heading)  # raises if there is no such column
        if not isnan(value := float(self.sheet.numbers[heading][self.index])):
            return value
        if blank is None:
            raise self.error("a number is needed", heading)
        return blank

    def number(self, heading: str) -> float:
        value = self.optional(heading)
        if value is None:
            raise self.error("a number is needed", heading)
        return value
