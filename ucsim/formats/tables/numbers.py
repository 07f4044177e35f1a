"""Numbers in a table's cells, whichever way they mark decimals and thousands."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.tables.cells import Table

BLANKS = frozenset(("", "-", "--", "–", "—", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "n/e"))
BLANKS |= {"nd", "n.d.", "n/d", "k.a."}  # French, Spanish and German
_TO_ASCII = str.maketrans(
    dict(zip("−－０１２３４５６７８９．，", "--0123456789.,", strict=True)) | dict.fromkeys("$€£'’ \u00a0\u202f\u2009")
)
_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_LARGEST = 1e15
DECIMAL_REMEDY = "save the file with decimal points and no thousands marks"


def looks_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?([kmg]wh?)?", cell.translate(_TO_ASCII).lower()))


class Numbers:
    """Reads some columns of a table. They share one decimal mark, so any of them can settle it for the rest."""

    def __init__(
        self,
        table: Table,
        columns: Iterable[int],
        decimal: str | None,
        notes: list[str],
        remedy: str = "settle it with --decimal",
        largest: float = _LARGEST,
    ) -> None:
        self._table, self._remedy, self._largest = table, remedy, largest
        self._decimal = decimal or self._decimal_mark(list(columns), notes)
        point, group = re.escape(self._decimal), re.escape(_OTHER_MARK[self._decimal])
        self._form = re.compile(
            rf"[-+]?((\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})({point}\d*)?|{point}\d+)(e[-+]?\d+)?"
        )
        self._to_python = str.maketrans({_OTHER_MARK[self._decimal]: None, self._decimal: "."})

    def column(self, column: int, unit: str = "", words: dict[str, float] | None = None) -> Floats:
        """NaN where blank. A cell may repeat its column's `unit`, or be one of the `words`."""
        known = dict.fromkeys(BLANKS, np.nan) | (words or {})
        cells = self._table.cells[column]

        if self._decimal == "." and not re.search(r"[^0-9.\n-]", "\n".join(cells)):
            with suppress(ValueError):
                # A fast path for plain digits, which is what long histories nearly always hold.
                plain = cells.to_numpy().astype(float)
                if np.abs(plain).max() <= self._largest:
                    return plain

        def read(row: int, cell: str) -> float:
            text = cell.translate(_TO_ASCII).lower()
            if text in known:
                return known[text]
            text = text.removesuffix(unit)
            if self._form.fullmatch(text):
                value = float(text.translate(self._to_python))
                if abs(value) <= self._largest:
                    return value
            hint = (
                f" with a decimal {_MARK_NAMES[self._decimal]}; {self._remedy}"
                if _OTHER_MARK[self._decimal] in text
                else ""
            )
            raise self._table.error(f"{cell[:40]!r} is not a usable number{hint}", row, column)

        return np.fromiter(map(read, cells.index, cells), float, len(cells))

    def _decimal_mark(self, columns: list[int], notes: list[str]) -> str:
        """Infer the decimal mark from the first column that shows which it is. "1,234" alone does not."""
        table = self._table
        ambiguous: dict[str, tuple[str, int]] = {}
        for column in columns:
            text = "\n".join(table.cells[column]).translate(_TO_ASCII)
            for mark, other in _OTHER_MARK.items():
                if mark not in text:
                    continue
                escaped = re.escape(mark)
                # A mark that occurs twice in one number separates thousands.
                if re.search(rf"\d{escaped}\d{{2,3}}{escaped}\d{{3}}(?!\d)", text):
                    return other
                # A thousands mark has three digits after it, and one to three before it that do not start with 0.
                # A mark that breaks this rule, or that follows the other mark, is the decimal one.
                if re.search(
                    rf"{escaped}(\d{{1,2}}|\d{{4,}})(?![\d.,])|(\d{{4}}|(?<![\d.,])0|{re.escape(other)}\d{{3}}){escaped}\d",
                    text,
                ):
                    return mark
                if found := re.search(rf"\d+{escaped}\d{{3}}", text):
                    ambiguous[mark] = (found[0], column)
        if ambiguous and (table.delimiter != "," or len(ambiguous) > 1):
            example, column = next(iter(ambiguous.values()))
            raise table.error(
                f"the mark in {example!r} may be for decimals or thousands; {self._remedy}", column=column
            )
        if "," in ambiguous:
            notes.append(
                f"{table.source}: the comma in {ambiguous[','][0]!r} is taken to mark thousands (see --decimal)."
            )
        return "."
