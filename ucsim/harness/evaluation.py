"""The main job: bounds, and every policy's costs on the same paths through the same simulator."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ucsim.errors import InputError
from ucsim.formats.text import atomic_write
from ucsim.harness.evaluation_result import PERFECT_INFORMATION, Evaluation
from ucsim.harness.evaluation_run import EvaluationRun
from ucsim.harness.journal import POLICY_VERSION
from ucsim.harness.policy_data import policy_data
from ucsim.harness.request import EpisodeOptions, Policies, Request, checked_request, chosen_case, digest
from ucsim.harness.run_folder import BuiltInResults, RunFolder, library_versions, run_folder
from ucsim.harness.trained_policy import FilePath, checked_options, stored_in, stored_training
from ucsim.harness.warmup import compile_kernels
from ucsim.model.progress import Progress, silent
from ucsim.policies.baselines.catalogue import BASELINES
from ucsim.policies.dadp.trained import Training
from ucsim.policies.dadp.training.stages import require_room, train_dadp
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.plugins.by_name import importable
from ucsim.policies.protocol import Control
from ucsim.policies.rollouts import Rollouts, rollouts
from ucsim.scenarios.builtin.cases import DEFAULT_CASE
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource
from ucsim.workers.opening import local_workers, may_leave_machine, open_pool
from ucsim.workers.pool import Pool

_PLANNING = (*BASELINES, PERFECT_INFORMATION)


def evaluate(
    case: CaseSource = DEFAULT_CASE,
    policies: Policies | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    paths: FilePath | ArrayLike | None = None,
    backtest: FilePath | ArrayLike | None = None,
    without: Iterable[str] = (),
    control: Control = "full",
    prices: PriceRule = "transition",
    effort: int | Effort = DEFAULT_EFFORT.level,
    trained: Training | FilePath | None = None,
    accounts: bool = False,
    workers: int | None = None,
    address: str | None = None,
    out: FilePath | None = None,
    trajectories: FilePath | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """Roll policies through the same simulated episodes, and report their costs beside proven lower bounds.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME". A case with no demand chain
            gets a week around its forecast; `load_case` sets other lengths and chains.
        policies: One policy, a list, or a dict by name. Each is a built-in name ("dadp", "deterministic",
            "priority-list", "day-ahead", "two-stage", "rolling"), "file.py:Name", "module:Name", a class, an object
            or a function. "perfect-information" asks for that bound on every episode. The default is the first three,
            and that bound on as many episodes as is quick.
        episodes: How many to play. The default is 100, or all of `paths` or `backtest`.
        seed: Episode n depends on this and n alone.
        paths: Demand states to play instead of drawing them: a CSV file or an array, with a row for each episode.
        backtest: Real demand to play instead: a history file, or an array of MW with a row for each episode.
        without: Parts of the case to leave out, to see what they cost: "network", "notice", "reserve" or "outages",
            as for `load_case`.
        control: Under "full" a policy may also set outputs once demand is known. Under "commitment" it only
            switches units, and the simulator dispatches at least cost.
        prices: What DADP's prices depend on: the demand's "transition", its "state", or "time" alone. The first
            gives the tightest bound.
        effort: From 0 to 3: how much extra work DADP's training spends while the gap is wide, as for `train`.
        trained: What `train` returned, or a file for DADP's training. The file is loaded if it exists, and written
            if not.
        accounts: Whether to keep each unit's and storage's account. Its prices take one more dispatch a period.
        workers: How many Ray actors do the work. The default is one a core; 0 works in this process, without Ray.
        address: "HOST:PORT" or "auto", to use a running Ray cluster.
        out: A run folder that keeps the work as it is done. The same call resumes it after an interruption.
        trajectories: A file for every episode's schedule, one JSON line each.
        progress: Called with a stage's name, the steps done, and their total if that is known.

    Returns:
        The evaluation. `policies[name]` has `expected`, `expected_ci95`, `gap`, `costs` and more. `bounds[name]` has
        `value` and `ci95`, and `best_bound` is the one that the gaps use. A policy that raised is in `failures` with
        the reason, and the others' results stand. `to_dict()` gives what `ucsim evaluate --json` prints.

    Raises:
        InputError: The case, an option or a policy's name is wrong, or `out` holds a run with other settings.

    Example:
        >>> import ucsim
        >>> day = ucsim.load_case("ten-unit", hours=6)
        >>> result = ucsim.evaluate(day, ["dadp", "priority-list"], episodes=10, workers=0)
        >>> list(result.policies)
        ['dadp', 'priority-list']
        >>> result.policies["dadp"].gap < 0.05
        True
    """
    drawing = EpisodeOptions(episodes, seed, paths, backtest)
    chosen, dadp = chosen_case(case, without, out), checked_options(prices, control, effort)
    request = checked_request(chosen, policies, drawing, dadp, trained, may_leave_machine(workers, address))
    request = replace(request, accounts=bool(accounts))
    with (
        importable(request.policies.values()),
        _claim_folder(request, out, trajectories) as (folder, stored),
    ):
        return _evaluated(request, folder, stored, workers, address, progress, trajectories, keeps_sample=bool(out))


def evaluate_with_cache(
    request: Request, cache: Path, workers: int | None, address: str | None, progress: Progress
) -> Evaluation:
    """The built-in policies' settings and episodes are kept there, and are played only once.

    The request must name the file of its training, since all that is kept depends on it.
    """
    assert request.training_file is not None
    with importable(request.policies.values()):
        if request.training is None:
            with (
                _start_workers(request, workers, address, progress) as pool,
                rollouts(request.case, request.control, None, pool, request.effort) as trials,
            ):
                request = replace(request, training=_train(request, None, RunFolder(None), pool, trials, progress))
        assert request.training is not None
        settings = replace(request, policies={}).settings() | {"command": "leaderboard", "versions": library_versions()}
        known = json.dumps([settings, POLICY_VERSION]).encode() + request.training.policy_prices.rows.tobytes()
        path = cache / f"episodes-{digest(known)}"
        with run_folder(path, request.case, settings):
            folder = BuiltInResults(path, [name for name, recipe in request.policies.items() if recipe])
            kept = (folder.journal(name, "episode", dict).stored() for name in request.policies)
            if all(len(episodes) == len(request.episodes) for episodes in kept):
                workers, address = 0, None  # Ray's start would take longer than all that is left
            return _evaluated(request, folder, request.training, workers, address, progress)


def _evaluated(
    request: Request,
    folder: RunFolder,
    stored: Training | None,
    workers: int | None,
    address: str | None,
    progress: Progress,
    trajectories: FilePath | None = None,
    keeps_sample: bool = False,
) -> Evaluation:
    with (
        atomic_write(Path(trajectories)) if trajectories else nullcontext() as trajectory_file,
        _start_workers(request, workers, address, progress) as pool,
        rollouts(request.case, request.control, None, pool, request.effort) as trials,
    ):
        training = _train(request, stored, folder, pool, trials, progress)
        trials.prices = training.policy_prices
        run = EvaluationRun(request, training, pool, trials, folder, trajectory_file, progress)
        run.play_policies(keeps_sample)
        run.solve_with_perfect_information()
    return run.result()


@contextmanager
def _claim_folder(
    request: Request, out: FilePath | None, trajectories: FilePath | None
) -> Iterator[tuple[RunFolder, Training | None]]:
    """The run folder, and the training that the caller or the folder already has."""
    data = policy_data(request.policies, [out, trajectories]) if out else None
    settings = request.settings() | {"without": request.without}
    with run_folder(Path(out) if out else None, request.case, settings, data) as folder:
        given = request.training
        stored = stored_training(folder.training_file, request.case)
        if given and stored and not np.array_equal(given.policy_prices.energy, stored.policy_prices.energy):
            raise InputError(f"{out}: holds a run with another trained policy; choose another folder")
        yield folder, given or stored


@contextmanager
def _start_workers(request: Request, workers: int | None, address: str | None, progress: Progress) -> Iterator[Pool]:
    require_room(request.case, request.prices, 1 if address else local_workers(workers), request.effort.level)
    progress("Starting workers", 0, 1)
    with open_pool(workers, len(request.case.units), address) as pool:
        compile_kernels(pool, plans=not request.policies.keys().isdisjoint(_PLANNING))
        progress("Starting workers", 1, 1)
        yield pool


def _train(
    request: Request, stored: Training | None, folder: RunFolder, pool: Pool, trials: Rollouts, progress: Progress
) -> Training:
    """DADP's training, which is also written to each file that lacks it."""
    with stored_in([file for file in (request.training_file, folder.training_file) if file]) as store:
        return store(
            stored or train_dadp(request.case, pool, request.prices, request.control, progress, request.effort, trials)
        )
