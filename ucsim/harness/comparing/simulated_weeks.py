"""Each system through the same simulated episodes, with its own training."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ucsim.harness.comparing.study import StudyPolicy, System
from ucsim.harness.journal import Row, mixed_versions
from ucsim.harness.run_folder import RunFolder
from ucsim.harness.trained_policy import stored_in, stored_training
from ucsim.model.case import Case
from ucsim.model.progress import Progress, silent
from ucsim.policies.baselines.catalogue import BASELINES, BaselineContext
from ucsim.policies.baselines.tuning.settings_search import BaselineSettings
from ucsim.policies.dadp.prices import Prices
from ucsim.policies.dadp.trained import Training
from ucsim.policies.dadp.training.stages import train_dadp
from ucsim.policies.episode import Episode
from ucsim.policies.rollouts import rollouts
from ucsim.scenarios.events import Episodes
from ucsim.workers.pool import LocalPool, Pool, run_all


class SimulatedPlay(NamedTuple):
    episodes: list[Episode]
    bound: float

    @staticmethod
    def of_row(row: Row) -> "SimulatedPlay":
        return SimulatedPlay([Episode.of_row(each) for each in row["episodes"]], float(row["bound"]))


def paired_episodes(case: Case, episodes: Episodes) -> Episodes:
    """With outages drawn by the units' names."""
    return replace(episodes, names=tuple(case.thermal_generators))


def play_simulated(
    systems: Sequence[System[Case]],
    episodes: Sequence[Episodes],
    operation: StudyPolicy,
    pool: Pool,
    folder: RunFolder,
    progress: Progress,
    notes: list[str],
) -> list[SimulatedPlay]:
    """The base is trained from scratch, and then every system from that.

    The base is one of them, so that no variant gains merely from its further steps.
    """
    keys = [system.world.fingerprint() for system in systems]
    journals = {key: folder.journal(key, "variant", SimulatedPlay.of_row) for key in keys}
    played = {key: stored[0] for key, journal in journals.items() if (stored := journal.stored())}
    due = {
        key: (system.world, each)
        for key, system, each in zip(keys, systems, episodes, strict=True)
        if key not in played
    }
    if due:
        base = systems[0].world
        first, settings = _start(base, operation, pool, folder, progress)
        progress("Playing the variants", len(played), len(journals))
        jobs = [
            partial(_played, case, each, *_following(first, base, case, operation), settings)
            for case, each in due.values()
        ]
        for key, row in zip(due, run_all(pool, jobs), strict=True):
            played[key] = journals[key].append(row)
            progress("Playing the variants", len(played), len(journals))
    notes += mixed_versions(operation.policy, *journals.values())
    return [played[key] for key in keys]


def _following(first: Training, base: Case, case: Case, operation: StudyPolicy) -> tuple[StudyPolicy, Prices | None]:
    """How to train a system, and from which prices. If rounding did not help the base, the same units go without."""
    if first.policy_prices.steering.charges is None and case.thermal_generators == base.thermal_generators:
        operation = operation._replace(effort=replace(operation.effort, rounding_strengths=()))
    return operation, first.dual_prices if _gates(case) == _gates(base) else None


def _gates(case: Case) -> tuple[object, ...] | None:
    """Prices know a line's limit by its place, so they fit only a network with the same ones."""
    return (*case.network.lines, *case.network.interfaces, case.network.secure) if case.network else None


def _start(
    base: Case, operation: StudyPolicy, pool: Pool, folder: RunFolder, progress: Progress
) -> tuple[Training, BaselineSettings | None]:
    _, _, control, rule, effort = operation
    with stored_in([folder.training_file] if folder.training_file else []) as store:
        stored = stored_training(folder.training_file, base)
        training = store(stored or train_dadp(base, pool, rule, control, progress, effort))
    if operation.policy not in BASELINES:
        return training, None

    def tune(stored: int) -> list[Row]:
        with rollouts(base, control, training.policy_prices, pool, effort) as trials:
            context = BaselineContext(base, control, pool, effort)
            return [] if stored else [BASELINES[operation.policy].tune(context, trials).settings]

    progress(f"Tuning {operation.policy}", 0, None)
    (settings,) = folder.journal("settings", "tuning", dict).resume(tune)
    return training, settings


def _played(
    case: Case, episodes: Episodes, operation: StudyPolicy, start: Prices | None, settings: BaselineSettings | None
) -> Row:
    name, recipe, control, rule, effort = operation
    pool = LocalPool()
    with rollouts(case, control, None, pool, effort) as trials:
        training = train_dadp(case, pool, rule, control, silent, effort, trials, start)
        trials.prices = training.policy_prices
        if name in BASELINES:
            recipe = BASELINES[name].tune(BaselineContext(case, control, pool, effort, settings), trials).recipe
        played = trials.run(recipe or trials.dadp(training.policy_prices), episodes, keep_accounts=True)
        return {"episodes": [episode.row() for episode in played], "bound": training.bound}
