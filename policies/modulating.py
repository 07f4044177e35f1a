"""Dispatching units that may change their output only so often, or not run in some ranges.

The least-cost dispatch would spend a change on every small move of demand, and have none left for the large ones. So
policies hold such units, and let them go when a change is due or the system cannot do without one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ucsim.arrays import Bools, Floats, Records
from ucsim.model.feasibility.operating_rules import OperatingRules
from ucsim.sim.dispatch.lawful_dispatch import balanced_within_ranges
from ucsim.sim.dispatch.records import Task, Window
from ucsim.sim.physics import one_period
from ucsim.sim.physics.grid import Grid
from ucsim.sim.simulator import Observation

_ENOUGH_CHANGES = 3  # one to go down, one to come back, and one for the day's own needs


def released_in_need(task: Task, window: Window, rules: OperatingRules, usage: Records | None) -> Window:
    """The window, with as few modulating units given all their room as avert a shortage, or a surplus.

    A surplus is cheap beside being stuck at a low output, so it releases only units that have changes to spare.
    """
    assert usage is not None
    (low, high), whole, conditions = window, task.commitment, task.left_to_units
    shortage = conditions.demand - conditions.renewable_high - high.sum()
    if shortage > 0:
        return low, np.where(_fewest(rules.modulates * (whole.high - high), shortage), whole.high, high)
    can_spare = rules.modulates & (rules.changes - usage["changes"] >= _ENOUGH_CHANGES)
    surplus = low.sum() + conditions.renewable_low - conditions.demand
    return np.where(_fewest(can_spare * (low - whole.low), surplus), whole.low, low), high


def outside_gaps(
    grid: Grid, observation: Observation, task: Task, window: Window, outputs: Callable[[Window], Floats]
) -> Floats:
    """`outputs` for the window, narrowed until the simulator would move none of them out of a gap."""
    if grid.keeper is None or grid.limits is None:
        return outputs(window)
    ranges = grid.limits.lawful_ranges(observation.period, *observation.fleet[:3], observation.usage)
    return balanced_within_ranges(ranges, window, outputs, np.asarray, partial(imbalance_cost, grid, task))


def imbalance_cost(grid: Grid, task: Task, output: Floats) -> float:
    """On one bus. Units that are off give their curves' MW, whatever `output` says."""
    commitment = task.commitment
    costs = one_period.settle(grid, task.left_to_units, commitment, np.where(commitment.on, output, commitment.low))
    return costs.shortage + costs.surplus


def _fewest(room: Floats, need: float) -> Bools:
    """The units with the most room, until they cover the need."""
    most_first, is_chosen = np.argsort(-room, kind="stable"), np.zeros(len(room), bool)
    is_chosen[most_first] = room[most_first].cumsum() - room[most_first] < need
    return is_chosen & (room > 0)
