"""Which of a history's columns of wind and solar can be added up without counting any twice."""

import re
from collections.abc import Sequence

import numpy as np

from ucsim.formats.tables.headings import OFFSHORE, ONSHORE, OTHER, is_total, place_of, source_of
from ucsim.formats.tables.history.candidates import Candidates
from ucsim.formats.tables.history.wholes import is_at_least, without_sums


def without_shares(found: Candidates, columns: Sequence[int]) -> list[int]:
    """Values that are all from 0 to 1, under a heading with no unit, are shares of a capacity."""

    def is_share(column: int) -> bool:
        values = found.values([column])
        known = values[~np.isnan(values)]
        return bool(len(known) and 0 < known.max() <= 1.05 and not re.search(r"[kmg]wh?\b", found.words[column]))

    kept = [k for k in columns if not is_share(k)]
    found.pass_over(columns, kept, "a share, since it is never above 1")
    return kept


def renewable_columns(found: Candidates, columns: Sequence[int], option: str) -> list[int]:
    """Each total or its parts, but not both. Where that is not clear, the error asks for `option`."""
    kept = [k for source in ("wind", "solar", None) for k in _of_one_source(found, _of(found, columns, source), option)]
    general = _of(found, columns, "renewables")
    for k in general:
        is_rest = OTHER.search(found.words[k]) or not kept
        if not is_rest and is_at_least(found.values([k])[:, 0], found.values(kept).sum(axis=1)):
            kept, general = [], [k]
            break
    kept = _without_sums(found, sorted(kept + general), across_sources=True)
    found.pass_over(columns, kept, "it overlaps the renewables that are read")
    return kept


def _of(found: Candidates, columns: Sequence[int], source: str | None) -> list[int]:
    return [k for k in columns if source_of(found.table.header[k]) == source]


def _of_one_source(found: Candidates, columns: list[int], option: str) -> list[int]:
    """Wind's total is known from its onshore and offshore parts by their names, even if they do not quite add up."""
    kept = list(columns)
    for k in columns:
        if source_of(found.table.header[k]) != "wind" or _is_sited(found.words[k]):
            continue
        place = place_of(found.table.header[k])
        sited = [j for j in kept if _is_sited(found.words[j]) and place_of(found.table.header[j]) == place]
        if sited and not any(ONSHORE.search(found.words[j]) for j in sited):
            raise found.question([k, *sited], "the first may or may not hold the offshore wind", option)
        kept = [j for j in kept if j not in sited]
    return _without_sums(found, kept, across_sources=False)


def _is_sited(name: str) -> bool:
    return bool(ONSHORE.search(name) or OFFSHORE.search(name))


def _without_sums(found: Candidates, columns: list[int], *, across_sources: bool) -> list[int]:
    if len(columns) < 2:
        return columns
    kept = [columns[k] for k in without_sums(found.headings(columns), found.values(columns)).kept]
    heading = found.table.header[kept[0]]
    if across_sources and len(kept) == 1 and is_total(heading) and source_of(heading) in ("wind", "solar"):
        return columns  # "Wind total" does not hold the solar
    return kept
