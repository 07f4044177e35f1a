"""The benchmark suite. Its cases, seed and episodes never change once released, so that scores stay comparable."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ucsim.errors import require_choice
from ucsim.harness.evaluation import evaluate
from ucsim.harness.evaluation_result import Evaluation
from ucsim.model.progress import Progress
from ucsim.policies.protocol import Control
from ucsim.scenarios.loading import simulation_case

SUITE = "ucsim-v1"
SEED = 1_000_001
EPISODES = {"ten-unit": 200, "storage-outages": 200, "fleet30": 100, "fleet100": 50, "fleet1000": 20}


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ucsim")


def cached_training(cache: Path, fingerprint: str, control: Control) -> Path:
    return cache / f"{fingerprint[:24]}-{control}.npz"


def run_suite(
    cases: Sequence[str],
    policies: Sequence[str],
    control: Control,
    cache: Path,
    workers: int | None,
    address: str | None,
    progress: Progress,
) -> Iterator[Evaluation]:
    for name in cases:
        require_choice(f"a case of {SUITE}", name, tuple(EPISODES))
    for name in cases or EPISODES:
        case = simulation_case(name)
        yield evaluate(
            case,
            list(dict.fromkeys(["dadp", "priority-list", *policies])),
            episodes=EPISODES[name],
            seed=SEED,
            control=control,
            trained=cached_training(cache, case.fingerprint(), control),
            workers=workers,
            address=address,
            progress=lambda stage, done, total, name=name: progress(f"{name}: {stage}", done, total),  # type: ignore[misc]
        )
