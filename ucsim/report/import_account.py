"""The account that ends an import: what was read, and the sizes by which a user can tell if that is their grid."""

from typing import Any, get_args

from ucsim.formats.tables.account import AccountNote, Topic
from ucsim.report.wording import amount, percent
from ucsim.scenarios.fitting.sizes import GridSizes

_HEADINGS: dict[Topic, str] = {"used": "Used", "ignored": "Ignored", "units": "Units"}
_MOST_KINDS = 8


def other_notes(notes: list[str]) -> list[str]:
    return [note for note in notes if not isinstance(note, AccountNote)]


def account_rows(sizes: GridSizes, notes: list[str]) -> list[tuple[str, str]]:
    rows = [(heading, entry) for topic, heading in _HEADINGS.items() for entry in _entries(notes, topic)]
    demand = f"peak {amount(sizes.peak)} MW, mean {amount(sizes.mean)} MW"
    if sizes.load_factor is not None:
        demand += f", load factor {percent(sizes.load_factor, 0)}"

    def against_peak(mw: float) -> str:
        return f"{amount(mw)} MW" + (f" ({percent(mw / sizes.peak, 0)} of the peak)" if sizes.peak > 0 else "")

    kinds = list(sizes.capacity.items())
    if len(kinds) > _MOST_KINDS:
        kinds[_MOST_KINDS - 1 :] = [("other kinds", sum(mw for _, mw in kinds[_MOST_KINDS - 1 :]))]
    by_kind = "; ".join(f"{kind} {against_peak(mw)}" for kind, mw in kinds) if len(kinds) > 1 else kinds[0][0]
    return [*rows, ("Demand", f"{demand}."), ("Capacity", f"{against_peak(sum(sizes.capacity.values()))}: {by_kind}.")]


def account_json(sizes: GridSizes, notes: list[str]) -> dict[str, Any]:
    figures = {"peak": sizes.peak, "mean": sizes.mean, "load_factor": sizes.load_factor, "capacity": sizes.capacity}
    return {topic: _entries(notes, topic) for topic in get_args(Topic)} | figures


def _entries(notes: list[str], topic: Topic) -> list[str]:
    return [note for note in notes if isinstance(note, AccountNote) and note.topic == topic]
