"""Training DADP once, and keeping it in a file."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

from ucsim.agents.pool import Pool, local_workers, open_pool
from ucsim.formats.text import replacing
from ucsim.harness.warmup import warm
from ucsim.model.case import Case
from ucsim.model.errors import require_choice
from ucsim.model.progress import Progress, silent
from ucsim.policies.dadp.storage import read_training, write_training
from ucsim.policies.dadp.training import Training, require_room, train_dadp
from ucsim.policies.protocol import Control
from ucsim.scenarios.builtin import DEFAULT_CASE
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource, simulation_case

FilePath = str | os.PathLike[str]


def train(
    case: CaseSource = DEFAULT_CASE,
    *,
    file: FilePath | None = None,
    prices: PriceRule = "transition",
    control: Control = "full",
    workers: int | None = None,
) -> Training:
    """DADP's bound and policy for a case. If `file` exists it is loaded; otherwise the result is saved there."""
    check_choices(prices, control)
    simulated = simulation_case(case)
    if stored := stored_training(file, simulated):
        return stored
    require_room(simulated, prices, local_workers(workers))
    with open_pool(workers, len(simulated.units)) as pool:
        warm(pool)
        return train_and_store(simulated, pool, prices, control, [file] if file else [])


def check_choices(prices: str, control: str) -> None:
    require_choice("prices", prices, get_args(PriceRule))
    require_choice("control", control, get_args(Control))


def stored_training(file: FilePath | None, case: Case) -> Training | None:
    return read_training(Path(file), case) if file and os.path.exists(file) else None


def train_and_store(
    case: Case,
    pool: Pool,
    rule: PriceRule,
    control: Control,
    files: list[FilePath],
    progress: Progress = silent,
) -> Training:
    with ExitStack() as stack:
        opened = [stack.enter_context(replacing(Path(file))) for file in files]
        training = train_dadp(case, pool, rule, control, progress)
        for file in opened:
            write_training(training, file)
    return training
