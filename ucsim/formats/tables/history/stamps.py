"""Dates and times of day in a table's cells. A history has few distinct ones, so each is parsed once."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from dateutil import parser

from ucsim.arrays import Ints
from ucsim.formats.tables.cells import Table

DAY = 86_400
ORDERS = ("ymd", "dmy", "mdy")
EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?|(\d{1,2})\s*([ap])\.?m\.?"
_TIME = re.compile(
    rf"(?:{_CLOCK})\s*(?:[a-z]{{1,4}})?\s*(?:[-+]\d\d(?::?\d\d)?)?(?:\s*[-–].*|\s*\(.*\)|\*)?", re.IGNORECASE
)
_OFFSET = re.compile(r".*?[\dm]\s*(?:z|utc|gmt|(?:utc|gmt)?\s*([-+])(\d\d):?(\d\d)?)", re.IGNORECASE)
_TIME_START = re.compile(r"(?:^|[\sT_,])(?=\d{1,2}(?::\d\d|\s*[AaPp]\.?[Mm]\b))")
_TRIPLE = re.compile(r"(?:[^\W\d]{2,9}\.?,?\s+)?(\d{1,4})\s*[-/.年]\s*(\d{1,2})\s*[-/.月]\s*(\d{1,4})[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T ]?(\d\d)(\d\d)(\d\d)?Z?")
_SERIAL = re.compile(r"[2-6]\d{4}([.,]\d+)?")
_UNIX = re.compile(r"1\d{9}(\d{3})?")


class Stamps(NamedTuple):
    days: Ints
    """Since 1970."""
    seconds: Ints
    """Since that day's midnight, by the clock as written; 0 where a cell holds only a date."""
    offsets: Ints | None = None
    """Seconds ahead of UTC, if every cell says."""


def seconds_of(text: str) -> int | None:
    """Seconds since midnight of a time of day, or of the start of a range of times. A UTC offset is ignored."""
    if not (found := _TIME.fullmatch(text.strip())):
        return None
    hour = int(found[1] or found[5])
    am_or_pm = (found[4] or found[6] or "").lower()
    if am_or_pm:
        hour = hour % 12 + (12 if am_or_pm == "p" else 0)
    seconds = round(3600 * hour + 60 * int(found[2] or 0) + float((found[3] or "0").replace(",", ".")))
    return seconds if seconds <= DAY and int(found[2] or 0) < 60 else None


def _offset_of(text: str) -> int | None:
    """Seconds ahead of UTC of a time of day that says so."""
    if not (found := _OFFSET.fullmatch(text.strip())):
        return None
    return (-1 if found[1] == "-" else 1) * (3600 * int(found[2] or 0) + 60 * int(found[3] or 0))


def _offsets(times: list[str]) -> Ints | None:
    """The offset of each time of day, if all have one. The end of a range such as 04:00-05:00 is no offset."""
    offsets = [_offset_of(text) for text in times]
    if None in offsets:
        return None
    lengths = (-np.array(offsets) - np.array([seconds_of(text) for text in times])) % DAY
    return None if ((lengths > 0) & (lengths <= 3600)).all() else np.array(offsets)


def looks_like_date(cell: str) -> bool:
    return any(_day_of(_split(cell)[0], order) is not None for order in ORDERS)


def read_stamps(table: Table, column: int, order: str | None) -> Stamps:
    """Parse a column of dates or timestamps. With no `order` of year, month and day, the best fit is used."""
    cells = table.cells[column]
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    codes = np.empty((len(cells), 2), dtype=np.int64)
    for row, cell in enumerate(cells):
        day, time = _split(cell)
        codes[row] = dates.setdefault(day, len(dates)), times.setdefault(time, len(times))

    def checked(values: Sequence[int | None], part: int, problem: str) -> Ints:
        """The value of each row, from those of the distinct dates (part 0) or times (part 1)."""
        if None in values:
            row = int(np.argmax(codes[:, part] == values.index(None)))
            raise table.error(f"{cells.iloc[row][:40]!r} {problem}", cells.index[row], column)
        return np.asarray(np.array(values)[codes[:, part]])

    readings = {candidate: [_day_of(text, candidate) for text in dates] for candidate in ([order] if order else ORDERS)}
    fewest_failures = min(days.count(None) for days in readings.values())
    best = {tuple(days) for days in readings.values() if days.count(None) == fewest_failures}
    if len(best) > 1 and not fewest_failures:
        # Read in the wrong order, consecutive days lie months apart.
        best = {days for days in best if np.ptp(np.array(days)) < 2 * len(days)}
        if len(best) != 1:
            raise table.error(
                f"the order of day and month in {cells.iloc[0]!r} is not clear; settle it with --date-order",
                column=column,
            )
    # If every order fails somewhere, report the failure of the order that gets furthest.
    chosen = min(best, key=lambda days: -days.index(None) if fewest_failures else 0)
    days = checked(chosen, 0, "is not a date, or not in the order of the others")
    seconds = checked([seconds_of(text) if text else 0 for text in times], 1, "has no valid time of day")
    offsets = _offsets(list(times))
    return Stamps(days, seconds, None if offsets is None else offsets[codes[:, 1]])


def _split(cell: str) -> tuple[str, str]:
    """A cell's date and time of day, as text. Spreadsheet serial numbers and Unix times are converted first."""
    if found := _TIME_START.search(cell):
        return cell[: found.start()].strip(", "), cell[found.end() :]
    if found := _COMPACT.fullmatch(cell):
        return found[1], f"{found[2]}:{found[3]}"
    if _SERIAL.fullmatch(cell):
        moment = datetime.combine(_SPREADSHEET_EPOCH, datetime.min.time()) + timedelta(
            minutes=round(1440 * float(cell.replace(",", ".")))
        )
    elif _UNIX.fullmatch(cell):
        moment = datetime.combine(EPOCH, datetime.min.time()) + timedelta(seconds=int(cell[:10]))
    else:
        return cell, ""
    return moment.date().isoformat(), moment.time().isoformat()


def _day_of(text: str, order: str) -> int | None:
    """Days since 1970, or None if the text is not a date in this order."""
    with suppress(ValueError, OverflowError):
        if found := _TRIPLE.fullmatch(text):
            parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.groups(), strict=True))
            if len(parts["y"]) not in (2, 4):
                return None
            year = int(parts["y"]) if len(parts["y"]) == 4 else datetime.strptime(parts["y"], "%y").year
            return (date(year, int(parts["m"]), int(parts["d"])) - EPOCH).days
        if re.fullmatch(r"(19|20)\d{6}", text) or (len(text) < 40 and re.search(r"[A-Za-z]{3}", text)):
            # The parser fills in a missing year, month or day from its default. Two defaults then disagree.
            one, other = (parser.parse(text, default=datetime(2000 + k, k, k), ignoretz=True) for k in (1, 3))
            return (one.date() - EPOCH).days if one == other else None
    return None
