"""Where a history table keeps its times: in a column of stamps, in columns of parts, or in a row's headings."""

import re
from datetime import date
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucsim.arrays import Ints
from ucsim.formats.tables.cells import Table, squashed
from ucsim.formats.tables.history.numbered_hours import counter_column, numbered_stamps
from ucsim.formats.tables.history.stamps import DAY, Stamps, looks_like_date, read_stamps, seconds_of
from ucsim.formats.tables.numbers import BLANKS, looks_numeric

_COUNT = re.compile(r"(?:[^\W\d]|[\s_.])*(\d{1,3})(?:[.,]0+)?\s*(?:[a-z*]{1,3}|\(\w+\))?", re.IGNORECASE)
_PERIOD_NAME = re.compile(
    r"(he|hb|hr|hour|period|interval|time|settlementperiod|tradingperiod|(opr|mkt|delivery)(hr|hour)|stunde|heures?|horas?|ora|uur)(ending|beginning|end|start|ofday|number)?"
)
_ENDING_NAME = re.compile(r"^he([a-z][sdp]t|utc|time)?$|^end|end(ing)?$|ending")
_UNIT_NAME = re.compile(r"([kmg]wh?|h|hr|utc)?")
_CLOCK_CHANGE = 2 * 3600
_FEWEST_WIDE_COLUMNS = 23
_MOST_TITLE_ROWS = 20


class Layout(NamedTuple):
    stamps: Ints
    """Seconds since 1970: by row, or by [row, column of `wide`]."""
    marks_end: bool | None
    """Whether a stamp is the end of its interval; None if the table does not say."""
    time_columns: list[int]
    wide: list[int]
    """In a table with a row a day, the columns of the day's readings. Empty in a table with a row a reading."""
    offsets: Ints | None = None
    """Seconds ahead of UTC, if every stamp says."""
    is_dated: bool = True


def find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    """The data begin at the first two rows that each hold a date, or a year, and a number; or at numbered hours."""
    for above, header in enumerate(rows[:_MOST_TITLE_ROWS], 1):
        if counter_column(header, rows[above:]) is not None:
            return header, above

    def dates(row: list[str]) -> list[int]:
        return [k for k, cell in enumerate(row) if looks_like_date(cell) or re.fullmatch(r"(19|20)\d\d", cell)]

    def is_data(row: list[str]) -> bool:
        dated = dates(row)
        return bool(dated) and any(looks_numeric(cell) for k, cell in enumerate(row) if k != dated[0])

    def begins_data(first: int) -> bool:
        """The rows may be finer than the readings, so some have only their time."""
        return is_data(rows[first]) and any(map(is_data, takewhile(dates, rows[first + 1 :])))

    first = next(filter(begins_data, range(len(rows))), None)
    if first is None:
        return None
    while first and looks_like_date(rows[first - 1][0]):
        first -= 1
    if first == 0 or sum(map(bool, rows[first - 1])) < 2:
        return [f"column {k + 1}" if any(row[k] for row in rows[first:]) else "" for k in range(len(rows[0]))], first
    header = rows[first - 1]
    if (
        first > 1
        and all(_UNIT_NAME.fullmatch(squashed(cell)) for cell in header[1:])
        and sum(map(bool, rows[first - 2])) > 1
    ):
        header = [f"{name} {unit}".strip() for name, unit in zip(rows[first - 2], header, strict=True)]
    return header, first


def layout_of(table: Table, order: str | None, start: date | None, notes: list[str]) -> Layout:
    """`start` is the first day of a table that numbers its hours."""
    counter = counter_of(table)
    if counter is not None:
        return Layout(numbered_stamps(table, counter, start, notes), False, [counter], [], is_dated=False)
    names = [squashed(name) for name in table.header]
    used, (days, seconds, offsets) = _dates(table, names, order)
    if seconds.any():
        seconds = _with_late_midnights(days, seconds)
        return Layout(DAY * days + seconds, _marks_end(names[used[0]], seconds), used, [], offsets)
    others = [k for k in range(len(names)) if k not in used]
    columns = [k for k in others if _PERIOD_NAME.fullmatch(names[k])]
    columns += [k for k in others if ":" in table.cells[k].iloc[0] and seconds_of(table.cells[k].iloc[0]) is not None]
    if columns:
        return _period_column_layout(table, names, used, days, columns[0], notes)
    return _wide_layout(table, used, days, notes)


def counter_of(table: Table) -> int | None:
    """The column that numbers the hours, if the table has no dates."""
    return counter_column(table.header, table.cells.head(100).to_numpy().tolist())


def _with_late_midnights(days: Ints, seconds: Ints) -> Ints:
    """Some tables run from 1:00 to 0:00 under one date. That 0:00 is 24:00."""
    times = pd.DataFrame({"day": days, "second": seconds}).drop_duplicates()
    by_day = times.groupby("day")["second"]
    falls = by_day.diff() < 0
    is_late = (falls.groupby(times["day"]).sum() == 1) & (by_day.last() == 0) & (by_day.size() > 2)
    if 2 * is_late.sum() <= (by_day.min() == 0).sum():
        return seconds
    return np.where(seconds == 0, DAY, seconds)


def _period_column_layout(
    table: Table, names: list[str], used: list[int], days: Ints, column: int, notes: list[str]
) -> Layout:
    """A row a reading, where `column` holds a clock time, an hour beside a column of minutes, or a period number."""
    codes, labels = pd.factorize(table.cells[column])
    clock = _clock_times(list(labels))
    if clock is not None:
        seconds = _with_late_midnights(days, clock[codes])
        return Layout(DAY * days + seconds, _marks_end(names[column], seconds), [*used, column], [])
    counts = _whole_numbers(table, column)
    minute = next((k for k, name in enumerate(names) if name in ("minute", "min")), None)
    if minute is not None:
        seconds = 3600 * _from_zero(counts) + 60 * _whole_numbers(table, minute)
        return Layout(DAY * days + seconds, None, [*used, column, minute], [])
    return Layout(DAY * days + _period_starts(table, days, counts, notes), False, [*used, column], [])


def _wide_layout(table: Table, used: list[int], days: Ints, notes: list[str]) -> Layout:
    """A row a day, with clock times or period numbers as headings."""
    wide = [
        k
        for k, name in enumerate(table.header)
        if k not in used and (seconds_of(name) is not None or _COUNT.fullmatch(name))
    ]
    if len(wide) < _FEWEST_WIDE_COLUMNS:
        raise table.error(
            "found dates, but no times: it needs timestamps, a column `hour` or `period`, or a column for each hour"
        )
    headings = [table.header[k] for k in wide]
    if (clock := _clock_times(headings)) is not None:
        return Layout(DAY * days[:, None] + clock, True if clock.max() == DAY else None, used, wide)
    counts = np.array([int(found[1]) if (found := _COUNT.fullmatch(name)) else 0 for name in headings])
    is_given = ~table.cells[wide].map(str.lower).isin(BLANKS).to_numpy()
    rows, columns = is_given.nonzero()
    seconds = np.zeros(is_given.shape, dtype=np.int64)
    seconds[rows, columns] = _period_starts(table, days[rows], counts[columns], notes)
    return Layout(DAY * days[:, None] + seconds, False, used, wide)


def _dates(table: Table, names: list[str], order: str | None) -> tuple[list[int], Stamps]:
    """The columns that hold dates, and each row's stamp. If several hold whole dates, the one used is listed first."""
    if {"year", "month", "day"} <= set(names):
        used = [names.index(part) for part in ("year", "month", "day")]
        parts = pd.DataFrame({names[k]: _whole_numbers(table, k) for k in used})
        dates = pd.to_datetime(parts, errors="coerce")
        for row in table.cells.index[dates.isna().to_numpy()]:
            raise table.error("its year, month and day are not a date", row)
        days = dates.to_numpy().astype("datetime64[D]").astype(np.int64)
        return used, Stamps(days, np.zeros_like(days))
    first = table.cells.iloc[0]
    dated = [k for k, cell in enumerate(first) if looks_like_date(cell)]
    # A load of 43,000 MW is also a spreadsheet's date, so a bare number counts only if nothing else does.
    dated = [k for k in dated if not looks_numeric(first[k]) or first[k].count(".") == 2] or dated[:1]
    if not dated:
        raise table.error("no column holds dates, and there are no columns year, month and day")
    chosen = min(dated, key=lambda k: (":" not in first[k], "utc" in names[k] or "gmt" in names[k]))
    return [chosen, *dated], read_stamps(table, chosen, order)


def _clock_times(labels: list[str]) -> Ints | None:
    seconds = [seconds_of(label) for label in labels]
    return None if None in seconds else np.array(seconds)


def _marks_end(name: str, seconds: Ints) -> bool | None:
    if "start" in name or "begin" in name:
        return False
    return True if _ENDING_NAME.search(name) or seconds.max() == DAY else None


def _whole_numbers(table: Table, column: int) -> Ints:
    codes, labels = pd.factorize(table.cells[column])
    values = []
    for code, label in enumerate(labels):
        if not (found := _COUNT.fullmatch(label) or re.fullmatch(r"(\d{4})(?:[.,]0+)?", label)):
            raise table.error(
                f"{label[:40]!r} is not a whole number", table.cells.index[int(np.argmax(codes == code))], column
            )
        values.append(int(found[1]))
    return np.asarray(np.array(values)[codes])


def _from_zero(counts: Ints) -> Ints:
    """Hours or periods counted from 0. If none is 0, the table counts them from 1."""
    return counts - 1 if counts.min() > 0 else counts


def _period_starts(table: Table, days: Ints, counts: Ints, notes: list[str]) -> Ints:
    """Seconds since midnight at the start of each period. Periods are numbered through each day, from 0 or 1."""
    index = _from_zero(counts)
    by_day = pd.Series(index).groupby(days)
    length = by_day.transform("max").to_numpy() + 1
    distinct = by_day.transform("nunique").to_numpy()
    usual_length = int(np.bincount(length).argmax())
    if DAY % usual_length or not 24 <= usual_length <= 288:
        raise table.error(f"a day has {usual_length} periods, which is no step from 5 to 60 minutes")
    step = DAY // usual_length
    periods_an_hour = usual_length // 24
    for day in days[length > usual_length + periods_an_hour]:
        raise table.error(f"{np.datetime64(int(day), 'D')} has more periods than a day of {usual_length} can hold")
    # On a day when the clocks change, the periods run an hour long or short. Missing data also shorten a day,
    # so a short day counts as a clock change only at a weekend, with no period skipped, and before the last day.
    is_weekend = (days + 3) % 7 >= 5  # day 0 was a Thursday
    is_long = length == usual_length + periods_an_hour
    is_short = (length == usual_length - periods_an_hour) & (distinct == length) & is_weekend & (days < days.max())
    if changed := len(np.unique(days[is_long | is_short])):
        notes.append(f"{table.source}: days of 23 or 25 hours, taken as changes of the clock at 02:00: {changed}.")
    starts = step * index
    shift = np.select([is_short, is_long], [3600, -3600], 0)
    return np.asarray(np.where(starts >= _CLOCK_CHANGE, starts + shift, starts))
