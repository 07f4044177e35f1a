"""Policies from status prices: values that know how the whole fleet's prices move when one large unit switches.

The bound's own values make a poor policy, because each unit believes that it can pick the regime that suits it. Here
only the large unit picks. The others meet each regime by chance, at the large unit's odds, and are rounded as on the
plain lattice. Prices still misjudge what the smaller units' lumpiness costs in each regime, and so when the large unit
should run. So several timings are offered, for rollouts to judge. None of this touches the bound.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ucsim.agents.mdp.mdp_fleet import FleetResponse
from ucsim.agents.mdp.status_prices.regime_fleet import RegimeFleet
from ucsim.agents.mdp.status_prices.regime_mdp import Copy, Preferences, RegimeResponse
from ucsim.arrays import Floats
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.status_prices.status_pricer import LEAST_ODDS, StatusSolution
from ucsim.policies.dadp.training.lumpiness import Lumpiness
from ucsim.policies.dadp.training.rounding import PROBABILITY_MEMORY
from ucsim.policies.effort import Effort
from ucsim.solvers.late_mean import LateMean

_FIRST_STRENGTHS, _LAST_STRENGTH = (0.2, 0.8), 1.4
_FIRST_RATE, _LAST_RATE = 0.1, 0.02
_ODDS_MEMORY = 0.8
_RETIMING_STEPS, _RETIMING_MEMORY = 4, 0.3
_SAME_TIMING = 0.01  # the share of periods in which two timings may differ and count as one

# These are multiples of the gap in a period.
_BIASES = (0.0, 0.4, -0.4, 1.0, -1.0)  # extra costs of running the large unit
_TEMPERATURE = 0.1
_HABIT = 3.0  # holds the large unit to its timing while the prices adapt to that timing


class _Point(NamedTuple):
    prices: Floats
    odds: Floats
    """The large unit's, by [period, regime, node]."""
    running: Floats
    responses: Sequence[RegimeResponse]


class LargeUnitTiming:
    """`solution` has one large unit, and `gap` is the cost that the plain bound leaves unproven."""

    def __init__(
        self,
        pricer: Pricer,
        fleet: RegimeFleet,
        solution: StatusSolution,
        lumpiness: Lumpiness,
        gap: float,
        effort: Effort,
    ) -> None:
        self._pricer, self._fleet, self._solution, self._lumpiness = pricer, fleet, solution, lumpiness
        self._lattice, self._rates = solution.lattice, np.geomspace(_FIRST_RATE, _LAST_RATE, effort.timing_steps)
        (self._large,) = self._lattice.large_units
        self._gap = gap / pricer.case.time_periods

    def candidates(self) -> Iterator[Prices]:
        """One for each distinct timing of the large unit, the unbiased one first."""
        start = self._first_point()
        for strength in _FIRST_STRENGTHS:
            start, _ = self._rounded(start, strength, 0.0)
        timings: list[Floats] = []
        for bias in _BIASES:
            point = self._retimed(start, bias)
            timing = point.responses[self._large].mass @ self._lattice.runs(self._large)
            if all(np.abs(timing - other).mean() > _SAME_TIMING for other in timings):
                timings.append(timing)
                yield self._rounded(point, _LAST_STRENGTH, bias)[1]

    def _first_point(self) -> _Point:
        lattice, prices, charges, running, _ = self._solution
        copies = [Copy(Preferences(by_unit), _TEMPERATURE * self._gap / 3) for by_unit in charges]
        rows = self._pricer.rows
        responses = self._fleet.respond(
            lattice, rows.for_agents(prices), rows.payments(lattice, prices), FINE, copies
        ).by_unit
        runs = lattice.runs(self._large)
        never_switches = np.tile(np.array([~runs, runs], dtype=float), (len(lattice.weight), 1, 1))
        return _Point(prices, self._odds_after(never_switches, responses, memory=0.0), running, responses)

    def _retimed(self, point: _Point, bias: float) -> _Point:
        """Let the large unit find its best timing at fixed prices."""
        for _ in range(_RETIMING_STEPS):
            responses = self._respond(point, self._charges(point, _FIRST_STRENGTHS[-1]), bias, habit=0.0).by_unit
            point = point._replace(odds=self._odds_after(point.odds, responses, _RETIMING_MEMORY), responses=responses)
        return point

    def _rounded(self, point: _Point, strength: float, bias: float) -> tuple[_Point, Prices]:
        """One stage of rounding. It ends at the mean of its second half."""
        pricer, lattice = self._pricer, self._lattice
        ascent, mean = pricer.ascent(lattice, point.prices), LateMean()

        def respond(prices: Floats) -> FleetResponse:
            return self._respond(point._replace(prices=prices), self._charges(point, strength), bias, _HABIT)

        for step, total in enumerate(ascent.steps(self._rates, respond)):
            if step >= len(self._rates) // 2:
                charges = np.array([response.charges for response in total.by_unit])
                mean.add(ascent.prices, point.odds, point.running, self._charges(point, strength), charges)
            assert total.running is not None
            running = point.running + (1 - PROBABILITY_MEMORY) * (total.running - point.running)
            point = _Point(
                ascent.prices, self._odds_after(point.odds, total.by_unit, _ODDS_MEMORY), running, total.by_unit
            )
        prices, odds, running, on_charges, charges = mean.parts
        learnt = pricer.learnt(lattice, prices).steered(charges=on_charges, regime_charges=charges, regime_odds=odds)
        return _Point(prices, odds, running, point.responses), learnt

    def _charges(self, point: _Point, strength: float) -> Floats:
        """For running. Given the regime, the large unit is never a fraction."""
        charges = self._lumpiness.charges(point.running, strength)
        charges[self._large] = 0.0
        return charges

    def _respond(self, point: _Point, on_charges: Floats, bias: float, habit: float) -> FleetResponse:
        lattice, pricer = self._lattice, self._pricer
        # The charges for running are no real cost, so they must not sway the large unit.
        by_node = bias * self._gap * lattice.runs(self._large) - (on_charges * point.running).sum(axis=0)
        payments = pricer.rows.payments(lattice, point.prices) + by_node[:, lattice.tail]
        # What the others gain from a rare regime, the large unit pays.
        margins = habit * self._gap * np.log(point.odds + LEAST_ODDS) / max(len(on_charges) - 1, 1)
        copies = [
            Copy(Preferences(margins, response.occupancy), _TEMPERATURE * self._gap, on_charge)
            for response, on_charge in zip(point.responses, on_charges, strict=True)
        ]
        return self._fleet.respond(lattice, pricer.rows.for_agents(point.prices), payments, FINE, copies, point.odds)

    def _odds_after(self, odds: Floats, responses: Sequence[RegimeResponse], memory: float) -> Floats:
        """Moved toward the large unit's latest, wherever it has been."""
        latest = responses[self._large].odds
        return np.where(latest.any(axis=1, keepdims=True), memory * odds + (1 - memory) * latest, odds)
