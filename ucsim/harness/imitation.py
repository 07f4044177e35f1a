"""DADP's decisions as arrays, for imitation learning."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucsim.integers import whole_number
from ucsim.policies.dadp.training import Training
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.scenarios.markov import Stream
from ucsim.sim.batch import Batch
from ucsim.sim.simulator import Observation

_STORAGE_BIT_ABOVE = 0.5  # of its window: the environment moves storage flat out or not at all


def demonstrations(case: CaseSource, training: Training, episodes: int = 100, seed: int = 0) -> dict[str, NDArray[Any]]:
    """Record DADP's policy playing "ucsim/UnitCommitment-v0", as data for imitation learning.

    The episodes come from a random stream that no evaluation uses, so an agent does not train on its test.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        training: What `train` returned for this case, best with `control="commitment"`.
        episodes: How many to play.
        seed: The same seed gives the same episodes.

    Returns:
        The arrays "observations", "action_masks", "actions" and "rewards", each indexed first by episode and then by
        period. They are laid out as in the environment, and the rewards are not scaled.

    Raises:
        InputError: The case or a number is wrong, or `training` is for another case.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> training = ucsim.train(case, control="commitment", workers=0)
        >>> arrays = ucsim.demonstrations(case, training, episodes=2)
        >>> arrays["actions"].shape, arrays["rewards"].shape
        ((2, 3, 10), (2, 3))
    """
    episodes, seed = whole_number("episodes", episodes, 1), whole_number("seed", seed)
    simulated = simulation_case(case)
    policy, batch = training.policy(simulated, "commitment"), Batch(simulated, episodes)
    chosen, steps = Episodes.sample(simulated, seed, episodes, Stream.DEMONSTRATION), []
    batch.reset([chosen[number] for number in range(episodes)])
    for period in range(batch.periods):
        actions = np.zeros((episodes, batch.bits), dtype=bool)
        for k, (action, plants) in enumerate(zip(actions, batch.plant_states, strict=True)):
            observation = Observation(period, int(batch.demand_states[k]), *batch.fleet_of(k), plants)
            action[: batch.units] = policy.commit(observation)
            window = np.abs(np.column_stack(batch.plants.storage_window(plants.energy))).ravel()
            action[batch.units :] = policy.flows(observation) > _STORAGE_BIT_ABOVE * window
        steps.append(
            (
                batch.observe(),
                batch.action_masks(),
                actions.astype(np.int8),
                -batch.step(actions)[1][:, :4].sum(axis=1),
            )
        )
    columns = (np.stack(column, axis=1) for column in zip(*steps, strict=True))
    return dict(zip(("observations", "action_masks", "actions", "rewards"), columns, strict=True))
