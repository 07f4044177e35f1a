"""The one-step lookahead: this period's true cost plus the agents' values of the states they land in."""

from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints, kernel, plain
from ucsim.policies.dadp.lookahead.commitment_search import Clearing, PeriodMarket, search
from ucsim.policies.dadp.lookahead.markets import MarketRules, Markets, in_merit_order
from ucsim.policies.dadp.lookahead.network_search import NetworkSearch
from ucsim.policies.dadp.lookahead.transitions import TransitionMaker
from ucsim.policies.dadp.values.value_function import Dispatch, Transitions, ValueFunction
from ucsim.sim.dispatch.dispatch_rows import BALANCE
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment
from ucsim.sim.simulator import Observation

_SEARCH_WORK = 3000  # outcomes × segments of the LPs that may fail to improve a period's commitment on a network
_FAILED_FLIPS = (2, 12)  # the fewest and the most
_NO_UNITS = np.zeros(0, np.int64)
_UNPRICED = 1e-2  # of the price of energy: a line's price that is too small to guide the search


class Choices(NamedTuple):
    """What a period's commitment may be."""

    window: Commitment
    """The units that may run, and their outputs if they do."""
    on: Bools
    """The statuses that the search starts from."""
    is_free: Bools


class Lookahead:
    """Builds a period's market from the value function, and searches it for a commitment and a dispatch."""

    def __init__(self, values: ValueFunction) -> None:
        self._values, self._grid, self._rows = values, values.grid, values.dispatcher.rows
        self.transitions, self.markets = TransitionMaker(values), Markets(values)
        self._everyone = np.ones(len(self._grid.units), dtype=bool)
        self._line_factors: Floats | None = None
        """By [priced limit, everyone who offers], for a period."""
        if (rows := self._rows) and len(by_bus := rows.factors(values.prices.limits).by_bus[rows.first_line_row :]):
            by_agent = [by_bus[:, rows.unit_bus], np.zeros((len(by_bus), 1)), by_bus[:, rows.plant_bus]]
            self._line_factors = np.ascontiguousarray(self._grid.hours * np.hstack(by_agent))

    def choices(self, observation: Observation) -> Choices:
        if_asked_on = one_period.commit(self._grid, observation.fleet, self._everyone, observation.period)
        must_run = one_period.commit(self._grid, observation.fleet, ~self._everyone, observation.period).on
        return Choices(if_asked_on, must_run, if_asked_on.on & ~must_run)

    def decide(
        self, observation: Observation, ahead: Transitions, choices: Choices, plant_mw: Floats | None = None
    ) -> tuple[Bools, Dispatch]:
        """The best statuses for this period, and their dispatch for each outcome.

        Given the plants' MW, it assumes dispatch by fuel cost alone.
        """
        terms = MarketRules(choices.window, plant_mw, by_value=plant_mw is None)
        return self._clear(observation, ahead, terms, choices.on, choices.is_free.nonzero()[0].copy())

    def dispatch(self, observation: Observation, plant_mw: Floats | None = None) -> Dispatch:
        """Dispatch the revealed period. It is for one whose conditions, statuses or plants `decide` did not foresee."""
        window = observation.task(self._values.chain, np.zeros(0)).commitment
        return self.dispatch_over(observation, self.transitions.revealed(observation), window, plant_mw)

    def dispatch_over(
        self, observation: Observation, ahead: Transitions, window: Commitment, plant_mw: Floats | None = None
    ) -> Dispatch:
        """The best dispatch of the units that are on in `window`, for each outcome."""
        reach = self.markets.reach
        if np.abs(ahead.conditions).max() > reach / 2:
            ahead = ahead._replace(
                outcomes=ahead.outcomes._replace(conditions=ahead.conditions.clip(-reach / 2, reach / 2))
            )
        return self._clear(observation, ahead, MarketRules(window, plant_mw), window.on, _NO_UNITS)[1]

    def by_merit_order(
        self, market: PeriodMarket, ahead: Transitions, on: Bools, free: Ints, by_value: bool
    ) -> tuple[Clearing, Floats]:
        """Search from the statuses `on`. Returns where it ends, and the MW by [outcome, everyone who offers]."""
        market = in_merit_order(market)
        states, (net_price, row_price) = len(ahead.head), self.unit_prices(ahead)
        clearing = Clearing(
            np.concatenate((on, np.ones(len(market.low) - len(on), dtype=bool))),
            np.empty(market.order.shape, dtype=np.int64),
            np.empty(states, dtype=np.int64),
            np.empty(states),
            np.empty(states),
            net_price,
            row_price,
            np.zeros(states),
            np.zeros(len(market.needed)),
        )
        output = np.empty((states, len(market.low)))
        search(market, free, by_value, clearing, np.empty(len(free)), output)
        return clearing, output

    def unit_prices(self, ahead: Transitions) -> tuple[Floats, Floats]:
        """DADP's prices for a period, by outcome: of a MW less the room that it takes, and of each requirement."""
        prices, requirements = self._grid.hours * ahead.prices, self._values.dispatcher.requirements
        weights, named = requirements.outline.room_weights, len(requirements.named)
        by_requirement = np.zeros((len(prices), len(weights)))
        if not named:
            return prices[:, BALANCE].copy(), by_requirement
        by_requirement[:, :named] = prices[:, BALANCE + 1 : BALANCE + 1 + named]
        return prices[:, BALANCE] - by_requirement @ weights, by_requirement

    def with_congestion(self, market: PeriodMarket, ahead: Transitions) -> PeriodMarket:
        """Each agent's offer, plus what DADP's prices on the lines charge at its bus."""
        rows = self._rows
        if rows is None or self._line_factors is None:
            return market
        slope, cost_at_low = market.slope.copy(), market.cost_at_low.copy()
        is_priced = _charge_for_lines(
            market, plain(ahead.prices), rows.first_line_row, self._line_factors, slope, cost_at_low
        )
        return market._replace(slope=slope, cost_at_low=cost_at_low) if is_priced else market

    def _clear(
        self, observation: Observation, ahead: Transitions, terms: MarketRules, on: Bools, free: Ints
    ) -> tuple[Bools, Dispatch]:
        units, rows = len(on), self._rows
        market, fuel_slope = self.markets.of(observation, ahead, terms)

        def lp_search() -> NetworkSearch:
            assert rows is not None
            return NetworkSearch(
                rows, market, observation, ahead.outcomes, self._grid.hours, None if terms.by_value else fuel_slope
            )

        always_needs_lp, lines, best = bool(rows and (rows.lines or rows.has_choices)), None, None
        if always_needs_lp and not len(free):  # the merit order could add nothing
            best = (lines := lp_search()).trial(np.concatenate((on, np.ones(len(market.low) - units, bool))))
        if best is None or best.cost == np.inf:
            guided = self.with_congestion(market, ahead)
            clearing, output = self.by_merit_order(guided, ahead, on, free, terms.by_value)
            has_row_price = rows is not None and clearing.row_price.any()
            if rows is None or not (always_needs_lp or has_row_price):
                return clearing.on[:units], Dispatch(output[:, :units].copy(), output[:, units + 1 :])
            best = best or (lines := lp_search()).trial(clearing.on)
            is_priced = has_row_price or guided is not market or best.cleared.is_congested.any()
            if lines and len(free) and (is_priced or (rows.weighed and best.cleared.duals[:, rows.required].any())):
                best = lines.improved(best, free, self._most_failures(observation, market))
        assert lines is not None
        by_lp, costs = lines.outputs(best), lines.system_costs(best.cleared)
        if best.cost == np.inf:  # a plant draws more than the lines can bring, and the simulator will cut that
            is_unserved = best.cleared.cost == np.inf
            by_lp[is_unserved], costs[is_unserved] = output[is_unserved], np.nan
        return best.on[:units], Dispatch(by_lp[:, :units].copy(), by_lp[:, units + 1 :], costs)

    def _most_failures(self, observation: Observation, market: PeriodMarket) -> int:
        """A real day is played once, so it is worth the most work. A simulated one is played many times."""
        if not observation.is_on_chain:
            return _FAILED_FLIPS[1]
        return int(np.clip(_SEARCH_WORK // market.width.size, *_FAILED_FLIPS))


@kernel
def _charge_for_lines(
    market: PeriodMarket, prices: Floats, first_line_row: int, factors: Floats, slope: Floats, cost_at_low: Floats
) -> bool:
    """Returns whether any line has a price that matters. If not, it changes nothing."""
    of_lines = of_energy = 0.0
    for k in range(len(prices)):
        of_energy = max(of_energy, abs(prices[k, BALANCE]))
        for line in range(len(factors)):
            of_lines = max(of_lines, abs(prices[k, first_line_row + line]))
    if of_lines <= _UNPRICED * of_energy:
        return False
    charge = np.empty(len(market.low))
    for k in range(len(prices)):
        for i in range(len(charge)):
            charge[i] = 0.0
        for line in range(len(factors)):
            for i in range(len(charge) if prices[k, first_line_row + line] else 0):
                charge[i] -= prices[k, first_line_row + line] * factors[line, i]
        for i in range(len(charge)):
            cost_at_low[k, i] += charge[i] * market.low[i] * (market.tripped[k] != i)
        for s in range(len(market.owner)):
            slope[k, s] += charge[market.owner[s]]
    return True
