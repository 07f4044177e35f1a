"""The benchmark suites. Their cases, seed and episodes never change once released, so that scores stay comparable."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ucsim.errors import InputError, require_choice
from ucsim.harness.evaluation import evaluate_with_cache
from ucsim.harness.evaluation_result import Evaluation
from ucsim.harness.request import EpisodeOptions, checked_request, chosen_case
from ucsim.harness.trained_policy import checked_options
from ucsim.model.progress import Progress
from ucsim.policies.effort import DEFAULT_EFFORT
from ucsim.policies.protocol import Control
from ucsim.scenarios.loading import simulation_case
from ucsim.workers.opening import may_leave_machine

if TYPE_CHECKING:
    from ucsim.harness.suite_weeks import WeekScores

SEED = 1_000_001
_FIRST_EPISODES = {"ten-unit": 200, "storage-outages": 200, "fleet30": 100, "fleet100": 50, "fleet1000": 20}
EPISODES = _FIRST_EPISODES | {"all-parts": 100}
REAL_WEEKS = "rts-gmlc"
SUITES = {
    "ucsim-v1": tuple(_FIRST_EPISODES),
    "ucsim-v2": (*_FIRST_EPISODES, REAL_WEEKS),
    "ucsim-v3": (*_FIRST_EPISODES, "all-parts", REAL_WEEKS),
}


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ucsim")


def cached_training(cache: Path, fingerprint: str, control: Control) -> Path:
    return cache / f"{fingerprint[:24]}-{control}.npz"


def run_suite(
    suite: str,
    entries: Sequence[str],
    rts_gmlc: Path | None,
    policies: Sequence[str],
    control: Control,
    cache: Path,
    workers: int | None,
    address: str | None,
    progress: Progress,
) -> tuple[list[Evaluation], "WeekScores | None"]:
    """These entries, or all. The folder is checked before any of them is played."""
    from ucsim.harness.suite_weeks import checked_weeks, play_weeks  # pandas is slow to load

    entries = _checked_entries(suite, entries, rts_gmlc)
    policies = list(dict.fromkeys(["dadp", "priority-list", *policies]))
    weeks = checked_weeks(rts_gmlc, policies, control, may_leave_machine(workers, address)) if rts_gmlc else None
    evaluations = []
    for name in (entry for entry in entries if entry != REAL_WEEKS):
        case = simulation_case(name)
        drawing, dadp = (
            EpisodeOptions(EPISODES[name], SEED, None, None),
            checked_options("transition", control, DEFAULT_EFFORT),
        )
        trained = cached_training(cache, case.fingerprint(), control)
        request = checked_request(
            chosen_case(case, (), None), policies, drawing, dadp, trained, may_leave_machine(workers, address)
        )
        evaluations.append(evaluate_with_cache(request, cache, workers, address, partial(_of_case, progress, name)))
    return evaluations, play_weeks(weeks, cache, workers, address, progress) if weeks else None


def _of_case(progress: Progress, name: str, stage: str, done: int, total: int | None) -> None:
    progress(f"{name}: {stage}", done, total)


def _checked_entries(suite: str, entries: Sequence[str], rts_gmlc: Path | None) -> Sequence[str]:
    for name in entries:
        require_choice(f"a case of {suite}", name, SUITES[suite])
    entries = entries or SUITES[suite]
    if REAL_WEEKS in entries and rts_gmlc is None:
        others = [name for name in SUITES[suite] if name != REAL_WEEKS]
        raise InputError(
            f"the case {REAL_WEEKS} of {suite} needs your copy of RTS-GMLC (https://github.com/GridMod/RTS-GMLC); "
            f"give --rts-gmlc FOLDER, or name the cases to run without it: {' '.join(others)}"
        )
    if rts_gmlc is not None and REAL_WEEKS not in entries:
        raise InputError(
            f"--rts-gmlc is only for the case {REAL_WEEKS} of --suite ucsim-v2 or v3, which was not chosen"
        )
    return entries
