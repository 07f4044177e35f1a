"""The bundle: linearisations of a sum of concave functions, in a limited memory."""

import numpy as np

from ucsim.arrays import Bools, Floats, Ints

Mix = dict[int, float]
"""The oracle calls behind a cut, and their shares. Only an aggregate has more than one."""


class Cuts:
    """Each cut says f_component(x) ≤ intercept + slope·x."""

    def __init__(self, dimension: int, memory: int) -> None:
        self.memory = memory
        self.slopes, self.intercepts = np.zeros((0, dimension)), np.zeros(0)
        self.component = np.zeros(0, dtype=np.int64)
        self._idle = np.zeros(0, dtype=np.int64)  # by cut: master solutions in a row that gave it no weight
        self.weights = np.zeros(0)
        self._mixes: list[Mix] = []

    def __len__(self) -> int:
        return len(self.intercepts)

    def add(self, point: Floats, values: Floats, slopes: Floats, call: int) -> None:
        """One cut for each component, unless the model is already that low at the point."""
        if not len(self):
            self._append(slopes, values - slopes @ point, np.arange(len(values)), 1.0, [{call: 1.0}] * len(values))
            return
        (new,) = (values < self.model(point) - 1e-12 * np.abs(values)).nonzero()
        self._make_room(len(new), len(values))
        self._append(slopes[new], (values - slopes @ point)[new], new, 0.0, [{call: 1.0}] * len(new))

    def model(self, point: Floats) -> Floats:
        """For each component, its lowest cut at the point."""
        values = np.full(self.component.max() + 1, np.inf)
        np.minimum.at(values, self.component, self.intercepts + self.slopes @ point)
        return values

    def weigh(self, weights: Floats) -> None:
        self.weights = weights
        self._idle = np.where(weights > 0, 0, self._idle + 1)

    def mixes(self) -> list[Mix]:
        """For each component, the weight of each oracle call in the last master solution."""
        mixes: list[Mix] = [{} for _ in range(self.component.max() + 1)]
        for k in self.weights.nonzero()[0]:
            mix = mixes[self.component[k]]
            for call, share in self._mixes[k].items():
                mix[call] = mix.get(call, 0.0) + share * self.weights[k]
        return mixes

    def calls_in_use(self) -> set[int]:
        return {call for mix in self._mixes for call in mix}

    def _make_room(self, wanted: int, components: int) -> None:
        """Make room for `wanted` new cuts. Those that have been idle longest go first."""
        excess = len(self) + wanted - max(self.memory, 2 * components)
        if excess <= 0:
            return
        is_idle = self.weights == 0
        if is_idle.sum() >= excess:
            kept = np.ones(len(self), dtype=bool)
            kept[np.lexsort((-self._idle, ~is_idle))[:excess]] = False
            self._keep(kept)
            return
        # Too many cuts are active. Replace them with one aggregate for each component, which preserves the master's
        # solution, and keep a few of those with the largest weights.
        blend = np.eye(components)[self.component].T * self.weights
        aggregates = (blend @ self.slopes, blend @ self.intercepts, np.arange(components), 1.0, self.mixes())
        kept = np.zeros(len(self), dtype=bool)
        kept[np.argsort(-self.weights)[: max(len(self) - excess - components, 0) // 2]] = True
        self._keep(kept)
        self.weights[:] = 0.0
        self._append(*aggregates)

    def _keep(self, kept: Bools) -> None:
        self.slopes = self.slopes[kept]
        self.intercepts = self.intercepts[kept]
        self.component = self.component[kept]
        self.weights = self.weights[kept]
        self._idle = self._idle[kept]
        self._mixes = [self._mixes[k] for k in kept.nonzero()[0]]

    def _append(self, slopes: Floats, intercepts: Floats, component: Ints, weight: float, mixes: list[Mix]) -> None:
        self.slopes = np.vstack([self.slopes, slopes])
        self.intercepts = np.append(self.intercepts, intercepts)
        self.component = np.append(self.component, component)
        self._idle = np.append(self._idle, np.zeros_like(component))
        self.weights = np.append(self.weights, np.full(len(component), weight))
        self._mixes = self._mixes + mixes
