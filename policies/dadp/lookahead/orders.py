"""Which starts to order from the units that need notice.

Prices alone would answer for each unit by itself, so that all of a kind are ordered together or none is. Instead, the
period in which the starts would come is cleared as a market, from the fleet's true state. Each order keeps its value
under the prices, except that in that one period it earns what that market saves.
"""

import numpy as np

from ucsim.arrays import Bools, Floats, lean_kernel
from ucsim.lanes import WIDTH
from ucsim.policies.dadp.lookahead.commitment_search import PeriodMarket
from ucsim.policies.dadp.lookahead.markets import MarketRules
from ucsim.policies.dadp.lookahead.one_step import Lookahead
from ucsim.policies.dadp.values.value_function import Transitions, ValueFunction
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_lanes import RAMP_UP
from ucsim.sim.physics.fleet_state import Commitment, FleetState
from ucsim.sim.physics.grid import Grid
from ucsim.sim.simulator import Observation


class Orders:
    def __init__(self, values: ValueFunction, lookahead: Lookahead) -> None:
        self._values, self._lookahead, self._grid = values, lookahead, values.grid
        self._notice = self._grid.units["notice"].copy()
        self._block, self._lane = np.divmod(np.arange(len(self._notice)), WIDTH)
        self._projecting: dict[int, Grid] = {}
        self._everyone = np.ones(len(self._notice), dtype=bool)
        # An order that the prices reject by more than a period of shortage could pay is not worth a market. The longer
        # the notice, the less of any shortage the quicker units will leave.
        shortage = self._grid.hours * self._grid.slope[-1] * self._grid.units["maximum"]
        self._most_earned = shortage / np.maximum(self._notice, 1) ** 2

    def wanted(self, observation: Observation, node: int, ahead: Transitions, on: Bools, output: Floats) -> Bools:
        """The units that are ordered already, and those to order now. The other arguments are this period's."""
        t, fleet = observation.period, observation.fleet
        given = one_period.commit(self._grid, fleet, on, t)
        offered = one_period.commit(self._grid, fleet, self._everyone, t)
        is_open = (offered.pending > given.pending) & (t + self._notice < len(self._values.chain.levels))
        after = one_period.advance(fleet, given, output * given.on)
        if not is_open.any():
            return after.pending > 0
        gain = self._values.order_gains(t + 1, ahead.chance @ ahead.head, after, is_open)
        for notice in sorted(set(self._notice[is_open & (gain > -self._most_earned)].tolist())):
            is_due = is_open & (self._notice == notice)
            ordered = self._cleared(observation, node, ahead, after, is_due, gain, notice)
            after = after._replace(pending=np.where(ordered, notice, after.pending))
        return after.pending > 0

    def _cleared(
        self,
        observation: Observation,
        node: int,
        ahead: Transitions,
        after: FleetState,
        is_due: Bools,
        gain: Floats,
        notice: int,
    ) -> Bools:
        """Of the units that `is_due` marks, those that the market of their first period takes."""
        lookahead, arrival = self._lookahead, observation.period + notice
        fleet, window, must_run = self._projected(after, is_due, notice, arrival)
        then = Observation(arrival, observation.demand_state, *fleet[:4], observation.plants)
        later = lookahead.transitions.later(
            observation, node, ahead, notice, fleet._replace(available=after.available), window
        )
        market = lookahead.markets.of(then, later, MarketRules(window, today=observation.period))[0]
        market = lookahead.with_congestion(market, later)
        _credit_orders(market, is_due, gain, *lookahead.unit_prices(later))
        free = (window.on & ~must_run).nonzero()[0].copy()
        clearing, _ = lookahead.by_merit_order(market, later, must_run, free, True)
        return np.asarray(is_due & clearing.on[: len(gain)])

    def _projected(
        self, after: FleetState, is_due: Bools, notice: int, arrival: int
    ) -> tuple[FleetState, Commitment, Bools]:
        """The fleet before `arrival` if nothing else were switched, what it could give then, and what must run.

        Its ramps are those of all the periods until then.
        """
        grid, units = self._with_longer_ramps(notice, arrival), self._grid.units
        has_come = (after.pending > 0) & (after.pending < notice)
        on = after.on | has_come
        age = np.where(has_come, notice - after.pending, after.age + notice - 1)
        output = np.where(has_come, units["minimum"], after.output)
        lanes = grid.rules.copy()
        lanes[self._block, RAMP_UP, self._lane] *= np.minimum(age + 1, notice)
        may_start = is_due | ((self._notice < notice) & (after.pending == 0))
        fleet = FleetState(on, age, output, after.available & may_start, (after.pending == notice).astype(np.int64))
        grid = grid._replace(rules=lanes)
        window = one_period.commit(grid, fleet, self._everyone, arrival)
        if self._grid.limits:
            self._grid.limits.confine(arrival, fleet.on, window.on, window.low, window.high)
        return fleet, window, one_period.commit(grid, fleet, ~self._everyone, arrival).on & window.on

    def _with_longer_ramps(self, notice: int, arrival: int) -> Grid:
        """With no notice, and with the ramps down of so many periods."""
        if self._grid.premiums is not None or notice not in self._projecting:
            units = self._grid.at(arrival).units.copy()
            units["stop_reach"] += (notice - 1) * units["ramp_down"]
            units["ramp_down"] *= notice
            units["notice"] = 0
            self._projecting[notice] = self._grid.with_units(units)._replace(limits=None, keeper=None)
        return self._projecting[notice]


@lean_kernel
def _credit_orders(market: PeriodMarket, is_due: Bools, gain: Floats, price: Floats, row_price: Floats) -> None:
    """Take off each due unit's cost its gain, less what that counts on for this period at DADP's prices."""
    for i in range(len(is_due)):
        credit, works = gain[i], 0.0
        for k in range(len(market.head) if is_due[i] else 0):
            if market.tripped[k] != i:
                h = market.head[k]
                net = market.cost_at_low[h, i] - price[k] * market.low[i]
                for r in range(len(market.needed)):
                    net -= row_price[k, r] * market.credit[r, i]
                for s in range(market.first[i], market.first[i + 1]):
                    net += min(market.slope[h, s] - price[k], 0.0) * market.width[h, s]
                credit, works = credit + market.chance[k] * net, works + market.chance[k]
        for h in range(len(market.cost_at_low) if works else 0):
            if h >= len(market.tripped) or market.tripped[h] != i:
                market.cost_at_low[h, i] -= credit / works
