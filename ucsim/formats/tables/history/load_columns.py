"""Which of a history's columns are the load, and which its forecast."""

from collections.abc import Sequence

from ucsim.formats.tables.headings import DAY_AHEAD, LOAD, READING, SUPPLY, is_qualified, place_of
from ucsim.formats.tables.history.candidates import Candidates
from ucsim.formats.tables.history.wholes import correlation, whole_load, without_sums

_RIVAL_CORRELATION = 0.9


def named_as_load(found: Candidates, columns: Sequence[int]) -> list[int]:
    """Those whose headings say load; or else say that they are readings; or else all."""
    not_supply = [k for k in columns if not SUPPLY.search(found.words[k])]
    return (
        [k for k in columns if LOAD.search(found.words[k])]
        or [k for k in not_supply if READING.search(found.words[k])]
        or list(columns)
    )


def load_columns(found: Candidates, columns: Sequence[int], option: str) -> list[int]:
    """The columns that add up to the load. If the evidence does not settle that, the error asks for `option`."""
    named = named_as_load(found, columns)
    if len(named) > 1:
        for k in named:
            if SUPPLY.search(found.words[k]) and not LOAD.search(found.words[k]):
                raise found.question(named, f"{found.table.header[k]!r} is named as a supply, not as load", option)
    measures = _one_measure_a_place(found, named, option)
    kept, reason = whole_load(found.headings(measures), found.values(measures)) if len(measures) > 1 else ([0], "")
    if not kept:
        raise found.question(measures, reason, option)
    chosen = [measures[k] for k in kept]
    if len(chosen) > 1 and any(map(is_qualified, found.headings(chosen))):
        raise found.question(measures, "nothing says that they are the zones of one system", option)
    if len(named) == 1:
        _refuse_rivals(found, chosen[0], [k for k in columns if k not in named], option)
    found.pass_over(measures, chosen, "it overlaps the load")
    found.reasons[tuple(chosen)] = reason or ("it is the plainest of its measures" if len(named) > 1 else "")
    return chosen


def forecast_columns(found: Candidates, columns: Sequence[int], load_count: int | None) -> list[int]:
    """`load_count` is how many columns of the same file add up to the load; None in a file of forecasts."""
    columns = [k for k in columns if LOAD.search(found.words[k]) or not SUPPLY.search(found.words[k])]
    ahead = [k for k in columns if DAY_AHEAD.search(found.words[k])]
    if len(columns) > 1 and len(ahead) == (load_count or 1) < len(columns):
        found.reasons[tuple(ahead)] = "it is made a day ahead"
        return ahead
    if len(columns) < 2:
        return columns
    if load_count is None:
        return load_columns(found, columns, "--forecast-column")
    kept, reason = without_sums(found.headings(columns), found.values(columns))
    if len(kept) not in (1, load_count):
        raise found.question(columns, "they are all forecasts", "--forecast-column")
    found.reasons[tuple(columns[k] for k in kept)] = reason or "there is one for each column of load"
    return [columns[k] for k in kept]


def of_the_same_place(
    found: Candidates, columns: Sequence[int], load: Sequence[int], loads: Sequence[int]
) -> list[int]:
    """Of forecasts or renewables, those that are for the chosen `load`, in a table whose `loads` cover other places."""
    places = {k: set(place_of(found.table.header[k])) for k in (*columns, *load, *loads)}

    def owner(column: int) -> int | None:
        """The column of load whose place is named most fully in this one's heading."""
        owners = [k for k in (*load, *loads) if places[k] and places[k] <= places[column]]
        return max(owners, key=lambda k: len(places[k]), default=None)

    owners = {k: owner(k) for k in columns}
    if all(each is None for each in owners.values()):
        return list(columns)
    kept = [k for k in columns if owners[k] in load or not places[k]]
    is_whole = tuple(load) in found.reasons  # it was found from all the loads, and not named by the user
    if is_whole and not any(each in load for each in owners.values()):
        return list(columns)
    if len(load) > 1 and is_whole:
        kept = list(columns)
    found.pass_over(columns, kept, "it is not named for the load's place")
    return kept


def _one_measure_a_place(found: Candidates, columns: list[int], option: str) -> list[int]:
    """Of a place's measures of load, such as with and without pumping, the one that has no qualifier."""
    shared = set.intersection(*(set(found.words[k].split()) for k in columns))
    by_place: dict[tuple[str, ...], list[int]] = {}
    for k in columns:
        by_place.setdefault(tuple(word for word in place_of(found.table.header[k]) if word not in shared), []).append(k)
    kept = []
    for measures in by_place.values():
        plain = [k for k in measures if len(measures) == 1 or not is_qualified(found.table.header[k])]
        if len(plain) != 1:
            raise found.question(plain or measures, "they may be measures of the same load", option)
        found.pass_over(measures, plain, "another measure of load")
        kept += plain
    return sorted(kept)


def _refuse_rivals(found: Candidates, load: int, unnamed: list[int], option: str) -> None:
    """A load that is named for one place may lie beside a wider one, under a heading that is not known here."""
    unnamed = [k for k in unnamed if not SUPPLY.search(found.words[k])]
    if not unnamed or not place_of(found.table.header[load]):
        return
    of_load, *others = found.values([load, *unnamed]).T
    for column, values in zip(unnamed, others, strict=True):
        is_as_large = (values >= of_load).sum() > (values < of_load).sum()
        if is_as_large and correlation(of_load, values) > _RIVAL_CORRELATION:
            raise found.question([column, load], "they rise and fall together, so both may be load", option)
