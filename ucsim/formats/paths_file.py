"""Demand paths: a CSV with no header, a row an episode, a demand state (from 0) a period."""

import csv
import re
from pathlib import Path

import numpy as np

from ucsim.formats.text import read_text
from ucsim.model.arrays import Ints
from ucsim.model.errors import InputError

_WHOLE_NUMBER = re.compile(r"[0-9]{1,9}([.,]0*)?")


def read_paths(path: Path, periods: int, states: int) -> Ints:
    text = read_text(path)
    delimiter = next((mark for mark in ";\t|," if mark in text), " ")
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.lower().startswith(("sep=", "#")):
            continue
        try:
            cells = [
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(_states(cells, periods, states, f"{path}, line {number}"))
    if not rows:
        raise InputError(f"{path}: no paths in the file")
    return np.array(rows, dtype=np.int64)


def _states(cells: list[str], periods: int, states: int, place: str) -> list[int]:
    row = []
    for column, cell in enumerate(cells, 1):
        state = int(re.split("[.,]", cell)[0]) if _WHOLE_NUMBER.fullmatch(cell) else states
        if state >= states:
            raise InputError(
                f"{place}, column {column}: {cell[:40]!r} is not a demand state from 0 to {states - 1} "
                "(the file has no header)"
            )
        row.append(state)
    if len(row) != periods:
        raise InputError(f"{place}: {len(row)} states, but the case has {periods} periods")
    return row
