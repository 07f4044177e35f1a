"""What a policy is."""

from collections.abc import Callable
from typing import Literal, Protocol

from numpy.typing import ArrayLike

from ucsim.model.case import Case
from ucsim.sim.simulator import Observation

Control = Literal["full", "commitment"]


class Policy(Protocol):
    """It is built from the case, and sees nothing else but observations.

    Three more methods are optional. `reset()` is called before each episode. Under full control,
    `dispatch(observation)` is called once demand is known and returns MW by unit, or None for least cost.
    `flows(observation)` moves valleys and storage: after the reveal under full control, else before it.
    """

    def commit(self, observation: Observation) -> ArrayLike:
        """1 for each unit that should run in this period, 0 for the others."""
        ...


Recipe = Callable[[Case], Policy]
"""A policy's class, or anything else that builds one. It is pickled and sent to the workers."""
