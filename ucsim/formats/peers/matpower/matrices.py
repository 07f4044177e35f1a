"""The matrices of a MATPOWER case file. It is MATLAB code, of which only plain assignments are read."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError

_SIGN = re.compile(r"(?:^|[\r\n])[ \t]*mpc\.(bus|baseMVA)\s*=")
_ASSIGNMENT = re.compile(r"mpc\.([\w.]+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|'[^'\n]*'|[-+\d.eE]+)\s*;?")
_OUTSIDE_ASSIGNMENTS = re.compile(r"function\b.*|end;?|return;?")


class Matrix(NamedTuple):
    values: Floats
    lines: list[int]
    """Each row's line in the file."""
    remarks: list[str]
    """The comment on each row's line."""


class MatpowerFile(NamedTuple):
    matrices: dict[str, Matrix]
    texts: dict[str, list[str]]
    """Strings, and lists of them."""


def is_matpower_text(text: str) -> bool:
    return bool(_SIGN.search(text))


def read_matrices(path: Path, text: str) -> MatpowerFile:
    lines = [re.fullmatch(r"((?:'[^']*'|[^%#])*)[%#]?(.*)", line) for line in text.splitlines()]
    code, remarks = "\n".join(line[1] for line in lines if line), [line[2].strip() for line in lines if line]
    found = MatpowerFile({}, {})
    for match in _ASSIGNMENT.finditer(code):
        name, content = match.groups()
        if content[0] in "'{":
            found.texts[name] = re.findall(r"'([^']*)'", content)
        else:
            found.matrices[name] = _matrix(path, name, content, code.count("\n", 0, match.start(2)) + 1, remarks)
    rest = _ASSIGNMENT.sub(lambda match: "\n" * match[0].count("\n"), code)
    for number, line in enumerate(rest.split("\n"), 1):
        if line.strip() and not _OUTSIDE_ASSIGNMENTS.fullmatch(line.strip()):
            raise InputError(
                f"{path}, line {number}: {line.strip()[:40]!r} is code that could change the figures, or is cut short; "
                "load the case in MATPOWER and write it out with savecase"
            )
    return found


def _matrix(path: Path, name: str, content: str, first_line: int, remarks: list[str]) -> Matrix:
    rows, lines = [], []
    for number, line in enumerate(content.strip("[]").split("\n"), first_line):
        for row in filter(None, (part.replace(",", " ").split() for part in line.split(";"))):
            try:
                rows.append([float(cell) for cell in row])
            except ValueError as error:
                raise InputError(f"{path}, line {number}: in mpc.{name}, {error}") from None
            if len(row) != len(rows[0]) and name != "gencost":
                raise InputError(
                    f"{path}, line {number}: this row of mpc.{name} has {len(row)} values, and the first {len(rows[0])}"
                )
            lines.append(number)
    values = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for padded, numbers in zip(values, rows, strict=True):
        padded[: len(numbers)] = numbers
    return Matrix(values, lines, [remarks[number - 1] for number in lines])
