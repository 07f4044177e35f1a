"""A period's market: what the units, the plants and imbalance offer, by cost plus value to go."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, lean_kernel, plain
from ucsim.model.tiers import tier_arrays
from ucsim.policies.dadp.lookahead.commitment_search import PeriodMarket
from ucsim.policies.dadp.values.plant_kernels import PlantOffers
from ucsim.policies.dadp.values.value_function import NO_UNIT, Transitions, ValueFunction
from ucsim.policies.dadp.values.value_tables import UnitOffers, fill_offers
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH, RENEWABLE_LOW
from ucsim.sim.physics.fleet_state import Commitment
from ucsim.sim.simulator import Observation

_NO_ORDER = np.zeros((0, 0), np.int64)


class MarketRules(NamedTuple):
    """Who may offer what."""

    window: Commitment
    """The units that may run, and their outputs if they do."""
    plant_mw: Floats | None = None
    """By plant, if that is decided already."""
    by_value: bool = True
    """Whether the dispatch follows fuel cost plus value to go, and not fuel alone."""
    today: int | None = None
    """For a later period's market, which is made with today's water."""


class Markets:
    def __init__(self, values: ValueFunction) -> None:
        self._values, self._grid = values, values.grid
        grid, rows = self._grid, values.dispatcher.rows
        self._most_segments = int(values.tables.layout["points"].sum()) + len(grid.slope) + values.plants.most_segments
        self._most_segments += len(rows.of_markets) if rows else 0
        # The outer imbalance tiers are unlimited, but a segment needs a width. `reach` MW is enough for any demand
        # near the Markov chain's levels. It is 1 if all sizes are zero, as the width must be positive.
        capacity = grid.units["maximum"].sum() + values.plant_swing + (rows.markets.largest if rows else 0.0)
        highest_knot = np.abs(grid.knots(*values.chain.conditions[..., RENEWABLE_LOW:].max(axis=(0, 1)))).max()
        self.reach = float(3 * (capacity + np.abs(values.chain.levels).max() + highest_knot)) or 1.0
        has_certain_renewables = not np.ptp(values.chain.conditions[..., RENEWABLE_LOW:], axis=1).any()
        self._is_alike = rows is None and values.outages is None and has_certain_renewables
        self._stop_costs = grid.units["stop_cost"].copy()
        self._requirements = requirements = values.dispatcher.requirements.outline
        self._tiers = np.zeros((len(requirements), max((len(row.tiers) for row in requirements), default=0), 2))
        for tiers, row in zip(self._tiers, requirements, strict=True):
            tiers[: len(row.tiers)] = np.column_stack(tier_arrays(row.tiers)) * (1.0, grid.hours)
        self._needed = requirements.needed.T.copy()
        self._markets = np.stack(rows.markets, axis=-1) if rows else np.zeros((len(self._needed), 0, 3))
        """By [period, market, field of `MarketOffers`]."""

    def of(self, observation: Observation, ahead: Transitions, terms: MarketRules) -> tuple[PeriodMarket, Floats]:
        """The units' offers, then the residual's, then the plants'. Also each segment's slope in fuel alone.

        A market that is dispatched by value has no order yet: `in_merit_order` gives it one.
        """
        window, nodes = terms.window, plain(np.flatnonzero(ahead.head.any(axis=0)))
        offers, low = self._offers(observation, nodes, ahead.conditions[0], terms)
        # Where the outcomes differ in demand alone, those that lead to one node share its offers.
        is_shared, end = self._is_alike and observation.is_on_chain, offers.first[-1]
        rows, outcomes = len(nodes) if is_shared else len(ahead.chance), len(ahead.chance)
        market = PeriodMarket(
            first=offers.first,
            owner=np.empty(end, np.int64),
            width=np.empty((rows, end)),
            slope=np.zeros((rows, end)),
            order=_NO_ORDER if terms.by_value else np.tile(offers.fuel_slope[:end].argsort(kind="stable"), (rows, 1)),
            low=low,
            cost_at_low=np.zeros((rows, len(low))),
            head=np.empty(outcomes, np.int64),
            demand=np.empty(outcomes),
            chance=plain(ahead.chance),
            tripped=ahead.changed,
            top=window.high,
            credit=self._requirements.credits(window.high),
            needed=self._needed[observation.period],
            room_weight=self._requirements.room_weights,
            shortfall_tiers=self._tiers,
        )
        _fill_market(offers, nodes, ahead.head, plain(ahead.conditions), self._grid.free_piece, is_shared, market)
        return market, offers.fuel_slope[:end]

    def _offers(
        self, observation: Observation, nodes: Ints, conditions: Floats, terms: MarketRules
    ) -> tuple[UnitOffers, Floats]:
        """The offers for each of these next nodes, and the lowest MW of each who offers."""
        grid, t, window, values = self._grid, observation.period, terms.window, self._values
        if terms.plant_mw is None and values.has_plants:
            plants = values.plants.all_offers(t, nodes, observation.plants, terms.today is not None, terms.today)
        else:
            mw = np.zeros(0) if terms.plant_mw is None else plain(terms.plant_mw)
            plants = PlantOffers(np.zeros(len(mw) + 1, np.int64), mw, np.zeros(0), np.zeros((0, 0)))
        everyone, most = len(window.on) + 1 + len(plants.low), self._most_segments
        offers = UnitOffers(
            np.empty(everyone + 1, np.int64),
            np.empty(most),
            np.empty(most),
            np.empty((len(nodes), most)),
            np.zeros((len(nodes), everyone)),
        )
        high, low = np.where(window.on, window.high, np.nan), np.empty(everyone)
        fill_offers(values.tables, t, nodes, observation.on, observation.age, window.low, high, terms.by_value, offers)
        switches = (window.on, window.low, window.start_cost, observation.on, self._stop_costs)
        residual = (
            grid.knots(conditions[RENEWABLE_LOW], conditions[RENEWABLE_HIGH]),
            grid.slope,
            self.reach,
            self._markets[t],
            grid.hours,
        )
        _add_other_offers(*switches, *residual, plants, offers, low)
        return offers, low


@lean_kernel
def _add_other_offers(
    may_run: Bools, unit_low: Floats, start_cost: Floats, was_on: Bools, stop_cost: Floats, knot: Floats, slope: Floats,
    reach: float, markets: Floats, hours: float, plants: PlantOffers, offers: UnitOffers, low: Floats,
) -> None:  # fmt: skip
    """The units' costs of switching, then the residual with the case's `markets`, then the plants."""
    units, count = len(may_run), offers.first[len(may_run)]
    for i in range(units):
        low[i] = unit_low[i]
        for h in range(len(offers.slope)):
            offers.cost_at_low[h, i] += start_cost[i] * may_run[i] - stop_cost[i] * was_on[i]
    low[units] = knot[0] - reach
    for k in range(len(slope) + len(markets)):
        if k < len(slope):
            width, price = reach if k == 0 else 2 * reach if k == len(knot) else knot[k] - knot[k - 1], slope[k]
        else:
            least, most, price = markets[k - len(slope)]
            width, low[units] = most - least, low[units] + least
        offers.width[count], offers.fuel_slope[count] = width, hours * price
        for h in range(len(offers.slope)):
            offers.slope[h, count] = hours * price
        count += 1
    for j in range(len(plants.first)):
        offers.first[units + 1 + j] = count + plants.first[j]
    for j in range(len(plants.low)):
        low[units + 1 + j] = plants.low[j]
    for s in range(plants.first[-1]):
        offers.width[count + s] = plants.width[s]
        for h in range(len(offers.slope)):
            offers.slope[h, count + s] = plants.slope[h, s]


@lean_kernel
def _fill_market(
    offers: UnitOffers,
    nodes: Ints,
    head: Floats,
    conditions: Floats,
    free_piece: int,
    is_shared: bool,
    market: PeriodMarket,
) -> None:
    """Each outcome's offers are those of its next nodes, by its shares of them.

    The residual's offer was made for the first outcome's renewables.
    """
    for i in range(len(market.low)):
        for s in range(market.first[i], market.first[i + 1]):
            market.owner[s] = i
    for k in range(len(head)):
        market.head[k], market.demand[k] = (
            k,
            conditions[k, DEMAND] - (conditions[k, RENEWABLE_LOW] - conditions[0, RENEWABLE_LOW]),
        )
        for h in range(len(nodes) if is_shared else 0):
            market.head[k] = h if head[k, nodes[h]] else market.head[k]
    for row in range(len(market.width)):
        width, slope, cost_at_low = market.width[row], market.slope[row], market.cost_at_low[row]
        for s in range(len(width)):
            width[s] = offers.width[s]
        for h in range(len(nodes)):
            share = 1.0 * (h == row) if is_shared else head[row, nodes[h]]
            if share:
                of_node, at_low = offers.slope[h], offers.cost_at_low[h]
                for s in range(len(slope)):
                    slope[s] += share * of_node[s]
                for i in range(len(cost_at_low)):
                    cost_at_low[i] += share * at_low[i]
        if not is_shared:
            width[market.first[len(market.top)] + free_piece] = (
                conditions[row, RENEWABLE_HIGH] - conditions[row, RENEWABLE_LOW]
            )
            tripped = market.tripped[row]
            if tripped != NO_UNIT:
                cost_at_low[tripped] = 0.0
                for s in range(market.first[tripped], market.first[tripped + 1]):
                    width[s] = 0.0


def in_merit_order(market: PeriodMarket) -> PeriodMarket:
    return market if market.order.size else market._replace(order=market.slope.argsort(axis=1))
