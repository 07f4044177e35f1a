"""A forecast that comes as several columns: quantiles, or the members of an ensemble."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ucsim.arrays import Floats
from ucsim.formats.tables.headings import FORECAST, LOAD, own_words, source_of, words

_QUANTILE = re.compile(
    r"(?i)(?<![a-z\d])(?:(?:p|q|quantile|percentile)[ _]?(0[.,]\d+|\d{1,2}(?:[.,]\d+)?)%?"
    r"|(\d{1,2}(?:[.,]\d+)?) ?%)(?![a-z\d])"
)
_MEMBER = re.compile(r"(?i)(?:(?<![a-z])(ensemble|ens|member|scenario|m)[ _]?)?(?<!\d)(\d{1,3})(?![a-z\d])(?!.*\d)")
_FEWEST_UNNAMED_MEMBERS = 3


class Bundle(NamedTuple):
    heading: str
    """What its columns' headings share."""
    columns: list[int]
    levels: list[float]
    """Each column's probability, rising. Empty for an ensemble."""
    centre: int | None
    """The column that gives the plain forecast beside them, if there is one."""

    @property
    def place(self) -> int:
        """The column that stands for it."""
        return self.columns[0] if self.centre is None else self.centre

    def centre_and_spread(self, mw: Floats) -> tuple[Floats, Floats]:
        """From MW by [row, column]: an ensemble's mean, or the median; and the standard deviation.

        That of quantiles is the one of the normal distribution which fits them best.
        """
        if not self.levels:
            return mw.mean(axis=1), mw.std(axis=1, ddof=1)
        scores = ndtri(self.levels)
        weights = np.array([np.interp(0.0, scores, unit) for unit in np.eye(len(scores))])
        return mw @ weights, mw @ (scores - scores.mean()) / (len(scores) * scores.var())


def bundles_in(
    header: Sequence[str], positions: Sequence[int], named: Collection[str], are_forecasts: bool
) -> list[Bundle]:
    """Among these columns. One that the user has `named` is read alone. In a file of forecasts, all `are_forecasts`."""
    found: dict[tuple[str, bool], dict[int, float]] = defaultdict(dict)
    plain = {own_words(header[k]) for k in positions if not FORECAST.search(words(header[k]))}
    for k in positions:
        is_forecast = are_forecasts or bool(FORECAST.search(words(header[k])))
        if (tag := _QUANTILE.search(header[k])) and (is_forecast or (tag[1] and _names_a_series(header[k]))):
            level = float((tag[1] or tag[2]).replace(",", "."))
            found[_without(header[k], tag), True][k] = level if level < 1 and tag[1] else level / 100
        elif (tag := _MEMBER.search(header[k])) and (is_forecast or (tag[1] and _names_a_series(header[k]))):
            # "wind 2 forecast" beside "wind 2" is a farm's, and so may any numbered column be in a file of forecasts.
            may_be_a_farm = are_forecasts or own_words(header[k]) in plain
            if tag[1] or not may_be_a_farm:
                found[_without(header[k], tag), False][k] = float(bool(tag[1]))
    bundles = []
    for (stem, are_quantiles), tags in found.items():
        levels = sorted(set(tags.values())) if are_quantiles else []
        is_whole = (
            len(levels) == len(tags) and levels[0] > 0 and levels[0] <= 0.5 <= levels[-1]
            if are_quantiles
            else any(tags.values()) or len(tags) >= _FEWEST_UNNAMED_MEMBERS
        )
        if len(tags) > 1 and is_whole and not any(header[k].casefold() in named for k in tags):
            heading = stem if are_forecasts or FORECAST.search(words(stem)) else f"{stem} forecast"
            centre = next((k for k in positions if words(header[k]) == words(heading)), None)
            bundles.append(Bundle(heading or "forecast", sorted(tags, key=tags.__getitem__), levels, centre))
    return bundles


def _names_a_series(heading: str) -> bool:
    return bool(source_of(heading) or LOAD.search(words(heading)))


def _without(heading: str, tag: re.Match[str]) -> str:
    return re.sub(r"[ _]+(?=[ _]|$)|^[ _]+|[(\[] *[)\]]", "", heading[: tag.start()] + heading[tag.end() :]).strip(
        " _-"
    )
