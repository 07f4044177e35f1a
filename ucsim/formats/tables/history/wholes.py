"""Whether several series are the parts of one whole, or overlap. Their names and their values are the evidence."""

from collections.abc import Sequence
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ucsim.arrays import Floats
from ucsim.formats.tables.headings import is_total, is_zone, place_of

_FEWEST_ROWS = 12
_MOST_SEARCHED = 100  # columns; among more, only a total of them all is looked for
_SUM_TOLERANCE = 0.005
_TWIN_TOLERANCE = 0.1
_LEAST_CORRELATION = 0.2
_LIKE_SIZE = 0.6


class ChosenSeries(NamedTuple):
    kept: list[int]
    """The series to add up. Empty if the evidence does not settle it."""
    reason: str


def without_sums(names: Sequence[str], values: Floats) -> ChosenSeries:
    """The total alone, if one series is that; otherwise all but the subtotals. `values` is by [row, series]."""
    if len(names) == 1:
        return ChosenSeries([0], "")
    largest, sums = _largest(values), _sums(names, _complete(values))
    parts = [k for k in range(len(names)) if k not in sums]
    if sums.get(largest) == parts:
        return ChosenSeries([largest], "it is the sum of the others")
    if [k for k, name in enumerate(names) if is_total(name)] == [largest] and _may_cover(values, largest, parts):
        return ChosenSeries([largest], "it is named as the total")
    return ChosenSeries(parts, f"{', '.join(repr(names[k]) for k in sums)} would count them twice" if sums else "")


def whole_load(names: Sequence[str], values: Floats, *, are_zones: bool = False) -> ChosenSeries:
    """The series that add up to the load. `are_zones` if the table itself calls them zones."""
    choice = without_sums(names, values)
    if len(choice.kept) == 1:
        return choice
    names, values = [names[k] for k in choice.kept], values[:, choice.kept]
    largest, nested = _largest(values), _nested(names, values)
    others = [k for k in range(len(names)) if k != largest]
    if all((largest, k) in nested and not place_of(names[k])[-1].isdigit() for k in others):
        return ChosenSeries([choice.kept[largest]], "the others are named as parts of it")
    for outer, inner in nested:
        return ChosenSeries([], f"{names[inner]!r} may be a part of {names[outer]!r}")
    if 0 < sum(map(is_total, names)) < len(names):
        return ChosenSeries(
            [], f"{next(filter(is_total, names))!r} is named as a total, but is not the sum of the others"
        )
    if all(map(is_zone, names)):
        return ChosenSeries(choice.kept, choice.reason or "they are named as zones")
    if doubt := _doubt(names, _complete(values), largest, are_zones):
        return ChosenSeries([], doubt)
    evidence = "the table calls them zones" if are_zones else "they move together, and none holds another"
    return ChosenSeries(choice.kept, choice.reason or evidence)


def is_at_least(outer: Floats, inner: Floats) -> bool:
    """Nearly always, where both are known."""
    is_known = ~np.isnan(outer + inner)
    return bool(is_known.any() and np.mean(1.01 * outer[is_known] >= inner[is_known]) >= 0.98)


def correlation(one: Floats, other: Floats) -> float:
    """NaN if either never changes."""
    both = _complete(np.column_stack([one, other]))
    if len(both) < _FEWEST_ROWS or np.ptp(both, axis=0).min() <= 1e-9 * np.abs(both).max():
        return np.nan
    return float(np.asarray(np.corrcoef(both.T))[0, 1])


def _doubt(names: list[str], values: Floats, largest: int, are_zones: bool) -> str | None:
    """What in the values speaks against adding them up."""
    if len(values) < _FEWEST_ROWS:
        return None if are_zones else "too few rows have them all"
    total = values.sum(axis=1)
    rest = total - values[:, largest]
    if len(names) > 2 and not is_zone(names[largest]) and _is_close(values[:, largest], rest, _TWIN_TOLERANCE / 2):
        return f"{names[largest]!r} is nearly the sum of the others"
    if not are_zones and _may_be_one_load(values):
        return "they are of like size, so they may be measures of one load, as with and without exports"
    for k, name in enumerate([] if are_zones else names):
        if k != largest and _is_close(values[:, largest], values[:, k], _TWIN_TOLERANCE):
            return f"{names[largest]!r} and {name!r} are so close that they may measure the same load"
        if np.mean(values[:, k] < 0) > 0.05 or correlation(values[:, k], total - values[:, k]) < _LEAST_CORRELATION:
            return f"{name!r} does not rise and fall with the rest"
    return None


def _may_be_one_load(values: Floats) -> bool:
    """Zones of like size take turns at being the larger. Among only two series, even that proves nothing."""
    by_size = values.T[np.argsort(values.mean(axis=0))]
    is_nested = all(is_at_least(larger, smaller) for smaller, larger in pairwise(by_size))
    return bool(by_size[0].mean() >= _LIKE_SIZE * by_size[-1].mean()) and (len(by_size) == 2 or is_nested)


def _nested(names: list[str], values: Floats) -> list[tuple[int, int]]:
    """Pairs in which the second's name begins with the first's, and its values are no larger."""
    places = [place_of(name) for name in names]
    return [
        (outer, inner)
        for outer, inner in permutations(range(len(names)), 2)
        if len(places[outer]) < len(places[inner])
        and places[inner][: len(places[outer])] == places[outer]
        and is_at_least(values[:, outer], values[:, inner])
    ]


def _sums(names: Sequence[str], values: Floats) -> dict[int, list[int]]:
    """Each series that is a sum of others, with those others. None of them is a sum itself."""
    sums: dict[int, list[int]] = {}
    plain: list[int] = []
    order = np.argsort(values.sum(axis=0), kind="stable").tolist() if len(values) >= _FEWEST_ROWS else []
    for k in order:
        parts = _parts_of(values, k, sorted(plain))
        # Fixed shares of one load, such as 20, 30 and 50%, can add up by chance. Only a likely total counts there.
        is_likely_total = k == order[-1] and len(parts) == len(plain) and not is_zone(names[k])
        if parts and (is_likely_total or not _are_fixed_shares(values[:, parts])):
            sums[k] = parts
        else:
            plain.append(k)
    return sums


def _parts_of(values: Floats, whole: int, smaller: list[int]) -> list[int]:
    def is_sum(parts: list[int]) -> bool:
        return len(parts) > 1 and _is_close(values[:, whole], values[:, parts].sum(axis=1), _SUM_TOLERANCE)

    if is_sum(smaller):
        return smaller
    if not 2 < len(smaller) <= _MOST_SEARCHED:
        return []
    weights = nnls(values[:, smaller], values[:, whole], maxiter=100 * len(smaller))[0]
    parts = [k for k, weight in zip(smaller, weights, strict=True) if weight > 0.5]
    return parts if is_sum(parts) else []


def _may_cover(values: Floats, total: int, parts: list[int]) -> bool:
    """Whether a series is large enough to be the total of the rest. "Wind total" beside "Solar" is often not."""
    return all(is_at_least(values[:, total], values[:, k]) for k in parts)


def _are_fixed_shares(parts: Floats) -> bool:
    total = parts.sum(axis=1)
    shares = parts.sum(axis=0) / (total.sum() or 1)
    return bool(np.abs(parts - np.outer(total, shares)).max() <= 2 * _SUM_TOLERANCE * np.abs(total).max())


def _is_close(one: Floats, other: Floats, tolerance: float) -> bool:
    return bool(np.mean(np.abs(one - other) <= tolerance * np.maximum(np.abs(one), np.abs(one).mean())) >= 0.98)


def _complete(values: Floats) -> Floats:
    return np.asarray(values[~np.isnan(values).any(axis=1)])


def _largest(values: Floats) -> int:
    return int((np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0).clip(1)).argmax())
