"""What a choice leads to, by the demand model alone. Nothing here reads the drill's events or changes the play."""

from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.console.play import Play
from ucsim.scenarios.conditions import DEMAND, Conditions
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.physics import PLAIN_FIELDS

_WHAT_IF_PATHS = 100
SHORT_MW = 1e-3


class Prospect(NamedTuple):
    """What to expect in one period under a choice.

    `least` and `most` are the range of MW that can be supplied, with storage and the expected renewables.
    """

    demand: float
    least: float
    most: float
    shortage_chance: float
    cost: float


def expected_price(play: Play, request: Bools, storage_mw: float) -> float:
    """The expected marginal cost of a MWh in the next period. In a shortage, that is the shortage price."""
    t = play.now.period
    window = physics.commit(play.grid, play.now.fleet, request, t)
    prices = [
        physics.least_cost(play.grid, Conditions(*in_state).less(storage_mw), window.low, window.high)[1]
        for in_state in play.demand.conditions[t].tolist()
    ]
    return float(play.demand.transition[t, play.now.demand_state] @ prices)


def prospects(play: Play, request: Bools, storage_mw: float, count: int) -> list[Prospect]:
    """The switches are held for `count` periods, with storage idle after the first and no unit failing.

    The first period is exact. Later ones average over paths drawn from the chain.
    """
    now, grid = play.now, play.grid
    remaining = play.demand.window(now.period, now.demand_state, count)
    expected = remaining.forecast(0, now.demand_state, count)
    paths, weight = _weighted_paths(remaining, count)
    fleets = now.fleet.each(lambda part: np.tile(part, (len(paths), 1)))
    requests = np.tile(request, (len(paths), 1))
    costs = np.empty((len(paths), PLAIN_FIELDS))
    # One copy of the fleet for each path, so that a single call commits them all.
    tiled = grid._replace(units=np.tile(grid.units, len(paths)))
    found = []
    for k, mean in enumerate(expected.demand):
        from_storage = storage_mw if k == 0 else 0.0
        window = physics.commit(tiled, fleets.each(np.ravel), requests.ravel(), now.period + k)
        least = weight @ window.low.reshape(requests.shape).sum(axis=1) + from_storage
        most = weight @ window.high.reshape(requests.shape).sum(axis=1) + from_storage
        conditions = remaining.conditions[k, paths[:, k]]
        conditions[:, DEMAND] -= from_storage
        overrides = np.zeros(requests.shape, dtype=np.int64)
        physics.step_all(grid, fleets, requests, conditions, fleets.available, overrides, costs)
        renewable_low, renewable_high = expected.renewable_low[k], expected.renewable_high[k]
        # The columns are the fields of `Costs`: four costs, then the MW of shortage.
        shortage_chance = weight @ (costs[:, 4] > SHORT_MW)
        cost = weight @ costs[:, :4].sum(axis=1)
        figures = (mean, least + renewable_low, most + renewable_high, shortage_chance, cost)
        found.append(Prospect(*map(float, figures)))
    return found


def _weighted_paths(chain: MarkovDemand, count: int) -> tuple[Ints, Floats]:
    """Demand states by [path, period], and each path's probability.

    Every possible first state starts the same number of paths. Later states are drawn with a fixed seed, so the
    same choice always shows the same figures.
    """
    (first_states,) = chain.transition[0, chain.initial_state].nonzero()
    copies = 1 if len(chain.levels) == 1 else ceil(_WHAT_IF_PATHS / len(first_states))
    paths = np.repeat(first_states, copies)[:, None]
    weight = chain.transition[0, chain.initial_state, paths[:, 0]] / copies
    uniforms = np.random.default_rng(0).random((count, len(paths), 1))
    for matrix, uniform in zip(chain.transition[1:], uniforms, strict=False):
        paths = np.column_stack([paths, (matrix[paths[:, -1]].cumsum(axis=1)[:, :-1] <= uniform).sum(axis=1)])
    return paths, weight
