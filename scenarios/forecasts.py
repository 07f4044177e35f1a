"""Scenarios for two-stage planning.

Each is a sampled demand path up to the recourse time, followed by the forecast that would be made at that time.
"""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.scenarios.markov import MarkovDemand

_AR3 = np.array([0.9, 0.6, -0.51])  # van Ackooij and Malick's load model, latest lag first
_INNOVATION = 1e-3  # of a period's demand, at a dispersion of one


class Scenarios(NamedTuple):
    demand: Floats
    """By [scenario, period]."""
    probability: Floats
    recourse: int
    """The first period that may be planned anew."""

    @staticmethod
    def equally_likely(demand: Floats, recourse: int) -> "Scenarios":
        distinct, counts = np.unique(demand, axis=0, return_counts=True)
        return Scenarios(distinct, counts / len(demand), recourse)


def chain_scenarios(chain: MarkovDemand, count: int, recourse: int, rng: np.random.Generator) -> Scenarios:
    rows = []
    for path in chain.draw(rng.spawn(count)):
        observed = chain.along(path)[:recourse]
        forecast = chain.forecast(recourse, path[recourse - 1], len(chain.levels)).demand
        rows.append(np.append(observed, forecast))
    return Scenarios.equally_likely(np.array(rows), recourse)


def ar3_scenarios(demand: Floats, dispersion: float, count: int, recourse: int, rng: np.random.Generator) -> Scenarios:
    """Innovations are Gaussian, in proportion to demand and to `dispersion`, and stop at the recourse time."""
    error = np.zeros((count, 3 + len(demand)))
    error[:, 3 : 3 + recourse] = dispersion * _INNOVATION * demand[:recourse] * rng.standard_normal((count, recourse))
    for t in range(len(demand)):
        error[:, t + 3] += error[:, t : t + 3] @ _AR3[::-1]
    return Scenarios.equally_likely(demand + error[:, 3:], recourse)
