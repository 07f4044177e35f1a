"""Users' policies: fitting classes, functions and RL models to the protocol."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucsim.model.case import Case
from ucsim.model.errors import InputError
from ucsim.policies.protocol import Policy
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim import physics
from ucsim.sim.features import Features
from ucsim.sim.grid import grid_of
from ucsim.sim.plants import Plants
from ucsim.sim.simulator import Observation, checked_bits


class VectorPolicy:
    """An agent trained on `ucsim/UnitCommitment-v0`: a function of that environment's observation.

    An object with `predict`, as Stable-Baselines3 models have, is asked for its deterministic action, and
    is given the action masks if it takes them.
    """

    def __init__(self, case: Case, agent: Any) -> None:
        self._features, self._grid = Features(case, MarkovDemand.of(case)), grid_of(case)
        self._agent, self._plants, self._storage = agent, Plants(case), np.zeros(0, dtype=bool)
        self._predict: Callable[..., Any] | None = getattr(agent, "predict", None)
        self._takes_masks = self._predict is not None and "action_masks" in inspect.signature(self._predict).parameters

    def commit(self, observation: Observation) -> ArrayLike:
        vector = self._features(observation.period, observation.demand_state, observation.fleet, observation.plants)
        action: ArrayLike
        if self._predict is None:
            action = self._agent(vector)
        else:
            masks = (
                {
                    "action_masks": np.append(
                        physics.action_masks(self._grid, observation.fleet),
                        [True] * 4 * len(self._plants.stores),
                    ).astype(bool)
                }
                if self._takes_masks
                else {}
            )
            action = self._predict(vector, deterministic=True, **masks)[0]
        bits = checked_bits(action, (len(observation.on) + 2 * len(self._plants.stores),))
        self._storage = bits[len(observation.on) :]
        return bits[: len(observation.on)]

    def flows(self, observation: Observation) -> ArrayLike:
        return self._plants.flows_for_bits(observation.period, observation.plants, self._storage)


@dataclass(frozen=True)
class Given:
    """The recipe for a class or object that the caller has in hand."""

    thing: Any

    def __call__(self, case: Case) -> Policy:
        thing = self.thing
        if inspect.isclass(thing):
            thing = self.thing(case) if inspect.signature(thing).parameters else self.thing()
        if hasattr(thing, "commit"):
            policy: Policy = thing
            return policy
        if hasattr(thing, "predict") or callable(thing):
            return VectorPolicy(case, thing)
        raise InputError(f"a policy needs commit() or predict(), or is a function; got a {type(thing).__name__}")
