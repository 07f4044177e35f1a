"""The trips that the lookahead weighs. Two at once are too rare to be worth an outcome."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools
from ucsim.policies.dadp.values.value_function import NO_UNIT
from ucsim.scenarios.events import Outages
from ucsim.scenarios.outage_patterns import OutagePatterns
from ucsim.sim.physics.fleet_state import Commitment, FleetState

_OWN_OUTCOME_ABOVE = 0.1  # a unit's reach, as a share of mean demand
_MOST_OWN_OUTCOMES = 4
_LARGE_IN_POOL = 0.6  # of the largest reach that is pooled: trips above and below it are pooled apart


class LikelyTrip(NamedTuple):
    """Of one unit, which then offers nothing, or of any one in a pool, which counts as so much more demand."""

    odds: float
    unit: int
    """`NO_UNIT` for a pool."""
    lost_mw: float
    """For a pool: the mean of all that its units could have given, since their headroom is lost with their output."""
    pattern: int | None
    """The pattern of outages that it leaves, if the prices follow any."""


def likely_trips(
    outages: Outages, patterns: OutagePatterns | None, fleet: FleetState, window: Commitment, mean_demand: float
) -> tuple[list[LikelyTrip], list[tuple[int, float]]]:
    """The trips, and the pattern and the odds of each other change: a repair, or the failure of an idle unit."""
    reach = window.high * (window.on & (outages.failure > 0))
    chance = outages.chance_of_change(fleet.available)
    odds = (chance / np.maximum(1 - chance, chance)).tolist()
    largest = np.argsort(-reach, kind="stable")[:_MOST_OWN_OUTCOMES]
    alone = largest[reach[largest] > _OWN_OUTCOME_ABOVE * mean_demand].tolist()
    is_pooled: Bools = (reach > 0) & (fleet.on | (fleet.pending == 1))
    is_pooled[alone] = False
    after = patterns.after_each_change(fleet.available) if patterns else {}
    unchanged = patterns.nearest(fleet.available) if patterns else None

    trips = [LikelyTrip(odds[unit], unit, 0.0, after.get(unit, unchanged)) for unit in alone]
    pools: dict[tuple[int | None, bool], list[int]] = defaultdict(list)
    is_large = (reach > _LARGE_IN_POOL * (reach * is_pooled).max()).tolist()
    for unit in is_pooled.nonzero()[0].tolist():
        pools[after.get(unit, unchanged), is_large[unit]].append(unit)
    for (pattern, _), units in pools.items():
        shares = [odds[unit] for unit in units]
        trips.append(LikelyTrip(sum(shares), NO_UNIT, float(reach[units] @ shares / sum(shares)), pattern))

    others: dict[int, float] = defaultdict(float)
    for unit, pattern in after.items():
        if unit not in alone and not is_pooled[unit]:
            others[pattern] += odds[unit]
    return trips, list(others.items())
