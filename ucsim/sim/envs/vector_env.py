"""`ucsim/UnitCommitment-v0` many times over, in one kernel call a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ucsim.arrays import Bools, Floats
from ucsim.errors import InputError
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.costs.ledger import total_of
from ucsim.pickling import PickledAsData
from ucsim.scenarios.builtin.cases import DEFAULT_CASE
from ucsim.scenarios.conditions import DEMAND, RENEWABLE_HIGH
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.sim.envs.batch import Batch
from ucsim.sim.envs.features import Vectors
from ucsim.sim.envs.rendering import RENDER_FPS, RENDER_MODES, Frame, checked_render_mode, rendered
from ucsim.sim.envs.single_envs import RewardScale, chosen_events, require_reset, reward_factor
from ucsim.sim.envs.step_info import with_masks
from ucsim.sim.physics.fleet_state import FleetState
from ucsim.sim.simulator import checked_bits

Seeds = int | np.integer[Any] | Sequence[int | np.integer[Any] | None] | NDArray[Any] | None

_NO_LIMIT = -1  # the `max_episode_steps` that means no limit to `gymnasium.make`


class CommitmentVectorEnv(PickledAsData, VectorEnv[Any, Any, Any]):
    """Many copies of "ucsim/UnitCommitment-v0" that step together, which is much faster than stepping each alone.

    Copy k under seed s is the single environment under seed s + k. All copies end together, and the step after the last
    one resets them.

    Args:
        num_envs: The number of copies.
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        reward_scale: The reward is minus the period's cost, times this. With "auto" a typical reward is near −1.
        render_mode: "ansi" for text, "rgb_array" for pixels, or None.
        max_episode_steps: Truncate episodes after this many steps. None or −1 sets no limit.

    Raises:
        InputError: The case or an option is wrong.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> import ucsim
        >>> envs = gymnasium.make_vec("ucsim/UnitCommitment-v0", 4, case=ucsim.load_case("ten-unit", hours=3))
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step(np.ones((4, 10), np.int8))
        >>> rewards.shape
        (4,)
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    batch: Batch
    # An environment pickled by an earlier release has neither attribute.
    max_episode_steps: int | None = None
    _frames: Sequence[list[Frame]] = ()

    def __init__(
        self,
        num_envs: int,
        case: CaseSource = DEFAULT_CASE,
        reward_scale: RewardScale = 1.0,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = num_envs = whole_number("num_envs", num_envs, 1)
        self.max_episode_steps = step_limit(max_episode_steps)
        self.render_mode = checked_render_mode(render_mode)
        self.case = simulation_case(case)
        self.reward_scale = reward_factor(self.case, reward_scale)
        self.batch = Batch(self.case, num_envs)
        self.single_action_space = spaces.MultiBinary(self.batch.bits)
        self.single_observation_space = spaces.Box(0, 1, (self.batch.features.size,), np.float32)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._generators: list[np.random.Generator] = []

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Vectors, dict[str, Any]]:
        """Begin an episode in every copy.

        Args:
            seed: One seed s, which gives copy k the seed s + k; or a seed or None for each copy.
            options: As for `CommitmentEnv.reset`. With `{"episode": n}`, copy k replays episode n + k.

        Returns:
            The first observations, with a row for each copy, and an empty dict.

        Raises:
            InputError: A seed or an option is wrong, or a "reset_mask" leaves out some copies.
        """
        self._generators = generators_for(self._generators, seed, options, self.num_envs)
        self.batch.reset(chosen_events(self.batch, self._generators, options))
        self._frames = [[] for _ in range(self.num_envs)] if self.render_mode else ()
        return self.batch.observe(), {}

    def step(self, actions: Any) -> tuple[Vectors, Floats, Bools, Bools, dict[str, Any]]:
        """Play one period in every copy, or reset them all if the last step ended their episodes.

        Args:
            actions: A row of bits for each copy.

        Returns:
            The observations, the rewards, the terminations, the truncations, and a dict of the costs, the imbalance and
            the demand, and on a network its prices, shortages and flows. Each has an entry for every copy.

        Raises:
            InputError: The actions have the wrong shape, or hold anything but 0 and 1.
            gymnasium.error.ResetNeeded: `reset` has not been called.
        """
        batch, copies = self.batch, self.num_envs
        require_reset(batch)
        if batch.period in (batch.periods, self.max_episode_steps):
            return self.reset()[0], np.zeros(copies), np.zeros(copies, bool), np.zeros(copies, bool), {}
        conditions, costs = batch.step(checked_bits(actions, (copies, batch.bits)))
        info: dict[str, Any] = dict(zip(batch.cost_fields, costs.T, strict=True), demand=conditions[:, DEMAND].copy())
        if batch.has_uncertain_renewables:
            info["renewables"] = conditions[:, RENEWABLE_HIGH].copy()
        info = with_masks(info | batch.system_info, copies)
        reward = -self.reward_scale * total_of(info)
        add_frames(self._frames, info, batch.fleet)
        terminated = batch.period == batch.periods
        truncated = batch.period == self.max_episode_steps
        return batch.observe(), reward, np.full(copies, terminated), np.full(copies, truncated), info

    def render(self) -> tuple[Any, ...]:
        """A frame for each copy."""
        return tuple(rendered(self.render_mode, self.case, frames) for frames in self._frames or [[]] * self.num_envs)

    def action_masks(self) -> Bools:
        """A row for each copy, laid out as in `CommitmentEnv.action_masks`."""
        require_reset(self.batch)
        return self.batch.action_masks()


def add_frames(by_copy: Sequence[list[Frame]], info: dict[str, Any], fleets: FleetState) -> None:
    for k, frames in enumerate(by_copy):
        frames.append(
            Frame.of({key: values[k] for key, values in info.items()} | {"output": fleets.output[k]}, fleets.pending[k])
        )


def step_limit(max_episode_steps: int | None) -> int | None:
    return None if max_episode_steps == _NO_LIMIT else optional_whole_number("max_episode_steps", max_episode_steps, 1)


def generators_for(
    known: list[np.random.Generator], seed: Seeds, options: dict[str, Any] | None, copies: int
) -> list[np.random.Generator]:
    """For a reset. A copy whose seed is None keeps the random generator that it has."""
    if options and not np.all(options.get("reset_mask", True)):
        raise InputError("the copies move in step, so they can only be reset together")
    seeds = enumerate(_seed_of_each(seed, copies))
    return [known[k] if number is None and known else np_random(number)[0] for k, number in seeds]


def _seed_of_each(seed: Seeds, copies: int) -> list[int | None]:
    if seed is None:
        return [None] * copies
    given = seed.tolist() if isinstance(seed, np.ndarray) else seed
    if not isinstance(given, Sequence):
        first = whole_number("seed", given)
        return [first + k for k in range(copies)]
    if len(given) != copies:
        raise InputError(f"{len(given)} seeds were given for {copies} environments")
    return [optional_whole_number("seed", number) for number in given]
