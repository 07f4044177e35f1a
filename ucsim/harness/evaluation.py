"""The main job: bounds, and every policy's costs on the same paths through the same simulator."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from ucsim.agents.pool import local_workers, may_leave_machine, open_pool
from ucsim.formats.text import replacing
from ucsim.harness import request
from ucsim.harness.hindsight import Clairvoyant, Hindsight
from ucsim.harness.policy_data import policy_data
from ucsim.harness.results import (
    PERFECT_INFORMATION,
    Bound,
    Evaluation,
    Sample,
    best_bound,
    check_hindsight,
    hindsight_bound,
    summarise,
)
from ucsim.harness.run_folder import Row, RunFolder, library_versions, run_folder
from ucsim.harness.training import FilePath, check_choices, stored_in, stored_training
from ucsim.harness.warmup import warm
from ucsim.model.arrays import Floats
from ucsim.model.errors import FalseBoundError, InputError
from ucsim.model.progress import Progress, silent
from ucsim.model.sizes import Sizes
from ucsim.policies.catalogue import BASELINES, Context, Settings
from ucsim.policies.dadp.policy import DadpPolicy
from ucsim.policies.dadp.training import Training, refuse_cascades, require_room, train_dadp
from ucsim.policies.episode import Episode, PolicyError
from ucsim.policies.named import Named, importable
from ucsim.policies.protocol import Control, Recipe
from ucsim.policies.rollouts import Rollouts, rollouts
from ucsim.scenarios.builtin import DEFAULT_CASE
from ucsim.scenarios.events import Episodes, Events
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource, simulation_case

_HINDSIGHT_UNIT_PERIODS = 200_000  # over all the paths that a default run solves with perfect information
_FEWEST_HINDSIGHT_PATHS = 4


def evaluate(
    case: CaseSource = DEFAULT_CASE,
    policies: request.Policies | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    paths: FilePath | ArrayLike | None = None,
    backtest: FilePath | ArrayLike | None = None,
    control: Control = "full",
    prices: PriceRule = "transition",
    trained: Training | FilePath | None = None,
    workers: int | None = None,
    address: str | None = None,
    out: FilePath | None = None,
    trajectories: FilePath | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """Evaluate policies: built-in names, `file.py:Name`, `module:Name`, classes, objects or functions.

    The arguments are the options of `ucsim evaluate`; docs/evaluating.md explains them.
    """
    check_choices(prices, control)
    simulated = simulation_case(case)
    wanted = request.named_policies(
        request.default_policies(simulated) if policies is None else policies, may_leave_machine(workers, address)
    )
    if "dadp" in wanted:
        refuse_cascades(simulated)
    chosen = request.chosen_episodes(simulated, episodes, seed, paths, backtest)
    training = trained if isinstance(trained, Training) else stored_training(trained, simulated)
    if training:
        training.check(simulated)
    settings = {
        "command": "evaluate",
        "case_fingerprint": simulated.fingerprint(),
        "policies": list(wanted),
        "policy_files": {name: request.digest(own.code) for name, own in wanted.items() if isinstance(own, Named)},
        "episodes": len(chosen),
        "seed": chosen.seed,
        "paths": None if paths is None else request.digest(chosen.paths.tobytes()),
        "backtest": None if chosen.demand is None else request.digest(chosen.demand.tobytes()),
        "control": control,
        "prices": training.dual_prices.lattice.rule if training else prices,
    }
    with ExitStack() as stack:
        stack.enter_context(importable(wanted.values()))
        data = policy_data(wanted, [out, trajectories]) if out else None
        folder = stack.enter_context(run_folder(Path(out) if out else None, simulated, settings, data))
        training = _one_training(training, stored_training(folder.training_file, simulated), out)
        sink = stack.enter_context(replacing(Path(trajectories))) if trajectories else None
        if not simulated.hydro_valleys:
            require_room(simulated, prices, 1 if address else local_workers(workers))
        progress("Starting workers", 0, 1)
        pool = stack.enter_context(open_pool(workers, len(simulated.units), address))
        warm(pool)
        progress("Starting workers", 1, 1)
        if not simulated.hydro_valleys:
            files = [file for file in (trained, folder.training_file) if file and not isinstance(file, Training)]
            with stored_in(files) as store:
                training = store(training or train_dadp(simulated, pool, prices, control, progress))
        trials = stack.enter_context(rollouts(simulated, control, training.dual_prices if training else None, pool))
        run = _Run(Context(simulated, control, pool), training, trials, chosen, folder, sink, progress)
        bounds = {"dadp": Bound(training.bound)} if training else {}
        played, tuned, failures, sample = run.policies(wanted, needs_sample=bool(out))
        if PERFECT_INFORMATION in wanted:
            affordable = max(
                _HINDSIGHT_UNIT_PERIODS // (len(simulated.units) * simulated.time_periods),
                _FEWEST_HINDSIGHT_PATHS,
            )
            count = affordable if policies is None and paths is None and backtest is None else len(chosen)
            try:
                hindsight = run.hindsight(min(count, len(chosen)), played.get("dadp"))
                check_hindsight(hindsight, played, Sizes.of(simulated))
                bounds[PERFECT_INFORMATION] = hindsight
            except FalseBoundError as error:
                failures[PERFECT_INFORMATION] = str(error)
    about = {
        "case": simulated.name,
        "units": len(simulated.units),
        "periods": simulated.time_periods,
        "period_hours": simulated.period_hours,
        "imbalance": simulated.model_dump(include={"imbalance"}, mode="json", exclude_none=True)["imbalance"],
        "versions": library_versions(),
    }
    bound = best_bound(bounds, chosen.demand is not None)
    results = summarise(played, tuned, bound, Sizes.of(simulated))
    log = [entry._asdict() for entry in training.log] if training else []
    return Evaluation(about | settings, bounds, bound, results, failures, log, simulated, played, sample)


def _one_training(given: Training | None, stored: Training | None, folder: FilePath | None) -> Training | None:
    if given and stored and not np.array_equal(given.policy_prices.energy, stored.policy_prices.energy):
        raise InputError(f"{folder}: holds a run with another trained policy; choose another folder")
    return given or stored


@dataclass(frozen=True)
class _Run:
    context: Context
    training: Training | None
    trials: Rollouts
    episodes: Episodes
    folder: RunFolder
    sink: IO[bytes] | None
    progress: Progress

    @property
    def _dadp(self) -> Recipe:
        assert self.training is not None
        return partial(DadpPolicy, prices=self.training.policy_prices, control=self.context.control)

    def policies(
        self, wanted: dict[str, Recipe | None], needs_sample: bool
    ) -> tuple[dict[str, list[Episode]], dict[str, Settings], dict[str, str], Sample | None]:
        played, tuned, failures, sample = {}, {}, {}, None
        for name, recipe in wanted.items():
            if name == PERFECT_INFORMATION:
                continue
            try:
                if name in BASELINES:
                    tuned[name], recipe = self._tuned(name)
                played[name] = self._episodes(name, recipe or self._dadp)
                if needs_sample and sample is None:
                    sample = self._sample(name, recipe or self._dadp)
            except PolicyError as error:
                failures[name] = str(error)
        return played, tuned, failures, sample

    def _sample(self, name: str, recipe: Recipe) -> Sample:
        (episode,) = self.trials.run(recipe, self.episodes, range(1), keep_trajectories=True)
        prices = self.training.dual_prices.along(self.episodes.paths[0]).tolist() if self.training else None
        return Sample(name, episode.schedule(self.context.case), prices)

    def _tuned(self, name: str) -> tuple[Settings, Recipe]:
        fresh = []

        def tune(stored: int) -> Iterator[Row]:
            if not stored:
                fresh.append(BASELINES[name].tune(self.context, self.trials))
                yield fresh[0].settings

        self.progress(f"Tuning {name}", 0, 1)
        (settings,) = self.folder.resume(f"{name} settings", tune)
        recipe = fresh[0].recipe if fresh else BASELINES[name].recipes(self.context, [settings])[0]
        self.progress(f"Tuning {name}", 1, 1)
        return settings, recipe

    def _episodes(self, name: str, recipe: Recipe) -> list[Episode]:
        def play(stored: int) -> Iterator[Row]:
            # A trajectory file is written whole, so stored episodes are played again for it.
            first = 0 if self.sink else stored
            for number, episode in enumerate(
                self.trials.run(recipe, self.episodes, range(first, len(self.episodes)), bool(self.sink)),
                first,
            ):
                if self.sink:
                    line = {"policy": name, "episode": number} | episode.schedule(self.context.case)
                    self.sink.write(json.dumps(line).encode() + b"\n")
                if number >= stored:
                    yield {key: value for key, value in vars(episode).items() if key != "trajectory"}

        episodes = []
        for row in self.folder.resume(name, play):
            episodes.append(Episode(**row))
            self.progress(f"Rolling out {name}", len(episodes), len(self.episodes))
        return episodes

    def hindsight(self, count: int, dadp: list[Episode] | None) -> Bound:
        def call(events: Events) -> tuple[Events, Floats | None]:
            return events, self.training.dual_prices.along(events.states) if self.training else None

        def solve(stored: int) -> Iterator[Row]:
            with self.context.pool.host(Clairvoyant, self.context.case) as hosted:
                calls = (call(self.episodes[number]) for number in range(stored, count))
                yield from (found._asdict() for found in hosted.map(Clairvoyant.solve, calls))

        found = []
        for row in self.folder.resume(PERFECT_INFORMATION, solve):
            found.append(Hindsight(**row))
            self.progress("Solving with perfect information", len(found), count)
        if self.training is None:
            return hindsight_bound(found, [0.0] * count)
        return hindsight_bound(
            found,
            [episode.luck for episode in dadp or self.trials.run(self._dadp, self.episodes, range(count))][:count],
        )
