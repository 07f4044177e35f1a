"""The chain of patterns against an enumeration of every unit's availability."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from support import certain, unit
from whole_fleet_dp import all_events, availability_moves

from ucsim.scenarios.outage_patterns import AVAILABILITY_MOVES
from ucsim.scenarios.watched_units import large_groups, outage_patterns

PERIODS = 3


def fleet(order=slice(None)):
    alike = {"outage": {"failure": 0.02, "repair": 0.3}}
    units = {
        "twin": unit(high=100, **alike),
        "other": unit(high=150, outage={"failure": 0.01, "repair": 0.5}),
        "near twin": unit(high=90, **alike),
        "third": unit(high=100, **alike),
        "sound": unit(high=400),
    }
    return certain([500] * PERIODS, dict(list(units.items())[order]))


def path_of(patterns, available):
    """By its definition: the counts of broken units, until a move that is not tracked."""
    known = {tuple(counts): number for number, counts in enumerate(patterns.broken.tolist())}
    path = [0]
    for now in available:
        following = known.get(tuple(int((~now[list(group.units)]).sum()) for group in patterns.groups))
        is_tracked = following is not None and path[-1] < len(known) and patterns.is_tracked[path[-1], following]
        path.append(following if is_tracked else len(known))
    return tuple(path)


@pytest.mark.parametrize(("most_moves", "loses_track"), [(9, True), (24, True), (64, False)])
def test_each_unit_and_the_patterns_move_together_as_the_whole_fleet_does(most_moves, loses_track):
    case = fleet()
    patterns = outage_patterns(large_groups(case, 500), PERIODS, most_moves)
    assert (patterns.count > len(patterns.broken)) == loses_track
    assert np.count_nonzero(patterns.transition) <= most_moves
    alone, together = defaultdict(float), defaultdict(float)
    for events, chance in all_events(case):
        path = path_of(patterns, events.available)
        alone[path] += chance
        for index in patterns.units.tolist():
            together[index, path, (True, *events.available[:, index].tolist())] += chance
    for path, chance in alone.items():
        assert patterns.transition[path[:-1], path[1:]].prod() == pytest.approx(chance)
    given = [patterns.transitions_given(group) for group in range(len(patterns.groups))]
    for (index, path, own), chance in together.items():
        moves = list(itertools.pairwise(own))
        of_unit = np.prod([dict(availability_moves(case.units[index], was))[now] for was, now in moves])
        kinds = [AVAILABILITY_MOVES.index(move) for move in moves]
        assert of_unit * given[patterns.group_of(index)][kinds, path[:-1], path[1:]].prod() == pytest.approx(chance)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_units_are_grouped_by_their_size_and_rates(order):
    case = fleet(order)
    names = list(case.thermal_generators)
    groups = [{names[index] for index in group.units} for group in large_groups(case, 500)]
    assert groups == [{"twin", "near twin", "third"}, {"other"}]
    assert large_groups(case, 5000) == []
