"""CSV files and workbooks as people save them, brought to one form: a header, and cells of text."""

import csv
import io
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ucsim.errors import CaseWarning, InputError, did_you_mean
from ucsim.formats.archives import GZIP_SIGNATURE, ZIP_SIGNATURE, zipped_files
from ucsim.formats.text import decoded, read_bytes
from ucsim.model.limits import MOST_COLUMNS

_WORKBOOK_SIGNATURES = (ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")
_DOCUMENTS = (".pdf", ".md", ".html", ".json", ".xml", ".docx", ".png", ".jpg")
_DELIMITERS = "\t;|,"
_TOP_ROWS = 200
# A line that starts with # is a comment, unless the # begins a spreadsheet error (#N/A, #DIV/0!) or a cell.
_COMMENT = re.compile(r"(?m)^#(?![A-Z/0]+[!?]|N/A|\d|[,;\t])[^\r\n]*")

HeaderFinder = Callable[[list[list[str]]], tuple[list[str], int] | None]
"""Takes the first non-empty rows. Returns the header and how many rows lie above the data, or None if it finds none."""


@dataclass(frozen=True)
class Table:
    source: str
    header: list[str]
    cells: pd.DataFrame
    """Columns count from 0. The index is the row's number in the file."""
    delimiter: str | None
    joined: Sequence[tuple[int, str]] = ()
    """If it is several files end to end: how many rows come before each, and its name."""
    header_row: int = 0
    comments: Sequence[int] = ()
    """The rows that were passed over as comments, though they have cells."""

    def error(self, problem: str, row: Any = None, column: int | None = None) -> InputError:
        place = self.source
        if row is not None:
            before, place = max((part for part in self.joined if part[0] < row), default=(0, place))
            place += f", row {row - before}"
        if column is not None:
            place += f", column {self.header[column]!r}"
        return InputError(f"{place}: {problem}")

    def column(self, name: str) -> int:
        found = [index for index, heading in enumerate(self.header) if heading.casefold() == name.strip().casefold()]
        if len(found) != 1:
            raise self.error(f"{len(found) or 'no'} columns are named {name!r}{nearest_or_all(name, self.header)}")
        return found[0]


def columns_by_key(table: Table, keys: Mapping[str, str], notes: list[str]) -> dict[str, int]:
    """`keys` are by squashed heading. Other columns get a note."""
    columns: dict[str, int] = {}
    for k, heading in enumerate(table.header):
        if (key := keys.get(squashed(heading))) and columns.setdefault(key, k) != k:
            raise table.error(f"two columns give {key}; keep one")
    if ignored := [heading for k, heading in enumerate(table.header) if heading and k not in columns.values()]:
        known = ", ".join(dict.fromkeys(keys.values()))
        notes.append(f"{table.source}: columns ignored: {listing(ignored)}. Those that are read are {known}.")
    return columns


def nearest_or_all(name: str, known: Sequence[str]) -> str:
    """The end of an error message: the closest known name, or a list of them if none is close."""
    return did_you_mean(name, known, otherwise=f"there are {listing(known)}")


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def option_hint(option: str, value: str) -> str:
    """An option as it can be pasted into a shell."""
    quoted = shlex.quote(value) if re.search(r'["$`!\\]', value) else f'"{value}"'
    return f"{option}{'=' if value.startswith('-') else ' '}{quoted}"


def squashed(name: str) -> str:
    """A heading without its case, spaces, punctuation or currency."""
    words = re.findall(r"[^\W_]+", name.casefold().replace("%", " pct ").replace("¢", " cents "))
    return "".join(word for word in words if word not in ("per", "in", "usd", "eur", "gbp"))


def read_table(
    path: Path,
    find_header: HeaderFinder,
    wanted: str,
    sheet: str | None = None,
    sheet_option: str = "--sheet",
    most_columns: int = MOST_COLUMNS,
    *,
    may_be_empty: bool = False,
) -> Table:
    """Read a CSV file, the one sheet of a workbook in which `find_header` finds a header, or a zip archive of them.

    `wanted` describes the expected columns, for the message when no header is found.
    """

    def table_in(data: bytes, file: Path) -> Table | None:
        tables = _tables(file, data, find_header, sheet, most_columns)
        if len(tables) > 1:
            raise InputError(
                f"{file}: the sheets {listing(list(tables))} each hold a table; choose one with {sheet_option}"
            )
        table = _trimmed(*tables.values()) if tables else None
        if table and table.cells.empty and not may_be_empty:
            raise table.error("there are no rows under the header")
        return table

    data = read_bytes(path)
    files = zipped_files(data, path) if data.startswith(ZIP_SIGNATURE) else None
    table = table_in(data, path) if files is None else _joined(path, files, table_in)
    if table is None:
        raise InputError(f"{path}: found no table with {wanted}")
    return table


def _tables(
    path: Path, data: bytes, find_header: HeaderFinder, sheet: str | None, most_columns: int
) -> dict[str, Table]:
    """By the name of the sheet, which is "" in a CSV file."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        grids, delimiter, comments = _read_sheets(path, data, sheet), None, []
    else:
        text = decoded(data, path)
        grid, delimiter = _read_delimited(path, _COMMENT.sub("", text) if "#" in text else text, most_columns)
        lines = enumerate(text.splitlines(), 1) if "#" in text else ()
        grids, comments = {"": grid}, [row for row, line in lines if _COMMENT.match(line) and delimiter in line]
    tables = {}
    for name, grid in grids.items():
        grid.index += 1
        grid = grid[(grid != "").any(axis=1)]
        if found := find_header(grid.head(_TOP_ROWS).to_numpy().tolist()):
            source = f"{path}, sheet {name!r}" if name else str(path)
            header, rows_above = found
            tables[name] = Table(
                source, header, grid.iloc[rows_above:], delimiter, (), grid.index[:rows_above].max(), comments
            )
    return tables


def _joined(path: Path, files: dict[str, bytes], table_in: Callable[[bytes, Path], Table | None]) -> Table | None:
    """The tables of an archive, end to end."""
    tables, others = [], []
    for name, data in files.items():
        file = path / name.lstrip("/")
        if data.startswith(GZIP_SIGNATURE) or (data.startswith(ZIP_SIGNATURE) and zipped_files(data, file) is not None):
            raise InputError(f"{file}: an archive within an archive; unpack it first")
        if Path(name).suffix.lower() not in _DOCUMENTS and (table := table_in(data, file)):
            tables.append(table)
        else:
            others.append(name)
    if not tables:
        return None
    if others:
        warnings.warn(f"{path}: passed over, as they hold no such table: {listing(others)}", CaseWarning, stacklevel=2)
    first = tables[0]
    for table in tables:
        if table.header != first.header:
            raise InputError(f"{first.source} and {table.source} have different columns; unpack the one that you need")
    before = np.cumsum([0, *(table.cells.index[-1] for table in tables[:-1])]).tolist()
    parts = list(zip(before, tables, strict=True))
    return replace(
        first,
        source=f"{path} ({len(tables)} tables, joined)" if len(tables) > 1 else first.source,
        cells=pd.concat([table.cells.set_axis(table.cells.index + rows) for rows, table in parts]),
        joined=[(rows, table.source) for rows, table in parts],
    )


def _trimmed(table: Table) -> Table:
    """Drop repeats of the header (as in files joined end to end) and the columns past the last heading."""
    width = max(index + 1 for index, name in enumerate(table.header) if name)
    cells = table.cells[(table.cells.to_numpy() != np.array(table.header, dtype=object)).any(axis=1)]
    long_rows = cells.index[(cells.iloc[:, width:] != "").any(axis=1)]
    if len(long_rows):
        raise table.error("it has more cells than the header; a number or name with a comma needs quotes", long_rows[0])
    return replace(table, header=table.header[:width], cells=cells.iloc[:, :width])


def _read_delimited(path: Path, text: str, most_columns: int) -> tuple[pd.DataFrame, str]:
    """The cells of a CSV text, and the delimiter that was detected."""
    lines = [line for line in text[: 2**22].splitlines()[:_TOP_ROWS] if line.strip()]
    try:
        delimiter, most_cells = _detect_delimiter(lines)
        width = most_cells + 1
        if width > max(most_columns, MOST_COLUMNS):
            raise InputError(f"{path}: {width - 1:,} columns are too many; keep only those that are needed")
        grid = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
        )
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path}: not a table of rows and columns: {str(error).rpartition('error: ')[2].strip()}"
        ) from None
    return grid.map(str.strip).astype(object), delimiter


def _detect_delimiter(lines: list[str]) -> tuple[str, int]:
    """The delimiter that gives the most lines the same number of cells, and the most cells that it gives a line.

    In a tie the comma loses, since it may be a decimal mark. Lines of bare numbers are split at spaces.
    """
    widths = {mark: [len(row) for row in csv.reader(lines, delimiter=mark)] for mark in _DELIMITERS}
    delimiter = max(widths, key=lambda mark: max(Counter(n for n in widths[mark] if n > 1).values(), default=0))
    most_cells = max(widths[delimiter], default=0)
    if most_cells < 2 and not re.search(r"[^\d\s.eE+-]", "".join(lines)):
        return " ", max((len(line.split()) for line in lines), default=0)
    return delimiter, most_cells


def _read_sheets(path: Path, data: bytes, sheet: str | None) -> dict[str, pd.DataFrame]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            name for name in book.sheet_names if sheet is None or name.strip().casefold() == sheet.strip().casefold()
        ]
        if not names:
            raise InputError(f"{path}: there is no sheet {sheet!r}{nearest_or_all(str(sheet), book.sheet_names)}")
        return {
            name: pd.DataFrame(
                [[_as_text(cell) for cell in row] for row in book.get_sheet_by_name(name).to_python(False)],
                dtype=object,
            )
            for name in names
        }
    except CalamineError as error:
        raise InputError(f"{path}: not a workbook that can be read ({error}); save it as .xlsx or CSV") from None


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        # Write 1.234 as 1.2340, so that its point cannot later be taken for a thousands mark.
        text = f"{cell:.15g}"
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
