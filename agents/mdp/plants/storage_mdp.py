"""The DADP agent of one storage: an MDP over its energy and the demand lattice."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.plants.convex_store import NO_COST, TRAINING_POINTS, ConvexStore, bound_points
from ucsim.agents.mdp.plants.store_passes import StoreMoves
from ucsim.agents.mdp.priced_lattice import PricedLattice, priced_lattice
from ucsim.agents.mdp.thermal.output_grid import closed_grid, windows
from ucsim.arrays import Floats, Ints, kernel
from ucsim.model.plants import Storage
from ucsim.scenarios.lattice import Lattice

TRAINING_STRIDES = 16


class StorageAnswer(NamedTuple):
    value: float
    output: Floats
    """Probability times MW, by [period, edge]."""
    values: Floats
    """By [period, node, grid point]. They count the worth of the energy at the end, but not of that held now."""
    ends: Floats
    """Probability times MW by [top or bottom of its window, period, node]."""


class StorageAgent(ABC):
    """`prices` are per MWh by [period, edge]. So are `rooms`, for room up and down, if it holds reserve."""

    energy: Floats
    """The grid, in MWh."""

    def __init__(self, storage: Storage, hours: float) -> None:
        self.storage, self._hours = storage, hours
        self.retention = storage.retention(hours)
        self._per_mw = (hours * storage.charge_efficiency, hours / storage.discharge_efficiency)
        self._first_worth = storage.energy_value * storage.energy_t0

    def mw_for(self, change: Floats) -> Floats:
        """The output that changes the stored energy by so much, self-discharge aside."""
        return np.asarray(-change / np.where(change > 0, *self._per_mw))

    def _end_prices(self, lattice: Lattice, rooms: Floats | None) -> Floats:
        """What a MW more at the top of its window, and at the bottom, costs it by [period, node, end]."""
        if rooms is None:
            return np.zeros((len(lattice.weight), lattice.nodes, 2))
        return self._hours * np.stack(
            [-lattice.expected_at_nodes(rooms[0]), lattice.expected_at_nodes(rooms[1])], axis=2
        )

    @abstractmethod
    def respond(self, lattice: Lattice, prices: Floats, rooms: Floats | None = None) -> StorageAnswer: ...

    @abstractmethod
    def proven_value(self, lattice: Lattice, prices: Floats, strides: int, rooms: Floats | None = None) -> float:
        """A lower bound on its value."""


class StorageMdp(StorageAgent):
    """A storage without self-discharge.

    The charge and discharge limits are rounded up, so that a full charge or discharge leads from one grid point to
    another. The MDP is then exact for a slightly faster storage, so its value is a lower bound.
    """

    def __init__(self, storage: Storage, hours: float, strides: int = TRAINING_STRIDES) -> None:
        super().__init__(storage, hours)
        least, most = storage.energy_minimum, storage.energy_maximum
        required = np.unique(np.clip([least, storage.energy_t0, most, *_end_level(storage)[:2]], least, most))
        limits = np.multiply(self._per_mw, (storage.charge_maximum, storage.discharge_maximum))
        self.energy, (up, down) = closed_grid(required, limits, strides)
        self._first, self._last, _, _ = windows(self.energy, up, down, 0.0)
        self._initial = int(np.abs(self.energy - storage.energy_t0).argmin())
        self._mw = self.mw_for(self.energy - self.energy[:, None])
        self._cost = hours * storage.running_cost(self._mw)
        self._ends = self._mw[np.arange(len(self.energy)), [self._first[:-1], self._last[:-1]]]

    def respond(self, lattice: Lattice, prices: Floats, rooms: Floats | None = None) -> StorageAnswer:
        return self.solve(priced_lattice(lattice, prices, self._hours), self._end_prices(lattice, rooms) @ self._ends)

    def solve(self, lattice: PricedLattice, of_state: Floats | float = 0.0) -> StorageAnswer:
        """`of_state` is a cost by [period, node, grid point]."""
        periods, edges = lattice.price.shape
        values = np.zeros((periods + 1, len(lattice.first_edge) - 1, len(self.energy)))
        values[-1] -= self.storage.energy_value * self.energy - self.storage.end_cost(self.energy)
        values[:-1] += of_state
        mass = np.zeros(values.shape)
        mass[0, lattice.root, self._initial] = 1.0
        output = np.zeros((periods, edges))
        choice = np.empty((periods, edges, len(self.energy)), np.int64)
        _solve(lattice, self._mw, self._cost, self._first, self._last, values, choice, mass, output)
        value = self._first_worth + float(values[0, lattice.root, self._initial])
        return StorageAnswer(value, output, values, np.moveaxis(mass[:-1] @ self._ends.T, 2, 0))

    def proven_value(self, lattice: Lattice, prices: Floats, strides: int, rooms: Floats | None = None) -> float:
        return StorageMdp(self.storage, self._hours, strides).respond(lattice, prices, rooms).value


class LeakyStorageMdp(StorageAgent):
    """A storage with self-discharge, which leads off every grid."""

    def __init__(self, storage: Storage, hours: float) -> None:
        super().__init__(storage, hours)
        figures = (storage.energy_minimum, storage.energy_maximum, storage.energy_t0, storage.energy_value)
        self._store = ConvexStore._make(map(float, (*figures, self.retention, *_end_level(storage))))
        self.energy = self._store.grid(TRAINING_POINTS)

    def respond(self, lattice: Lattice, prices: Floats, rooms: Floats | None = None) -> StorageAnswer:
        (moves, mw_per_mwh), (ends, _) = self._moves(prices), self._ends(self.energy)
        of_state = NO_COST if rooms is None else self._end_prices(lattice, rooms) @ ends
        value, taken, values, mass = self._store.solve(lattice, moves, of_state=of_state)
        output = (taken * mw_per_mwh).sum(axis=0) - lattice.weight * self.storage.charge_maximum
        return StorageAnswer(self._first_worth + value, output, values, np.moveaxis(mass[:-1] @ ends.T, 2, 0))

    def proven_value(self, lattice: Lattice, prices: Floats, strides: int, rooms: Floats | None = None) -> float:
        points, end_prices = bound_points(lattice, strides), self._end_prices(lattice, rooms)
        ends = self._ends(self._store.grid(points))
        return self._first_worth + self._store.proven_value(
            lattice, self._moves(prices)[0], points, None if rooms is None else lambda t: end_prices[t] @ ends
        )

    def _ends(self, energy: Floats) -> Floats:
        """By [MW or its slope in the energy, top or bottom, point]. The top is concave, and the bottom convex."""
        store, (gain, loss), kept = self.storage, self._per_mw, self.retention * energy
        per_mw = np.where(kept > store.energy_minimum, loss, gain)
        free = np.array([(kept - store.energy_minimum) / per_mw, (kept - store.energy_maximum) / gain])
        ends = np.array([free[0].clip(max=store.discharge_maximum), free[1].clip(-store.charge_maximum)])
        return np.array([ends, (ends == free) * self.retention / np.array([per_mw, 0 * per_mw + gain])])

    def _moves(self, prices: Floats) -> tuple[StoreMoves, Floats]:
        """From a full charge, its outlets are to charge less and to discharge. Also their MW for each MWh.

        At a price that is negative enough the cost is concave, and is relaxed to the chord from end to end.
        """
        store = self.storage
        ratings = np.array([store.charge_maximum, store.discharge_maximum])
        width, wear = ratings * self._per_mw, self._hours * np.array([-store.charge_cost, store.discharge_cost])
        by_outlet = (ratings / width)[:, None, None]
        slopes, mw_per_mwh = (wear[:, None, None] - self._hours * prices) * by_outlet, by_outlet
        if (is_concave := (prices < 0) & (slopes[0] >= slopes[1])).any():
            mw_per_mwh = np.where(is_concave, ratings.sum() / width.sum(), by_outlet)
            slopes = np.where(is_concave, (wear @ ratings / ratings.sum() - self._hours * prices) * mw_per_mwh, slopes)
        outlets = list(zip(width, slopes, strict=True))
        return StoreMoves.of(width[0], self._hours * (prices + store.charge_cost) * ratings[0], outlets), mw_per_mwh


def _end_level(storage: Storage) -> tuple[float, float, float]:
    """The least and the most MWh, and the cost of each beyond them."""
    return (*storage.end_level.ends, storage.end_level.cost) if storage.end_level else (0.0, np.inf, 0.0)


def storage_mdp(storage: Storage, hours: float) -> StorageAgent:
    return LeakyStorageMdp(storage, hours) if storage.self_discharge else StorageMdp(storage, hours)


@kernel
def _solve(
    lattice: PricedLattice,
    mw: Floats,
    cost: Floats,
    first: Ints,
    last: Ints,
    values: Floats,
    choice: Ints,
    mass: Floats,
    output: Floats,
) -> None:
    """Backward induction over the stored energy, then a forward pass of probabilities.

    With mw[j, k] the output that takes the energy from grid point j to k, and e the edges that leave node n:

        values(t, n, j) = Σ_e P(e) · min over first[j] ≤ k ≤ last[j] of [values(t + 1, head(e), k) − price(e)·mw[j, k]]
        output(t, e)    = Σ_j mass(t, n, j) · P(e) · mw[j, choice(t, e, j)]

    A move's `cost[j, k]` is added inside the minimum. `choice` receives the best k, and `mass` the probability of each
    state under those choices.
    """
    periods, nodes, points = len(choice), values.shape[1], len(mw)
    for t in range(periods - 1, -1, -1):
        for n in range(nodes):
            for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
                ahead, price = values[t + 1, lattice.head[e]], lattice.price[t, e]
                for j in range(points):
                    best, pick = ahead[j], j
                    for k in range(first[j], last[j] + 1):
                        if ahead[k] + cost[j, k] - price * mw[j, k] < best:
                            best, pick = ahead[k] + cost[j, k] - price * mw[j, k], k
                    values[t, n, j] += lattice.probability[t, e] * best
                    choice[t, e, j] = pick
    for t in range(periods):
        for n in range(nodes):
            for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
                for j in range(points):
                    moved = mass[t, n, j] * lattice.probability[t, e]
                    mass[t + 1, lattice.head[e], choice[t, e, j]] += moved
                    output[t, e] += moved * mw[j, choice[t, e, j]]
