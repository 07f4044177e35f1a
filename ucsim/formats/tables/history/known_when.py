"""When a history's values become known: forecasts at their time of issue, and real values once they are past."""

import re
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formats.tables.cells import Table
from ucsim.formats.tables.headings import DAY_AHEAD, FORECAST, words
from ucsim.formats.tables.history.candidates import is_numeric
from ucsim.formats.tables.history.hourly import HOUR
from ucsim.formats.tables.history.stamps import DAY, looks_like_date, read_stamps
from ucsim.model.times.issues import Issues

_ISSUE = re.compile(r"\b(issued?|run|created|published|vintage|made|origin|init\w*|reference)\b")
_SECOND = timedelta(seconds=1)


class IssueTimes(NamedTuple):
    """By row."""

    seconds: Ints
    """Since 1970, on the clock as written."""
    offsets: Ints | None = None


def without_issue_times(table: Table, order: str | None) -> tuple[Table, IssueTimes | None]:
    """The table with its column of times of issue blanked, and those times."""
    first = table.cells.iloc[0]
    dated = [k for k, cell in enumerate(first) if looks_like_date(cell) and not cell.replace(".", "", 1).isdigit()]
    columns = [k for k in dated if _ISSUE.search(words(table.header[k]))]
    if not columns or (len(columns) == len(dated) and "year" not in map(str.casefold, table.header)):
        return table, None
    if len(columns) > 1:
        raise table.error("several columns say when a forecast was issued; keep one")
    days, seconds, offsets = read_stamps(table, columns[0], order)
    cells, header = table.cells.copy(), list(table.header)
    cells[columns[0]] = header[columns[0]] = ""
    return replace(table, cells=cells, header=header), IssueTimes(DAY * days + seconds, offsets)


def day_ahead_rows(stamps: Ints, issued: Ints) -> tuple[Ints, Bools]:
    """A row for each time: the last that was issued by its day's start, or else the first. Also which came too late."""
    is_late = issued > stamps - stamps % DAY
    order = np.lexsort((np.where(is_late, issued, -issued), is_late, stamps))
    return np.sort(order[np.diff(stamps[order], prepend=-1) != 0]), is_late


def as_issues(stamps: Ints, issued: Ints, mw: Floats) -> Issues:
    """Each issue's mean for each hour. Of issues within one hour, the last holds."""
    rows = pd.DataFrame({"hour": stamps // HOUR, "issued": issued, "mw": mw}).dropna()
    means = rows.groupby(["hour", "issued"], as_index=False).mean()
    return Issues(means["hour"].to_numpy(), -(-means["issued"].to_numpy() // HOUR), means["mw"].to_numpy().round(3))


def is_to_come(starts: Ints, offsets: Ints | None, now: datetime) -> Bools:
    """By the start of each reading's interval."""
    seconds, offset = (now.replace(tzinfo=None) - datetime(1970, 1, 1)) // _SECOND, now.utcoffset()
    if offsets is not None and offset is not None:
        return starts - offsets >= seconds - offset // _SECOND
    return starts >= seconds


def without_coming_values(table: Table, is_coming: Bools, kept: Collection[int]) -> Table:
    """Blanks the coming rows of every column of real values, before anything is inferred from them."""
    if is_coming.all():
        raise table.error("it has no reading from before --at")
    past, cells = replace(table, cells=table.cells[~is_coming]), table.cells.copy()
    for k, heading in enumerate(table.header):
        is_forecast = FORECAST.search(words(heading)) or DAY_AHEAD.search(words(heading))
        if k not in kept and not is_forecast and (is_numeric(past, k) or not past.cells[k].any()):
            cells.loc[is_coming, k] = ""
    return replace(table, cells=cells)
