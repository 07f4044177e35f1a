"""A file of past load, forecasts or renewable output, as hourly MW."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.cells import Table, listing, read_table
from ucsim.formats.tables.headings import words
from ucsim.formats.tables.history.bundles import Bundle, bundles_in
from ucsim.formats.tables.history.candidates import Candidates
from ucsim.formats.tables.history.columns import HistoryOptions, Role, columns_by_role
from ucsim.formats.tables.history.history_file import HistoryFile, Series
from ucsim.formats.tables.history.hourly import seconds_after_start, to_the_minute, usual_step
from ucsim.formats.tables.history.known_when import (
    IssueTimes,
    day_ahead_rows,
    is_to_come,
    without_coming_values,
    without_issue_times,
)
from ucsim.formats.tables.history.layout import Layout, counter_of, find_header, layout_of
from ucsim.formats.tables.history.stamps import looks_like_date
from ucsim.formats.tables.history.zones import Zones, is_zone_heading, zones_of
from ucsim.formats.tables.numbers import Numbers, looks_numeric
from ucsim.formats.tables.power_units import has_unknown_unit, in_mw, is_a_multiple, unit_of

_MOST_REPEATS = 0.02  # of the rows; a change of the clock repeats a few


def read_file(
    path: Path,
    role: Role,
    reading: HistoryOptions,
    notes: list[str],
    *,
    renewables_apart: bool = False,
    is_known: Callable[[str], bool] = lambda _: False,
    now: datetime | None = None,
) -> HistoryFile:
    """A role's columns are added up. With `renewables_apart`, each renewable and its forecast is a series.

    So is each column whose heading `is_known`, as it stands. No real value from `now` on is read.
    """
    table = _without_remarks(read_table(path, find_header, "a date and MW in each row", reading.sheet), notes)
    table, issued = without_issue_times(table, reading.date_order)
    layout = layout_of(table, reading.date_order, reading.start, notes)
    marks_end = {"start": False, "end": True}.get(reading.stamps or "", layout.marks_end)
    is_coming = np.zeros(layout.stamps.shape, bool)
    if now and "forecast" not in role:
        late = seconds_after_start(layout.stamps, usual_step(np.unique(layout.stamps)), marks_end, "", [])
        is_coming = is_to_come(layout.stamps - late, layout.offsets, now)
    if layout.wide:
        cells = table.cells.copy()
        cells[layout.wide] = cells[layout.wide].mask(is_coming, "")
        found = [_from_days(replace(table, cells=cells), layout, role, reading, notes)]
    else:
        known = [k for k, name in enumerate(table.header) if k not in layout.time_columns and is_known(name)]
        taken = [*layout.time_columns, *known]
        table, bundles = _bundled(table, taken, role, reading)
        taken += [k for each in bundles.values() for k in each.columns if k not in bundles]
        if is_coming.any():
            named = {
                name.strip().casefold() for name in (*reading.forecast_columns, *reading.renewable_forecast_columns)
            }
            forecasts = [k for k, name in enumerate(table.header) if name.casefold() in named]
            table = without_coming_values(table, is_coming, [*taken, *forecasts])
        found = _from_columns(table, taken, bundles, role, reading, notes, renewables_apart)
        for k in known:
            values = Numbers(table, [k], reading.decimal, notes).column(k, "")
            found.append(Series("known", table.header[k], f"{table.source}: {table.header[k]!r}", values, False))
    if issued:
        issued = _checked_issues(table, layout, issued, notes)
        zones = Zones({"": day_ahead_rows(layout.stamps, issued.seconds)[0]})
    else:
        zones = zones_of(table, layout, found[0].mw, role, reading.zones)
    notes += _zone_notes(table, zones)
    is_stray = _strays(table, layout.stamps, zones, notes)
    rows = table.cells.index.to_numpy().reshape(-1, *[1] * (layout.stamps.ndim - 1))
    return HistoryFile(
        path=path,
        stamps=layout.stamps,
        offsets=layout.offsets,
        rows=np.broadcast_to(rows, layout.stamps.shape),
        marks_end=marks_end,
        zones=zones.rows,
        series=[series._replace(mw=np.where(is_stray, np.nan, series.mw)) for series in found],
        header=table.header,
        is_dated=layout.is_dated,
        issued=issued,
    )


def _checked_issues(table: Table, layout: Layout, issued: IssueTimes, notes: list[str]) -> IssueTimes:
    """The times of issue on the clock of each row's own time."""
    if layout.wide:
        raise table.error("forecasts with times of issue need a row for each time, and not for each day")
    if issued.offsets is not None and layout.offsets is None:
        raise table.error("its times of issue have offsets from UTC, and its other times do not; give both or neither")
    if issued.offsets is not None and layout.offsets is not None:
        issued = IssueTimes(issued.seconds - issued.offsets + layout.offsets, None)
    keys = pd.DataFrame({"time": layout.stamps, "issued": issued.seconds})
    if keys.duplicated().mean() > _MOST_REPEATS:
        raise table.error("it has several rows for one time and one issue; give each zone or member a column")
    notes.append(f"{table.source}: a forecast is seen only from the time at which it was issued.")
    return issued


def _bundled(table: Table, taken: list[int], role: Role, reading: HistoryOptions) -> tuple[Table, dict[int, Bundle]]:
    """Each bundle by the column that stands for it, which takes its heading."""
    named = {name.strip().casefold() for names in reading.named().values() for name in names}
    positions, header = [k for k in range(len(table.header)) if k not in taken], list(table.header)
    bundles = {each.place: each for each in bundles_in(table.header, positions, named, "forecast" in role)}
    for place, bundle in bundles.items():
        header[place] = bundle.heading if bundle.centre is None else header[place]
    return replace(table, header=header), bundles


def _from_days(table: Table, layout: Layout, role: Role, reading: HistoryOptions, notes: list[str]) -> Series:
    """The one series of a table with a row a day."""
    label = f"{table.source}: {role}"
    numbers = Numbers(table, layout.wide, reading.decimal, notes)
    mw = np.column_stack([numbers.column(column, "mw") for column in layout.wide])
    notes.append(AccountNote("used", f"{label} is read from a row a day."))
    notes.append(AccountNote("units", f"{label} is taken as MW (see --scale)."))
    return Series(role, "", label, mw if role.startswith("renewable") else _positive_only(mw, label, notes), False)


def _from_columns(
    table: Table,
    taken: list[int],
    bundles: dict[int, Bundle],
    role: Role,
    reading: HistoryOptions,
    notes: list[str],
    renewables_apart: bool,
) -> list[Series]:
    others = [k for k, name in enumerate(table.header) if k not in taken and not is_zone_heading(name)]
    candidates = Candidates(table, others, reading.decimal)
    roles = columns_by_role(candidates, role, reading, notes, renewables_apart)
    used = [column for columns in roles.values() for column in columns]
    for column in used:
        if has_unknown_unit(heading := table.header[column]):
            raise table.error(
                "its unit is not understood; which is it? Write kW, MW, GW or MWh in the heading", column=column
            )
        if is_a_multiple(heading) and (unit := unit_of(heading)):
            notes.append(
                AccountNote(
                    "units", f"{table.source}: a value of {heading!r} counts {unit.mw:g} MW{'h' * unit.is_energy}."
                )
            )
    members = [k for column in used if column in bundles for k in bundles[column].columns]
    numbers = Numbers(table, [*used, *members], reading.decimal, notes)

    def read(column: int) -> tuple[Floats, Floats]:
        """Its values, and their spread."""
        if (bundle := bundles.get(column)) is None:
            return numbers.column(column, "mw"), np.zeros(len(table.cells))
        mw = np.column_stack([numbers.column(k, "mw") for k in bundle.columns])
        for row in table.cells.index[np.unique(np.nonzero(np.diff(mw) < 0)[0])] if bundle.levels else ():
            raise table.error(f"the quantiles of {bundle.heading!r} fall as their levels rise", row)
        centre, spread = bundle.centre_and_spread(mw)
        kind, middle = ("quantiles", "median") if bundle.levels else ("members of an ensemble", "mean")
        uses = [f"its {middle}"] * (bundle.centre is None) + ["its spread"] * renewables_apart
        said = f"{table.source}: {bundle.heading!r} has {len(bundle.columns)} {kind}"
        notes.append(
            AccountNote("used", f"{said}, which give {' and '.join(uses)}.")
            if uses
            else AccountNote("ignored", f"{said}; give --week to use them.")
        )
        return centre if bundle.centre is None else numbers.column(column, "mw"), spread

    found = []
    for series_role, columns in roles.items():
        label, headings = f"{table.source}: {series_role}", candidates.headings(columns)
        (values, spreads), is_energy = in_mw(np.transpose([read(column) for column in columns], (1, 2, 0)), headings)
        is_renewable = series_role.startswith("renewable")
        is_sum = len(columns) > 1 and not (renewables_apart and is_renewable)
        reason = _since(candidates.reasons.get(tuple(columns), ""))
        if not (renewables_apart and series_role == "renewable forecast"):  # those are told of once they are paired
            notes.append(
                AccountNote("used", f"{label} is read from {'the sum of ' * is_sum}{listing(headings)}{reason}.")
            )
        if renewables_apart and is_renewable:
            found += [
                Series(
                    series_role,
                    heading,
                    f"{label} {heading!r}",
                    values[:, k],
                    is_energy[k],
                    spreads[:, k] if columns[k] in bundles else None,
                )
                for k, heading in enumerate(headings)
            ]
            continue
        mw = values.sum(axis=1)
        if not is_renewable and not all("net" in words(heading).split() for heading in headings):
            mw = _positive_only(mw, label, notes)
        spread = spreads.sum(axis=1) if bundles.keys() & set(columns) else None
        found.append(Series(series_role, "" if is_sum else headings[0], label, mw, any(is_energy), spread))
    if bare := [heading for heading in candidates.headings(used) if not unit_of(heading)]:
        notes.append(AccountNote("units", f"{table.source}: taken as MW, since no unit is named: {listing(bare, 6)}."))
    return found


def _since(reason: str) -> str:
    return f", since {reason}" if reason else ""


def _zone_notes(table: Table, zones: Zones) -> list[AccountNote]:
    if not zones.known:
        return []
    notes = [
        AccountNote("used", f"{table.source}: it takes the rows of {listing(list(zones.rows))}{_since(zones.reason)}.")
    ]
    if others := [zone for zone in zones.known if zone not in zones.rows]:
        notes.append(AccountNote("ignored", f"{table.source}: rows ignored: {listing(others, 6)} (see --zone)."))
    return notes


def _strays(table: Table, stamps: Ints, zones: Zones, notes: list[str]) -> Bools:
    """Times are kept to the minute. Of the readings that fall in one minute, all but the nearest to it are strays."""
    minutes = to_the_minute(stamps)
    is_stray = np.zeros(stamps.shape, dtype=bool)
    if stamps.ndim == 1 and (minutes != stamps).any():
        distance = np.abs(2 * (stamps - minutes) + 0.5)  # the half breaks a tie between before and after
        for rows in zones.rows.values():
            is_stray[rows] = distance[rows] > pd.Series(distance[rows]).groupby(minutes[rows]).transform("min")
    if is_stray.any():
        notes.append(
            f"{table.source}: readings within seconds of another are dropped: {is_stray.sum():,}, "
            f"the first at {np.datetime64(int(stamps[is_stray].min()), 's')}."
        )
    return is_stray


def _positive_only(mw: Floats, label: str, notes: list[str]) -> Floats:
    """Gross load is never 0 or less, so such a value marks a missing reading. It becomes NaN."""
    is_missing = mw <= 0
    if not is_missing.any():
        return mw
    notes.append(f"{label} of 0 or less is taken as missing: {is_missing.sum():,} values.")
    return np.where(is_missing, np.nan, mw)


def _without_remarks(table: Table, notes: list[str]) -> Table:
    """Without whatever follows the last row with a date, such as a total or a source."""
    cells, counter = table.cells, counter_of(table) or 0

    def is_dated(row: list[str]) -> bool:
        return row[counter][:1].isdigit() or any(looks_like_date(cell) and not looks_numeric(cell) for cell in row)

    end = len(cells)
    while end > 1 and not is_dated(cells.iloc[end - 1].tolist()):
        end -= 1
    if end < len(cells):
        notes.append(f"{table.source}: rows from {cells.index[end]} on are taken as remarks or totals.")
    return replace(table, cells=cells.iloc[:end])
