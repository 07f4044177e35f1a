"""Episodes on a pool's workers, for evaluating a policy or choosing among its settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from math import ceil
from typing import NamedTuple

import numpy as np

from ucsim.arrays import Floats
from ucsim.model.case import Case
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.values import Prices, ValueFunction
from ucsim.policies.episode import Episode, PolicyError, built_policy, run_episode
from ucsim.policies.protocol import Control, Policy, Recipe
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.markov import Stream
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import Pool, RemoteObject

_LARGEST_BATCH = 16
_TUNING_PERIODS = 2000  # summed over the tuning paths
_TUNING_PATHS = (8, 60)  # the fewest and the most


class _Run(NamedTuple):
    run_id: int
    recipe: Recipe
    prices: Prices | None
    """For the control variate."""


class _Runner:
    """What one worker holds. It keeps one set of value tables at a time, as they can be large."""

    def __init__(self, case: Case, control: Control) -> None:
        self._case, self._control = case, control
        self._simulator = Simulator(case)
        self._values: ValueFunction | None = None
        self._policy: tuple[int, Policy] | None = None

    def run(self, run: _Run, first_number: int, batch: list[Events], keep_trajectories: bool) -> list[Episode] | str:
        """The episodes, or what went wrong with the policy. Batches with the same `run_id` share one built policy."""
        run_id, recipe, prices = run
        if self._policy is None or self._policy[0] != run_id:
            self._policy = None  # frees the last policy's tables before the next is built
            try:
                self._policy = run_id, built_policy(recipe, self._case)
            except PolicyError as error:
                return str(error)
        policy = self._policy[1]
        values = self._values_for(policy, prices)
        episodes = []
        for number, events in enumerate(batch, first_number):
            try:
                episodes.append(run_episode(self._simulator, policy, events, self._control, values, keep_trajectories))
            except PolicyError as error:
                return f"episode {number}, {error}"
        return episodes

    def _values_for(self, policy: Policy, prices: Prices | None) -> ValueFunction | None:
        """The value tables for the control variate. A DADP policy brings some, so the worker's are then dropped."""
        if isinstance(policy, DadpPolicy):
            self._values = None
            return policy.values
        if self._values is None and prices:
            self._values = ValueFunction(self._case, prices)
        return self._values


class Rollouts:
    def __init__(self, case: Case, control: Control, prices: Prices | None, remote: RemoteObject, workers: int) -> None:
        self.prices = prices
        """They give the control variate for policies other than DADP. Set them before the first of those runs."""
        self._control, self._remote = control, remote
        self._dadp: _Run | None = None
        self._workers = workers
        self._run_ids = count()
        paths = int(np.clip(ceil(_TUNING_PERIODS / case.time_periods), *_TUNING_PATHS))
        self._tuning = Episodes.sample(case, 0, paths, Stream.TUNING)

    def dadp(self, prices: Prices) -> Recipe:
        """The policy on these prices. It has no memory, so the workers keep its tables from one run to the next."""
        if self._dadp is None or self._dadp.prices is not prices:
            self._dadp = _Run(next(self._run_ids), partial(DadpPolicy, prices=prices, control=self._control), prices)
        return self._dadp.recipe

    def run(
        self,
        recipe: Recipe,
        episodes: Episodes,
        numbers: range | None = None,
        keep_trajectories: bool = False,
    ) -> Iterator[Episode]:
        """Play the episodes with these numbers, or all, and yield them in order. Raises `PolicyError`."""
        numbers = range(len(episodes)) if numbers is None else numbers
        run = (
            self._dadp if self._dadp and recipe is self._dadp.recipe else _Run(next(self._run_ids), recipe, self.prices)
        )
        batch_size = int(np.clip(ceil(len(numbers) / (2 * self._workers)), 1, _LARGEST_BATCH))
        batches = (numbers[start : start + batch_size] for start in range(0, len(numbers), batch_size))
        calls = ((run, batch[0], [episodes[n] for n in batch], keep_trajectories) for batch in batches)
        for reply in self._remote.map(_Runner.run, calls):
            if isinstance(reply, str):
                raise PolicyError(reply)
            yield from reply

    def score(self, recipe: Recipe, most_paths: int | None = None) -> float:
        """The expected cost as estimated on the tuning paths, which no evaluation uses."""
        return float(self.tuning_costs(recipe, range(self.tuning_paths)[:most_paths]).mean())

    @property
    def tuning_paths(self) -> int:
        return len(self._tuning)

    def tuning_costs(self, recipe: Recipe, numbers: range) -> Floats:
        """On each of these tuning paths, less its luck. A short case draws some many times; those are played once."""
        tuning, same_as = self._tuning, np.arange(len(numbers))
        if tuning.outages is None:
            paths, same_as = np.unique(tuning.paths[numbers], axis=0, return_inverse=True)
            tuning, numbers = replace(tuning, paths=paths), range(len(paths))
        costs = np.array([episode.cost - episode.luck for episode in self.run(recipe, tuning, numbers)])
        return np.asarray(costs[same_as.ravel()])


@contextmanager
def rollouts(case: Case, control: Control, prices: Prices | None, pool: Pool) -> Iterator[Rollouts]:
    """Set up the pool's workers to play episodes. `prices` give the control variate for policies other than DADP."""
    with pool.host(_Runner, case, control) as remote:
        yield Rollouts(case, control, prices, remote, pool.size)
