"""Maximising the dual function over prices on a lattice, and proving its value.

For any prices, Σ unit values + E Σ_t [price·demand + min_z (residual cost(z) − price·z)] is at most every
policy's expected cost. Demand and the residual cost, through the renewables, both depend on the state.
"""

import time
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from ucsim.agents.mdp.agent_prices import AgentPrices
from ucsim.agents.mdp.mdp_fleet import FleetResponse, MdpFleet
from ucsim.agents.mdp.mdp_host import Resolution
from ucsim.arrays import Floats
from ucsim.formulation.fleet import Fleet
from ucsim.model.case import Case
from ucsim.model.progress import Progress, silent
from ucsim.model.residual import Residual, imbalance_prices, residual_around
from ucsim.model.sizes import Sizes
from ucsim.policies.dadp.price_rows import has_price_rows
from ucsim.policies.dadp.prices import Prices
from ucsim.scenarios.conditions import renewables_by_state
from ucsim.scenarios.lattice import Lattice, lattice_for
from ucsim.scenarios.markov import MarkovDemand
from ucsim.solvers.ascent import PriceAscent, RateSchedule

COARSE, FINE = Resolution(6), Resolution(14)
_ROUGH_ABOVE_WORK = 5e6  # as `Pricer.work` counts it; below this a pass is quick anyway
_SMOOTH_BELOW = 0.025  # the largest unit's share of mean demand
_DISPATCH_BAND = 0.2  # of the price scale
_MOST_ITERATIONS = 400  # in one `climb`; the stopping rule ends it far sooner on every case that we have tried
_CERTIFYING_WORK = 1.5e9  # in strides × rows × edges, as if every ramp were binding


class LogEntry(NamedTuple):
    iteration: int
    seconds: float
    estimate: float
    """The dual value on a training grid. It is close to a bound, but is not one."""
    bound: float | None = None
    """The proven value, at the iterations where it was computed."""


class Ascent(Protocol):
    """A climb under way. Only the pricer that began it can step it."""

    @property
    def prices(self) -> Floats: ...


def residual_by_state(case: Case) -> Residual:
    """Its knots are by [period, state, k]."""
    low, high = np.moveaxis(renewables_by_state(case), -1, 0)
    return residual_around(low, high, imbalance_prices(case))


def demand_payments(by_state: Residual, lattice: Lattice, prices: Floats) -> Floats:
    """By [period, edge], for an hour: what demand pays, less what renewables and imbalance earn at best."""
    by_edge = by_state._replace(knot=by_state.knot[:, lattice.state])
    return np.asarray(prices * lattice.load + by_edge.dual_value(prices))


def _shared_by_rule(lattice: Lattice, by_state: Floats) -> Floats:
    """Values by [period, edge], averaged over the edges that share a price. Certain values stay exactly as they are."""
    first = by_state[:, :1]
    return np.asarray(first + lattice.averaged_by_rule((by_state - first)[:, lattice.state]))


class Pricer:
    """Evaluates the dual function of a case, climbs it, and logs each iteration. Prices are by [period, edge]."""

    def __init__(self, case: Case, fleet: MdpFleet, progress: Progress = silent) -> None:
        self.case, self.fleet, self.progress = case, fleet, progress
        self._by_state = residual_by_state(case)
        self._available = renewables_by_state(case)[..., 1]
        self.sizes = Sizes.of(case)
        self.price_scale = self.sizes.price
        self.log: list[LogEntry] = []
        self.mw_scale = float(np.abs(case.demand).mean()) or self.sizes.mw  # demand may be all zero
        self._started = time.perf_counter()
        self._dispatch_band = 0.0
        self._is_rough = self.work(lattice_for(MarkovDemand.of(case), "transition")) > _ROUGH_ABOVE_WORK
        largest = max(unit.power_output_maximum for unit in case.units)
        self._is_smooth = self._is_rough and largest < _SMOOTH_BELOW * self.mw_scale and not has_price_rows(case)

    def foreseeing_least_cost(self) -> Self:
        """A pricer whose agents foresee commitment control. Its prices serve a policy, and prove nothing."""
        pricer = copy(self)
        pricer._dispatch_band = _DISPATCH_BAND * self.price_scale
        return pricer

    def first_prices(self, lattice: Lattice) -> Floats:
        """Merit-order prices of the demand net of renewables, kept within the range of the residual's slopes."""
        net = lattice.averaged_by_rule(lattice.load) - _shared_by_rule(lattice, self._available)
        return Fleet.of(self.case).merit_order_prices(net).clip(self._by_state.slope[0], self._by_state.slope[-1])

    def for_agents(self, prices: Floats) -> AgentPrices:
        return AgentPrices(prices, dispatch_band=self._dispatch_band)

    def learnt(self, lattice: Lattice, prices: Floats) -> Prices:
        """In the form that a policy takes."""
        return Prices(lattice, prices, dispatch_band=self._dispatch_band)

    def widened(self, prices: Floats) -> Floats:
        """With zeros for whatever `watch` has given a price since."""
        return prices

    def watch(self, lattice: Lattice, ascent: Ascent, response: FleetResponse) -> None:
        """Give a price to each further limit that the agents keep breaking. On one bus there is none."""

    def respond(
        self, lattice: Lattice, prices: Floats, resolution: Resolution, charges: Floats | None = None
    ) -> FleetResponse:
        return self.fleet.respond(
            lattice, self.for_agents(prices), resolution._replace(is_rough=self._is_rough), charges
        )

    def ascent(self, lattice: Lattice, prices: Floats) -> Ascent:
        knots = np.stack([_shared_by_rule(lattice, knot) for knot in np.moveaxis(self._by_state.knot, -1, 0)], axis=-1)
        return PriceAscent(knots, self._by_state.slope, prices, self.price_scale, self.mw_scale, self._is_smooth)

    def payments(self, lattice: Lattice, prices: Floats) -> Floats:
        """By [period, edge]: the part of the dual function that is not the agents'."""
        return self.case.period_hours * demand_payments(self._by_state, lattice, prices)

    def demand_value(self, lattice: Lattice, prices: Floats) -> float:
        return float((lattice.weight * self.payments(lattice, prices)).sum())

    def step(self, lattice: Lattice, ascent: Ascent, response: FleetResponse, rate: float) -> None:
        """Move the prices along demand less expected output. An edge that cannot occur keeps its price."""
        assert isinstance(ascent, PriceAscent)
        before = ascent.prices
        ascent.step(lattice.averaged_by_rule(lattice.load - response.output), rate)
        if lattice.rule == "transition":
            ascent.prices = np.where(lattice.weight > 1e-280, ascent.prices, before)

    def optimise(self, lattice: Lattice) -> Floats:
        """Long steps on a coarse grid, then short ones on a finer grid. A large fleet of small units needs fewer."""
        if self._is_smooth:
            rough = self.climb(lattice, self.first_prices(lattice), COARSE._replace(skips_idle=True), 0.2, 0.1)
            return self.climb(lattice, rough, FINE, 0.03, 0.004)
        rough = self.climb(lattice, self.first_prices(lattice), COARSE, 0.5, 0.1)
        return self.climb(lattice, rough, FINE, 0.1, 0.005)

    def climb(self, lattice: Lattice, prices: Floats, resolution: Resolution, rate: float, last: float) -> Floats:
        """Ascend from `prices`, with a step rate that falls from `rate` to `last`. Returns the best prices seen."""
        ascent = self.ascent(lattice, prices)
        best, best_value = prices, -np.inf
        typical_cost = self.price_scale * self.mw_scale * self.case.time_periods * self.case.period_hours
        schedule = RateSchedule(rate, last, 0.01 * typical_cost)
        for _ in range(_MOST_ITERATIONS):
            value, response = self.estimate(lattice, ascent.prices, resolution)
            if value > best_value:
                best, best_value = ascent.prices, value
            schedule.record(value)
            if schedule.is_done:
                break
            self.step(lattice, ascent, response, schedule.rate)
            self.watch(lattice, ascent, response)
        return self.widened(best)

    def averaged_ascent(
        self, lattice: Lattice, prices: Floats, rates: Floats, watches: bool = True, is_logged: bool = False
    ) -> Floats:
        """A few steps do not settle, so their prices are averaged, with the later ones counting for more."""
        ascent, steps = self.ascent(lattice, prices), []
        for rate in rates:
            if is_logged:
                response = self.estimate(lattice, ascent.prices, COARSE)[1]
            else:
                response = self.respond(lattice, ascent.prices, COARSE)
            self.step(lattice, ascent, response, rate)
            if watches:
                self.watch(lattice, ascent, response)
            steps.append(ascent.prices)
        weights = np.arange(1, len(steps) + 1) ** 3
        return np.asarray(np.average([self.widened(step) for step in steps], axis=0, weights=weights))

    def estimate(self, lattice: Lattice, prices: Floats, resolution: Resolution) -> tuple[float, FleetResponse]:
        """The dual value on a training grid, and what the agents are expected to do."""
        response = self.respond(lattice, prices, resolution)
        value = response.value + self.demand_value(lattice, prices)
        self.record_estimate(value)
        return value, response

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
        return self.fleet.proven_value(lattice, self.for_agents(prices), strides, charges) + self.demand_value(
            lattice, prices
        )

    def record_bound(self, bound: float) -> None:
        if self.log:
            self.log[-1] = self.log[-1]._replace(seconds=time.perf_counter() - self._started, bound=bound)

    def work(self, lattice: Lattice) -> int:
        return work_of(self.case, lattice)


def work_of(case: Case, lattice: Lattice) -> int:
    """A rough count of the updates in one pass, for each grid point."""
    return sum(min(unit.min_up, 24) for unit in case.units) * lattice.load.size
