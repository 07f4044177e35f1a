"""Commitments from a pseudo-schedule, as in appendix B of van Ackooij and Malick.

`ctd` and `cti` round it, then start and stop units by a priority list that depends on the period (ctd) or does not
(cti). `dive` rounds a few units at a time; see `Recovery`. `recombine` chooses among the agents' answers by a MILP.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import FREE, OFF, ON, Fleet
from ucsim.planners.duals.pseudo_schedule import PseudoSchedule
from ucsim.solvers.highs import StoppingRule
from ucsim.solvers.programme import Programme, Term
from ucsim.solvers.rescaling import Scale

Heuristic = Literal["ctd", "cti", "dive", "recombine"]
ALL_HEURISTICS: tuple[Heuristic, ...] = ("ctd", "dive", "cti", "recombine")
Reschedule = Callable[[int, Ints], Bools | None]
"""A unit's best commitment at the final prices with some statuses forced, or None if there is none."""

_RECOMBINING_NODES = 30


class CapacityNeeds(NamedTuple):
    """What the envelope of a commitment must cover, by period."""

    least: Floats
    most: Floats
    reserve: Floats
    slack: float
    """The MW by which it may miss."""


def priorities(pseudo: PseudoSchedule, fleet: Fleet, by_period: bool) -> Ints:
    """Units by [rank, period]: CTI ranks by pseudo-cost per MWh, CTD by pseudo-commitment over that cost."""
    count = len(fleet.units)
    energy = fleet.hours * pseudo.blend(pseudo.answers.output).sum(axis=1)[:count]
    cost = np.divide(
        pseudo.blend(pseudo.answers.cost)[:count],
        energy,
        out=fleet.full_load_costs(),
        where=energy > 1e-9 * energy.max(initial=0),
    )
    cost = np.broadcast_to(cost[:, None], fleet.limits.shape)
    if not by_period:
        return np.argsort(cost, axis=0, kind="stable")
    # The floor keeps the divisor positive where a unit costs nothing.
    cost_floor = 1e-11 * cost.max(initial=0)
    if cost_floor == 0:
        cost_floor = 1.0
    return np.lexsort((cost, -pseudo.commitment[:count] / np.maximum(cost, cost_floor)), axis=0)


def repair(fleet: Fleet, on: Bools, ranking: Ints, needs: CapacityNeeds, reschedule: Reschedule) -> Bools:
    """Period by period, start the best units or stop the worst until the envelope covers the needs."""
    commitment = _Repair(fleet, on, needs, reschedule)
    for t in range(fleet.periods):
        commitment.stop_units(t, ranking[::-1, t])
    for t in range(fleet.periods):
        # A unit that starts or stops near t gives little in t, so later passes widen its run.
        for lead in (0, 1, 2):
            commitment.start_units(t, ranking[:, t], lead)
    return commitment.on


class _Repair:
    """A commitment under repair, and its envelope."""

    def __init__(self, fleet: Fleet, on: Bools, needs: CapacityNeeds, reschedule: Reschedule) -> None:
        self._fleet, self._needs, self._reschedule = fleet, needs, reschedule
        self.on = on.copy()
        self._envelope = fleet.envelope(on)
        self._fixed_status = fleet.forced()

    def stop_units(self, t: int, order: Ints) -> None:
        """Stop units in this order, until the fleet's least output in period t is low enough."""
        least = self._envelope.least
        for unit in order:
            floor = least[:, t].sum()
            if floor - self._needs.most[t] <= self._needs.slack:
                return
            if self.on[unit, t] and self._fixed_status[unit, t] == FREE and least[unit, t] > 0:
                forced = np.where(self.on[unit], FREE, OFF)
                forced[t] = OFF
                self._attempt(unit, forced, partial(self._has_lower_floor, t, floor))

    def start_units(self, t: int, order: Ints, lead: int) -> None:
        """Run units in this order from t − lead to t + lead, until period t has enough capacity."""
        span = slice(max(t - lead, 0), t + 1 + lead)
        for unit in order:
            shortfall = self._shortfall(t)
            if shortfall <= self._needs.slack:
                return
            if self.on[unit, span].all() or self._fixed_status[unit, t] == OFF:
                continue
            forced = np.where(self.on[unit], ON, FREE)
            forced[span] = np.where(self._fixed_status[unit, span] == OFF, FREE, ON)
            highest_floor = np.maximum(self._needs.most, self._envelope.least.sum(axis=0))
            self._attempt(unit, forced, partial(self._has_less_shortfall, t, shortfall, highest_floor))

    def _attempt(self, unit: int, forced: Ints, is_better: Callable[[], bool]) -> None:
        """Reschedule one unit, and undo that unless the new envelope `is_better`."""
        commitment = self._reschedule(unit, forced)
        if commitment is None:
            return
        before = [part[unit].copy() for part in self._envelope]
        after = self._fleet.subset(np.array([unit])).envelope(commitment[None])
        for part, changed in zip(self._envelope, after, strict=True):
            part[unit] = changed[0]
        if is_better():
            self.on[unit] = commitment
        else:
            for part, saved in zip(self._envelope, before, strict=True):
                part[unit] = saved

    def _shortfall(self, t: int) -> float:
        """The MW of capacity that period t lacks, for demand alone or for demand and reserve."""
        needs = self._needs
        least, most, with_reserve = (float(part[:, t].sum()) for part in self._envelope)
        return float(max(needs.least[t] - most, max(needs.least[t], least) + needs.reserve[t] - with_reserve))

    def _has_lower_floor(self, t: int, floor: float) -> bool:
        return bool(self._envelope.least[:, t].sum() < floor)

    def _has_less_shortfall(self, t: int, shortfall: float, highest_floor: Floats) -> bool:
        """A start must help in period t, and must not push any period's least output above `highest_floor`."""
        return self._shortfall(t) < shortfall and bool(
            (self._envelope.least.sum(axis=0) <= highest_floor + self._needs.slack).all()
        )


def recombine(
    pseudo: PseudoSchedule, add_system: Callable[[Programme, Ints], None], scale: Scale, stopping: StoppingRule
) -> PseudoSchedule | None:
    """New weights, under which each agent blends only answers of one commitment, so the blend is feasible.

    `add_system` adds balance and reserve on the weights' variables. No agent's model is needed, only its answers.
    """
    programme = Programme(scale)
    rows, pattern = len(pseudo.agent), pseudo.pattern
    first = np.unique(pseudo.pattern, return_index=True)[1]
    owner = pseudo.agent[first]
    is_only = np.bincount(owner)[owner] == 1
    chosen = programme.variables((len(first),), is_only, 1, integer=True)
    weight = programme.variables((rows,), np.bincount(pseudo.agent)[pseudo.agent] == 1, 1, pseudo.answers.cost, unit=1)
    # The weights of a pattern's answers add up to one if it is chosen, and to zero if not.
    programme.extend(programme.rows((len(first),), [(-1.0, chosen)], 0, 0)[pattern], [(1.0, weight)])
    # Each agent chooses one pattern.
    choice: list[Term] = [(1.0, chosen)]
    programme.extend(programme.rows((owner.max() + 1,), [], 1, 1)[owner], choice)
    add_system(programme, weight)
    solution = programme.solve(replace(stopping, nodes=_RECOMBINING_NODES))
    if solution.values is None:
        return None
    is_chosen = solution.values[chosen] > 0.5
    return pseudo.reweighted(np.where(is_chosen[pattern], solution.values[weight].clip(0), 0.0))
