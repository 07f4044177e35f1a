"""Maximising the dual function over prices on a lattice, and proving its value.

For any prices, Σ unit values + E Σ_t [price·demand + min_z (residual cost(z) − price·z)] is at most every
policy's expected cost. Demand and the residual cost, through the renewables, both depend on the state.
"""

import time
from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ucsim.agents.mdp.mdp_fleet import FleetResponse, MdpFleet
from ucsim.agents.mdp.mdp_host import Resolution
from ucsim.arrays import Floats
from ucsim.formulation.fleet import Fleet
from ucsim.model.case import Case
from ucsim.model.costs.sizes import Sizes
from ucsim.model.coupling.flow_factors import Limit
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.dual.dual_ascent import DualAscent, shared_by_rule
from ucsim.policies.dadp.dual.priced_rows import PricedRows
from ucsim.policies.dadp.prices import Prices, Steering
from ucsim.scenarios.conditions import renewables_by_state
from ucsim.scenarios.lattice import Lattice, lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.ascent import BRIEF, USUAL, Patience, RateSchedule

COARSE, FINE = Resolution(6, is_coarse=True), Resolution(14)
_ROUGH_ABOVE_WORK = 5e6  # as `Pricer.work` counts it; below this a pass is quick anyway
_SMOOTH_BELOW = 0.025  # the largest unit's share of mean demand
_FEW_LIMITS = 12  # a network with no more has a price on each from the start
_DISPATCH_BAND = 0.2  # of the price scale
_CERTIFYING_WORK = 1.5e9  # in strides × rows × edges, as if every ramp were binding


class LogEntry(NamedTuple):
    iteration: int
    seconds: float
    estimate: float
    """The dual value on a training grid. It is close to a bound, but is not one."""
    bound: float | None = None
    """The proven value, at the iterations where it was computed."""


class Pricer:
    """Evaluates the dual function of a case, climbs it, and logs each iteration. Prices are as in `PricedRows`."""

    def __init__(
        self, case: Case, fleet: MdpFleet, progress: Progress = silent, limits: tuple[Limit, ...] = ()
    ) -> None:
        """`limits` are those that have prices already."""
        self.case, self.fleet, self.progress, self.rows = case, fleet, progress, PricedRows(case, limits)
        if (lines := self.rows.dispatch.lines) and lines.limit_count <= _FEW_LIMITS:
            self.rows.limits += tuple(limit for limit in lines.all_limits() if limit not in limits)
        self._available = renewables_by_state(case)[..., 1]
        self.sizes = Sizes.of(case)
        self.price_scale = self.sizes.price
        self.log: list[LogEntry] = []
        self.mw_scale = float(np.abs(case.demand).mean()) or self.sizes.mw  # demand may be all zero
        self._started = time.perf_counter()
        self._dispatch_band = 0.0
        self._is_rough = self.work(lattice_for(MarkovDemand.of(case), "transition")) > _ROUGH_ABOVE_WORK
        largest = max(unit.power_output_maximum for unit in case.units)
        self._is_smooth = self._is_rough and largest < _SMOOTH_BELOW * self.mw_scale and self.rows.is_balance_alone

    def foreseeing_least_cost(self) -> Self:
        """A pricer whose agents foresee commitment control. Its prices serve a policy, and prove nothing."""
        pricer = copy(self)
        pricer._dispatch_band = _DISPATCH_BAND * self.price_scale
        return pricer

    def first_prices(self, lattice: Lattice) -> Floats:
        """Merit-order prices of the demand net of renewables, kept within the range of the residual's slopes."""
        net = lattice.averaged_by_rule(lattice.load) - shared_by_rule(lattice, self._available)
        energy = Fleet.of(self.case).merit_order_prices(net)
        return self.rows.first_prices(energy.clip(self.rows.residual.slope[0], self.rows.residual.slope[-1]))

    def learnt(self, lattice: Lattice, prices: Floats) -> Prices:
        """In the form that a policy takes."""
        return Prices(lattice, self.rows.widened(prices), self.rows.limits, Steering(dispatch_band=self._dispatch_band))

    def respond(
        self, lattice: Lattice, prices: Floats, resolution: Resolution, charges: Floats | None = None
    ) -> FleetResponse:
        for_agents = self.rows.for_agents(prices, self._dispatch_band)
        return self.fleet.respond(lattice, for_agents, resolution._replace(is_rough=self._is_rough), charges)

    def ascent(self, lattice: Lattice, prices: Floats) -> DualAscent:
        return DualAscent(self.rows, lattice, prices, self.sizes, self.mw_scale, self._is_smooth)

    def demand_value(self, lattice: Lattice, prices: Floats) -> float:
        return float((lattice.weight * self.rows.payments(lattice, prices)).sum())

    def optimise(self, lattice: Lattice) -> Floats:
        """Long steps on a coarse grid, then short ones on a finer grid. A large fleet of small units needs fewer."""
        if self._is_smooth:
            rough = self.climb(lattice, self.first_prices(lattice), COARSE._replace(skips_idle=True), 0.2, 0.1)
            return self.climb(lattice, rough, FINE._replace(is_coarse=True), 0.03, 0.004, BRIEF)
        rough = self.climb(lattice, self.first_prices(lattice), COARSE, 0.5, 0.1)
        return self.climb(lattice, rough, FINE, 0.1, 0.005)

    def climb(
        self,
        lattice: Lattice,
        prices: Floats,
        resolution: Resolution,
        rate: float,
        last: float,
        patience: Patience = USUAL,
    ) -> Floats:
        """Ascend from `prices`, with a step rate that falls from `rate` to `last`. Returns the best prices seen."""
        ascent, best, best_value = self.ascent(lattice, prices), prices, -np.inf
        typical_cost = self.price_scale * self.mw_scale * self.case.time_periods * self.case.period_hours
        schedule = RateSchedule(rate, last, 0.01 * typical_cost, patience)
        for response in ascent.steps(schedule.rates, partial(self.estimate, lattice, resolution=resolution), True):
            if response.value > best_value:
                best, best_value = ascent.prices, response.value
            if schedule.is_done_at(response.value):
                break
        return self.rows.widened(best)

    def averaged_ascent(self, lattice: Lattice, prices: Floats, rates: Floats, watches: bool = True) -> Floats:
        """A few steps do not settle, so their prices are averaged, with the later ones counting for more."""
        ascent, respond = self.ascent(lattice, prices), partial(self.estimate, lattice, resolution=COARSE)
        total, weights = np.zeros(prices.shape), np.arange(len(rates) + 1.0) ** 3
        for k, _ in enumerate(ascent.steps(rates, respond, watches)):
            total = self.rows.widened(total) + weights[k] * ascent.prices
        return np.asarray((self.rows.widened(total) + weights[-1] * ascent.prices) / weights.sum())

    def estimate(self, lattice: Lattice, prices: Floats, resolution: Resolution) -> FleetResponse:
        """What the agents are expected to do, with the whole dual's value on a training grid, which is logged."""
        is_slow = self._is_rough or lattice.patterns is not None or bool(self.case.hydro_valleys)
        response = self.respond(lattice, prices, resolution._replace(is_coarse=resolution.is_coarse and is_slow))
        value = response.value + self.demand_value(lattice, prices)
        if not self._dispatch_band:
            self.record_estimate(value)
        return response._replace(value=value)

    def record_estimate(self, value: float) -> None:
        self.log.append(LogEntry(len(self.log) + 1, time.perf_counter() - self._started, value))
        self.progress("Pricing", len(self.log), None)

    def certify(self, lattice: Lattice, prices: Floats) -> float:
        """A proven lower bound. It is logged."""
        bound = self.proven_value(lattice, prices)
        self.record_bound(bound)
        return bound

    def proven_value(self, lattice: Lattice, prices: Floats, charges: Floats | None = None) -> float:
        """At most the dual function's value, on a grid as fine as a fixed amount of work allows."""
        strides = int(np.clip(_CERTIFYING_WORK / self.work(lattice), 30, 100))
        of_agents = self.fleet.proven_value(
            lattice, self.rows.for_agents(prices, self._dispatch_band), strides, charges
        )
        return of_agents + self.demand_value(lattice, prices)

    def record_bound(self, bound: float) -> None:
        if self.log:
            self.log[-1] = self.log[-1]._replace(seconds=time.perf_counter() - self._started, bound=bound)

    def work(self, lattice: Lattice) -> int:
        return work_of(self.case, lattice)


def work_of(case: Case, lattice: Lattice) -> int:
    """A rough count of the updates in one pass, for each grid point."""
    return sum(min(unit.min_up, 24) for unit in case.units) * lattice.load.size
