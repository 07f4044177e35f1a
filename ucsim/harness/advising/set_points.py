"""What each part of the system should give in the coming period, and what stored energy is worth."""

from dataclasses import replace
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.harness.advising.futures import FuturePlayer
from ucsim.harness.advising.prospects import PlayedFutures
from ucsim.model.case import Case

_STEP = 0.02  # of a store's range


def set_points(case: Case, advised: PlayedFutures) -> list[dict[str, Any]]:
    """Demand is not known yet, so each is a band of MW."""
    lakes = [name for valley in case.hydro_valleys.values() for name in valley.reservoirs]
    parts: list[tuple[list[str], list[str], Floats]] = [
        (list(case.thermal_generators), ["unit"] * len(case.units), advised.output.astype(float)[:, 0]),
        ([*lakes, *case.storage], ["hydro"] * len(lakes) + ["storage"] * len(case.storage), advised.plant_mw[:, 0]),
        (list(case.markets), ["market"] * len(case.markets), advised.market_mw[:, 0]),
    ]
    return [
        {"name": name, "kind": kind} | advised.band(column)
        for names, kinds, mw in parts
        for name, kind, column in zip(names, kinds, mw.T, strict=True)
        if kind != "unit" or column.any()
    ]


def stored_values(case: Case, player: FuturePlayer) -> list[dict[str, Any]]:
    """By how much one more MWh in a storage, or one more unit of water in a reservoir, lowers the expected cost."""

    def slope(field: str, index: int, least: float, most: float) -> float:
        levels = getattr(player.start.plants, field)
        ends = np.clip(levels[index] + _STEP * (most - least) * np.array([-1, 1]), least, most)
        states = (
            player.start.plants._replace(**{field: np.where(np.arange(len(levels)) == index, end, levels)})
            for end in ends
        )
        low, high = (player.policy.cost_to_go(replace(player.start, plants=plants)) for plants in states)
        return float((high - low) / np.ptp(ends)) if most > least else 0.0

    # A schedule pays for the value that it uses up, so the cost to go leaves that part out.
    lakes = [item for valley in case.hydro_valleys.values() for item in valley.reservoirs.items()]
    return [
        {
            "name": name,
            "kind": "storage",
            "level": store.energy_t0,
            "value": store.energy_value - slope("energy", k, store.energy_minimum, store.energy_maximum),
        }
        for k, (name, store) in enumerate(case.storage.items())
    ] + [
        {
            "name": name,
            "kind": "hydro",
            "level": lake.volume_t0,
            "value": lake.water_value - slope("volume", k, lake.volume_minimum, lake.volume_maximum),
        }
        for k, (name, lake) in enumerate(lakes)
    ]
