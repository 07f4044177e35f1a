"""CSV files with no header, a row for each episode or scenario and a column for each period."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ucsim.formats.text import read_text
from ucsim.model.arrays import Floats, Ints
from ucsim.model.errors import InputError

_WHOLE_NUMBER = re.compile(r"([0-9]{1,9})([.,]0*)?")
_DECIMAL = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")
_MAYBE_GROUPED = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")


def read_paths(path: Path, periods: int, states: int) -> Ints:
    """Demand states, from 0."""
    values = []
    for place, cell in _cells(path, periods, "states"):
        if not (match := _WHOLE_NUMBER.fullmatch(cell)) or int(match[1]) >= states:
            raise InputError(
                f"{place}: {cell[:40]!r} is not a demand state from 0 to {states - 1} (the file has no header)"
            )
        values.append(int(match[1]))
    return np.array(values, dtype=np.int64).reshape(-1, periods)


def read_demands(path: Path, periods: int) -> Floats:
    """MW."""
    cells = list(_cells(path, periods, "values"))
    for place, cell in cells:
        if not _DECIMAL.fullmatch(cell):
            raise InputError(f"{place}: {cell[:40]!r} is not a plain number of MW (the file has no header)")
    with_commas = [(place, cell) for place, cell in cells if "," in cell]
    if with_commas and all(_MAYBE_GROUPED.fullmatch(cell) for _, cell in with_commas):
        raise InputError(
            "{}: the comma in {!r} may mark thousands or decimals; write plain numbers".format(*with_commas[0])
        )
    return np.array([float(cell.replace(",", ".")) for _, cell in cells]).reshape(-1, periods)


def _cells(path: Path, periods: int, what: str) -> Iterator[tuple[str, str]]:
    text, rows = read_text(path), 0
    delimiter = next((mark for mark in ";\t|," if mark in text), " ")
    for number, line in enumerate(text.splitlines(), 1):
        if line.lower().startswith(("sep=", "#")):
            continue
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        yield from ((f"{path}, line {number}, column {column}", cell) for column, cell in enumerate(cells, 1))
        if cells and len(cells) != periods:
            raise InputError(f"{path}, line {number}: {len(cells)} {what}, but the case has {periods} periods")
        rows += bool(cells)
    if not rows:
        raise InputError(f"{path}: the file has no rows")
