"""The DADP agent of one storage: an MDP over its energy and the demand lattice.

The charge and discharge limits are rounded up, so that a full charge or discharge leads from one grid point to
another. The MDP is then exact for a slightly faster storage, so its value is a lower bound.
"""

import numpy as np

from ucsim.agents.mdp.output_grid import closed_grid, windows
from ucsim.agents.mdp.priced_lattice import PricedLattice
from ucsim.arrays import Floats, Ints, kernel
from ucsim.model.plants import Storage

TRAINING_STRIDES = 16


class StorageMdp:
    def __init__(self, storage: Storage, hours: float, strides: int = TRAINING_STRIDES) -> None:
        stored_per_mw = hours * storage.charge_efficiency
        drawn_per_mw = hours / storage.discharge_efficiency
        required = np.unique([0.0, storage.energy_t0, storage.energy_maximum])
        limits = np.array([stored_per_mw * storage.charge_maximum, drawn_per_mw * storage.discharge_maximum])
        self.energy, (up, down) = closed_grid(required, limits, strides)
        self._first, self._last, _, _ = windows(self.energy, up, down, 0.0)
        self._initial = int(np.abs(self.energy - storage.energy_t0).argmin())
        self._per_mw = (stored_per_mw, drawn_per_mw)
        self._mw = self.mw_for(self.energy - self.energy[:, None])

    def mw_for(self, change: Floats) -> Floats:
        """The output that changes the stored energy by so much."""
        return np.asarray(-change / np.where(change > 0, *self._per_mw))

    def energy_after(self, energy: float, mw: Floats) -> Floats:
        return np.asarray(energy - mw * np.where(mw < 0, *self._per_mw))

    def solve(self, lattice: PricedLattice) -> tuple[float, Floats, Floats]:
        """Its value, probability times MW by [period, edge], and its values by [period, node, grid point]."""
        periods, edges = lattice.price.shape
        values = np.zeros((periods + 1, len(lattice.first_edge) - 1, len(self.energy)))
        mass = np.zeros(values.shape)
        mass[0, lattice.root, self._initial] = 1.0
        output = np.zeros((periods, edges))
        choice = np.empty((periods, edges, len(self.energy)), np.int64)
        _solve(lattice, self._mw, self._first, self._last, values, choice, mass, output)
        return float(values[0, lattice.root, self._initial]), output, values


@kernel
def _solve(
    lattice: PricedLattice,
    mw: Floats,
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

    `choice` receives the best k, and `mass` the probability of each state under those choices.
    """
    periods, nodes, points = len(choice), values.shape[1], len(mw)
    for t in range(periods - 1, -1, -1):
        for n in range(nodes):
            for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
                ahead, price = values[t + 1, lattice.head[e]], lattice.price[t, e]
                for j in range(points):
                    best, pick = ahead[j], j
                    for k in range(first[j], last[j] + 1):
                        if ahead[k] - price * mw[j, k] < best:
                            best, pick = ahead[k] - price * mw[j, k], k
                    values[t, n, j] += lattice.probability[t, e] * best
                    choice[t, e, j] = pick
    for t in range(periods):
        for n in range(nodes):
            for e in range(lattice.first_edge[n], lattice.first_edge[n + 1]):
                for j in range(points):
                    moved = mass[t, n, j] * lattice.probability[t, e]
                    mass[t + 1, lattice.head[e], choice[t, e, j]] += moved
                    output[t, e] += moved * mw[j, choice[t, e, j]]
