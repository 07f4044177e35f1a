"""The control variate: how much more a period's chance cost than was to be expected, given the state and the decision.

Let Q be the period's cost plus the value to go. Chance is revealed a step at a time: first demand, then each unit's
availability. A step's luck is Q as the step came out, less its mean over the ways in which it could have. The steps are
independent of each other and of the decision, so the sum has mean zero under any policy, whatever the values are.
Nothing else of the policy is used, so equal decisions have equal luck.
"""

from collections.abc import Callable
from dataclasses import replace
from math import isfinite
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.policies.dadp.lookahead.one_step import Lookahead
from ucsim.policies.dadp.values.value_function import Dispatch, Transitions, ValueFunction
from ucsim.sim.physics import one_period
from ucsim.sim.physics.fleet_state import Commitment
from ucsim.sim.simulator import Observation

_REDISPATCHED_ABOVE = 0.015  # a unit's share of mean demand. A smaller one's outage counts by its own value alone
_MOST_REDISPATCHED = 20


class EarlyDecision(NamedTuple):
    """All that is decided before a period's chance is revealed."""

    before: Observation
    commitment: Commitment
    """Before any trip."""
    plant_mw: Floats | None
    """Under commitment control, where the dispatch is then at least cost. None under full control, where Q assumes the
    best dispatch by the values."""


class Luck:
    def __init__(self, values: ValueFunction, found_already: Callable[[], Dispatch | None] = lambda: None) -> None:
        """`found_already` may give the period's dispatch in each state of demand, to save working it out again."""
        self._found_already = found_already
        self.values, self._lookahead = values, Lookahead(values)
        capacity = values.grid.units["maximum"]
        self._largest_first = np.argsort(-capacity, kind="stable")
        self._is_large = capacity > _REDISPATCHED_ABOVE * np.abs(values.chain.levels).mean()
        self._is_large[self._largest_first[_MOST_REDISPATCHED:]] = False
        self._is_watched = np.zeros(len(capacity), bool)
        if values.lattice.patterns:
            self._is_watched[values.lattice.patterns.units] = True

    def of(self, decision: EarlyDecision, state: int, available: Bools) -> float:
        """Of a period that left demand in this state, and the units so."""
        before, commitment, _ = decision
        lattice, outages, found = self.values.lattice, self.values.outages, self._found_already()
        node = lattice.node_of(before.demand_state, commitment.on, before.available)
        calm, states = self._lookahead.transitions.calm(before, node), lattice.state[lattice.calm_edges[node]].tolist()
        if outages is None:
            return _of_demand(self._costs(decision, calm, found), calm, states, state)
        surprise = (available != before.available) - outages.chance_of_change(before.available)
        waiting = self._largest_first[surprise[self._largest_first] != 0]
        # One market serves both steps. Its later outcomes do not change the earlier ones.
        costs = self._costs(decision, calm.followed_by(self._changes(decision, state, waiting)))
        luck, of_changes = _of_demand(costs[: len(states)], calm, states, state), costs[len(states) :]
        # Units are revealed from the largest down. Q is worked out again only after one that has changed.
        while True:
            has_changed = available[waiting] != before.available[waiting]
            revealed = int(has_changed.argmax()) + 1 if has_changed.any() else len(waiting)
            rise = self._costs_of_change(decision, state, waiting, of_changes)
            units, waiting = waiting[:revealed], waiting[revealed:]
            luck += float(surprise[units] @ rise[units])
            if not len(waiting):
                return luck
            known = before.available.copy()
            known[units] = available[units]
            before, commitment = replace(before, available=known), Commitment._make(map(np.copy, commitment))
            one_period.trip(commitment, known)
            decision = EarlyDecision(before, commitment, decision.plant_mw)
            of_changes = self._costs(decision, self._changes(decision, state, waiting))

    def _redispatched(self, commitment: Commitment, units: Ints) -> Ints:
        """Those whose change calls for another dispatch."""
        return np.asarray(units[(self._is_watched | (self._is_large & commitment.on))[units]])

    def _changes(self, decision: EarlyDecision, state: int, units: Ints) -> Transitions:
        before, commitment, _ = decision
        return self._lookahead.transitions.changes(before, commitment.on, state, self._redispatched(commitment, units))

    def _costs_of_change(self, decision: EarlyDecision, state: int, units: Ints, of_changes: Floats) -> Floats:
        """By unit: how much Q rises if it fails, or is repaired. `of_changes` is Q in the `_changes` of these units."""
        before, commitment, _ = decision
        rise = self.values.own_cost_of_change(
            before, commitment, self.values.lattice.node_of(state, commitment.on, before.available)
        )
        if isfinite(of_changes.sum()):
            rise[self._redispatched(commitment, units)] = of_changes[1:] - of_changes[0]
        return rise

    def _costs(self, decision: EarlyDecision, ahead: Transitions, dispatch: Dispatch | None = None) -> Floats:
        before, commitment, plant_mw = decision
        if dispatch is None and plant_mw is not None:
            dispatch = Dispatch(None, np.tile(plant_mw, (len(ahead.chance), 1)))
        elif dispatch is None:
            dispatch = self._lookahead.dispatch_over(before, ahead.less_curves(commitment), commitment)
        return self.values.outcomes(before, commitment, ahead, dispatch)


def _of_demand(costs: Floats, calm: Transitions, states: list[int], state: int) -> float:
    """A state that cannot occur has none."""
    return float(costs[states.index(state)] - calm.chance @ costs) if state in states and isfinite(costs.sum()) else 0.0
