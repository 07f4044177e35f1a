"""Holding each MW of reserve for one requirement only, with few rows.

Providers whose weights are in the same proportion form a class. A class that can serve several requirements has a
holding for each: a variable, which counts toward that requirement. For each response time m, a pool is the row

    Σ over the class of min(room, ramp in m minutes) ≥ Σ of its holdings for requirements of at most m minutes.

Any holdings that keep the pools can be shared out among the class, quickest first, so nothing is lost by this.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ucsim.arrays import Floats


class Counted(NamedTuple):
    """What a row counts of each provider: its MW, or its room up or down, as far as it ramps in so many minutes."""

    of: Literal["up", "down", "output"]
    weights: Floats
    """By provider."""
    minutes: float = np.inf


class Holding(NamedTuple):
    row: int
    weight: float
    """With which it counts in that row."""
    pools: tuple[int, ...]
    """Those that it draws on. The first is that of its own response time."""


def pooled(stated: Sequence[Counted | None]) -> tuple[list[Counted | None], list[Holding]]:
    """What each row counts directly, with the pools as further rows, and the holdings."""
    counted, holdings = [each and each._replace(weights=each.weights.copy()) for each in stated], []
    for of in ("up", "down"):
        claims = {k: each for k, each in enumerate(counted[: len(stated)]) if each and each.of == of}
        for shares, members in list(_classes(np.array([each.weights for each in claims.values()]))):
            served = {k: share for k, share in zip(claims, shares.tolist(), strict=True) if share}
            if len(served) > 1:
                times = sorted({claims[k].minutes for k in served})
                pools = range(len(counted), len(counted) + len(times))
                counted += [Counted(of, members, minutes) for minutes in times]
                for k, share in served.items():
                    claims[k].weights[members > 0] = 0.0
                    holdings.append(Holding(k, share, tuple(pools[times.index(claims[k].minutes) :])))
    return counted, holdings


def _classes(weights: Floats) -> Iterator[tuple[Floats, Floats]]:
    """From weights by [requirement, provider]: each class's shares by requirement, and each provider's factor in it."""
    if len(weights) > 1:
        largest = weights.max(axis=0)
        shares, place = np.unique(weights / np.where(largest > 0, largest, 1.0), axis=1, return_inverse=True)
        yield from ((column, largest * (place == k)) for k, column in enumerate(shares.T))
