"""Scoring settings on common episodes, and dropping one as soon as it is plainly behind the best so far."""

from collections.abc import Callable

import numpy as np

from ucsim.arrays import Floats

_FIRST_HEAT = 4  # paths; each later heat doubles those played
_BEHIND_BY = 1.0  # standard errors. A setting that is dropped in error was nearly tied, so little is lost


class Race:
    def __init__(self, paths: int, behind_by: float = _BEHIND_BY, may_drop: bool = True) -> None:
        """A few paths may lack the rare shortage that a setting guards against, so drop only if episodes are slow."""
        self._paths, self._behind_by, self._may_drop = paths, behind_by, may_drop
        self.dropped_in_a_row = 0
        self._best: Floats | None = None
        """The leader's cost on each path."""

    def score(self, play: Callable[[range], Floats]) -> float:
        """The mean of the costs that `play` gives on all paths, or an estimate of it that is above the leader's."""
        costs, best = np.zeros(0), self._best if self._may_drop else None
        while len(costs) < self._paths:
            end = self._paths if best is None else min(max(2 * len(costs), _FIRST_HEAT), self._paths)
            costs = np.append(costs, play(range(len(costs), end)))
            if best is not None and end < self._paths:
                behind = costs - best[:end]
                if behind.mean() > self._behind_by * behind.std(ddof=1) / np.sqrt(end):
                    self.dropped_in_a_row += 1
                    return float(best.mean() + behind.mean())
        self.dropped_in_a_row = 0
        if best is None or costs.mean() < best.mean():
            self._best = costs
        return float(costs.mean())
