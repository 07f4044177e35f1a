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
from ucsim.policies.dadp.luck import Luck
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.values.value_function import ValueFunction
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.episode import Episode, PolicyError, built_policy, run_episode
from ucsim.policies.protocol import Control, Policy, Recipe
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.markov import Stream
from ucsim.sim.simulator import Simulator
from ucsim.workers.pool import Pool, RemoteObject

_LARGEST_BATCH = 16
_LARGE_FLEET = 300
_TUNING_PERIODS = 2000  # summed over the tuning paths
_SLOWER = 4  # times: a period in which units and valleys must look ahead to keep their rules


class _Run(NamedTuple):
    run_id: int
    recipe: Recipe
    prices: Prices | None
    """For the control variate."""
    prices_id: int
    """Runs with the same one have the same prices."""
    is_dadp: bool = False
    """Whether the recipe builds DADP's policy on those prices."""


class _Runner:
    """What one worker holds. It keeps one set of value tables at a time, as they can be large."""

    def __init__(self, case: Case, control: Control) -> None:
        self._case, self._control = case, control
        self._simulator = Simulator(case)
        self._values: tuple[int, ValueFunction] | None = None
        self._policy: tuple[int, Policy] | None = None

    def run(
        self, run: _Run, first_number: int, batch: list[Events], keep: tuple[bool, bool], is_tuning: bool
    ) -> list[Episode] | str:
        """The episodes, or what went wrong with the policy. Batches with the same `run_id` share one built policy."""
        if self._values and (self._values[0] != run.prices_id or (run.is_dadp and not self._has_built(run))):
            self._values = None
        if not self._has_built(run):
            self._policy = None  # frees the last policy's tables before the next is built
            try:
                self._policy = run.run_id, built_policy(run.recipe, self._case)
            except PolicyError as error:
                return str(error)
        assert self._policy is not None
        policy = self._policy[1]
        luck = self._luck(run, policy, is_tuning)
        episodes = []
        for number, events in enumerate(batch, first_number):
            try:
                episodes.append(run_episode(self._simulator, policy, events, self._control, luck, *keep))
            except PolicyError as error:
                return f"episode {number}, {error}"
        return episodes

    def _has_built(self, run: _Run) -> bool:
        return self._policy is not None and self._policy[0] == run.run_id

    def _luck(self, run: _Run, policy: Policy, is_tuning: bool) -> Luck | None:
        if run.prices is None:
            return None
        if not run.is_dadp:
            self._values = self._values or (run.prices_id, ValueFunction(self._case, run.prices))
            return Luck(self._values[1])
        assert isinstance(policy, DadpPolicy)
        self._values = run.prices_id, policy.values
        # Its own dispatch is the one that luck assumes, but for ties. That is quicker, and near enough for tuning.
        # So it is in a large fleet, where ties are between units too small to matter.
        if (
            (is_tuning or len(self._case.units) > _LARGE_FLEET)
            and policy.values.outages is None
            and run.prices.steering.playbook is None
        ):
            return Luck(policy.values, lambda: policy.foreseen)
        return Luck(policy.values)


class Rollouts:
    def __init__(
        self, case: Case, control: Control, prices: Prices | None, remote: RemoteObject, workers: int, effort: Effort
    ) -> None:
        self.prices = prices
        """They give every policy's control variate. DADP's policy on other prices has its own."""
        self._last_prices: tuple[Prices | None, int] = None, -1
        self._control, self._remote = control, remote
        self._dadp: _Run | None = None
        self._last: _Run | None = None
        self._workers = workers
        self._run_ids = count()
        looks_ahead = any(unit.modulation for unit in case.units) or any(
            valley.has_flow_limits for valley in case.hydro_valleys.values()
        )
        self.are_slow = looks_ahead or bool(case.hydro_valleys)
        """Whether an episode takes several times as long as one of plain units."""
        periods = _TUNING_PERIODS / (_SLOWER if looks_ahead else 1)
        paths = int(np.clip(ceil(periods / case.time_periods), *effort.tuning_paths))
        self._tuning = Episodes.sample(case, 0, paths, Stream.TUNING)

    def dadp(self, prices: Prices) -> Recipe:
        """The policy on these prices. It has no memory, so the workers keep its tables from one run to the next."""
        if self._dadp is None or self._dadp.prices is not prices:
            recipe = partial(DadpPolicy, prices=prices, control=self._control)
            self._dadp = _Run(next(self._run_ids), recipe, prices, self._id_of(prices), is_dadp=True)
        return self._dadp.recipe

    def _id_of(self, prices: Prices | None) -> int:
        if prices is not self._last_prices[0]:
            self._last_prices = prices, next(self._run_ids)
        return self._last_prices[1]

    def run(
        self,
        recipe: Recipe,
        episodes: Episodes,
        numbers: range | None = None,
        keep_trajectories: bool = False,
        keep_accounts: bool = False,
    ) -> Iterator[Episode]:
        """Play the episodes with these numbers, or all, and yield them in order. Raises `PolicyError`."""
        numbers = range(len(episodes)) if numbers is None else numbers
        if self._dadp and recipe is self._dadp.recipe:
            run = self._dadp
        elif (
            self._last
            and recipe is self._last.recipe
            and self.prices is self._last.prices
            and episodes.stream == Stream.TUNING
        ):
            run = self._last  # a race plays one policy in several heats
        else:
            run = self._last = _Run(next(self._run_ids), recipe, self.prices, self._id_of(self.prices))
        batch_size = int(np.clip(ceil(len(numbers) / (2 * self._workers)), 1, _LARGEST_BATCH))
        batches = (numbers[start : start + batch_size] for start in range(0, len(numbers), batch_size))
        options = (keep_trajectories, keep_accounts), episodes.stream == Stream.TUNING
        calls = ((run, batch[0], [episodes[n] for n in batch], *options) for batch in batches)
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
def rollouts(
    case: Case, control: Control, prices: Prices | None, pool: Pool, effort: Effort = DEFAULT_EFFORT
) -> Iterator[Rollouts]:
    """Set up the pool's workers to play episodes. `prices` give the control variate."""
    with pool.host(_Runner, case, control) as remote:
        yield Rollouts(case, control, prices, remote, pool.size, effort)
