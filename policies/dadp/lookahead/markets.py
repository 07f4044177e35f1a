"""A period's market: what the units, the plants and imbalance offer, by cost plus value to go."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.model.tiers import tier_arrays
from ucsim.policies.dadp.lookahead.commitment_search import PeriodMarket
from ucsim.policies.dadp.values.value_function import NO_UNIT, Transitions, ValueFunction
from ucsim.policies.dadp.values.value_tables import UnitOffers, fill_offers
from ucsim.scenarios.conditions import RENEWABLE_LOW
from ucsim.sim.physics.fleet_state import Commitment
from ucsim.sim.simulator import Observation


class MarketRules(NamedTuple):
    """Who may offer what."""

    window: Commitment
    """The units that may run, and their outputs if they do."""
    plant_mw: Floats | None = None
    """By plant, if that is decided already."""
    by_value: bool = True
    """Whether the dispatch follows fuel cost plus value to go, and not fuel alone."""
    is_projected: bool = False
    """Whether it is a later period's market, made with today's water."""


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
        self.reach = 3 * (capacity + np.abs(values.chain.levels).max() + highest_knot) or 1.0
        has_certain_renewables = not np.ptp(values.chain.conditions[..., RENEWABLE_LOW:], axis=1).any()
        self._is_alike = rows is None and values.outages is None and has_certain_renewables
        self._requirements = requirements = values.dispatcher.requirements.outline
        self._tiers = np.zeros((len(requirements), max((len(row.tiers) for row in requirements), default=0), 2))
        for tiers, row in zip(self._tiers, requirements, strict=True):
            tiers[: len(row.tiers)] = np.column_stack(tier_arrays(row.tiers)) * (1.0, grid.hours)

    def of(self, observation: Observation, ahead: Transitions, terms: MarketRules) -> tuple[PeriodMarket, Floats]:
        """The units' offers, then the residual's, then the plants'. Also each segment's slope in fuel alone."""
        nodes, units = np.nonzero(ahead.head.any(axis=0))[0], len(terms.window.on)
        demand, renewable_low, renewable_high = ahead.conditions.T
        knot = self._grid.knots(renewable_low[0], renewable_high[0])
        offers, low = self._offers(observation, nodes, knot, terms)
        end, share = offers.first[-1], ahead.head[:, nodes]
        width, slope, cost_at_low = offers.width[:end], offers.slope[:, :end], offers.cost_at_low
        if self._is_alike and observation.is_on_chain:
            head = share.argmax(axis=1)
            width = width[None].repeat(len(nodes), axis=0)
        else:
            # Each outcome has offers of its own. The residual's was made for the first outcome's renewables.
            head = np.arange(len(demand))
            width, slope, cost_at_low = width[None].repeat(len(head), axis=0), share @ slope, share @ cost_at_low
            width[:, offers.first[units] + self._grid.free_piece] = renewable_high - renewable_low
            demand = demand - (renewable_low - renewable_low[0])
        owner = np.arange(len(offers.first) - 1).repeat(offers.first[1:] - offers.first[:-1])
        if np.count_nonzero(ahead.changed != NO_UNIT):
            works = ahead.works(len(low))
            width, cost_at_low = width * works[:, owner], cost_at_low * works
        market = PeriodMarket(
            first=offers.first,
            owner=owner,
            width=width,
            slope=np.ascontiguousarray(slope),
            order=merit_order(slope if terms.by_value else offers.fuel_slope[:end], len(slope)),
            low=low,
            cost_at_low=cost_at_low,
            head=head,
            demand=demand.copy(),
            chance=np.array(ahead.chance),
            tripped=ahead.changed,
            top=terms.window.high,
            credit=self._requirements.credits(terms.window.high),
            needed=self._requirements.needed[:, observation.period].copy(),
            room_weight=self._requirements.room_weights,
            shortfall_tiers=self._tiers,
        )
        return market, offers.fuel_slope[:end]

    def _offers(
        self, observation: Observation, nodes: Ints, knot: Floats, terms: MarketRules
    ) -> tuple[UnitOffers, Floats]:
        """The offers for each of these next nodes, and the lowest MW of each who offers."""
        grid, t, window = self._grid, observation.period, terms.window
        unit_count = len(window.on)
        residual_width = np.concatenate(([self.reach], knot[1:] - knot[:-1], [2 * self.reach]))
        # Each is (lowest MW, segment widths, segment slopes).
        other_offers = [(knot[0] - self.reach, residual_width, grid.hours * grid.slope)]
        if (rows := self._values.dispatcher.rows) and len(rows.of_markets):
            least, most, price = (part[t] for part in rows.markets)
            low, width, slope = other_offers[0]
            other_offers[0] = low + least.sum(), np.append(width, most - least), np.append(slope, grid.hours * price)
        if terms.plant_mw is not None:
            other_offers += [(mw, np.zeros(0), np.zeros(0)) for mw in terms.plant_mw.tolist()]
        elif self._values.has_plants:
            other_offers += self._values.plants.offers(t, nodes, observation.plants, terms.is_projected)
        offers = UnitOffers(
            np.empty(unit_count + len(other_offers) + 1, dtype=np.int64),
            np.empty(self._most_segments),
            np.empty(self._most_segments),
            np.empty((len(nodes), self._most_segments)),
            np.zeros((len(nodes), unit_count + len(other_offers))),
        )
        high = np.where(window.on, window.high, np.nan)
        state = (observation.on, observation.age, window.low, high)
        fill_offers(self._values.tables, t, nodes, *state, terms.by_value, offers)
        offers.cost_at_low[:, :unit_count] += window.start_cost * window.on - grid.units["stop_cost"] * observation.on
        for index, (_, width, slope) in enumerate(other_offers, unit_count):
            start = offers.first[index]
            end = start + len(width)
            offers.first[index + 1] = end
            offers.width[start:end], offers.slope[:, start:end] = width, slope
            if not terms.by_value:
                offers.fuel_slope[start:end] = slope
        return offers, np.concatenate((window.low, [low for low, _, _ in other_offers]))


def merit_order(slope: Floats, heads: int) -> Ints:
    """By [head, rank], for slopes by [head, segment] or by segment."""
    return slope.argsort(axis=1) if slope.ndim == 2 else np.tile(slope.argsort(kind="stable"), (heads, 1))
