"""First plans, kept between episodes and between policies.

A case's episodes open in the same state, and tuning plays many settings that differ only in what follows the plan.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ucsim.sim.simulator import Observation

_Plan = TypeVar("_Plan")
_MOST_KEPT = 64
_kept: dict[Hashable, Any] = {}


def opening_plan(planner: Hashable, observation: Observation, plan: Callable[[Observation], _Plan]) -> _Plan:
    """`planner` stands for all that decides the plan, other than the observation: the case, method and settings."""
    seen = (*observation.fleet, *observation.plants, *(observation.hour_ahead or ()))
    key = planner, observation.demand_state, tuple(part.tobytes() for part in seen if part is not None)
    made: _Plan = _kept.pop(key, None) or plan(observation)
    _kept[key] = made  # now the newest
    if len(_kept) > _MOST_KEPT:
        _kept.pop(next(iter(_kept)), None)
    return made
