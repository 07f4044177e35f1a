"""DADP's decisions as arrays, for imitation learning."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucsim.arrays import Bools
from ucsim.integers import whole_number
from ucsim.model.costs.ledger import total_of
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.trained import Training
from ucsim.scenarios.events import Episodes
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.scenarios.markov import Stream
from ucsim.sim.envs.batch import Batch
from ucsim.sim.simulator import Observation

# The environment runs storage flat out or not at all, so a flow above this share of the largest sets its bit.
_STORAGE_BIT_ABOVE = 0.5


def demonstrations(case: CaseSource, training: Training, episodes: int = 100, seed: int = 0) -> dict[str, NDArray[Any]]:
    """Record DADP's policy playing "ucsim/UnitCommitment-v0", as data for imitation learning.

    The episodes come from a random stream that no evaluation uses, so an agent does not train on its test. The
    environment has no action for hydro, so DADP commits for stations that pass on the water that reaches them.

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
    policy = training.policy(simulated, "commitment")
    batch = Batch(simulated, episodes)
    events = Episodes.sample(simulated, seed, episodes, Stream.DEMONSTRATION)
    batch.reset([events[number] for number in range(episodes)])
    steps = [_record_step(policy, batch) for _ in range(batch.periods)]
    return {key: np.stack([step[key] for step in steps], axis=1) for key in steps[0]}


def _record_step(policy: DadpPolicy, batch: Batch) -> dict[str, NDArray[Any]]:
    """Play one period of every episode."""
    actions = np.array([_action(policy, batch, episode) for episode in range(batch.size)])
    observations, action_masks = batch.observe(), batch.action_masks()
    _, costs = batch.step(actions)
    return {
        "observations": observations,
        "action_masks": action_masks,
        "actions": actions.astype(np.int8),
        "rewards": -total_of(dict(zip(batch.cost_fields, costs.T, strict=True))),
    }


def _action(policy: DadpPolicy, batch: Batch, episode: int) -> Bools:
    """The policy's decision in one episode, as the environment's bits."""
    plants = batch.plant_state.of_episode(episode)
    state, fleet = int(batch.demand_states[episode]), batch.fleet_of(episode)
    observation = Observation(batch.period, state, *fleet[:4], plants, pending=fleet.pending, usage=fleet.usage)
    action = np.zeros(batch.bits, dtype=bool)
    passed_on = batch.plants.reservoir_mw(batch.plants.allowed(batch.period, plants, None))
    action[: batch.units] = policy.commit(observation, np.array(passed_on))
    largest_flows = np.abs(np.column_stack(batch.plants.storage_window(plants.energy))).ravel()
    action[batch.units :] = policy.flows(observation)[batch.plants.first_store :] > _STORAGE_BIT_ABOVE * largest_flows
    return action
