"""Scenarios for two-stage planning.

Each is a sampled path up to the recourse time, followed by the forecast that would be made at that time.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats, Ints
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_LOW, Outcomes, net_demand
from ucsim.scenarios.markov import MarkovDemand

_AR3 = np.array([0.9, 0.6, -0.51])  # van Ackooij and Malick's load model, latest lag first
_INNOVATION = 1e-3  # of a period's demand, at a dispersion of one


class Scenarios(NamedTuple):
    demand: Floats
    """By [scenario, period]."""
    probability: Floats
    recourse: int
    """The first period that may be planned anew."""
    renewables: Floats | None = None
    """MW by [scenario, period, least or most]. If None, every scenario has the renewables of the first stage."""
    bus_renewables: Floats | None = None
    """The same on a network, by [scenario, period, bus, least or most]."""

    @staticmethod
    def equally_likely(
        demand: Floats, recourse: int, renewables: Floats | None = None, bus_renewables: Floats | None = None
    ) -> "Scenarios":
        rows = np.hstack([mw.reshape(len(demand), -1) for mw in (demand, renewables, bus_renewables) if mw is not None])
        _, distinct, counts = np.unique(rows, axis=0, return_index=True, return_counts=True)
        return Scenarios(demand, np.ones(len(demand)), recourse, renewables, bus_renewables).only(distinct, counts)

    def only(self, indices: Ints | list[int], weights: Floats | Ints) -> "Scenarios":
        """These scenarios, with probabilities in proportion to `weights`."""
        renewables = (None if mw is None else mw[indices] for mw in (self.renewables, self.bus_renewables))
        return Scenarios(self.demand[indices], weights / weights.sum(), self.recourse, *renewables)


def chain_scenarios(
    chain: MarkovDemand, count: int, recourse: int, rng: np.random.Generator, hour_ahead: Outcomes | None = None
) -> Scenarios:
    """Demand and renewables follow the same path of states. With `hour_ahead`, the first period is drawn from that."""
    periods, generators = len(chain.levels), rng.spawn(count)
    if hour_ahead is None:
        paths = chain.draw(generators)
        first = chain.conditions[0, paths[:, 0]]
    else:
        outcomes = rng.choice(len(hour_ahead.chance), count, p=hour_ahead.chance)
        first = hour_ahead.conditions[outcomes]
        paths = _paths_from(chain, chain.shares(0, net_demand(first)), generators)
    conditions = chain.conditions[np.arange(periods), paths]
    conditions[:, 0] = first
    for scenario, path in zip(conditions, paths, strict=True):
        expected = Belief(chain, recourse, path[recourse - 1]).forecast(periods)
        scenario[recourse:] = np.column_stack([expected.demand, expected.renewable_low, expected.renewable_high])
    renewables = None if chain.renewables is None else conditions[..., RENEWABLE_LOW:]
    by_bus = None
    if chain.bus_renewables is not None:
        by_bus = chain.bus_renewables[np.arange(periods), paths]
        by_bus[:, recourse:] = np.array(
            [Belief(chain, recourse, path[recourse - 1]).bus_forecast(periods) for path in paths]
        )
        if hour_ahead is not None and hour_ahead.bus_renewables is not None:
            by_bus[:, 0] = hour_ahead.bus_renewables[outcomes]
    return Scenarios.equally_likely(conditions[..., DEMAND], recourse, renewables, by_bus)


def _paths_from(chain: MarkovDemand, first_chances: Floats, generators: list[np.random.Generator]) -> Ints:
    """A path for each generator, whose first state has the chances in that row of `first_chances`."""
    transition, paths = chain.transition.copy(), []
    for chances, generator in zip(first_chances, generators, strict=True):
        transition[0] = chances
        paths.append(replace(chain, transition=transition).draw([generator])[0])
    return np.array(paths)


def ar3_scenarios(demand: Floats, dispersion: float, count: int, recourse: int, rng: np.random.Generator) -> Scenarios:
    """Innovations are Gaussian, in proportion to demand and to `dispersion`, and stop at the recourse time."""
    error = np.zeros((count, 3 + len(demand)))
    error[:, 3 : 3 + recourse] = dispersion * _INNOVATION * demand[:recourse] * rng.standard_normal((count, recourse))
    for t in range(len(demand)):
        error[:, t + 3] += error[:, t : t + 3] @ _AR3[::-1]
    return Scenarios.equally_likely(demand + error[:, 3:], recourse)
