"""Each period: a tree of futures from the true state, and the best commitments on it that the search finds."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.model.costs.cost_curves import full_load_cost
from ucsim.model.unit import ThermalUnit
from ucsim.policies.baselines.dispatch.dispatch_costs import DispatchCosts
from ucsim.policies.baselines.recommitment.congestion import Congestion, hides_costs
from ucsim.policies.baselines.recommitment.forecast_errors import trip_sizes
from ucsim.policies.baselines.recommitment.price_answers import FuelCurves
from ucsim.policies.dadp.tree.fleet_costs import FleetCosts
from ucsim.policies.dadp.tree.futures_tree import FuturesTree, futures_tree, tree_shape
from ucsim.policies.dadp.tree.line_cuts import LineCuts, node_prospects
from ucsim.policies.dadp.tree.plan_search import PlanSearch, SwapOrder
from ucsim.policies.dadp.tree.priced_ends import end_values, node_prices, plant_costs
from ucsim.policies.dadp.tree.records import TreeFleet
from ucsim.policies.dadp.tree.unit_graph import OFF
from ucsim.policies.dadp.values.value_function import ValueFunction
from ucsim.policies.effort import Effort
from ucsim.scenarios.belief import Belief
from ucsim.sim.simulator import Observation

_HOURS, _PERIODS = 24, (6, 48)  # the tree's depth, and the fewest and the most periods in it
_FORKS = ((0, 3), (1 / 6, 2), (5 / 12, 2))  # each one's place as a share of the depth, and its branches
_WORTH_A_FORK = 0.02  # the spread of net demand, as a share of the largest unit
_NO_TRIPS = np.zeros(1), np.ones(1)
_DEAR_START = 0.1  # of a period at full load
_MORE_FROM_SCRATCH = 2  # rounds of swaps, when there is no plan of the last period to start from


class TreeCommitment(NamedTuple):
    tree: FuturesTree
    runs: Bools
    """By [unit, node]."""
    request: Bools
    ceiling: Floats
    """The most that each unit may give in the first period, if it is to stop as planned."""


def slow_units(case: Case) -> Bools:
    """Those whose status binds more than the coming period."""
    is_bound = [max(unit.min_up, unit.min_down, unit.notice + 1) > 1 for unit in case.units]
    return np.logical_or(is_bound, [_is_dear_to_start(unit, case) for unit in case.units])


def _is_dear_to_start(unit: ThermalUnit, case: Case) -> bool:
    at_full_load = case.period_hours * unit.power_output_maximum * full_load_cost(unit)
    return max((tier.cost for tier in unit.startup), default=0.0) > _DEAR_START * at_full_load


class TreePlanner:
    def __init__(self, case: Case, values: ValueFunction, effort: Effort) -> None:
        self._values, self._effort, grid = values, effort, values.grid
        self._depth = min(int(np.clip(round(_HOURS / grid.hours), *_PERIODS)), case.time_periods)
        at_first = Belief(values.chain, 0, values.chain.initial_state)
        self._certain_until = int(np.append(self._is_uncertain(at_first, 2 * self._depth), True).argmax())
        deepest = max(self._depth, self._certain_until)
        self._costs, maximum = FleetCosts(case, values, deepest), grid.units["maximum"]
        full_load = grid.hours * FuelCurves(grid).costs(0, maximum[:, None])[:, 0]
        merit = np.argsort(full_load / np.where(maximum > 0, maximum, 1.0), kind="stable")
        # A unit that burns nothing still needs a scale for its bonuses.
        self._order = SwapOrder(merit, full_load.clip(self._costs.negligible), slow_units(case).nonzero()[0])
        self._dispatch_costs = DispatchCosts(case, grid) if hides_costs(case) else None
        self._congestion = self._dispatch_costs and Congestion(case, grid, self._dispatch_costs)

    def plan(self, observation: Observation, last: TreeCommitment | None, held: Ints | None = None) -> TreeCommitment:
        """`last` is the plan of the period before, to start from."""
        costs, values, tree = self._costs, self._values, self._tree(observation)
        ends = end_values(values, observation, tree, costs.states, costs.first_state)
        fleet, windows = costs.fleet(observation, tree.nodes, ends, held)
        paid, prices = node_prices(values, observation, tree), costs.offers.prices
        of_plants, plant_mw = plant_costs(values, observation, tree, paid, prices)
        table = costs.bare_table(observation.period + tree.nodes.period)
        table[:, : len(prices)] += of_plants
        search, lines = PlanSearch(tree.nodes, fleet, table, self._order), None
        guides = [*([self._as_before(last, tree)] if last else []), _at_prices(tree, fleet, prices, paid)]
        if self._congestion and self._dispatch_costs:
            prospects = node_prospects(observation.belief(values.chain), tree, plant_mw)
            lines = LineCuts(self._congestion, prospects, windows, values.grid.hours)
        rounds = max(self._effort.level, 1) + _MORE_FROM_SCRATCH * (last is None)
        arc = self._searched(search, list(map(search.answers, guides)), lines, rounds)
        modes = costs.arcs["mode"][arc]
        first = costs.modes[np.arange(len(modes)), modes[:, 0]]
        ceiling, slow = np.full(len(modes), np.inf), self._order.swapped
        ceiling[slow] = np.where(first["high"] < first["top"], first["high"], np.inf)[slow]
        return TreeCommitment(tree, modes != OFF, costs.is_wanted[arc[:, 0]], ceiling)

    def _searched(self, search: PlanSearch, starts: list[Ints], lines: LineCuts | None, rounds: int) -> Ints:
        """The best arcs by [unit, node]. On a network, the plan is dispatched after each step, to learn from."""
        search = lines.learnt_from(search, starts[0]) if lines else search
        plan, periods = search.best_of(starts), len(search.tree.first_node) - 1
        for number in range(rounds + 1):
            if lines and (wiser := lines.learnt_from(search, plan.arc)) is not search:
                search, plan = wiser, wiser.best_of([plan.arc, starts[0]])
            if number < rounds:
                search.swap(plan, (max(periods // (3 + number), 1), periods), self._effort.swaps)
        return plan.arc

    def _is_uncertain(self, belief: Belief, periods: int) -> Bools:
        return np.asarray(belief.forecast(periods).deviation > _WORTH_A_FORK * self._values.grid.units["maximum"].max())

    def _tree(self, observation: Observation) -> FuturesTree:
        """A future that is all but certain needs no forks, which leaves time to look up to twice as far."""
        chain, outages, now = self._values.chain, self._values.outages, observation.period
        belief = observation.belief(chain)
        periods = min(max(self._depth, self._certain_until - now), len(chain.levels) - now)
        is_uncertain = self._is_uncertain(belief, periods)
        forks = {max(round(share * self._depth), k + 1): ways for k, (share, ways) in enumerate(_FORKS)}
        needed = tuple((t, ways) for t, ways in forks.items() if t < periods and is_uncertain[t - 1 : t + 1].any())
        trips = trip_sizes(outages.failure * observation.on, observation.output) if outages else _NO_TRIPS
        return futures_tree(belief, tree_shape(periods, needed), trips)

    def _as_before(self, last: TreeCommitment, tree: FuturesTree) -> Floats:
        """Costs by mode that draw each unit to what it did at the last tree's nearest node of the same period."""
        then = (tree.nodes.period + 1).clip(max=last.tree.nodes.period[-1])
        distance = np.where(then[:, None] == last.tree.nodes.period, abs(tree.net[:, None] - last.tree.net), np.inf)
        ran, modes = last.runs[:, None, distance.argmin(axis=1)], self._costs.modes[..., None]
        differs, is_lowered = ran == (np.arange(modes.shape[1])[:, None] == OFF), modes["high"] < modes["top"]
        # Keeping the status counts for far more than a switch, and a unit stays high unless it is to stop.
        return np.asarray((10 * differs + 0.1 * is_lowered) * self._order.full_load[:, None, None])


def _at_prices(tree: FuturesTree, fleet: TreeFleet, prices: Floats, paid: Floats) -> Floats:
    """Costs by mode for units that take DADP's prices."""
    place = np.interp(paid, prices, np.arange(len(prices)))
    below, t = np.minimum(place.astype(np.int64), len(prices) - 2), tree.nodes.period
    low, high = fleet.columns[:, t, :, below], fleet.columns[:, t, :, below + 1]
    return np.asarray((low + (place - below)[:, None, None] * (high - low)).transpose(1, 2, 0))
