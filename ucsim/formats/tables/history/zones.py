"""The zones of a history that has a row for each zone and time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucsim.arrays import Floats, Ints
from ucsim.formats.tables.cells import Table, listing, nearest_or_all
from ucsim.formats.tables.headings import FORECAST, SUPPLY, is_qualified, source_of, why_not_power, words
from ucsim.formats.tables.history.candidates import SAMPLED_ROWS, ask, is_numeric
from ucsim.formats.tables.history.columns import Role
from ucsim.formats.tables.history.layout import Layout
from ucsim.formats.tables.history.wholes import ChosenSeries, whole_load, without_sums

_ZONE_HEADING = re.compile(r"(load ?)?(zone|region|area|bus|node) ?(id|name|code)?|name")


class Zones(NamedTuple):
    rows: dict[str, slice | Ints]
    """The rows of each zone that is read. A table with no zones has all its rows under ""."""
    reason: str = ""
    known: Sequence[str] = ()


def is_zone_heading(heading: str) -> bool:
    return bool(_ZONE_HEADING.fullmatch(words(heading)))


def zones_of(table: Table, layout: Layout, mw: Floats, role: Role, chosen: Sequence[str]) -> Zones:
    """`mw` is the file's first series. Those of the `chosen` zones that the file has settle which are read."""
    columns = _label_columns(table, layout)
    if not columns:
        return Zones({"": slice(None)})
    codes, labels = _labels(table, columns)
    wanted = {name.strip().casefold() for name in chosen}
    choice = ChosenSeries([k for k, label in enumerate(labels) if label.casefold() in wanted], "")
    if role == "load":
        for name in chosen:
            if name.strip().casefold() not in map(str.casefold, labels):
                raise table.error(f"--zone: there is no zone {name!r}{nearest_or_all(name, labels)}")
    if not choice.kept:
        are_zones = all(is_zone_heading(table.header[k]) for k in columns)
        choice = _choice(labels, _side_by_side(layout.stamps, codes, mw), role, are_zones)
    if not choice.kept:
        raise table.error(
            f"it is not clear which rows of {listing(labels)} to read: {choice.reason}. {ask('--zone', labels)}"
        )
    return Zones({labels[k]: np.flatnonzero(codes == k) for k in choice.kept}, choice.reason, labels)


def _choice(labels: list[str], values: Floats, role: Role, are_zones: bool) -> ChosenSeries:
    """A column that is not headed as zones may list measures, such as "actual" and "forecast", or sources of power."""
    is_load = role in ("load", "forecast")
    for label in [] if are_zones else labels:
        is_other_measure = FORECAST.search(words(label)) or SUPPLY.search(words(label)) or is_qualified(label)
        if why_not_power(label) or is_other_measure or (is_load and source_of(label)):
            return ChosenSeries([], f"{label!r} is not the name of a {'zone' if is_load else 'wind or solar farm'}")
    return whole_load(labels, values, are_zones=are_zones) if is_load else without_sums(labels, values)


def _label_columns(table: Table, layout: Layout) -> list[int]:
    """The column that tells apart the rows of one time, or several if no one does. None if times do not repeat."""
    stamps = pd.factorize(layout.stamps.reshape(len(table.cells), -1)[:, 0])[0]
    if 3 * (stamps.max() + 1) > 2 * len(stamps):
        return []
    others = [k for k in range(len(table.header)) if k not in (*layout.time_columns, *layout.wide)]
    named = [k for k in others if is_zone_heading(table.header[k])]
    texts = [k for k in others if k not in named and not is_numeric(table, k)]
    usable = [k for k in named + texts if 1 < table.cells[k].nunique() <= len(stamps) // 24]

    def distinct(columns: list[int]) -> int:
        return len(pd.unique(_labels(table, columns)[0] * len(stamps) + stamps))

    counts = {k: distinct([k]) for k in usable}
    columns: list[int] = []
    reached = 0
    # A column earns its place only by telling apart far more rows than a change of the clock repeats.
    for k in sorted(usable, key=lambda k: -round(50 * counts[k] / len(stamps))):
        if reached < 0.98 * len(stamps) and (count := distinct([*columns, k])) > 1.02 * reached:
            columns, reached = [*columns, k], count
    return sorted(columns)


def _labels(table: Table, columns: list[int]) -> tuple[Ints, list[str]]:
    first, *others = (table.cells[k] for k in columns)
    codes, labels = pd.factorize(first.str.cat(pd.concat(others, axis=1), sep=" ") if others else first)
    return codes.astype(np.int64), list(labels)


def _side_by_side(stamps: Ints, codes: Ints, mw: Floats) -> Floats:
    """MW by [sampled time, zone]."""
    zones = np.broadcast_to(codes.reshape(-1, *[1] * (stamps.ndim - 1)), stamps.shape).ravel()
    times = np.sort(np.random.default_rng(0).permutation(np.unique(stamps))[:SAMPLED_ROWS])
    is_sampled = np.isin(stamps.ravel(), times)
    values = np.full((len(times), codes.max() + 1), np.nan)
    values[np.searchsorted(times, stamps.ravel()[is_sampled]), zones[is_sampled]] = mw.ravel()[is_sampled]
    return values
