"""`dadp` with the search on a tree: that commits the slow units, and the one-step lookahead does the rest."""

from dataclasses import replace

import numpy as np

from ucsim.arrays import Bools, Floats, Ints
from ucsim.model.case import Case
from ucsim.policies.dadp.policy import FREE, DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.tree.tree_planner import TreeCommitment, TreePlanner, slow_units
from ucsim.policies.effort import Effort
from ucsim.policies.protocol import Control
from ucsim.sim.dispatch.dispatcher import UnservedPlantError
from ucsim.sim.simulator import Observation

TREE, ONE_STEP = "tree", "one-step"
"""The names of `dadp`'s two lookaheads in results."""
_SMALL = 0.01


class TreeDadp:
    """For full control. Each search starts from the plan of the period before, which is `last`."""

    def __init__(self, case: Case, prices: Prices, effort: Effort) -> None:
        self.one_step, self._is_slow = DadpPolicy(case, prices), slow_units(case)
        self._planner = TreePlanner(case, self.one_step.values, effort)
        self.last: TreeCommitment | None = None
        self._lowered: Observation | None = None

    def reset(self) -> None:
        self.last = None

    def commit(self, observation: Observation, held: Ints | None = None) -> Bools:
        """`held` is as `DadpPolicy.commit` takes it."""
        self.last, self._lowered = self._planner.plan(observation, self.last, held), None
        chosen = np.where(self._is_slow, self.last.request, FREE)
        return self.one_step.commit(observation, held=chosen if held is None else np.where(held == FREE, chosen, held))

    def flows(self, observation: Observation) -> Floats:
        return self.one_step.flows(self._for_stops(observation))

    def dispatch(self, observation: Observation) -> Floats | None:
        return self.one_step.dispatch(self._for_stops(observation))

    def _for_stops(self, observation: Observation) -> Observation:
        assert self.last is not None
        self._lowered = self._lowered or lowered(self.one_step, observation, self.last.ceiling)
        return self._lowered


def lowered(policy: DadpPolicy, observation: Observation, ceiling: Floats) -> Observation:
    """A revealed period, with units held down for their stops unless that costs more than running a period longer."""
    low, high, values = observation.low, observation.high, policy.values
    assert low is not None and high is not None
    (due,) = (ceiling < high - values.grid.units["tolerance"]).nonzero()
    if not len(due):
        return observation
    task = observation.task(values.chain, policy.revealed(observation).plants[0])
    put_off = values.grid.hours * abs(values.grid.at(observation.period).units["cost_at_minimum"])
    try:
        cost = values.dispatcher.least_cost(task, (low, high)).costs.total
        for unit in due.tolist():
            held_down = np.where(np.arange(len(high)) == unit, np.maximum(low, ceiling), high)
            if (then := values.dispatcher.least_cost(task, (low, held_down)).costs.total) <= cost + put_off[unit]:
                high, cost = held_down, then
    except UnservedPlantError:  # the simulator will cut a plant's draw, and only then is the units' task known
        pass
    return replace(observation, high=high)


def one_step_notes(case: Case, control: Control, effort: Effort) -> list[str]:
    """For the user, if the search on a tree is not used."""
    reason = why_no_tree(case, control, effort)
    return [f"dadp looks only one step ahead: {reason}."] if reason else []


def why_no_tree(case: Case, control: Control, effort: Effort) -> str:
    """Empty if the search on a tree is used."""
    if not effort.level:
        return "the effort is 0"
    if control != "full":
        return "the search on a tree needs full control"
    if any(unit.operating_rules for unit in case.units):
        return "the search on a tree does not follow operating rules"
    if max(sizes := [unit.power_output_maximum for unit in case.units]) <= _SMALL * sum(sizes):
        return f"no unit is above {_SMALL:.0%} of the fleet, so fractions of units do little harm"
    return "" if slow_units(case).any() else "no unit is slow or dear to start"
