"""Cutting the units' blocks where a MW more begins, or ceases, to change the reserve that they can hold in time.

A unit's room up counts only as far as it ramps, so only the top of its window uses any up. Likewise only the bottom
gives room down. A band is the outputs at which the same levels are affected.
"""

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.coupling.weighed import DOWN, UP, Weighed


class Bands:
    def __init__(self, weighed: Weighed) -> None:
        self._weighed = weighed
        # Both run from the level that is reached at the lowest output.
        self._down = np.flatnonzero(weighed.is_capped & (weighed.side == DOWN))
        self._up = np.flatnonzero(weighed.is_capped & (weighed.side == UP))[::-1]

    def factors(self) -> Floats:
        """By [unit, band, row]: what a MW more adds to each row's weighed part."""
        room, units = self._weighed.room, slice(self._weighed.units)
        by_band = [
            self._weighed.by_mw + room[:, self._down[full:]].sum(axis=1) - room[:, self._up[:used]].sum(axis=1)
            for full in range(len(self._down) + 1)
            for used in range(len(self._up) + 1)
        ]
        return np.asarray(np.transpose(by_band, (2, 0, 1))[units])

    def cut(
        self, period: int | Ints, owner: Ints, start: Floats, width: Floats, bottom: Floats, top: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Each new block's old one, its band, and its width by outcome. Windows are by [outcome, unit]."""
        caps, far = self._weighed.caps[period][..., : self._weighed.units], np.full_like(top[:, None], np.inf)
        rising = np.concatenate([-far, bottom[:, None] + caps[..., self._down, :], far], axis=1)
        falling = np.concatenate([-far, top[:, None] - caps[..., self._up, :], far], axis=1)
        lowest = np.maximum(rising[:, :-1, None], falling[:, None, :-1]).reshape(len(top), -1, top.shape[1])
        highest = np.minimum(rising[:, 1:, None], falling[:, None, 1:]).reshape(lowest.shape)
        old = np.flatnonzero(width.any(axis=0))
        units, start, end = owner[old], start[:, None, old], (start + width)[:, None, old]
        widths = (np.minimum(end, highest[..., units]) - np.maximum(start, lowest[..., units])).clip(0)
        band, block = widths.any(axis=0).nonzero()
        return old[block], band, np.ascontiguousarray(widths[:, band, block])
