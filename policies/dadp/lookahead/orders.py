"""Which starts to order from the units that need notice.

Prices alone would answer for each unit by itself, so that all of a kind are ordered together or none is. Instead, the
period in which the starts would come is cleared as a market, from the fleet's true state. Each order keeps its value
under the prices, except that in that one period it earns what that market saves.
"""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Bools, Floats
from ucsim.policies.dadp.lookahead.commitment_search import PeriodMarket
from ucsim.policies.dadp.lookahead.markets import MarketRules
from ucsim.policies.dadp.lookahead.one_step import Lookahead
from ucsim.policies.dadp.values.value_function import Transitions, ValueFunction
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment, FleetState
from ucsim.sim.simulator import Observation


class Orders:
    def __init__(self, values: ValueFunction, lookahead: Lookahead) -> None:
        self._values, self._lookahead, self._grid = values, lookahead, values.grid
        self._notice = self._grid.units["notice"]
        self._everyone = np.ones(len(self._notice), dtype=bool)
        # An order that the prices reject by more than a period of shortage could pay is not worth a market. The longer
        # the notice, the less of any shortage the quicker units will leave.
        shortage = self._grid.hours * self._grid.slope[-1] * self._grid.units["maximum"]
        self._most_earned = shortage / np.maximum(self._notice, 1) ** 2

    def wanted(self, observation: Observation, ahead: Transitions, on: Bools, output: Floats) -> Bools:
        """The units that are ordered already, and those to order now. `on` and `output` are this period's."""
        t, fleet = observation.period, observation.fleet
        given = one_period.commit(self._grid, fleet, on, t)
        offered = one_period.commit(self._grid, fleet, self._everyone, t)
        is_open = (offered.pending > given.pending) & (t + self._notice < len(self._values.chain.levels))
        after = one_period.advance(fleet, given, output * given.on)
        if not is_open.any():
            return after.pending > 0
        gain = self._values.order_gains(t + 1, ahead.chance @ ahead.head, after, is_open)
        for notice in np.unique(self._notice[is_open & (gain > -self._most_earned)]).tolist():
            is_due = is_open & (self._notice == notice)
            ordered = self._cleared(observation, ahead, after, is_due, gain, notice)
            after = after._replace(pending=np.where(ordered, notice, after.pending))
        return after.pending > 0

    def _cleared(
        self, observation: Observation, ahead: Transitions, after: FleetState, is_due: Bools, gain: Floats, notice: int
    ) -> Bools:
        """Of the units that `is_due` marks, those that the market of their first period takes."""
        lookahead, arrival = self._lookahead, observation.period + notice
        fleet, window, must_run = self._projected(after, is_due, notice, arrival)
        then = replace(observation, period=arrival, on=fleet.on, age=fleet.age, hour_ahead=None)
        later = lookahead.transitions.later(
            observation.period, ahead, notice, fleet._replace(available=after.available), window
        )
        market = lookahead.markets.of(then, later, MarketRules(window, is_projected=True))[0]
        market = lookahead.with_congestion(market, later, True)
        cost_at_low, works = market.cost_at_low.copy(), later.works(len(gain))
        credit = is_due * (gain + self._net_costs(market, later))
        cost_at_low[:, : len(gain)] -= credit if works.all() else works * credit / (later.chance @ works)
        free = (window.on & ~must_run).nonzero()[0].copy()
        clearing, _ = lookahead.by_merit_order(market._replace(cost_at_low=cost_at_low), later, must_run, free, True)
        return np.asarray(is_due & clearing.on[: len(gain)])

    def _projected(
        self, after: FleetState, is_due: Bools, notice: int, arrival: int
    ) -> tuple[FleetState, Commitment, Bools]:
        """The fleet before `arrival` if nothing else were switched, what it could give then, and what must run.

        Its ramps are those of all the periods until then.
        """
        units = self._grid.at(arrival).units.copy()
        has_come = (after.pending > 0) & (after.pending < notice)
        on = after.on | has_come
        age = np.where(has_come, notice - after.pending, after.age + notice - 1)
        output = np.where(has_come, units["minimum"], after.output)
        units["stop_reach"] += (notice - 1) * units["ramp_down"]
        units["ramp_down"] *= notice
        units["ramp_up"] *= np.minimum(age + 1, notice)
        may_start = is_due | ((units["notice"] < notice) & (after.pending == 0))
        units["notice"] = 0
        fleet = FleetState(on, age, output, after.available & may_start, (after.pending == notice).astype(np.int64))
        grid = self._grid.with_units(units)._replace(limits=None, keeper=None)
        window = one_period.commit(grid, fleet, self._everyone, arrival)
        if self._grid.limits:
            self._grid.limits.confine(arrival, fleet.on, window.on, window.low, window.high)
        return fleet, window, one_period.commit(grid, fleet, ~self._everyone, arrival).on & window.on

    def _net_costs(self, market: PeriodMarket, ahead: Transitions) -> Floats:
        """By unit: what running costs over being off, less what it earns at DADP's prices."""
        net_price, row_price = self._lookahead.unit_prices(ahead)
        price = net_price[:, None]
        net = market.chance @ (market.cost_at_low[market.head] - price * market.low * market.works)
        earned = market.chance @ (np.minimum(market.slope[market.head] - price, 0.0) * market.width[market.head])
        net += np.bincount(market.owner, earned, len(net))
        return np.asarray(net[: len(market.top)] - market.credit_earned(row_price))
