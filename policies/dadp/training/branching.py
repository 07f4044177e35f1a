"""A tighter bound for short, lumpy cases, by branching on the first period's commitment.

Prices let a unit run as a fraction, but a policy either runs it in the first period or does not, and decides that
before it knows anything. So the policies split into branches by those decisions. Each branch gets prices of its own,
and the lowest of the branches' bounds holds for every policy.

A branch is enforced by a charge on each unit that it decides. A policy in the branch pays none, so a charge of any
size keeps the branch's bound valid.
"""

import heapq
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.policies.dadp.dual.pricer import FINE, Pricer
from ucsim.scenarios.lattice import Lattice

_MOST_SPLITS = 6
_RATES = np.geomspace(0.3, 0.01, 60)
_UNDECIDED = 0.02  # a unit that runs with a chance this far from 0 and 1 is worth branching on


class _Branch(NamedTuple):
    bound: float
    decided: dict[int, bool]
    prices: Floats
    running: Floats
    """By unit: the share of the last steps in which the first commitment ran it, or ordered it to start."""


def branched_bound(pricer: Pricer, lattice: Lattice, prices: Floats, bound: float, enough: float) -> float:
    """Raise `bound`, which `prices` prove, by splitting the lowest branch until it reaches `enough`."""
    capacity = np.array([unit.power_output_maximum for unit in pricer.case.units])
    charge = 10 * max(abs(enough), abs(bound))
    tie_break = count()
    root = _solve(pricer, lattice, _Branch(bound, {}, prices, np.zeros(0)), charge)
    branches = [(root.bound, next(tie_break), root)]
    for _ in range(_MOST_SPLITS):
        lowest = branches[0][2]
        doubt = np.minimum(lowest.running, 1 - lowest.running)
        doubt[list(lowest.decided)] = 0
        if lowest.bound >= enough or doubt.max() < _UNDECIDED:
            break
        heapq.heappop(branches)
        unit = int((capacity * doubt * (doubt >= _UNDECIDED)).argmax())
        for runs in (False, True):
            child = _solve(pricer, lattice, lowest._replace(decided=lowest.decided | {unit: runs}), charge)
            heapq.heappush(branches, (child.bound, next(tie_break), child))
    pricer.record_bound(branches[0][0])
    return branches[0][0]


def _solve(pricer: Pricer, lattice: Lattice, start: _Branch, charge: float) -> _Branch:
    """Climb from the prices of `start`. Its bound still holds, as the branch is a part of the one that proved it."""
    units = pricer.case.units
    charges = np.zeros((len(units), *lattice.node_weight.shape))
    # The period whose status the first commitment decides.
    first = [
        min(0 if unit.unit_on_t0 or unit.start_pending_t0 else unit.notice, len(lattice.weight) - 1) for unit in units
    ]
    refund = 0.0
    for unit, runs in start.decided.items():
        charges[unit, first[unit]] = -charge if runs else charge
        outage = units[unit].outage
        # A unit that must run is rewarded for running, and pays that back. One that fails does not run.
        refund += runs * charge * (1 - outage.failure if outage else 1.0) ** (first[unit] + 1)
    ascent = pricer.ascent(lattice, start.prices)
    best, best_value, running = start.prices, -np.inf, []
    for response in ascent.steps(_RATES, partial(pricer.respond, lattice, resolution=FINE, charges=charges)):
        assert response.running is not None
        running.append((response.running[np.arange(len(units)), first] * lattice.node_weight[first]).sum(axis=1))
        if (value := response.value + pricer.demand_value(lattice, ascent.prices)) > best_value:
            best, best_value = ascent.prices, value
    bound = max(start.bound, pricer.proven_value(lattice, best, charges) + refund)
    return _Branch(bound, start.decided, best, np.mean(running[len(running) // 2 :], axis=0))
