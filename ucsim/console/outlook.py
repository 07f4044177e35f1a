"""What a choice leads to, by the demand model alone. Nothing here reads the drill's events or changes the play."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools
from ucsim.console.play import Play
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.physics import Costs

_WHAT_IF_PATHS = 100
SHORT_MW = 1e-3


class Prospect(NamedTuple):
    """One period under a choice. The reach counts renewables and storage."""

    demand: float
    least: float
    most: float
    shortage_chance: float
    cost: float


def expected_price(play: Play, request: Bools, storage_mw: float) -> float:
    """The cost of one more MWh in the next period, with a shortage at its own price."""
    t, window = play.now.period, physics.commit(play.grid, play.now.fleet, request)
    prices = [
        physics.least_cost(play.grid, t, mw - storage_mw, window.low, window.high)[1]
        for mw in play.demand.levels[t].tolist()
    ]
    return float(play.demand.transition[t, play.now.demand_state] @ prices)


def prospects(play: Play, request: Bools, storage_mw: float, count: int) -> list[Prospect]:
    """The switches are held for `count` periods, with storage idle after the first and no unit failing.

    The first period is exact. Later ones average over paths drawn from the chain.
    """
    now, chain, grid = play.now, play.demand, play.grid
    ahead = slice(now.period, now.period + count)
    remaining = MarkovDemand(chain.levels[ahead], chain.transition[ahead], now.demand_state)
    (first_states,) = remaining.transition[0, now.demand_state].nonzero()
    copies = 1 if len(remaining.levels) == 1 else -(-_WHAT_IF_PATHS // len(first_states))
    paths = np.repeat(first_states, copies)[:, None]
    weight = remaining.transition[0, now.demand_state, paths[:, 0]] / copies
    for matrix, uniform in zip(
        remaining.transition[1:], np.random.default_rng(0).random((count, len(paths), 1)), strict=False
    ):
        paths = np.column_stack([paths, (matrix[paths[:, -1]].cumsum(axis=1)[:, :-1] <= uniform).sum(axis=1)])
    fleets = now.fleet.each(lambda part: np.tile(part, (len(paths), 1)))
    requests, costs = np.tile(request, (len(paths), 1)), np.empty((len(paths), len(Costs._fields)))
    tiled, found = grid._replace(units=np.tile(grid.units, len(paths))), []
    for k, mean in enumerate(remaining.forecast(0, now.demand_state, count)[0]):
        period, stored = now.period + k, storage_mw * (k == 0)
        window = physics.commit(tiled, fleets.each(np.ravel), requests.ravel())
        least, most = (weight @ part.reshape(requests.shape).sum(axis=1) + stored for part in (window.low, window.high))
        net, overrides = remaining.levels[k, paths[:, k]] - stored, np.zeros(requests.shape, dtype=np.int64)
        physics.step_all(grid, period, fleets, requests, net, fleets.available, overrides, costs)
        low, high = grid.knot[period, grid.free_piece - 1 : grid.free_piece + 1]
        figures = (mean, least + low, most + high, weight @ (costs[:, 4] > SHORT_MW), weight @ costs[:, :4].sum(axis=1))
        found.append(Prospect(*map(float, figures)))
    return found
