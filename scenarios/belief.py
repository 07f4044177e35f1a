"""What the coming periods may bring. A chain, a real day and a drill look alike through it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.scenarios.conditions import RENEWABLE_HIGH, RENEWABLE_LOW, Outcomes, net_demand
from ucsim.scenarios.markov import MarkovDemand


class Forecast(NamedTuple):
    """Conditional means in MW by period."""

    demand: Floats
    renewable_low: Floats
    renewable_high: Floats
    deviation: Floats
    """The standard deviation of demand less renewables."""


class Belief(NamedTuple):
    """Before `period`, with the chain last in `state`. Methods look up to `count` periods ahead."""

    chain: MarkovDemand
    period: int
    state: int
    hour_ahead: Outcomes | None = None
    """A finer forecast of the first period, which then takes the place of the chain's."""

    def coming(self) -> Outcomes:
        """The first period's outcomes. The chain's are the states that it can move to, in their order."""
        chance = self.chain.transition[self.period, self.state]
        (states,) = chance.nonzero()
        return self.hour_ahead or self.chain.outcomes(self.period, states, chance[states])

    def distribution(self, count: int) -> Floats:
        """Probabilities by [period, state]."""
        chain, period, state, hour_ahead = self
        if hour_ahead is None:
            rows = [chain.transition[period, state]]
        else:
            rows = [hour_ahead.chance @ chain.shares(period, net_demand(hour_ahead.conditions))]
        for matrix in chain.transition[period + 1 : period + count]:
            rows.append(rows[-1] @ matrix)
        return np.array(rows)

    def forecast(self, count: int) -> Forecast:
        chain, weights, ahead = self.chain, self.distribution(count), slice(self.period, self.period + count)
        # Averaging only what differs from state 0 keeps certain renewables exactly as they are.
        renewables = chain.conditions[ahead, :, RENEWABLE_LOW:]
        low, high = (renewables[:, 0] + (weights[..., None] * (renewables - renewables[:, :1])).sum(axis=1)).T
        mean = Forecast((weights * chain.levels[ahead]).sum(axis=1), low, high, _spread(chain.strain[ahead], weights))
        if first := self.hour_ahead:
            mean.demand[0], mean.renewable_low[0], mean.renewable_high[0] = first.chance @ first.conditions
            mean.deviation[0] = _spread(net_demand(first.conditions), first.chance)
        return mean

    def bus_forecast(self, count: int) -> Floats | None:
        """What to expect of renewables, by [period, bus, least or most]. None if there is no network."""
        by_bus, first = self.chain.bus_renewables, self.hour_ahead
        if by_bus is None:
            return None
        mean: Floats = np.einsum("ts,tsbe->tbe", self.distribution(count), by_bus[self.period : self.period + count])
        if first and first.bus_renewables is not None:
            mean[0] = np.tensordot(first.chance, first.bus_renewables, 1)
        return mean

    def quantiles(self, count: int, shares: Sequence[float]) -> Floats:
        """Of demand by [share, period]. What renewables fall short of their expected output counts as demand."""
        ahead = slice(self.period, self.period + count)
        shortfall = self.forecast(count).renewable_high[:, None] - self.chain.conditions[ahead, :, RENEWABLE_HIGH]
        levels, weights = self.chain.levels[ahead] + shortfall, self.distribution(count)
        return np.asarray(np.quantile(levels, shares, axis=1, weights=weights, method="inverted_cdf"))


def _spread(mw: Floats, weights: Floats) -> Floats:
    """The standard deviation along the last axis."""
    mean = (weights * mw).sum(axis=-1, keepdims=True)
    return np.asarray(np.sqrt((weights * (mw - mean) ** 2).sum(axis=-1)))
