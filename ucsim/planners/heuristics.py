"""Commitments from a pseudo-schedule, as in appendix B of van Ackooij and Malick."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.formulation.fleet import FREE, OFF, ON, Envelope, Fleet
from ucsim.planners.pseudo_schedule import PseudoSchedule
from ucsim.solvers.highs import Effort
from ucsim.solvers.programme import Programme, Term
from ucsim.solvers.scaling import Scale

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
    return np.lexsort((cost, -pseudo.commitment[:count] / np.maximum(cost, 1e-11 * cost.max(initial=0) or 1.0)), axis=0)


def repair(fleet: Fleet, on: Bools, ranking: Ints, needs: CapacityNeeds, reschedule: Reschedule) -> Bools:
    """Period by period, start the best units or stop the worst until the envelope covers the needs."""
    on, current = on.copy(), fleet.envelope(on)
    fixed_status = fleet.forced()

    def lowers_floor(t: int, floor: float, envelope: Envelope) -> bool:
        return bool(envelope.least[:, t].sum() < floor)

    def shortfall(envelope: Envelope, t: int) -> float:
        least, most, with_reserve = (float(part[:, t].sum()) for part in envelope)
        return float(max(needs.least[t] - most, max(needs.least[t], least) + needs.reserve[t] - with_reserve))

    def attempt(unit: int, forced: Ints, is_better: Callable[[Envelope], bool]) -> None:
        if (commitment := reschedule(unit, forced)) is None:
            return
        before = [part[unit].copy() for part in current]
        for part, changed in zip(current, fleet.subset(np.array([unit])).envelope(commitment[None]), strict=True):
            part[unit] = changed[0]
        if is_better(current):
            on[unit] = commitment
        else:
            for part, saved in zip(current, before, strict=True):
                part[unit] = saved

    for t in range(fleet.periods):
        for unit in ranking[::-1, t]:
            if current.least[:, t].sum() - needs.most[t] <= needs.slack:
                break
            if on[unit, t] and fixed_status[unit, t] == FREE and current.least[unit, t] > 0:
                forced = np.where(on[unit], FREE, OFF)
                forced[t] = OFF
                attempt(unit, forced, partial(lowers_floor, t, current.least[:, t].sum()))
    for t in range(fleet.periods):
        for lead in (0, 1, 2):
            for unit in ranking[:, t]:
                if (missing := shortfall(current, t)) <= needs.slack:
                    break
                span = slice(max(t - lead, 0), t + 1 + lead)
                if on[unit, span].all() or fixed_status[unit, t] == OFF:
                    continue
                # A unit that starts or stops near t gives little, so later passes widen its run.
                forced, room = np.where(on[unit], ON, FREE), np.maximum(needs.most, current.least.sum(axis=0))
                forced[span] = np.where(fixed_status[unit, span] == OFF, FREE, ON)
                attempt(
                    unit,
                    forced,
                    lambda new, t=t, missing=missing, room=room: (  # type: ignore[misc]
                        shortfall(new, t) < missing and bool((new.least.sum(axis=0) <= room + needs.slack).all())
                    ),
                )
    return on


def recombine(
    pseudo: PseudoSchedule, add_system: Callable[[Programme, Ints], None], scale: Scale, effort: Effort
) -> PseudoSchedule | None:
    """New weights, under which each agent blends only answers of one commitment, so the blend is feasible.

    `add_system` ties the weights' variables together. This needs nothing of an agent but its answers.
    """
    programme, rows = Programme(scale), len(pseudo.agent)
    pattern, first = pseudo.pattern, np.unique(pseudo.pattern, return_index=True)[1]
    owner = pseudo.agent[first]
    is_only = np.bincount(owner)[owner] == 1
    chosen = programme.variables((len(first),), is_only, 1, integer=True)
    weight = programme.variables((rows,), np.bincount(pseudo.agent)[pseudo.agent] == 1, 1, pseudo.answers.cost, unit=1)
    programme.extend(programme.rows((len(first),), [(-1.0, chosen)], 0, 0)[pattern], [(1.0, weight)])
    choice: list[Term] = [(1.0, chosen)]
    programme.extend(programme.rows((owner.max() + 1,), [], 1, 1)[owner], choice)
    add_system(programme, weight)
    solution = programme.solve(replace(effort, nodes=_RECOMBINING_NODES))
    if solution.values is None:
        return None
    return pseudo.reweighted(solution.values[weight].clip(0) * (solution.values[chosen] > 0.5)[pattern])
