"""What the coming periods may bring, as a few outcomes of each: the latest forecast, with its errors around it."""

from functools import lru_cache

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_LOW, HourAhead, net_demand
from ucsim.scenarios.events import Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Observation

# An hour-ahead forecast is cut at these quantiles. They are finer at the top, where shortage is decided.
_QUANTILES = np.array([0, 0.02, 0.1, 0.25, 0.5, 0.7, 0.82, 0.9, 0.94, 0.965, 0.98, 0.99, 0.995, 0.998, 0.9995, 1])
_TRIP_SIZES = 3
_MOST_KEPT = 4096
_UNANSWERED = 0.25


class Outlook:
    """`caution` multiplies the forecast's errors, so at 1 spare capacity is worth just the shortage that it averts."""

    def __init__(self, case: Case, caution: float) -> None:
        chain = MarkovDemand.of(case)
        self._chain, self._caution, self._outages = chain, caution, Outages.of(case)
        strain = chain.strain[:, None, :]
        surprise = strain - (chain.transition * strain).sum(axis=2, keepdims=True)
        self._step_variance = (chain.transition * surprise**2).sum(axis=2)  # by [period, last state]
        self._by_state = lru_cache(_MOST_KEPT)(self._forecast)

    def outcomes(self, observation: Observation, count: int) -> tuple[Floats, Floats]:
        """The `need` and the `chance` of a `Situation`."""
        known = observation.period, observation.demand_state, count
        hour_ahead = observation.hour_ahead
        need, chance = self._by_state(*known) if hour_ahead is None else self._forecast(*known, hour_ahead)
        return self._with_trips(observation, need, chance)

    def next_period(self, observation: Observation) -> tuple[Floats, Floats]:
        """The same for the next period alone, once this one's demand is known."""
        need, chance = self._with_trips(
            observation, *self._by_state(observation.period + 1, observation.demand_state, 1)
        )
        return need[0], chance[0]

    def _with_trips(self, observation: Observation, need: Floats, chance: Floats) -> tuple[Floats, Floats]:
        if self._outages is None:
            return need, chance
        lost, odds = _trips(self._outages.failure * observation.on, observation.output)
        need = need[:, None] + lost[:, None, None]
        return need.reshape(len(need), -1, 2), (chance[:, None] * odds[:, None]).reshape(len(need), -1)

    def _forecast(
        self, period: int, state: int, count: int, hour_ahead: HourAhead | None = None
    ) -> tuple[Floats, Floats]:
        chance = self._chain.distribution(period, state, count, hour_ahead)
        conditions = self._chain.conditions[period : period + count]
        step_variance = (chance[:-1] * self._step_variance[period + 1 : period + count]).sum(axis=1)
        if hour_ahead is not None:
            first = _coarse(hour_ahead)
            width = max(len(first.chance), chance.shape[1])
            conditions = np.pad(conditions, ((0, 0), (0, width - chance.shape[1]), (0, 0)))
            chance = np.pad(chance, ((0, 0), (0, width - chance.shape[1])))
            chance[0] = 0.0
            conditions[0, : len(first.chance)], chance[0, : len(first.chance)] = first.conditions, first.chance
        need = conditions[..., DEMAND, None] - conditions[..., RENEWABLE_LOW:]
        mean = (chance[..., None] * need).sum(axis=1, keepdims=True)
        variance = (chance * (need - mean)[..., 1] ** 2).sum(axis=1)
        # Most of a later period's error will be seen in time to react. So its deviation is narrowed to what will be
        # left of it one period before, plus a share of the rest, which stands for units too slow to answer it.
        left = np.ones(count)
        np.divide(step_variance, variance[1:], out=left[1:], where=variance[1:] > step_variance)
        narrowing = _UNANSWERED + (1 - _UNANSWERED) * np.sqrt(left)
        return mean + self._caution * narrowing[:, None, None] * (need - mean), chance


def _coarse(hour_ahead: HourAhead) -> HourAhead:
    """The mean conditions between each two quantiles of net demand."""
    rising = np.argsort(net_demand(hour_ahead.conditions), kind="stable")
    chance = hour_ahead.chance[rising]
    cumulative = np.append(0.0, chance.cumsum())
    sums = [np.append(0.0, (chance * field).cumsum()) for field in hour_ahead.conditions[rising].T]
    at_quantiles = np.column_stack([np.interp(_QUANTILES, cumulative, total) for total in sums])
    return HourAhead(np.diff(at_quantiles, axis=0) / np.diff(_QUANTILES)[:, None], np.diff(_QUANTILES))


def _trips(failure: Floats, output: Floats) -> tuple[Floats, Floats]:
    """The MW that a period may lose to a trip, in a few sizes after none, and their chances."""
    size = np.ceil(_TRIP_SIZES * output / (output.max() or 1.0)).astype(np.int64).clip(0, _TRIP_SIZES)
    rate, mw = (np.bincount(size, weights, _TRIP_SIZES + 1) for weights in (failure, failure * output))
    lost = np.divide(mw, rate, out=np.zeros(len(mw)), where=rate > 0)
    odds = rate / max(rate[1:].sum(), 1.0)
    odds[0] = max(1 - odds[1:].sum(), 0.0)
    return lost, odds
