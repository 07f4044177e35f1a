"""What the search over starts and stops is told of the units' operating rules."""

import numpy as np

from ucsim.arrays import Bools
from ucsim.formulation.curves import Curves
from ucsim.model.feasibility.operating_rules import day_of
from ucsim.policies.baselines.recommitment.search_records import PeriodsAhead
from ucsim.sim.physics.rule_keeper import RuleKeeper
from ucsim.sim.simulator import Observation


def under_operating_rules(
    now: PeriodsAhead, keeper: RuleKeeper, observation: Observation, on: Bools, hours: float
) -> PeriodsAhead:
    """The search keeps the limits on starts. It takes the curves of the commitment in force, `on`, as given.

    It does not count on a rise from a unit that must hold its output for some time yet.
    """
    rules, usage, period = keeper.rules, observation.usage, observation.period
    assert usage is not None
    curves = Curves.of(rules, usage["curve_left"], np.zeros(on.shape, bool), np.zeros(on.shape))
    curve_mw = curves.mw(now.was_on, on).sum(axis=0)
    refused = keeper.periods_to_order(period, usage) * (~now.was_on & (now.pending == 0))
    limits = now.limits.copy()
    for first, end in now.spans[now.was_on & ((usage["wait"] > 0) | (usage["changes"] >= rules.changes))]:
        limits["ramp_up"][first:end] = 0.0
    day = day_of(period + np.arange(on.shape[1]), hours)
    return now._replace(
        barred=np.maximum(now.barred, refused),
        limits=limits,
        need=now.need - curve_mw[: len(now.need), None, None],
        day=day - day[0],
        starts_left=np.column_stack([rules.starts - usage["starts"], rules.starts]),
    )
