"""What a policy is."""

from collections.abc import Callable
from typing import Literal, Protocol

from numpy.typing import ArrayLike

from ucsim.model.case import Case
from ucsim.sim.simulator import Observation

Control = Literal["full", "commitment"]


class Policy(Protocol):
    """What `evaluate` needs of a policy: a `commit` method. There is no need to inherit from this class.

    A policy's class is called with the case, or with nothing if it takes no argument. After that the policy sees only
    observations. Three more methods are optional:

    - `reset()` is called before each episode.
    - `dispatch(observation)` is called under full control, once demand is known. It returns MW by unit, or None for
      the least-cost dispatch.
    - `flows(observation)` operates hydro and storage. It returns (turbine, pump, spill) for each reservoir, then
      (charge, discharge) in MW for each storage, as one flat array. Under full control it is called once demand is
      known, and under commitment control before that.

    If a policy raises, or returns something that is not a decision, `evaluate` lists it in the result's `failures`.

    Example:
        >>> import ucsim
        >>> class AllOn:
        ...     def __init__(self, case):
        ...         self.units = len(case.units)
        ...
        ...     def commit(self, observation):
        ...         return [1] * self.units
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> result = ucsim.evaluate(case, AllOn, episodes=2, workers=0)
        >>> result.policies["AllOn"].loss_of_load_hours
        0.0
    """

    def commit(self, observation: Observation) -> ArrayLike:
        """Choose the units that run in this period, before its demand is known.

        Args:
            observation: The state at the end of the last period.

        Returns:
            1 for each unit that should run and 0 for the others. The simulator overrides what a unit's rules forbid.
        """
        ...


Recipe = Callable[[Case], Policy]
"""A policy's class, or anything else that builds one. It is pickled and sent to the workers."""
