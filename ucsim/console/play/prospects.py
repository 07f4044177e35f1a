"""What a choice leads to, by the demand model alone. Nothing here reads the drill's events or changes the play."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.console.play.drill_play import Play
from ucsim.console.play.sandbox import Possibility
from ucsim.model.costs.ledger import PLAIN_FIELDS, Costs, total_of
from ucsim.model.coupling.requirement_rows import ties_more_than_balance
from ucsim.scenarios.conditions import DEMAND
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.physics import one_period
from ucsim.sim.settlement import Outcome

_WHAT_IF_PATHS = 100
_STEPPED_PATHS = 30  # where each period of each path is played by itself, and may take an LP
SHORT_MW = 1e-3


class Prospect(NamedTuple):
    """What to expect in one period under a choice.

    `least` and `most` are the range of MW that can be supplied, with the plants, the markets and the expected
    renewables. Lines may carry less.
    """

    demand: float
    least: float
    most: float
    shortage_chance: float
    cost: float


class Loss(NamedTuple):
    """The worst trip in the next period: the running unit that can give most."""

    unit: int
    mw: float
    """What it is expected to give."""
    spare: float
    """What the others could give beyond the expected demand. Below 0, the trip would shed load."""


def largest_loss(possibilities: list[Possibility], ahead: Prospect) -> Loss | None:
    high = possibilities[0].outcome.commitment.high
    unit = int(high.argmax())
    mw = sum(each.chance * each.outcome.output[unit] for each in possibilities)
    return Loss(unit, float(mw), float(ahead.most - high[unit] - ahead.demand)) if high[unit] > 0 else None


def expected_price(play: Play, request: Bools, flows: Floats) -> float:
    """The expected marginal cost of a MWh in the next period, shared among the buses as load is.

    In a shortage, that is the shortage price.
    """
    rows, price = play.sandbox.settlement.dispatcher.rows, 0.0
    for chance, _, outcome in play.sandbox.possibilities(play.now, request, flows):
        assert outcome.dispatched.prices is not None
        shares = rows.load_share[outcome.task.period] if rows else None
        price += chance * np.average(outcome.dispatched.prices, weights=shares)
    return float(price)


def prospects(play: Play, request: Bools, flows: Floats, count: int) -> list[Prospect]:
    """The switches and hydro's flows are held for `count` periods, with storage idle after the first and no failure.

    The first period is exact. Later ones average over paths drawn from the chain.
    """
    case = play.case
    has_own_costs = case.hydro_valleys or any(
        store.energy_value or store.self_discharge or store.has_costs for store in case.storage.values()
    )
    if ties_more_than_balance(case) or play.grid.limits or has_own_costs:
        return list(_path_by_path(play, request, flows, count))
    return _all_paths_at_once(play, request, float(play.plants.storage_mw(flows).sum()), count)


def _path_by_path(play: Play, request: Bools, flows: Floats, count: int) -> Iterator[Prospect]:
    now = play.now
    paths, weight = _weighted_paths(play.demand.window(now.period, now.demand_state, count), count, _STEPPED_PATHS)
    later_flows = np.where(np.arange(len(flows)) < play.plants.first_store, flows, 0.0)
    # Paths that have been alike so far are played once.
    reached = {tuple[int, ...](): (now.fleet, now.plants)}
    for k in range(paths.shape[1]):
        beginnings = [tuple(path) for path in paths[:, : k + 1].tolist()]
        outcomes = {
            path: play.sandbox.play(now.period + k, path[-1], *reached[path[:-1]], request, later_flows if k else flows)
            for path in dict.fromkeys(beginnings)
        }
        reached = {path: (outcome.fleet, outcome.plant_state) for path, outcome in outcomes.items()}
        least, most, shortage_chance, cost = weight @ np.array([_figures(outcomes[path]) for path in beginnings])
        expected = play.belief.forecast(k + 1)
        sold, bought = (mw[now.period + k].sum() for mw in play.markets[:2])
        reach = least + sold + expected.renewable_low[k], most + bought + expected.renewable_high[k]
        yield Prospect(*map(float, (expected.demand[k], *reach, shortage_chance, cost)))


def _figures(outcome: Outcome) -> tuple[float, float, bool, float]:
    """The least and the most that units and plants could give, whether load was shed, and the cost."""
    window, from_plants, costs = outcome.commitment, outcome.task.plant_mw.sum(), outcome.costs
    return window.low.sum() + from_plants, window.high.sum() + from_plants, costs.shortage_mw > SHORT_MW, costs.total


def _all_paths_at_once(play: Play, request: Bools, storage_mw: float, count: int) -> list[Prospect]:
    """For one bus, constant limits and no price on a requirement or on storage. It is quick at a thousand units."""
    now, grid = play.now, play.grid
    remaining = play.demand.window(now.period, now.demand_state, count)
    expected = play.belief.forecast(count)
    paths, weight = _weighted_paths(remaining, count, _WHAT_IF_PATHS)
    fleets = now.fleet.each(lambda part: np.tile(part, (len(paths), 1)))
    requests = np.tile(request, (len(paths), 1))
    costs = np.empty((len(paths), PLAIN_FIELDS))
    found = []
    for k, mean in enumerate(expected.demand):
        from_storage = storage_mw if k == 0 else 0.0
        window = one_period.commit_each(grid, fleets, requests, now.period + k)
        least = weight @ window.low.sum(axis=1) + from_storage
        most = weight @ window.high.sum(axis=1) + from_storage
        conditions = remaining.conditions[k, paths[:, k]]
        conditions[:, DEMAND] -= from_storage
        overrides = np.zeros(requests.shape, dtype=np.int64)
        one_period.step_all(grid.at(now.period + k), fleets, requests, conditions, fleets.available, overrides, costs)
        renewable_low, renewable_high = expected.renewable_low[k], expected.renewable_high[k]
        by_name = dict(zip(Costs._fields, costs.T, strict=False))
        shortage_chance, cost = weight @ (by_name["shortage_mw"] > SHORT_MW), weight @ total_of(by_name)
        figures = (mean, least + renewable_low, most + renewable_high, shortage_chance, cost)
        found.append(Prospect(*map(float, figures)))
    return found


def _weighted_paths(chain: MarkovDemand, count: int, wanted: int) -> tuple[Ints, Floats]:
    """Demand states by [path, period], and each path's probability.

    Every possible first state starts the same number of paths. Later states are drawn with a fixed seed, so the
    same choice always shows the same figures.
    """
    (first_states,) = chain.transition[0, chain.initial_state].nonzero()
    copies = 1 if len(chain.levels) == 1 else ceil(wanted / len(first_states))
    paths = np.repeat(first_states, copies)[:, None]
    weight = chain.transition[0, chain.initial_state, paths[:, 0]] / copies
    uniforms = np.random.default_rng(0).random((count, len(paths), 1))
    for matrix, uniform in zip(chain.transition[1:], uniforms, strict=False):
        paths = np.column_stack([paths, (matrix[paths[:, -1]].cumsum(axis=1)[:, :-1] <= uniform).sum(axis=1)])
    return paths, weight
