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
    def __init__(self, values: ValueFunction) -> None:
        self._values, self._grid, self._lattice = values, values.grid, values.lattice
        grid, stores = self._grid, values.plants.stores
        self._everyone = np.ones(len(grid.units), dtype=bool)
        self._most_segments = (
            int(values.tables.layout["points"].sum())
            + len(grid.slope)
            + sum(len(mdp.energy) + 2 for mdp, _ in values.storage)
        )
        # The outer imbalance tiers are unlimited; this much is enough to clear any demand near the chain's.
        capacity = grid.units["maximum"].sum() + sum(store.charge_maximum + store.discharge_maximum for store in stores)
        self._reach = 3 * (capacity + np.abs(self._lattice.demand.levels).max() + np.abs(grid.knot).max()) or 1.0
        self._residual_width = np.pad(np.diff(grid.knot), ((0, 0), (1, 1)), constant_values=self._reach)
        self._residual_width[:, -1] += self._reach

    def outlook(self, observation: Observation, node: int) -> Outlook:
        """The node's edges, and then the same again with a large or a small unit lost."""
        lattice, t, edges = self._lattice, observation.period, self._lattice.edges_of(node)
        no_trip = Outlook(
            lattice.load[t, edges],
            lattice.probability[t, edges],
            lattice.head[edges],
            self._values.prices.energy[t, edges],
        )
        if (outages := self._values.outages) is None:
            return no_trip
        risk, output = outages.failure * (observation.output > 0), observation.output
        is_large = output > _LARGE_TRIP * (output * (risk > 0)).max()
        trips = [
            (risk[group].sum(), np.average(output[group], weights=risk[group]))
            for group in (is_large, ~is_large)
            if risk[group].any()
        ]
        odds, lost_mw = np.array([(1.0, 0.0), *trips]).T
        demand, chance = (
            np.add.outer(lost_mw, no_trip.demand).ravel(),
            np.outer(odds / odds.sum(), no_trip.chance).ravel(),
        )
        return Outlook(demand, chance, np.tile(no_trip.head, len(odds)), np.tile(no_trip.price, len(odds)))

    def decide(self, observation: Observation, outlook: Outlook, start: Bools | None = None) -> tuple[Bools, Dispatch]:
        """The best commitment. Given one to `start` from, it foresees least-cost dispatch and leaves storage out."""
        if_asked_on = physics.commit(self._grid, observation.fleet, self._everyone)
        must_run = physics.commit(self._grid, observation.fleet, ~self._everyone).on
        free = (if_asked_on.on & ~must_run).nonzero()[0].copy()
        return self._clear(observation, outlook, if_asked_on, must_run if start is None else start, free, start is None)

    def dispatch(self, observation: Observation, commitment: Commitment, demand: float, head: int) -> Dispatch:
        """For a period that turned out as no edge foresaw."""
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
        grid, t, unit_count = self._grid, observation.period, len(window.on)
        heads = np.array(sorted(set(outlook.head.tolist())))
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
        offers.extra[:, :unit_count] += window.start_cost
        for index, (_, width, slope) in enumerate(other_offers, unit_count):
            start = offers.first[index]
            offers.first[index + 1] = end = start + len(width)
            offers.width[start:end], offers.slope[:, start:end] = width, slope
        if by_value:
            order = offers.slope[:, :end].argsort(axis=1)
        else:
            offers.fuel_slope[start:end] = slope
            order = np.tile(offers.fuel_slope[:end].argsort(kind="stable"), (len(heads), 1))
        return Market(
            offers.first,
            np.arange(len(offers.first) - 1).repeat(offers.first[1:] - offers.first[:-1]),
            offers.width,
            offers.slope,
            order,
            np.concatenate((window.low, [low for low, _, _ in other_offers])),
            offers.extra,
            heads.searchsorted(outlook.head),
            outlook.demand,
            outlook.chance,
        )
