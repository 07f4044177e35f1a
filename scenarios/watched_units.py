"""Choosing whose outages the prices should know of, within a limit on the moves between patterns.

Prices that ignore an outage average it away. What that hides grows with the variance of the MW that are broken, so the
groups that add the most variance are watched first.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.case import Case
from ucsim.scenarios.outage_patterns import OutagePatterns, UnitGroup, joint_moves

_LARGE_ABOVE = 0.04  # a unit's share of mean demand
_ALIKE_WITHIN = 1.35  # the ratio of the largest unit in a group to the smallest
_LARGEST_GROUP = 40
_FEWEST_MOVES = 4  # those of one unit
_WORTH_WATCHING = 0.03  # the share of the variance that one more group must explain
_RAREST_MOVE = 2e-4  # expected times in the horizon, as `_likely_moves` weighs them
_MOST_PATTERNS = 200  # that are ranked


class _Choice(NamedTuple):
    patterns: OutagePatterns
    losses_of_track: float
    """The expected number of untracked moves in the horizon."""


def large_groups(case: Case, mean_demand: float) -> list[UnitGroup]:
    """Those of the units that can fail and are large for this demand, the one that hides the most first."""
    members: list[list[int]] = []
    for index, unit in sorted(enumerate(case.units), key=lambda pair: -pair[1].power_output_maximum):
        mw = unit.power_output_maximum
        if not (unit.outage and unit.outage.failure) or mw <= _LARGE_ABOVE * mean_demand:
            continue
        for group in members:
            largest = case.units[group[0]]
            if largest.outage == unit.outage and largest.power_output_maximum <= _ALIKE_WITHIN * mw:
                group.append(index)
                break
        else:
            members.append([index])
    groups = [UnitGroup.of(case, sorted(units)) for units in members if len(units) <= _LARGEST_GROUP]
    return sorted(groups, key=lambda group: -_variance(group, case.time_periods))


def outage_patterns(groups: list[UnitGroup], periods: int, most_moves: int) -> OutagePatterns | None:
    """For as many of the first groups as pays. None if so few moves cannot keep track of even one."""
    if most_moves < _FEWEST_MOVES:
        return None
    variances = np.cumsum([_variance(group, periods) for group in groups])
    best, explained = None, 0.0
    broken, occupancy = np.zeros((1, 0), np.int64), np.ones((periods, 1))
    for count, group in enumerate(groups, 1):
        broken, occupancy = _with_group(broken, occupancy, group)
        choice = _likely_moves(tuple(groups[:count]), broken, occupancy.sum(axis=0), most_moves)
        # Track is lost while much is broken, which is when it matters most. So a loss counts for the whole horizon.
        gain = variances[count - 1] * (1 - choice.losses_of_track) - explained
        if gain <= _WORTH_WATCHING * variances[-1 if best else 0]:
            break
        best, explained = choice.patterns, explained + gain
    return best


def _count_chances(group: UnitGroup, periods: int) -> Floats:
    """By [period, number broken before it]. Nothing is broken at first."""
    moves, chances = group.count_moves(), np.zeros((periods, len(group.units) + 1))
    chances[0, 0] = 1.0
    for period in range(1, periods):
        chances[period] = chances[period - 1] @ moves
    return chances


def _variance(group: UnitGroup, periods: int) -> float:
    """Of the group's broken MW, on average over the periods."""
    chances, mw = _count_chances(group, periods + 1)[1:], group.mw * np.arange(len(group.units) + 1)
    return float((chances @ mw**2 - (chances @ mw) ** 2).mean())


def _with_group(broken: Ints, occupancy: Floats, group: UnitGroup) -> tuple[Ints, Floats]:
    """The likeliest patterns with one more group, and their chances by [period, pattern]. Pattern 0 stays first."""
    counts = np.arange(len(group.units) + 1)
    broken = np.column_stack([broken.repeat(len(counts), axis=0), np.tile(counts, len(broken))])
    occupancy = (occupancy[:, :, None] * _count_chances(group, len(occupancy))[:, None]).reshape(len(occupancy), -1)
    kept = np.union1d([0], np.argsort(-occupancy.sum(axis=0), kind="stable")[:_MOST_PATTERNS])
    return broken[kept], occupancy[:, kept]


def _likely_moves(groups: tuple[UnitGroup, ...], broken: Ints, visits: Floats, most_moves: int) -> _Choice:
    """Track the moves that happen most often. One counts for more, the more MW are broken at either end of it."""
    times = visits[:, None] * joint_moves([group.count_moves() for group in groups], broken)
    if times.size <= most_moves and len(broken) == prod(len(group.units) + 1 for group in groups):
        return _Choice(OutagePatterns(groups, broken, np.ones(times.shape, bool)), 0.0)
    size = broken @ [group.mw for group in groups] / max(group.mw for group in groups)
    weight = times * np.maximum(np.maximum.outer(size, size), 1.0) ** 4
    is_tracked, is_kept = np.zeros(weight.shape, bool), np.arange(len(broken)) == 0
    is_tracked[0, 0] = True
    # A pattern comes with the move that stays in it, and with one that loses track.
    while True:
        price = np.where(is_kept, 1, 3)
        room = most_moves - is_tracked.sum() - is_kept.sum() - 1
        open_weight = weight * (is_kept[:, None] & ~is_tracked & (price <= room))
        tail, head = np.unravel_index(open_weight.argmax(), weight.shape)
        if open_weight[tail, head] <= _RAREST_MOVE:
            break
        is_tracked[tail, head] = is_tracked[head, head] = is_kept[head] = True
    kept = np.ix_(is_kept, is_kept)
    patterns = OutagePatterns(groups, broken[is_kept], is_tracked[kept])
    return _Choice(patterns, float(visits.sum() - (times[kept] * is_tracked[kept]).sum()))
