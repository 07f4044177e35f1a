"""The plants' MW under commitment control, where their flows are set before demand is known.

The best MW is not the mean of what hindsight would give. It is where one more MW costs the plants as much as it is
expected to save the units, and a shortage weighs heavily in that.
"""

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.policies.dadp.lookahead.commitment_search import PeriodMarket
from ucsim.policies.dadp.lookahead.markets import MarketRules, Markets
from ucsim.policies.dadp.values.value_function import Transitions, ValueFunction
from ucsim.sim.physics.fleet_state import Commitment
from ucsim.sim.simulator import Observation

_TOTALS = 48  # tried evenly over the plants' range, as well as the ends of their offers' segments


def best_plant_mw(
    values: ValueFunction, markets: Markets, observation: Observation, ahead: Transitions, window: Commitment, on: Bools
) -> Floats:
    """By plant, given the units' statuses. It sees neither lines nor reserve, so the caller checks the result."""
    head_chance = ahead.chance @ ahead.head
    (heads,) = head_chance.nonzero()
    lows, widths, slopes = zip(*values.plants.offers(observation.period, heads, observation.plants), strict=True)
    plant = np.repeat(np.arange(len(lows)), [len(width) for width in widths])
    # A plant's segments are used from its lowest MW up, even where a later one is cheaper.
    slope = np.concatenate([head_chance[heads] @ by_head for by_head in slopes])
    rank = np.concatenate([np.maximum.accumulate(slope[plant == one]) for one in range(len(lows))])
    order = rank.argsort(kind="stable")
    width = np.concatenate(widths)[order]
    ends, cost = np.append(0.0, width.cumsum()), np.append(0.0, (width * slope[order]).cumsum())
    totals = np.union1d(ends, np.linspace(0.0, ends[-1], _TOTALS))
    market, _ = markets.of(observation, ahead, MarketRules(window, np.array(lows), by_value=False))
    best = totals[(np.interp(totals, ends, cost) + _expected_costs(market, on, totals)).argmin()]
    return np.asarray(lows + np.bincount(plant[order], (best - ends[:-1]).clip(0.0, width), len(lows)))


def _expected_costs(market: PeriodMarket, on: Bools, more_mw: Floats) -> Floats:
    """The market's expected cost, up to a constant, if the plants give each of these MW more."""
    offers = np.append(on, np.ones(len(market.low) - len(on), dtype=bool))
    expected = np.zeros(len(more_mw))
    left = market.demand - (market.low * market.works) @ offers
    for head, demand, chance in zip(market.head, left, market.chance, strict=True):
        order = market.order[head]
        width = (market.width[head] * offers[market.owner])[order]
        expected += chance * np.interp(demand - more_mw, width.cumsum(), (width * market.slope[head, order]).cumsum())
    return expected
