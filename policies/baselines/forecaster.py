"""The problem that a baseline plans for: expected conditions from the true state, with a margin of reserve."""

from dataclasses import replace

import numpy as np

from ucsim.formulation.problem import Problem
from ucsim.model.case import Case
from ucsim.model.coupling.bus_offers import MarketOffers
from ucsim.model.tiers import ImbalanceTier, Tiers
from ucsim.scenarios.events import Outages
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.simulator import Observation

_MISSED_MARGIN_PRICE = 0.25  # of the shortage price: a margin is not worth keeping at any cost


class Forecaster:
    """The reserve is `margin` deviations of net demand, on top of any reserve that the case puts a price on."""

    def __init__(self, case: Case, margin: float) -> None:
        self.demand, self._margin, self._outages = MarkovDemand.of(case), margin, Outages.of(case)
        self._to_buy = MarketOffers.of(case).most.sum(axis=1)
        whole = Problem.for_simulation(case)
        self.sizes, price = whole.sizes, _MISSED_MARGIN_PRICE * whole.residual.slope[-1]
        if tiers := whole.reserve.tiers:
            self._whole = whole.with_reserve(tiers=_then_margin(tiers, whole.reserve.needed.max(), price))
        else:
            self._whole = replace(whole, penalty=price)

    def needed(self, observation: Observation) -> float:
        """The MW that units and plants must be able to reach in the next period to keep the margin."""
        expected = observation.belief(self.demand).forecast(1)
        needed = expected.demand + self._margin * expected.deviation - expected.renewable_high
        needed -= self._to_buy[observation.period]
        return float(needed[0] + self._whole.requirements.room_needed[observation.period])

    def problem(self, observation: Observation, count: int) -> Problem:
        belief = observation.belief(self.demand)
        mean, low, high, deviation = belief.forecast(count)
        window = self._whole.window(observation.period, mean, observation.fleet, observation.plants)
        window = window.with_renewables(low, high, belief.bus_forecast(count))
        if outages := self._outages:
            # A broken unit is expected back after its mean time to repair. Running units may fail meanwhile.
            back = 1 / outages.repair + window.fleet.units["notice"]
            barred = ~observation.available[:, None] & (np.arange(len(mean)) < back[:, None])
            ahead = np.minimum(np.arange(1, len(mean) + 1), 1 / outages.repair[:, None])
            deviation = np.sqrt(deviation**2 + (outages.failure * observation.output**2) @ ahead)
            window = replace(window, fleet=window.fleet.barred(barred))
        return window.with_reserve(needed=window.reserve.needed + self._margin * deviation)


def _then_margin(tiers: Tiers, required: float, price: float) -> Tiers:
    """The case's prices for the `required` MW, then the margin's. So cheap reserve does not make the margin cheap."""
    kept = []
    for tier in tiers:
        if required > 0:
            kept.append(ImbalanceTier(mw=required if tier.mw is None else min(tier.mw, required), cost=tier.cost))
            required -= kept[-1].mw or 0.0
    return (*kept, ImbalanceTier(cost=max([price, *(tier.cost for tier in kept)])))
