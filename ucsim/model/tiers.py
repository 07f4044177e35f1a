"""Prices that rise in tiers, as those of shortage, of surplus and of a requirement's shortfall do."""

from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ucsim.arrays import Floats
from ucsim.model.fields import NonNegative, Record


class ImbalanceTier(Record):
    """The price per MWh of the next `mw` of imbalance; the last tier has no width."""

    mw: NonNegative | None = None
    cost: NonNegative


Tiers = tuple[ImbalanceTier, ...]
GivenTiers = Annotated[Tiers, Field(min_length=1)]


def check_tiers(key: str, tiers: Tiers) -> None:
    """Raise a `ValueError` that names the key."""
    if tiers[-1].mw is not None:
        raise ValueError(f"the last {key} tier must have no mw, but has {tiers[-1].mw:g}")
    for index, (near, far) in enumerate(pairwise(tiers)):
        if near.mw is None:
            raise ValueError(f"{key}[{index}] needs mw: only the last tier is unlimited")
        if far.cost < near.cost:
            raise ValueError(f"{key} costs must not fall, but {far.cost:g} follows {near.cost:g}")


def tier_arrays(tiers: Tiers) -> tuple[Floats, Floats]:
    """Widths and prices."""
    return np.array([np.inf if tier.mw is None else tier.mw for tier in tiers]), np.array([tier.cost for tier in tiers])


def tier_starts(tiers: Tiers) -> tuple[Floats, Floats]:
    """The MW at which each tier begins, and the cost per hour of that much."""
    width, price = tier_arrays(tiers[:-1])
    return np.append(0.0, width.cumsum()), np.append(0.0, (width * price).cumsum())


def tiered_cost(tiers: Tiers, mw: float) -> float:
    """The cost per hour of so many MW, which fill the tiers in order."""
    cost = 0.0
    for tier in tiers:
        taken = mw if tier.mw is None else min(mw, tier.mw)
        cost += taken * tier.cost
        mw -= taken
    return cost


class TierTable(NamedTuple):
    """Tiers as arrays, for whoever prices many amounts."""

    start: Floats
    width: Floats
    price: Floats

    @staticmethod
    def of(tiers: Tiers) -> "TierTable":
        return TierTable(tier_starts(tiers)[0], *tier_arrays(tiers))

    def costs(self, mw: Floats) -> Floats:
        """`tiered_cost` for each of these amounts."""
        return np.asarray(
            (np.minimum(np.maximum(mw[..., None] - self.start, 0.0), self.width) * self.price).sum(axis=-1)
        )

    def next_prices(self, mw: Any) -> Any:
        """Of the tier that so many MW reach into."""
        return self.price[self.start[1:].searchsorted(mw)]


def tiered_costs(tiers: Tiers, mw: Floats) -> Floats:
    return TierTable.of(tiers).costs(mw)


def next_price(tiers: Tiers, mw: Any) -> Any:
    return TierTable.of(tiers).next_prices(mw)
