"""The policy `dadp` on real days: prices are found again every few hours, from the fleet's true state.

Prices depend on the chain's state but not on the fleet's, so they go stale as the fleet strays from what they
expected. Each pricing starts from the last one's prices, and takes a fixed number of steps. It proves no bound: on real
days the bound is perfect information. In a small fleet the prices also depend on which large units are broken.
"""

from dataclasses import replace

import numpy as np

from ucsim.agents.mdp.mdp_fleet import mdp_fleet
from ucsim.arrays import Bools, Floats
from ucsim.model.case import Case
from ucsim.model.coupling.flow_factors import Limit
from ucsim.model.horizon import over_periods
from ucsim.policies.dadp.dual.outage_prices import Watch, first_outage_prices, watch_within
from ucsim.policies.dadp.dual.pricer import Pricer, work_of
from ucsim.policies.dadp.kept_prices import KeptPrices
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.tree.tree_policy import TreeDadp, why_no_tree
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.protocol import Control
from ucsim.scenarios.lattice import Lattice, lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.scenarios.real_days import DayStart
from ucsim.sim.simulator import Observation
from ucsim.workers.pool import Pool

TAIL_HOURS = 48
"""How far past the horizon the policy's case should reach, so that a stop near the horizon is not free."""

REPRICE_HOURS = 3
_REPRICE_HOURS_WITH_TREE = 6  # the tree answers the fleet's state itself
_COLD_RATES = np.geomspace(0.4, 0.01, 60)
_MIDNIGHT_RATES = np.geomspace(0.3, 0.01, 30)  # a new day's forecasts have come in
_WARM_RATES = np.geomspace(0.04, 0.01, 12)  # longer steps add more noise than so few can settle
_BOUND_RATES = np.geomspace(0.1, 0.005, 60)
_MOST_MOVES, _MOST_WORK = 24, 5e6  # between patterns of outages, and in a pass as `Pricer.work` counts it


class RepricingDadp:
    """`prices` are as `carried_over` gives them. It keeps them up to date."""

    def __init__(
        self, case: Case, control: Control, pool: Pool, prices: Floats, effort: Effort = DEFAULT_EFFORT
    ) -> None:
        self._case, self._control, self._pool, self._prices = case, control, pool, prices
        self._chain, self._patterns = MarkovDemand.of(case), watch_on_real_days(case).patterns
        self._effort = None if why_no_tree(case, control, effort) else effort
        self._last: Prices | None = None
        self._policy: DadpPolicy | TreeDadp

    def commit(self, observation: Observation) -> Bools:
        if observation.period % (_REPRICE_HOURS_WITH_TREE if self._effort else REPRICE_HOURS) == 0:
            self._follow(observation, self.reprice(observation))
        return self._policy.commit(self._since_pricing(observation))

    def dispatch(self, observation: Observation) -> Floats | None:
        return self._policy.dispatch(self._since_pricing(observation))

    def flows(self, observation: Observation) -> Floats:
        return self._policy.flows(self._since_pricing(observation))

    def _follow(self, observation: Observation, prices: Prices) -> None:
        case = self._case_from(observation)
        if self._effort is None:
            self._policy = DadpPolicy(case, prices, self._control)
            return
        policy = TreeDadp(case, prices, self._effort)
        if observation.period and isinstance(self._policy, TreeDadp):
            policy.last = self._policy.last
        self._policy = policy

    def _case_from(self, observation: Observation) -> Case:
        rest = over_periods(self._case, range(observation.period, self._case.time_periods))
        return DayStart.of(observation.fleet, observation.plants).applied_to(rest)

    def _since_pricing(self, observation: Observation) -> Observation:
        return replace(observation, period=observation.period - self._priced_at)

    def reprice(self, observation: Observation, is_fresh: bool = False) -> Prices:
        """For the periods from the observation's on. It `is_fresh` if the prices that it has are a few hours old."""
        now, case, lattice = observation.period, self._case_from(observation), self._lattice(observation)
        kept = KeptPrices(self._prices[now:], case, lattice)
        rates = _WARM_RATES if now or is_fresh else _COLD_RATES if kept.is_empty else _MIDNIGHT_RATES
        with mdp_fleet(case, self._pool, observation.available) as fleet:
            pricer = Pricer(case, fleet, limits=kept.limits)
            guess = pricer.first_prices(lattice)
            limits = pricer.rows.limits
            first = kept.filled_from(guess, limits)
            if self._patterns and (pattern := self._patterns.exact(observation.available)) is not None:
                lattice = lattice.with_outages(self._patterns, pattern)
                first = self._with_last_prices(first_outage_prices(case, lattice, first), lattice, limits, now)
            prices = pricer.learnt(lattice, pricer.averaged_ascent(lattice, first, rates))
        kept.keep(prices)
        self._last, self._priced_at = prices, now
        return prices

    def _with_last_prices(self, guess: Floats, lattice: Lattice, limits: tuple[Limit, ...], now: int) -> Floats:
        """Wherever the day's last pricing followed outages too. The kept prices hold only those of calm edges."""
        last = self._last
        if last is None or last.lattice.patterns is None:
            return guess
        fixed = len(last.rows) - len(last.limits)
        rows = [*range(fixed), *(fixed + last.limits.index(limit) for limit in limits)]
        edges = lattice.same_edges(last.lattice)
        known = last.rows[rows][:, now - self._priced_at :, edges]
        return np.where(edges >= 0, known, guess)

    def _lattice(self, observation: Observation) -> Lattice:
        """A node for each state. The first move follows the forecast of the hour ahead."""
        now, state = observation.period, observation.demand_state
        chain = self._chain.window(now, state, self._case.time_periods)
        transition = chain.transition.copy()
        transition[0] = observation.belief(self._chain).distribution(1)
        return _state_lattice(replace(chain, transition=transition))


def _state_lattice(chain: MarkovDemand) -> Lattice:
    states = np.arange(chain.transition.shape[1])
    return Lattice(chain, np.tile(states, (len(states), 1)), states, chain.initial_state)


def cut_short(prices: Prices, case: Case) -> Prices:
    """For a case that is the first periods of the one that was repriced, with no unit broken."""
    lattice = _state_lattice(MarkovDemand.of(case))
    if prices.lattice.patterns:
        lattice = lattice.with_outages(prices.lattice.patterns)
    return replace(
        prices, lattice=lattice, rows=prices.rows[:, : case.time_periods, lattice.same_edges(prices.lattice)]
    )


def bound_from(case: Case, prices: Prices, pool: Pool) -> float:
    """A proven bound, after a few more steps."""
    with mdp_fleet(case, pool) as fleet:
        pricer, lattice = Pricer(case, fleet, limits=prices.limits), prices.lattice
        return pricer.certify(lattice, pricer.averaged_ascent(lattice, pricer.rows.widened(prices.rows), _BOUND_RATES))


def watch_on_real_days(case: Case) -> Watch:
    """Whose outages the prices of this day's case follow."""
    work = work_of(case, lattice_for(MarkovDemand.of(case), "transition"))
    moves = min(_MOST_MOVES, int(_MOST_WORK / work))
    return watch_within(case, moves, "pricing this fleet every few hours would then take too long")
