"""The numeric columns of a history, with a sample of their values, while it is decided which to read."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.tables.cells import Table, listing, option_hint
from ucsim.formats.tables.headings import words
from ucsim.formats.tables.numbers import BLANKS, Numbers, looks_numeric
from ucsim.formats.tables.power_units import in_mw

SAMPLED_ROWS = 1000


class Candidates:
    def __init__(self, table: Table, positions: Iterable[int], decimal: str | None) -> None:
        self.table = table
        # Evenly spaced rows could all be at night.
        rows = np.random.default_rng(0).permutation(len(table.cells))[:SAMPLED_ROWS]
        self._sample, self._decimal = table.cells.iloc[rows], decimal
        self.positions = [k for k in positions if is_numeric(table, k)]
        self.words = {k: words(name) for k, name in enumerate(table.header)}
        self.passed_over: dict[int, str] = {}
        """Why a column is not read, where its heading may not make that plain."""
        self.reasons: dict[tuple[int, ...], str] = {}
        """Why these columns were chosen, or added up."""

    def headings(self, columns: Iterable[int]) -> list[str]:
        return [self.table.header[k] for k in columns]

    def values(self, columns: Sequence[int]) -> Floats:
        """MW by [sampled row, column]. A faulty cell is NaN here; it is reported only if its column is read."""
        cells = self._sample[list(columns)].map(lambda cell: cell if looks_numeric(cell) else "")
        sample = replace(self.table, cells=cells)
        for decimal in (self._decimal, ".", ","):
            try:
                numbers = Numbers(sample, columns, decimal, [])
                return in_mw(np.column_stack([numbers.column(k, "mw") for k in columns]), self.headings(columns))[0]
            except InputError:
                continue
        return np.full(cells.shape, np.nan)

    def pass_over(self, columns: Iterable[int], kept: Sequence[int], reason: str) -> None:
        self.passed_over |= {k: reason for k in columns if k not in kept and k not in self.passed_over}

    def question(self, columns: Sequence[int], doubt: str, option: str) -> InputError:
        """The error that asks the user to choose among these."""
        headings = self.headings(columns)
        return self.table.error(
            f"it is not clear which of {listing(headings)} to read: {doubt}. {ask(option, headings)}"
        )


def ask(option: str, names: Sequence[str]) -> str:
    choices = " or ".join(option_hint(option, name) for name in names[:3])
    return f"Choose with {choices}{' or the like' if len(names) > 3 else ''}; repeat the option to add up several"


def is_numeric(table: Table, column: int) -> bool:
    cells = table.cells[column]
    sample = [cell for cell in cells.iloc[:: len(cells) // 200 + 1 | 1] if cell.lower() not in BLANKS]
    return 2 * sum(map(looks_numeric, sample)) > len(sample)
