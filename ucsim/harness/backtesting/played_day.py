"""One policy through one real day."""

from typing import Any, NamedTuple

import numpy as np

from ucsim.arrays import Bools
from ucsim.model.case import Case
from ucsim.policies.episode import Episode, built_policy, run_episode
from ucsim.policies.plugins.adapters import VectorPolicy
from ucsim.policies.protocol import Control, Recipe
from ucsim.scenarios.events import Events
from ucsim.scenarios.real_days import DayStart
from ucsim.sim.physics.grid import initial_state
from ucsim.sim.physics.plant_dynamics import Plants
from ucsim.sim.simulator import Simulator
from ucsim.sim.trajectory import Trajectory


class PlayedDay(NamedTuple):
    episode: Episode
    """With its trajectory."""
    start_count: int
    end: DayStart
    is_by_tree: bool = False
    """Whether `dadp` played it with the search on a tree."""

    @property
    def trajectory(self) -> Trajectory:
        assert self.episode.trajectory is not None
        return self.episode.trajectory

    def row(self) -> dict[str, Any]:
        """As JSON, for a run folder."""
        return {
            "episode": self.episode.row(),
            "trajectory": _as_lists(self.trajectory._asdict()),
            "start_count": self.start_count,
            "end": _as_lists(self.end._asdict()),
            **({"is_by_tree": True} if self.is_by_tree else {}),
        }

    @staticmethod
    def of_row(row: dict[str, Any]) -> "PlayedDay":
        trajectory = Trajectory(**_as_arrays(row["trajectory"]))
        trajectory = trajectory._replace(flows=trajectory.flows.reshape(-1, len(trajectory.demand)))
        episode = Episode.of_row(row["episode"], trajectory)
        return PlayedDay(episode, row["start_count"], DayStart(**_as_arrays(row["end"])), row.get("is_by_tree", False))


def first_start(case: Case) -> DayStart:
    return DayStart.of(initial_state(case), Plants(case).initial)


def play_day(
    recipe: Recipe, case: Case, start: DayStart, events: Events, control: Control, keep_accounts: bool = True
) -> PlayedDay:
    """The policy is built for the day's case, from the true state. Raises `PolicyError`."""
    case = start.applied_to(case)
    simulator = Simulator(case, start.available)
    policy = built_policy(recipe, case)
    if isinstance(policy, VectorPolicy):
        policy.resume(start.agent_state)
    episode = run_episode(simulator, policy, events, control, keep_trajectory=True, keep_accounts=keep_accounts)
    assert episode.trajectory is not None
    agent_state = policy.suspend() if isinstance(policy, VectorPolicy) else None
    end = DayStart.of(simulator.fleet, simulator.plant_state, agent_state)
    return PlayedDay(episode, _start_count(start.on, episode.trajectory.on), end)


def _start_count(before: Bools, on: Bools) -> int:
    return int((on & ~np.column_stack([before, on[:, :-1]])).sum())


def _as_lists(arrays: dict[str, Any]) -> dict[str, Any]:
    return {key: array.tolist() if isinstance(array, np.ndarray) else array for key, array in arrays.items()}


def _as_arrays(lists: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(values) if isinstance(values, list) else values for key, values in lists.items()}
