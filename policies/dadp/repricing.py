"""The policy `dadp` on real days: prices are found again every few hours, from the fleet's true state.

Prices depend on the chain's state but not on the fleet's, so they go stale as the fleet strays from what they
expected. Each pricing starts from the last one's prices, and takes a fixed number of steps. It proves no bound: on real
days the bound is perfect information.
"""

from dataclasses import replace

import numpy as np

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.policies.dadp.kept_prices import KeptPrices
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.row_pricing import pricer_for
from ucsim.policies.protocol import Control
from ucsim.scenarios.horizon import over_periods
from ucsim.scenarios.lattice import Lattice
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.real_days import DayStart
from ucsim.sim.simulator import Observation
from ucsim.workers.pool import Pool

TAIL_HOURS = 48
"""How far past the horizon the policy's case should reach, so that a stop near the horizon is not free."""

_REPRICE_HOURS = 3
_COLD_RATES = np.geomspace(0.4, 0.01, 60)
_MIDNIGHT_RATES = np.geomspace(0.3, 0.01, 30)  # a new day's forecasts have come in
_WARM_RATES = np.geomspace(0.04, 0.01, 12)  # longer steps add more noise than so few can settle


class RepricingDadp:
    """`prices` are as `carried_over` gives them. It keeps them up to date."""

    def __init__(self, case: Case, control: Control, pool: Pool, prices: Floats) -> None:
        self._case, self._control, self._pool, self._prices = case, control, pool, prices
        self._chain = MarkovDemand.of(case)

    def commit(self, observation: Observation) -> Bools:
        if observation.period % _REPRICE_HOURS == 0:
            self._reprice(observation)
        return self._policy.commit(self._since_pricing(observation))

    def dispatch(self, observation: Observation) -> Floats | None:
        return self._policy.dispatch(self._since_pricing(observation))

    def flows(self, observation: Observation) -> Floats:
        return self._policy.flows(self._since_pricing(observation))

    def _since_pricing(self, observation: Observation) -> Observation:
        return replace(observation, period=observation.period - self._priced_at)

    def _reprice(self, observation: Observation) -> None:
        now = observation.period
        start = DayStart.of(observation.fleet, observation.plants.energy)
        case = start.applied_to(over_periods(self._case, range(now, self._case.time_periods)))
        lattice = self._lattice(observation)
        kept = KeptPrices(self._prices[now:], case, lattice)
        rates = _WARM_RATES if now else _COLD_RATES if kept.is_empty else _MIDNIGHT_RATES
        with mdp_fleet(_for_pricing(case, observation.available), self._pool) as fleet:
            pricer = pricer_for(case, fleet, limits=kept.limits)
            guess = pricer.first_prices(lattice)
            first = kept.filled_from(guess, pricer.learnt(lattice, guess).limits)
            prices = pricer.learnt(lattice, pricer.averaged_ascent(lattice, first, rates))
        kept.keep(prices)
        self._policy, self._priced_at = DadpPolicy(case, prices, self._control), now

    def _lattice(self, observation: Observation) -> Lattice:
        """A node for each state. The first move follows the forecast of the hour ahead."""
        now, state = observation.period, observation.demand_state
        chain = self._chain.window(now, state, self._case.time_periods)
        transition = chain.transition.copy()
        transition[0] = self._chain.distribution(now, state, 1, observation.hour_ahead)
        states = np.arange(transition.shape[1])
        return Lattice(replace(chain, transition=transition), np.tile(states, (len(states), 1)), states, state)


def _for_pricing(case: Case, available: Bools) -> Case:
    """A sub-MDP starts with its unit sound, so a broken one is instead kept off for its mean time to repair."""
    units = dict(case.thermal_generators)
    for (name, unit), is_available in zip(case.thermal_generators.items(), available, strict=True):
        if unit.outage and not is_available:
            wait = max(unit.time_down_minimum, unit.time_down_t0 + round(1 / unit.outage.repair))
            units[name] = unit.model_copy(update={"time_down_minimum": wait})
    return case.model_copy(update={"thermal_generators": units})
