"""One unit's minimum times, ramps and start costs, as steps that the simulator and the searches over time share.

A step that takes plain figures also takes lanes of eight units.
"""

from typing import Any

from ucsim.arrays import Records, step
from ucsim.lanes import greater, lesser


@step
def is_locked(age: Any, least_periods: Any) -> Any:
    """Whether a minimum up or down time still holds."""
    return age < least_periods


@step
def is_too_high_to_stop(output: Any, stop_top: Any) -> Any:
    """`stop_top` is the unit's `stop_reach` plus its tolerance."""
    return stop_top < output


@step
def lowest_after(output: Any, ramp_down: Any, minimum: Any) -> Any:
    """The low end of the window of a unit that stays on."""
    return greater(minimum, output - ramp_down)


@step
def highest_after(output: Any, ramp_up: Any, maximum: Any) -> Any:
    return lesser(maximum, output + ramp_up)


@step
def start_cost(tiers: Records, unit: Any, periods_off: int) -> float:
    """As `start_costs` of the model says, for a record of a `Grid`."""
    cost = 0.0
    for k in range(unit.first_tier, unit.end_tier):
        if k == unit.first_tier or tiers[k].lag <= periods_off:
            cost = tiers[k].cost
    return cost
