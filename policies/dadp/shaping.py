"""Reward shaping by DADP's value functions."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium.utils import RecordConstructorArgs

from ucsim.arrays import Bools
from ucsim.errors import InputError
from ucsim.pickling import PickledAsData
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.trained import Training
from ucsim.policies.dadp.values.value_function import ValueFunction
from ucsim.sim.envs.single_envs import CommitmentEnv


class ShapedReward(PickledAsData, gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """A Gymnasium wrapper that rewards an agent at once for what its action does to future costs.

    It adds γ·Φ(next state) − Φ(state) to the reward, where the potential Φ is minus DADP's estimate of the cost to go.
    Φ is zero at the end, so every policy's return moves by one constant and the best policy stays the best (Ng, Harada
    and Russell).

    Args:
        env: A "ucsim/UnitCommitment-v0" environment, which may already be wrapped.
        training: What `train` returned for the environment's case.
        gamma: The discount factor γ. Use the same as the learning algorithm.

    Raises:
        InputError: `env` is another kind of environment, or `training` is for another case.

    Example:
        >>> import gymnasium
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> training = ucsim.train(case, control="commitment", workers=0)
        >>> env = ucsim.ShapedReward(gymnasium.make("ucsim/UnitCommitment-v0", case=case), training)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1] * 10)
        >>> terminated
        False
    """

    def __init__(self, env: gymnasium.Env[Any, Any], training: Training, gamma: float = 1.0) -> None:
        # A training is large and never changes, so every copy of the environment can share it.
        RecordConstructorArgs.__init__(self, training=training, gamma=gamma, _disable_deepcopy=True)
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(inner := env.unwrapped, CommitmentEnv):
            raise InputError("ShapedReward wraps ucsim/UnitCommitment-v0")
        training.check(inner.case)
        self._inner = inner
        self._gamma = gamma
        self._potential = 0.0
        self._values = ValueFunction(inner.case, _prices_to_shape_by(training))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode. The arguments and the result are the wrapped environment's."""
        result = self.env.reset(seed=seed, options=options)
        self._potential = self._current_potential()
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the wrapped environment, and shape its reward. The costs in `info` are not shaped."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        before = self._potential
        self._potential = 0.0 if terminated else self._current_potential()
        return observation, float(reward) + self._gamma * self._potential - before, terminated, truncated, info

    def action_masks(self) -> Bools:
        """The wrapped environment's action masks."""
        masks: Bools = self.env.get_wrapper_attr("action_masks")()
        return masks

    def __getstate__(self) -> dict[str, Any]:
        """The value tables follow from the prices, so a pickle leaves them out."""
        state = vars(self).copy()
        prices = state.pop("_values").prices
        return state if "training" in state.get("_saved_kwargs", ()) else state | {"_prices": prices}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state.copy()
        if "_values" in state:  # the first release pickled the whole value function
            state["_prices"] = vars(state["_values"])["prices"]
        prices = state.pop("_prices", None) or _prices_to_shape_by(state["_saved_kwargs"]["training"])
        # Earlier releases did not record the arguments, and `spec` needs the record.
        self.__dict__.update({"_saved_kwargs": {"gamma": state["_gamma"]}} | state)
        self._values = ValueFunction(self._inner.case, prices)

    def _current_potential(self) -> float:
        batch = self._inner.batch
        fleet = batch.fleet_of(0)
        node = self._values.lattice.node_of(batch.demand_states[0], fleet.on, fleet.available)
        return -self._inner.reward_scale * self._values.to_go(
            batch.period, node, fleet, batch.plant_state.of_episode(0)
        )


def _prices_to_shape_by(training: Training) -> Prices:
    foresees_dispatch = training.policy_prices.steering.dispatch_band > 0
    return training.policy_prices if foresees_dispatch else training.dual_prices
