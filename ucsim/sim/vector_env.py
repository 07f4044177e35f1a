"""`ucsim/UnitCommitment-v0` many times over, in one kernel call a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ucsim.model.arrays import Bools, Floats
from ucsim.model.errors import InputError
from ucsim.scenarios.builtin import DEFAULT_CASE
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.sim.batch import Batch
from ucsim.sim.envs import RewardScale, chosen_events, reward_factor
from ucsim.sim.features import Vectors
from ucsim.sim.physics import Costs
from ucsim.sim.simulator import checked_bits


class CommitmentVectorEnv(VectorEnv[Any, Any, Any]):
    """Copy k under seed s is the single environment under seed s + k. The step after the last one resets."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(self, num_envs: int, case: CaseSource = DEFAULT_CASE, reward_scale: RewardScale = 1.0) -> None:
        self.case, self.num_envs = simulation_case(case), num_envs
        self.reward_scale = reward_factor(self.case, reward_scale)
        self.batch = Batch(self.case, num_envs)
        self.single_action_space = spaces.MultiBinary(self.batch.bits)
        self.single_observation_space = spaces.Box(0, 1, (self.batch.features.size,), np.float32)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._generators: list[np.random.Generator] = []

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vectors, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("the copies move in step, so they can only be reset together")
        if seed is not None or not self._generators:
            seeds = range(seed, seed + self.num_envs) if isinstance(seed, int) else seed or [None] * self.num_envs
            if len(seeds) != self.num_envs:
                raise InputError(f"{len(seeds)} seeds were given for {self.num_envs} environments")
            self._generators = [np_random(own)[0] for own in seeds]
        self.batch.reset(chosen_events(self.batch, self._generators, options))
        return self.batch.observe(), {}

    def step(self, actions: Any) -> tuple[Vectors, Floats, Bools, Bools, dict[str, Any]]:
        batch, nobody = self.batch, np.zeros(self.num_envs, dtype=bool)
        if not self._generators:
            raise ResetNeeded("call reset() before step()")
        if batch.period == batch.periods:
            return self.reset()[0], np.zeros(self.num_envs), nobody, nobody.copy(), {}
        demand, costs = batch.step(checked_bits(actions, (self.num_envs, batch.bits)))
        info: dict[str, Any] = dict(zip(Costs._fields, costs.T, strict=True), demand=demand.copy())
        info |= dict.fromkeys([f"_{key}" for key in info], ~nobody)
        reward = -self.reward_scale * (costs[:, 0] + costs[:, 1] + costs[:, 2] + costs[:, 3])
        return batch.observe(), reward, nobody | (batch.period == batch.periods), nobody, info

    def action_masks(self) -> Bools:
        return self.batch.action_masks()
