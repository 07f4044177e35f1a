"""The one-step lookahead: this period's true cost plus the agents' values of the states they land in."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.policies.dadp.commitment_search import Clearing, Market, search
from ucsim.policies.dadp.value_tables import Offers, fill_offers
from ucsim.policies.dadp.values import Dispatch, ValueFunction
from ucsim.sim import physics
from ucsim.sim.physics import Commitment
from ucsim.sim.simulator import Observation

_LARGE_TRIP = 0.6  # of the largest output: trips above and below it make two contingencies


class Outlook(NamedTuple):
    """The demands that a decision must meet, each with its chance, next node and guiding price."""

    demand: Floats
    chance: Floats
    head: Ints
    price: Floats


class Lookahead:
    """Builds a period's market from the value function, and searches it for a commitment and a dispatch."""

    def __init__(self, values: ValueFunction) -> None:
        self._values, self._grid, self._lattice = values, values.grid, values.lattice
        grid = self._grid
        stores = values.plants.stores
        self._everyone = np.ones(len(grid.units), dtype=bool)
        self._most_segments = (
            int(values.tables.layout["points"].sum())
            + len(grid.slope)
            + sum(len(mdp.energy) + 2 for mdp, _ in values.storage)
        )
        # The outer imbalance tiers are unlimited, but a segment needs a width. `_reach` MW is enough for any demand
        # near the Markov chain's levels. It is 1 if all sizes are zero, as the width must be positive.
        capacity = grid.units["maximum"].sum() + sum(store.charge_maximum + store.discharge_maximum for store in stores)
        self._reach = 3 * (capacity + np.abs(self._lattice.demand.levels).max() + np.abs(grid.knot).max()) or 1.0
        self._residual_width = np.pad(np.diff(grid.knot), ((0, 0), (1, 1)), constant_values=self._reach)
        self._residual_width[:, -1] += self._reach

    def outlook(self, observation: Observation, node: int) -> Outlook:
        """One demand for each edge of the node. If units can fail, each comes again with a large or a small trip."""
        lattice, t = self._lattice, observation.period
        edges = lattice.edges_of(node)
        no_trip = Outlook(
            lattice.load[t, edges],
            lattice.probability[t, edges],
            lattice.head[edges],
            self._values.prices.energy[t, edges],
        )
        outages = self._values.outages
        if outages is None:
            return no_trip
        odds, lost_mw = _contingencies(outages.failure, observation.output)
        demand = np.add.outer(lost_mw, no_trip.demand).ravel()
        chance = np.outer(odds / odds.sum(), no_trip.chance).ravel()
        return Outlook(demand, chance, np.tile(no_trip.head, len(odds)), np.tile(no_trip.price, len(odds)))

    def decide(self, observation: Observation, outlook: Outlook, start: Bools | None = None) -> tuple[Bools, Dispatch]:
        """The best commitment, and its dispatch for each demand of the outlook.

        Given a commitment to `start` from, it assumes dispatch by fuel cost alone, and leaves storage out.
        """
        if_asked_on = physics.commit(self._grid, observation.fleet, self._everyone)
        must_run = physics.commit(self._grid, observation.fleet, ~self._everyone).on
        free = (if_asked_on.on & ~must_run).nonzero()[0].copy()
        return self._clear(observation, outlook, if_asked_on, must_run if start is None else start, free, start is None)

    def dispatch(self, observation: Observation, commitment: Commitment, demand: float, head: int) -> Dispatch:
        """Dispatch a fixed commitment. It is for a period whose demand or commitment `decide` did not foresee."""
        bounded = min(max(demand, -self._reach / 2), self._reach / 2)
        outlook = Outlook(np.array([bounded]), np.ones(1), np.array([head]), np.zeros(1))
        return self._clear(observation, outlook, commitment, commitment.on, np.zeros(0, dtype=np.int64), True)[1]

    def _clear(
        self,
        observation: Observation,
        outlook: Outlook,
        window: Commitment,
        on: Bools,
        free: Ints,
        by_value: bool,
    ) -> tuple[Bools, Dispatch]:
        """Search from the commitment `on`. `by_value` ranks offers by fuel cost plus value to go, not fuel alone."""
        unit_count, states = len(on), len(outlook.head)
        market = self._market(observation, outlook, window, by_value)
        clearing = Clearing(
            np.concatenate((on, np.ones(len(market.low) - unit_count, dtype=bool))),
            np.empty(market.order.shape, dtype=np.int64),
            np.empty(states, dtype=np.int64),
            np.empty(states),
            np.empty(states),
            self._grid.hours * outlook.price,
        )
        output = np.empty((states, len(market.low)))
        search(market, free, by_value, clearing, np.empty(len(free)), output)
        return clearing.on[:unit_count], Dispatch(output[:, :unit_count].copy(), output[:, unit_count + 1 :])

    def _market(self, observation: Observation, outlook: Outlook, window: Commitment, by_value: bool) -> Market:
        """The units' offers within their output `window`, then the residual's offer, then those of any storage."""
        grid, t = self._grid, observation.period
        unit_count = len(window.on)
        heads = np.array(sorted(set(outlook.head.tolist())))
        # Each is (lowest MW, segment widths, segment slopes).
        other_offers = [(grid.knot[t, 0] - self._reach, self._residual_width[t], grid.hours * grid.slope)]
        if by_value and self._values.storage:
            other_offers += self._values.storage_offers(t, heads, observation.plants.energy)
        offers = Offers(
            np.empty(unit_count + len(other_offers) + 1, dtype=np.int64),
            np.empty(self._most_segments),
            np.empty(self._most_segments),
            np.empty((len(heads), self._most_segments)),
            np.zeros((len(heads), unit_count + len(other_offers))),
        )
        high = np.where(window.on, window.high, np.nan)
        fill_offers(self._values.tables, t, heads, observation.on, observation.age, window.low, high, by_value, offers)
        offers.cost_at_low[:, :unit_count] += window.start_cost
        for index, (_, width, slope) in enumerate(other_offers, unit_count):
            start = offers.first[index]
            end = start + len(width)
            offers.first[index + 1] = end
            offers.width[start:end], offers.slope[:, start:end] = width, slope
        if by_value:
            order = offers.slope[:, :end].argsort(axis=1)
        else:
            offers.fuel_slope[start:end] = slope  # the residual's, which is the only other offer here
            order = np.tile(offers.fuel_slope[:end].argsort(kind="stable"), (len(heads), 1))
        return Market(
            first=offers.first,
            owner=np.arange(len(offers.first) - 1).repeat(offers.first[1:] - offers.first[:-1]),
            width=offers.width,
            slope=offers.slope,
            order=order,
            low=np.concatenate((window.low, [low for low, _, _ in other_offers])),
            cost_at_low=offers.cost_at_low,
            head=heads.searchsorted(outlook.head),
            demand=outlook.demand,
            chance=outlook.chance,
        )


def _contingencies(failure: Floats, output: Floats) -> tuple[Floats, Floats]:
    """The odds and the mean MW lost of no trip, a large unit's trip and a small unit's, where those can occur."""
    risk = np.where(output > 0, failure, 0.0)
    is_large = output > _LARGE_TRIP * np.where(risk > 0, output, 0.0).max()
    trips = [
        (risk[group].sum(), np.average(output[group], weights=risk[group]))
        for group in (is_large, ~is_large)
        if risk[group].any()
    ]
    odds, lost_mw = np.array([(1.0, 0.0), *trips]).T
    return odds, lost_mw
