"""What the coming periods may bring, as a few outcomes of each: the latest forecast, with its errors around it."""

from functools import lru_cache

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.policies.baselines.dispatch.dispatch_costs import Prospects
from ucsim.scenarios.belief import Belief
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_LOW, Outcomes, net_demand
from ucsim.scenarios.events import Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Observation

# An hour-ahead forecast is cut at these quantiles. They are finer at the top, where shortage is decided.
_QUANTILES = np.array([0, 0.02, 0.1, 0.25, 0.5, 0.7, 0.82, 0.9, 0.94, 0.965, 0.98, 0.99, 0.995, 0.998, 0.9995, 1])
# Outcomes that each take an LP are fewer: these for the periods that can no longer be answered, and these for the rest.
_NEAR_QUANTILES, _FAR_QUANTILES = np.array([0, 0.15, 0.5, 0.8, 0.95, 0.99, 1]), np.array([0, 0.5, 0.9, 1])
_TRIP_SIZES = 3
_MOST_KEPT = 4096
_UNANSWERED = 0.25


class ForecastErrors:
    """`caution` multiplies the forecast's errors, so at 1 spare capacity is worth just the shortage that it averts."""

    def __init__(self, case: Case, caution: float, reaction_periods: int) -> None:
        """A start takes `reaction_periods`, so a surprise can be answered only so much later."""
        chain = MarkovDemand.of(case)
        self._chain, self._caution, self._outages = chain, caution, Outages.of(case)
        self._unanswered = 1 + reaction_periods
        # By [period, the last state that is seen in time to answer it].
        self._late_variance = _variance_after(chain, self._unanswered)
        self._by_state = lru_cache(_MOST_KEPT)(lambda t, state, count: self._forecast(Belief(chain, t, state), count))

    def outcomes(self, observation: Observation, count: int) -> tuple[Floats, Floats]:
        """The `need` and the `chance` of a `PeriodsAhead`."""
        if observation.is_on_chain:
            return self._with_trips(observation, *self._by_state(observation.period, observation.demand_state, count))
        return self._with_trips(observation, *self._forecast(observation.belief(self._chain), count))

    def next_period(self, observation: Observation) -> tuple[Floats, Floats]:
        """The same for the next period alone, once this one's demand is known."""
        need, chance = self._with_trips(
            observation, *self._by_state(observation.period + 1, observation.demand_state, 1)
        )
        return need[0], chance[0]

    def prospects(self, observation: Observation, plant_mw: Floats) -> Prospects:
        """A few outcomes by bus of each period for which `plant_mw` is given, by [plant, period]."""
        period, hour_ahead = observation.period, observation.hour_ahead
        fields, chance = self._by_bus(observation.belief(self._chain), plant_mw.shape[1])
        near = self._unanswered + 1
        parts = [(fields[:near], chance[:near], _NEAR_QUANTILES), (fields[near:], chance[near:], _FAR_QUANTILES)]
        if hour_ahead is not None and (hour_ahead.bus_renewables is not None or self._chain.bus_renewables is None):
            first = _fields(hour_ahead.conditions, hour_ahead.bus_renewables)
            first = first + (self._caution - 1) * (first - hour_ahead.chance @ first)
            parts[:1] = [
                (first[None], hour_ahead.chance[None], _NEAR_QUANTILES),
                (fields[1:near], chance[1:near], _NEAR_QUANTILES),
            ]
        return _prospects([_merged(*part) for part in parts], period, plant_mw)

    def next_prospects(self, observation: Observation, plant_mw: Floats) -> Prospects:
        """The same for the next period alone, once this one's demand is known. A trip counts as more demand."""
        fields, chance = self._by_bus(Belief(self._chain, observation.period + 1, observation.demand_state), 1)
        if self._outages is not None:
            lost, odds = trip_sizes(self._outages.failure * observation.on, observation.output)
            fields, chance = np.tile(fields, (1, len(lost), 1)), np.outer(odds, chance).reshape(1, -1)
            fields[0, :, 0] += lost.repeat(chance.size // len(lost))
        return _prospects([_merged(fields, chance, _NEAR_QUANTILES)], observation.period + 1, plant_mw)

    def _by_bus(self, belief: Belief, count: int) -> tuple[Floats, Floats]:
        """The `_fields` and the chance of each [period, state], spread as the one bus's outcomes are."""
        period, chance = belief.period, belief.distribution(count)
        chain = self._chain.window(period, belief.state, count)
        fields = _fields(self._chain.conditions[period : period + count], chain.bus_renewables)
        errors = fields - chance[:, None] @ fields
        narrowing = self._narrowing(period, chance, (chance * _net(errors) ** 2).sum(axis=1))
        return fields + (self._caution * narrowing[:, None, None] - 1) * errors, chance

    def _narrowing(self, period: int, chance: Floats, variance: Floats) -> Floats:
        """Most of a later period's error will be seen in time to react.

        So its deviation is narrowed to what will be left of it at the last moment for a start, plus a share of the
        rest, which stands for units too slow to answer it. `chance` is by [period, state of the chain].
        """
        count, first = len(chance), self._unanswered
        late = (chance[:-first] * self._late_variance[period + first : period + count]).sum(axis=1)
        left = np.ones(count)
        np.divide(late, variance[first:], out=left[first:], where=variance[first:] > late)
        return np.asarray(_UNANSWERED + (1 - _UNANSWERED) * np.sqrt(left))

    def _with_trips(self, observation: Observation, need: Floats, chance: Floats) -> tuple[Floats, Floats]:
        if self._outages is None:
            return need, chance
        lost, odds = trip_sizes(self._outages.failure * observation.on, observation.output)
        need = need[:, None] + lost[:, None, None]
        return need.reshape(len(need), -1, 2), (chance[:, None] * odds[:, None]).reshape(len(need), -1)

    def _forecast(self, belief: Belief, count: int) -> tuple[Floats, Floats]:
        period, hour_ahead = belief.period, belief.hour_ahead
        chance = by_state = belief.distribution(count)
        conditions = self._chain.conditions[period : period + count]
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
        narrowing = self._narrowing(period, by_state, variance)
        return mean + self._caution * narrowing[:, None, None] * (need - mean), chance


def _variance_after(chain: MarkovDemand, steps: int) -> Floats:
    """Of net demand, by [period, state so many periods before]."""
    moves = chain.transition.copy()
    for back in range(1, min(steps, len(moves))):
        moves[back:] = chain.transition[:-back] @ moves[back:]
    strain = chain.strain[:, None, :]
    surprise = strain - (moves * strain).sum(axis=2, keepdims=True)
    return np.asarray((moves * surprise**2).sum(axis=2))


def _fields(conditions: Floats, by_bus: Floats | None) -> Floats:
    """Along the last axis: demand, then the least and the most of each bus's renewables."""
    if by_bus is None:
        return conditions
    return np.concatenate([conditions[..., DEMAND, None], by_bus.reshape(*by_bus.shape[:-2], -1)], axis=-1)


def _net(fields: Floats) -> Floats:
    return np.asarray(fields[..., 0] - fields[..., 2::2].sum(axis=-1))


def _merged(fields: Floats, chance: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    return (fields, chance) if chance.shape[1] < len(quantiles) else between_quantiles(fields, chance, quantiles)


def between_quantiles(fields: Floats, chance: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """By [period, outcome]: the means between each two quantiles of net demand, and their chances."""
    shares = shares_between(_net(fields), chance, quantiles)
    return shares @ fields / shares.sum(axis=2, keepdims=True), shares.sum(axis=2)


def shares_between(mw: Floats, chance: Floats, quantiles: Floats) -> Floats:
    """By [row, band, outcome]: its chance between each two quantiles of `mw`. Each row may have its own quantiles."""
    rising = np.argsort(mw, axis=1, kind="stable")
    end = np.take_along_axis(np.take_along_axis(chance, rising, 1).cumsum(axis=1), rising.argsort(axis=1), 1)[:, None]
    low, high = quantiles[..., :-1, None], quantiles[..., 1:, None]
    return np.asarray((np.minimum(end, high) - np.maximum(end - chance[:, None], low)).clip(0))


def _prospects(parts: list[tuple[Floats, Floats]], first_period: int, plant_mw: Floats) -> Prospects:
    """From the fields and the chances of consecutive runs of periods."""
    counts = np.concatenate([(chance > 0).sum(axis=1) for _, chance in parts])
    ahead = np.arange(len(counts)).repeat(counts)
    fields, chance = (np.concatenate([part[k][part[1] > 0] for part in parts]) for k in range(2))
    renewables = fields[:, 1:].reshape(len(fields), -1, 2).clip(0)
    renewables[..., 0] = renewables.min(axis=2)
    return Prospects.by_bus(first_period + ahead, chance, fields[:, 0].clip(0), renewables, plant_mw.T[ahead])


def _coarse(hour_ahead: Outcomes) -> Outcomes:
    """The mean conditions between each two quantiles of net demand."""
    rising = np.argsort(net_demand(hour_ahead.conditions), kind="stable")
    chance = hour_ahead.chance[rising]
    cumulative = np.append(0.0, chance.cumsum())
    sums = [np.append(0.0, (chance * field).cumsum()) for field in hour_ahead.conditions[rising].T]
    at_quantiles = np.column_stack([np.interp(_QUANTILES, cumulative, total) for total in sums])
    return Outcomes(np.diff(at_quantiles, axis=0) / np.diff(_QUANTILES)[:, None], np.diff(_QUANTILES))


def trip_sizes(failure: Floats, output: Floats) -> tuple[Floats, Floats]:
    """The MW that a period may lose to a trip, in a few sizes after none, and their chances."""
    size = np.ceil(_TRIP_SIZES * output / (output.max() or 1.0)).astype(np.int64).clip(0, _TRIP_SIZES)
    rate, mw = (np.bincount(size, weights, _TRIP_SIZES + 1) for weights in (failure, failure * output))
    lost = np.divide(mw, rate, out=np.zeros(len(mw)), where=rate > 0)
    odds = rate / max(rate[1:].sum(), 1.0)
    odds[0] = max(1 - odds[1:].sum(), 0.0)
    return lost, odds
