"""Which units' statuses the prices should depend on, and how long that is worth pursuing.

Units are added one at a time, each time the one whose fractional running hides the most cost. It goes on only while the
gap is wide, and closing.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ucsim.agents.mdp.status_prices.regime_fleet import regime_fleet
from ucsim.arrays import Floats
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.policies.dadp.status_prices.large_unit_timing import LargeUnitTiming
from ucsim.policies.dadp.status_prices.status_pricer import StatusPricer, StatusSolution
from ucsim.policies.dadp.training.best_trained import BestTrained
from ucsim.policies.dadp.training.lumpiness import Lumpiness
from ucsim.policies.effort import Effort
from ucsim.scenarios.lattice import Lattice, RegimeLattice
from ucsim.sim.dispatch.dispatch_rows import BALANCE
from ucsim.workers.pool import Pool

# At an effort of 1. More effort lowers these in proportion.
_WIDE_GAP, _VERY_WIDE_GAP = 0.0045, 0.03  # of the cost
_WORTH_TRYING = 0.25  # the cost that a unit's fractions hide, as a share of the gap
_STANDING_OUT = 0.4  # the same, as a share of what all units hide. Among equals, the fraction just moves to another
_CLOSING = 0.05  # the share of the gap that a unit must close for another to be added

_MOST_WORK = 1e7  # in one pass over all regimes, as `Pricer.work` counts it. More effort raises it

_WORTH_PLAYING = 0.02  # of the gap. A policy on regimes is slower to play, and a smaller gain is the tuning's noise
_MEASURING_RATE = 0.03


class LargeUnits:
    """`prices` maximise the plain dual on `lattice`. The effort's level is 1 or more."""

    def __init__(self, pricer: Pricer, lattice: Lattice, prices: Floats, effort: Effort) -> None:
        self._pricer, self._lattice, self._prices, self._effort = pricer, lattice, pricer.rows.widened(prices), effort
        self._level = effort.level

    def improve(self, best: BestTrained, pool: Pool) -> None:
        """Raise the bound, and then offer policies that use the first large unit's status."""
        if not self._is_wide(best) or not self._is_affordable(1):
            return
        pricer, plain, plain_gap = self._pricer, self._plain_solution(), best.gap
        hidden, candidates = self._hidden_costs(plain), self._candidates(plain, plain_gap)
        one_stands_out = self._level * hidden.max() >= _STANDING_OUT * hidden.sum()
        if not candidates or not (one_stands_out or best.gap_exceeds(_VERY_WIDE_GAP / self._level)):
            return
        if obstacle := self._obstacle():
            best.fallback = f"Prices cannot depend on large units' statuses {obstacle}."
            return
        with regime_fleet(pricer.case, pool) as fleet:
            solutions = list(self._raised_bounds(best, StatusPricer(pricer, fleet), plain))
            pricer.record_bound(best.bound)
            if self._is_wide(best):
                first = solutions[0] if solutions else plain.split_by(candidates[0], pricer.case)
                settling = LargeUnitTiming(
                    pricer, fleet, first, self._lumpiness(plain, regime=0), _step_scale(plain_gap), self._effort
                )
                timings = islice(settling.candidates(), self._effort.timings * self._level)
                best.try_policies("Timing the large unit", timings, least_gain=_WORTH_PLAYING * best.gap)

    def _raised_bounds(
        self, best: BestTrained, status_pricer: StatusPricer, solution: StatusSolution
    ) -> Iterator[StatusSolution]:
        """Each solution has one more large unit than the last, and its bound has been put in `best`."""
        rejected: set[int] = set()
        first_note = best.note if self._lattice.patterns else ""
        while self._is_wide(best) and self._is_affordable(len(solution.lattice.large_units) + 1):
            untried = [unit for unit in self._candidates(solution, best.gap) if unit not in rejected]
            if not untried or len(rejected) > self._level:
                return
            gap = best.gap
            trial = status_pricer.climb(solution, untried[0], _step_scale(gap), self._effort.status_steps * self._level)
            if trial is None or (bound := status_pricer.proven_value(trial)) <= best.bound:
                rejected.add(untried[0])
                continue
            names = [list(self._pricer.case.thermal_generators)[unit] for unit in trial.lattice.large_units]
            statuses = f"Prices also depend on the status of {' and '.join(names)}."
            best.bound, best.note = bound, f"{first_note} {statuses}".strip()
            solution = trial
            yield solution
            if gap - best.gap < _CLOSING / self._level * gap:
                return

    def _is_wide(self, best: BestTrained) -> bool:
        return best.gap_exceeds(_WIDE_GAP / self._level)

    def _is_affordable(self, large_units: int) -> bool:
        work = self._pricer.work(self._lattice) << large_units
        return large_units <= self._level + 1 and work <= _MOST_WORK * self._level**2

    def _obstacle(self) -> str:
        """Why status prices cannot be used, or nothing. A plant's sub-MDP keeps no copy of the regime."""
        case = self._pricer.case
        if case.storage or case.hydro_valleys:
            return f"in a case with {'storage' if case.storage else 'hydro valleys'}"
        if self._pricer.rows.dispatch.weighed:
            return "in a case with requirements of reserve or of output"
        if any(unit.has_curves for unit in case.units):
            return "in a case with start-up or shut-down curves"
        return "" if self._lattice.rule == "transition" else f"with prices by {self._lattice.rule}"

    def _plain_solution(self) -> StatusSolution:
        """A unit near indifference is on at one step and off at the next, so its running is averaged over a few."""
        pricer, lattice = self._pricer, self._lattice
        no_charges = np.zeros((len(pricer.case.units), *lattice.node_weight.shape))
        running = np.zeros(no_charges.shape)
        respond = partial(pricer.respond, lattice, resolution=FINE, charges=no_charges)
        for response in pricer.ascent(lattice, self._prices).steps(
            np.full(self._effort.measuring_steps, _MEASURING_RATE), respond
        ):
            assert response.running is not None
            running += response.running / self._effort.measuring_steps
        one_regime = RegimeLattice.of(lattice, (), [])
        return StatusSolution(one_regime, self._prices, no_charges[:, :, None], running, lattice.node_weight)

    def _candidates(self, solution: StatusSolution, gap: float) -> list[int]:
        """The units whose fractions hide enough cost, the most first."""
        hidden, enough = self._hidden_costs(solution), _WORTH_TRYING / self._level * gap
        by_cost = np.argsort(-hidden, kind="stable").tolist()
        return [unit for unit in by_cost if hidden[unit] > enough and unit not in solution.lattice.large_units]

    def _hidden_costs(self, solution: StatusSolution) -> Floats:
        """By unit: about what it would cost to run it wholly or not at all, where it now runs as a fraction."""
        lattice, hidden = solution.lattice, np.zeros(len(solution.running))
        for regime in range(lattice.regimes):
            nodes = slice(regime * lattice.base.nodes, (regime + 1) * lattice.base.nodes)
            cost = self._lumpiness(solution, regime).cost(solution.running[..., nodes])
            hidden += (cost * solution.mass[:, nodes]).sum(axis=(1, 2))
        return hidden

    def _lumpiness(self, solution: StatusSolution, regime: int) -> Lumpiness:
        energy = solution.prices[BALANCE]
        return Lumpiness(self._pricer, self._lattice, np.split(energy, solution.lattice.regimes, axis=1)[regime])


def _step_scale(gap: float) -> float:
    """The gap sizes an ascent's steps. Its last digits are rounding in the rollouts, which the ascent would amplify."""
    return float(f"{gap:.3g}")
