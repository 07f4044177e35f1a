"""Users' policies: fitting classes, functions and RL models to the protocol."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.policies.plugins.agent_state import state_as_text, state_of_text
from ucsim.policies.protocol import Policy
from ucsim.scenarios.markov import MarkovDemand
from ucsim.sim.envs.features import Features, Vectors
from ucsim.sim.envs.real_features import RealFeatures
from ucsim.sim.physics import one_period
from ucsim.sim.physics.grid import grid_of
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.simulator import Observation, checked_bits


class VectorPolicy:
    """An RL agent: a function of the observation of `ucsim/UnitCommitment-v0`, or on real days of `ucsim/RealDays-v0`.

    An object with `predict`, as Stable-Baselines3 models have, is asked for its deterministic action, and
    is given the action masks if it takes them. A recurrent one gets its last state back within an episode.
    """

    def __init__(self, case: Case, agent: Any) -> None:
        self._case = case
        self._grid = grid_of(case)
        self._agent = agent
        self._plants = Plants(case)
        self._storage = np.zeros(0, dtype=bool)
        self._predict: Callable[..., Any] | None = getattr(agent, "predict", None)
        parameters = inspect.signature(self._predict).parameters if self._predict else {}
        self._takes = set(list(parameters)[1:])  # the first is the observation, which many call `state`
        has_var_keywords = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._takes_any = has_var_keywords and "state" not in parameters
        self._state: Any = None
        self._is_resumed = False

    def suspend(self) -> str:
        """The agent's state at the end of a real day. A backtest builds a policy for each day."""
        return state_as_text(self._state)

    def resume(self, state: str | None) -> None:
        """Go on with the episode from what `suspend` gave. With None, the episode begins here."""
        if state is not None:
            self._state, self._is_resumed = state_of_text(state), True

    def commit(self, observation: Observation) -> ArrayLike:
        vector = self._vector(observation)
        action: ArrayLike
        if self._predict is None:
            action = self._agent(vector)
        else:
            if self._begins_episode(observation):
                self._state = None
            answer = self._predict(vector, deterministic=True, **self._keywords(observation))
            action = answer[0]
            self._state = answer[1] if len(answer) > 1 else None
        bits = checked_bits(action, (len(observation.on) + 2 * len(self._plants.stores),))
        self._storage = bits[len(observation.on) :]
        return bits[: len(observation.on)]

    def flows(self, observation: Observation) -> ArrayLike:
        return self._plants.flows_for_bits(observation.period, observation.plants, self._storage)

    @cached_property
    def _features(self) -> Features:
        return Features(self._case, MarkovDemand.of(self._case))

    @cached_property
    def _real_features(self) -> RealFeatures:
        return RealFeatures(self._case)

    def _vector(self, observation: Observation) -> Vectors:
        if observation.outlook is None:
            return self._features(observation.period, observation.demand_state, observation.fleet, observation.plants)
        vector = self._real_features(observation)
        shape = getattr(getattr(self._agent, "observation_space", None), "shape", None)
        if shape and shape != vector.shape:
            raise InputError(
                f"the agent takes observations of shape {shape}, but on these days they have {vector.shape}; "
                "train it on ucsim/RealDays-v0, with the same fleet and horizon"
            )
        return vector

    def _begins_episode(self, observation: Observation) -> bool:
        return observation.period == 0 and not self._is_resumed

    def _keywords(self, observation: Observation) -> dict[str, Any]:
        """The optional arguments that the agent's `predict` takes."""
        keywords = {"state": self._state, "episode_start": np.array([self._begins_episode(observation)])}
        # A predict(**options) may forward these to a model that refuses them. So it gets them only once it has
        # returned a state, which shows that it is recurrent.
        if not (self._takes_any and self._state is not None):
            keywords = {name: value for name, value in keywords.items() if name in self._takes}
        if "action_masks" in self._takes:
            masks = one_period.action_masks(self._grid, observation.fleet, observation.period)
            keywords["action_masks"] = np.append(masks, [True] * 4 * len(self._plants.stores)).astype(bool)
        return keywords


@dataclass(frozen=True)
class ObjectRecipe:
    """The recipe for a policy that was passed as a class, an object or a function, and not by name."""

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
