"""RTS-GMLC's bus.csv and branch.csv as a DC network."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ucsim.formats.documents import to_record
from ucsim.formats.peers.rts_gmlc.files import Row, Sheet, find
from ucsim.formats.peers.rts_gmlc.pointers import LOAD
from ucsim.formats.tables.cells import listing
from ucsim.formats.text import read_text
from ucsim.model.network import Network

_RATING = "Cont Rating"
_EMERGENCY_RATINGS = ("STE Rating", "LTE Rating")  # short-term, or else long-term


def has_network(source: Path) -> bool:
    """A table of branches that is a header alone stands for one bus."""
    tables = [name for name in ("branch.csv", "dc_branch.csv") if find(source, name)]
    return any(len(read_text(find(source, name) or source).strip(" ,;\t\r\n").splitlines()) > 1 for name in tables)


def read_network(source: Path, generators: Iterable[Row], notes: list[str]) -> Network:
    """`generators` are the rows of gen.csv that must be at one of its buses."""
    buses = Sheet(source, "bus.csv", "Bus ID", [LOAD], notes).named_rows("Bus ID")
    numbers = ["X", _RATING, *_EMERGENCY_RATINGS, "Tr Ratio"]
    branches = Sheet(source, "branch.csv", "From Bus", numbers, notes).named_rows("UID")
    ends = [(row, heading) for row in branches.values() for heading in ("From Bus", "To Bus")]
    for row, heading in [*ends, *((row, "Bus ID") for row in generators)]:
        if row.text(heading) not in buses:
            raise row.error(f"there is no bus {row.text(heading)!r} in bus.csv", heading)
    network = {
        "buses": {name: {"load": row.signed(LOAD)} for name, row in buses.items()},
        "lines": {name: _line(row) for name, row in branches.items()},
    }
    _note_assumptions(source, buses, branches, notes)
    return to_record(Network, network, f"{source}: bus.csv and branch.csv")


def _line(row: Row) -> dict[str, Any]:
    if not row.signed("X"):
        raise row.error("the reactance is 0; merge the two buses, or give the line a small reactance", "X")
    if not row.number(_RATING):
        raise row.error("0 may mean no limit or no line; give the limit in MW, or remove the row", _RATING)
    return {
        "from_bus": row.text("From Bus"),
        "to_bus": row.text("To Bus"),
        "reactance": row.signed("X"),
        "limit": row.number(_RATING),
        "emergency_limit": next(filter(None, map(row.optional, _EMERGENCY_RATINGS)), None),
    }


def _note_assumptions(source: Path, buses: dict[str, Row], branches: dict[str, Row], notes: list[str]) -> None:
    notes.append(
        f"The network has {len(buses):,} buses and {len(branches):,} lines, held to their continuous ratings. "
        "It has no losses, lines never fail, and it is not made secure against the loss of one."
    )
    if len({row.text("Area") for row in buses.values() if row.signed(LOAD)}) > 1:
        notes.append(f"Assumed: the areas' loads share one shape, and each bus takes its share of bus.csv's {LOAD}.")
    if tapped := [name for name, row in branches.items() if row.optional("Tr Ratio") not in (None, 0, 1)]:
        notes.append(f"Transformers' tap ratios are left out: {listing(tapped, 3)}.")
