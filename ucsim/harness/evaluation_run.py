"""The work of an evaluation: tuning, episodes and perfect information, each kept in the run folder as it is done."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import IO

from ucsim.arrays import Floats
from ucsim.errors import FalseBoundError
from ucsim.harness.estimates import best_bound, check_hindsight, hindsight_bound, summarise, too_few_episodes
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, Bound, Evaluation, Sample
from ucsim.harness.hindsight import Hindsight, HindsightPlanner, is_worth_a_milp
from ucsim.harness.journal import Row, mixed_versions
from ucsim.harness.request import Request
from ucsim.harness.run_folder import RunFolder
from ucsim.model.costs.sizes import Sizes
from ucsim.model.progress import Progress
from ucsim.policies.baselines.catalogue import BASELINES, BaselineContext
from ucsim.policies.baselines.tuning.settings_search import BaselineSettings
from ucsim.policies.dadp.trained import Training
from ucsim.policies.dadp.training.tree_trial import tree_pays
from ucsim.policies.dadp.tree.tree_policy import ONE_STEP, TREE, TreeDadp, why_no_tree
from ucsim.policies.episode import Episode, PolicyError
from ucsim.policies.protocol import Recipe
from ucsim.policies.rollouts import Rollouts
from ucsim.scenarios.events import Events
from ucsim.workers.pool import Pool

_TREE_FROM_LEVEL = 2  # its episodes take some ten times as long


@dataclass
class EvaluationRun:
    """The steps of an evaluation. A policy or a bound that fails is recorded, and the others go on."""

    request: Request
    training: Training
    pool: Pool
    trials: Rollouts
    folder: RunFolder
    trajectory_file: IO[bytes] | None
    progress: Progress
    _played: dict[str, list[Episode]] = field(default_factory=dict)
    _tuned: dict[str, BaselineSettings] = field(default_factory=dict)
    _failures: dict[str, str] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)
    _lookahead: str = ONE_STEP
    _sample: Sample | None = None
    _perfect_information: Bound | None = None

    def play_policies(self, keep_sample: bool) -> None:
        """With `keep_sample`, the first policy's first episode is kept whole, for the report."""
        for name, given in self.request.policies.items():
            if name == PERFECT_INFORMATION:
                continue
            try:
                recipe = cache(self._recipe_for(name, given))
                self._played[name] = self._play(name, recipe)
                if keep_sample and self._sample is None:
                    self._sample = self._first_episode(name, recipe())
            except PolicyError as error:
                self._failures[name] = str(error)

    def solve_with_perfect_information(self) -> None:
        """Find the perfect-information bound, if it was asked for."""
        count = self.request.hindsight_paths
        if not count:
            return
        try:
            bound = hindsight_bound(self._solve_paths(count), self._dadp_luck(count), self._played, self.request.case)
            check_hindsight(bound, self._played, Sizes.of(self.request.case))
            self._perfect_information = bound
        except FalseBoundError as error:
            self._failures[PERFECT_INFORMATION] = str(error)

    def result(self) -> Evaluation:
        request, note = self.request, self.training.note
        bounds = {"dadp": Bound(self.training.bound, details={"note": note} if note else {})}
        if self._perfect_information:
            bounds[PERFECT_INFORMATION] = self._perfect_information
        best = best_bound(bounds, is_backtest=request.episodes.demand is not None)
        results = summarise(self._played, self._tuned, best, request.case)
        is_sampled = request.episodes.demand is None and not request.has_given_paths
        lookahead = {"dadp_lookahead": self._lookahead} if "dadp" in results else {}
        return Evaluation(
            settings=request.description() | request.settings() | lookahead,
            bounds=bounds,
            best_bound=best,
            policies=results,
            failures=self._failures,
            log=[entry._asdict() for entry in self.training.log],
            case=request.case,
            episodes=self._played,
            sample=self._sample,
            notes=(*self._notes, *(too_few_episodes(results) if is_sampled else ())),
        )

    def _recipe_for(self, name: str, given: Recipe | None) -> Callable[[], Recipe]:
        """A baseline's may take a plan to make, so that waits until an episode needs it."""
        if name in BASELINES:
            return self._tune(name)
        recipe = given or self._best_dadp()
        return lambda: recipe

    def _best_dadp(self) -> Recipe:
        """At a high effort, the search on a tree is played if it wins on the tuning paths."""
        request, training = self.request, self.training
        if request.effort.level < _TREE_FROM_LEVEL or why_no_tree(request.case, request.control, request.effort):
            return self._dadp
        tree = partial(TreeDadp, prices=training.dual_prices, effort=request.effort)

        def choose(stored: int) -> Iterator[Row]:
            if not stored:
                yield {"tree": tree_pays(self.trials, self._dadp, tree, training.bound)}

        self.progress("Trying the search on a tree", 0, 1)
        (chosen,) = self.folder.journal("dadp settings", "tuning", dict).resume(choose)
        self.progress("Trying the search on a tree", 1, 1)
        self._lookahead = TREE if chosen["tree"] else ONE_STEP
        return tree if chosen["tree"] else self._dadp

    @property
    def _dadp(self) -> Recipe:
        return self.trials.dadp(self.training.policy_prices)

    def _tune(self, name: str) -> Callable[[], Recipe]:
        """A baseline with its best settings, or with those that the run folder holds."""
        baseline = BASELINES[name]
        context = BaselineContext(self.request.case, self.request.control, self.pool, self.request.effort)
        recipe: Recipe | None = None

        def tune(stored: int) -> Iterator[Row]:
            nonlocal recipe
            if not stored:
                best = baseline.tune(context, self.trials)
                recipe = best.recipe
                yield best.settings

        self.progress(f"Tuning {name}", 0, 1)
        (self._tuned[name],) = self.folder.journal(f"{name} settings", "tuning", dict).resume(tune)
        self.progress(f"Tuning {name}", 1, 1)
        return lambda: recipe or baseline.recipe(context, self._tuned[name])

    def _play(self, name: str, recipe: Callable[[], Recipe]) -> list[Episode]:
        chosen = self.request.episodes
        file = self.trajectory_file

        def play(stored: int) -> Iterator[Row]:
            # A trajectory file is written whole, so stored episodes are played again for it.
            numbers = range(0 if file else stored, len(chosen))
            played = self.trials.run(recipe(), chosen, numbers, bool(file), self.request.accounts) if numbers else ()
            for number, episode in enumerate(played, numbers.start):
                if file:
                    line = {"policy": name, "episode": number} | episode.schedule(self.request.case)
                    file.write(json.dumps(line).encode() + b"\n")
                if number >= stored:
                    yield episode.row()

        episodes, journal = [], self.folder.journal(name, "episode", Episode.of_row)
        for episode in journal.resume(play):
            episodes.append(episode)
            self.progress(f"Rolling out {name}", len(episodes), len(chosen))
        if self.request.policies[name] is None:
            self._notes += mixed_versions(name, journal)
        return episodes

    def _first_episode(self, name: str, recipe: Recipe) -> Sample:
        chosen = self.request.episodes
        (episode,) = self.trials.run(recipe, chosen, range(1), keep_trajectories=True)
        prices = self.training.dual_prices.along(*chosen[0][:2]).tolist()
        return Sample(name, episode.schedule(self.request.case), prices)

    def _solve_paths(self, count: int) -> list[Hindsight]:
        def with_price_guess(events: Events) -> tuple[Events, Floats]:
            return events, self.training.dual_prices.along(events.states, events.available)

        def solve(stored: int) -> Iterator[Row]:
            case = self.request.case
            with self.pool.host(
                HindsightPlanner, case, is_worth_a_milp(case, count, self.request.effort.level)
            ) as remote:
                calls = (with_price_guess(self.request.episodes[number]) for number in range(stored, count))
                yield from (solution._asdict() for solution in remote.map(HindsightPlanner.solve, calls))

        solutions = []
        for solution in self.folder.journal(PERFECT_INFORMATION, "episode", Hindsight.of_row).resume(solve):
            solutions.append(solution)
            self.progress("Solving with perfect information", len(solutions), count)
        return solutions

    def _dadp_luck(self, count: int) -> list[float]:
        """The control variate on the first paths."""
        episodes = self._played.get("dadp") or self.trials.run(self._dadp, self.request.episodes, range(count))
        return [episode.luck for episode in episodes][:count]
