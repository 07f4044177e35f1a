"""Maximising the dual function whose prices also depend on the regime: the statuses of a few large units.

Two things climb together. Prices follow demand less output, given the regime. Each unit's margins, which decide its
charges, follow the difference between its odds of each regime and the fleet's. docs/explanation/status-prices.md has
the method, and the proof that any prices and charges give a bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.mdp_fleet import FleetResponse
from ucsim.agents.mdp.status_prices.regime_fleet import RegimeFleet
from ucsim.agents.mdp.status_prices.regime_mdp import Copy, Preferences, RegimeResponse
from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.scenarios.lattice import RegimeLattice
from ucsim.solvers.late_mean import LateMean


class _Schedule(NamedTuple):
    """The first and the last of each."""

    rates: tuple[float, float]
    temperatures: tuple[float, float]
    """Of all units together, as multiples of the gap in a period."""


_FIRST_UNIT = _Schedule(rates=(0.2, 0.005), temperatures=(3.0, 0.1))
_LATER_UNIT = _Schedule(rates=(0.08, 0.004), temperatures=(10.0, 0.4))  # long steps would undo the first unit's gain
_LARGE_WEIGHT = (
    3.0  # a large unit feels every change in the prices at once, so it chooses more softly than its size says
)
LEAST_ODDS = 0.02  # a regime that a unit chooses less often than this needs little more deterrence
_STILL_APART = 0.1  # in the logarithm of the odds
_GAIN_RISE, _GAIN_CUT, _GAINS = 1.3, 0.6, (0.5, 4.0)
_STEPS_BEFORE_PRICES = 4  # in which the units only learn to agree
_AVERAGED = 0.25  # the last share of the steps
_GIVE_UP_AT = 0.65  # of the steps, unless one has closed the next share of the gap
_PROMISING = 0.01
_CERTIFYING_STRIDES = 200


class StatusSolution(NamedTuple):
    """With no large units, it is a solution of the plain dual."""

    lattice: RegimeLattice
    prices: Floats
    charges: Floats
    """By [unit, period, regime chosen, node]."""
    running: Floats
    """The probability of being on by [unit, period, node], given the node."""
    mass: Floats
    """The probability of each [period, node]."""

    def split_by(self, unit: int, case: Case) -> "StatusSolution":
        """The same prices and charges, with a copy for each status of one more unit."""
        initially_on = [generator.unit_on_t0 for generator in case.units]
        lattice = RegimeLattice.of(self.lattice.base, (*self.lattice.large_units, unit), initially_on)
        prices, running, mass = (np.tile(part, 2) for part in (self.prices, self.running, self.mass / 2))
        return StatusSolution(lattice, prices, np.tile(self.charges, (2, 2)), running, mass)


class _Agreement:
    """Each unit's margins, moved until all units choose each regime equally often."""

    def __init__(self, charges: Floats, share: Floats) -> None:
        self._preferences = [Preferences(by_unit) for by_unit in charges]
        self._share, self._gain = share, np.ones(charges.shape)
        self._excess = np.zeros(charges.shape)

    def copies(self, temperature: float) -> list[Copy]:
        return [Copy(*parts) for parts in zip(self._preferences, (temperature * self._share).tolist(), strict=True)]

    def step(self, responses: Sequence[RegimeResponse], temperature: float) -> None:
        """A unit that chooses a regime more often than the fleet does pays more for it. The changes add up to zero."""
        odds = np.array([response.odds for response in responses])
        is_reached = odds.any(axis=2, keepdims=True).all(axis=0)
        log_odds, stride = np.log(odds + LEAST_ODDS), self._share[:, None, None, None] * self._gain
        excess = is_reached * (log_odds - np.average(log_odds, axis=0, weights=stride))
        trend, self._excess = excess * self._excess, excess
        self._gain *= np.where(trend > _STILL_APART**2, _GAIN_RISE, np.where(trend < 0, _GAIN_CUT, 1.0))
        self._gain = self._gain.clip(*_GAINS)
        self._preferences = [
            response.preferences._replace(margins=response.margins + change)
            for response, change in zip(responses, temperature * stride * excess, strict=True)
        ]


class StatusPricer:
    def __init__(self, pricer: Pricer, fleet: RegimeFleet) -> None:
        self._pricer, self._fleet, self._case = pricer, fleet, pricer.case

    def climb(self, start: StatusSolution, unit: int, gap: float, steps: int) -> StatusSolution | None:
        """Let the prices of `start` depend on one more unit's status. None if that does not raise the dual value.

        `gap` is the cost that the bound leaves unproven, which sets the size of the margins' steps.
        """
        pricer, (lattice, prices, charges, _, _) = self._pricer, start.split_by(unit, self._case)
        ascent, mean = pricer.ascent(lattice, prices), LateMean()
        agreement = _Agreement(charges, self._shares(lattice.large_units))
        schedule = _LATER_UNIT if start.lattice.large_units else _FIRST_UNIT
        rates = np.geomspace(*schedule.rates, steps)
        temperatures = gap / len(lattice.weight) * np.geomspace(*schedule.temperatures, steps)
        rates[:_STEPS_BEFORE_PRICES] = 0.0
        values: list[float] = []

        def respond(at: Floats) -> FleetResponse:
            copies, rows = agreement.copies(temperatures[len(values)]), pricer.rows
            return self._fleet.respond(lattice, rows.for_agents(at), rows.payments(lattice, at), FINE, copies)

        for step, total in enumerate(ascent.steps(rates, respond)):
            pricer.record_estimate(total.value)
            values.append(total.value)
            if step == round(_GIVE_UP_AT * steps) and max(values) - values[0] < _PROMISING * gap:
                return None
            if step >= (1 - _AVERAGED) * steps - 1:
                assert total.running is not None
                charges = np.array([response.charges for response in total.by_unit])
                mean.add(ascent.prices, charges, total.running, total.by_unit[unit].mass)
            agreement.step(total.by_unit, temperatures[step])
        # The dual function is concave, so the mean is worth at least the mean of the steps' values.
        return StatusSolution(lattice, *mean.parts)

    def proven_value(self, solution: StatusSolution) -> float:
        lattice, prices, charges = solution[:3]
        for_agents, payments = self._pricer.rows.for_agents(prices), self._pricer.rows.payments(lattice, prices)
        return self._fleet.proven_value(lattice, for_agents, payments, charges, _CERTIFYING_STRIDES)

    def _shares(self, large_units: tuple[int, ...]) -> Floats:
        """Of the temperature, by unit. What a regime is worth to a unit varies with its state, and so with its size."""
        weight = np.array([unit.power_output_maximum for unit in self._case.units])
        weight = np.maximum(weight, 1e-3 * weight.max())
        weight[list(large_units)] *= _LARGE_WEIGHT
        return np.asarray(weight / weight.sum())
