"""The trips that the lookahead weighs. Two at once are too rare to be worth an outcome."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel, lean_kernel, step
from ucsim.policies.dadp.values.value_function import NO_UNIT
from ucsim.scenarios.outage_patterns import UNWATCHED

_OWN_OUTCOME_ABOVE = 0.1  # a unit's reach, as a share of mean demand
_MOST_OWN_OUTCOMES = 4
_LARGE_IN_POOL = 0.6  # of the largest reach that is pooled: trips above and below it are pooled apart
_LEAST_CHANCE_WITH_TRIP = 1e-2  # of a level of demand, beside the likeliest, that is worth an outcome for each trip


class LikelyTrips(NamedTuple):
    """By trip. It is of one unit, which then offers nothing, or of any in a pool, which counts as more demand."""

    odds: Floats
    """Against no change."""
    unit: Ints
    """`NO_UNIT` for a pool."""
    lost_mw: Floats
    """For a pool: the mean of all that its units could have given, since their headroom is lost with their output."""
    pattern: Ints
    """The pattern of outages that it leaves."""
    other_odds: Floats
    """By pattern: of the changes that lead to it and alter no dispatch, such as repairs."""


@kernel
def likely_trips(
    failure: Floats, repair: Floats, available: Bools, was_on: Bools, pending: Ints, may_run: Bools, high: Floats,
    after: Ints, pattern: int, patterns: int, mean_demand: float,
) -> LikelyTrips:  # fmt: skip
    """`after` is by unit, as `OutagePatterns.after_each_change` gives it, and `pattern` is the present one."""
    most, units = _MOST_OWN_OUTCOMES + 2 * patterns, len(failure)
    trips = LikelyTrips(
        np.zeros(most), np.full(most, NO_UNIT), np.zeros(most), np.zeros(most, np.int64), np.zeros(patterns)
    )
    reach, odds, is_alone, count = np.empty(units), np.empty(units), np.zeros(units, np.bool_), 0
    for i in range(units):
        chance = failure[i] if available[i] else repair[i]
        reach[i], odds[i] = high[i] * (may_run[i] and failure[i] > 0), chance / max(1 - chance, chance)
    for _ in range(_MOST_OWN_OUTCOMES):
        largest = _largest(reach)
        if reach[largest] <= _OWN_OUTCOME_ABOVE * mean_demand:
            break
        trips.odds[count], trips.unit[count] = odds[largest], largest
        trips.pattern[count] = pattern if after[largest] == UNWATCHED else after[largest]
        reach[largest], is_alone[largest], count = 0.0, True, count + 1
    for i in range(units):
        reach[i] *= was_on[i] or pending[i] == 1
    large = _LARGE_IN_POOL * reach[_largest(reach)]
    for i in range(units):
        if reach[i] > 0:
            leads_to = pattern if after[i] == UNWATCHED else after[i]
            pool = _MOST_OWN_OUTCOMES + 2 * leads_to + (reach[i] > large)
            trips.odds[pool], trips.pattern[pool] = trips.odds[pool] + odds[i], leads_to
            trips.lost_mw[pool] += odds[i] * reach[i]
        elif after[i] != UNWATCHED and not is_alone[i]:
            trips.other_odds[after[i]] += odds[i]
    for pool in range(_MOST_OWN_OUTCOMES, most):
        if trips.odds[pool] > 0:
            odds_of_pool, lost = trips.odds[pool], trips.lost_mw[pool] / trips.odds[pool]
            trips.odds[count], trips.lost_mw[count], trips.pattern[count] = odds_of_pool, lost, trips.pattern[pool]
            count += 1
    return LikelyTrips(
        trips.odds[:count], trips.unit[:count], trips.lost_mw[:count], trips.pattern[:count], trips.other_odds
    )


@step
def _largest(values: Floats) -> int:
    top = 0
    for i in range(len(values)):
        top = i if values[i] > values[top] else top
    return top


def likely_levels(chance: Floats) -> Ints:
    """The outcomes that come again with each trip."""
    return np.flatnonzero(chance >= _LEAST_CHANCE_WITH_TRIP * chance.max()).copy()


@lean_kernel
def fill_with_trips(
    trips: LikelyTrips, likely: Ints, calm_chance: Floats, calm_head: Floats, nodes_by_pattern: Ints, source: Ints,
    pattern: Ints, chance: Floats, lost_mw: Floats, head: Floats, changed: Ints,
) -> None:  # fmt: skip
    """The calm outcomes, and then the `likely` ones with each trip. `source` is the calm one that each comes from.

    The arrays must begin as zeros. The pattern of a calm outcome is given as −1.
    """
    others = all_odds = likely_chance = 0.0
    for odds in trips.other_odds:
        others += odds
    for odds in trips.odds:
        all_odds += odds
    for j in likely:
        likely_chance += calm_chance[j]
    for k in range(len(source)):
        if k < len(calm_chance):
            source[k], pattern[k], chance[k], changed[k] = k, -1, calm_chance[k] / (1 + all_odds), NO_UNIT
        else:
            trip, rank = divmod(k - len(calm_chance), len(likely))
            source[k], pattern[k], changed[k], lost_mw[k] = (
                likely[rank],
                trips.pattern[trip],
                trips.unit[trip],
                trips.lost_mw[trip],
            )
            chance[k] = trips.odds[trip] * calm_chance[likely[rank]] / likely_chance / (1 + all_odds)
        for node in range(calm_head.shape[1]):
            share = calm_head[source[k], node]
            if share and pattern[k] >= 0:
                head[k, nodes_by_pattern[pattern[k], node]] += share
            elif share:  # the other changes only share in the next node
                head[k, node] += share / (1 + others)
                for other in range(len(trips.other_odds)):
                    head[k, nodes_by_pattern[other, node]] += share * trips.other_odds[other] / (1 + others)
