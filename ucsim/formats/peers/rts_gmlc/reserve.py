"""RTS-GMLC's reserve products as one requirement for spinning reserve."""

from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
from ucsim.formats.peers.rts_gmlc.files import Row, Sheet, find
from ucsim.formats.peers.rts_gmlc.pointers import REQUIREMENT, Pointers
from ucsim.formats.tables.cells import listing, squashed

PRODUCT, FIXED_MW = "Reserve Product", "Requirement (MW)"


def has_reserve(source: Path, pointers: Pointers) -> bool:
    return bool(find(source, "reserves.csv") or pointers.objects(REQUIREMENT))


def read_reserve(source: Path, pointers: Pointers, span: range, notes: list[str]) -> Floats | None:
    """MW for each hour of the span, summed over the spinning products. None if there is no such product.

    The day-ahead series are used, since a real-time requirement follows the real load and so would give it away.
    """
    rows: dict[str, Row] = {}
    if find(source, "reserves.csv"):
        rows = Sheet(source, "reserves.csv", PRODUCT, [FIXED_MW], notes).named_rows(PRODUCT)
    with_series = pointers.objects(REQUIREMENT)
    products = list(dict.fromkeys([*rows, *with_series]))
    spinning = [name for name in products if _is_spinning_up(name, rows.get(name))]
    if others := [name for name in products if name not in spinning]:
        notes.append(f"Reserve products other than spinning reserve are left out: {listing(others, 4)}.")
    if not spinning:
        return None
    notes.append(
        f"Spinning reserve is the day-ahead requirement of {listing(spinning, 4)}, as one sum. "
        "Any running thermal unit may hold it, in any area, as far as it can ramp in an hour."
    )
    total = np.zeros(len(span))
    for name in spinning:
        if name in with_series:
            total += pointers.day_ahead(name, REQUIREMENT).over(span.start, span.stop)
        else:
            total += rows[name].number(FIXED_MW)
    return total.round(3)


def _is_spinning_up(name: str, row: Row | None) -> bool:
    words = squashed(name + (row.text("Direction") if row and row.sheet.has("Direction") else ""))
    return "spin" in words and not any(word in words for word in ("nonspin", "down"))
