"""Training DADP once, and keeping it in a file."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import get_args

from ucsim.errors import require_choice
from ucsim.formats.text import replacing
from ucsim.harness.warmup import warm
from ucsim.model.case import Case
from ucsim.policies.dadp.training import Training, require_room, train_dadp
from ucsim.policies.dadp.training_file import read_training, write_training
from ucsim.policies.protocol import Control
from ucsim.scenarios.builtin.cases import DEFAULT_CASE
from ucsim.scenarios.lattice import PriceRule
from ucsim.scenarios.loading import CaseSource, simulation_case
from ucsim.workers.opening import local_workers, open_pool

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
    with stored_in([file] if file else []) as store, open_pool(workers, len(simulated.units)) as pool:
        warm(pool)
        return store(train_dadp(simulated, pool, prices, control))


def check_choices(prices: str, control: str) -> None:
    require_choice("prices", prices, get_args(PriceRule))
    require_choice("control", control, get_args(Control))


def stored_training(file: FilePath | None, case: Case) -> Training | None:
    return read_training(Path(file), case) if file and os.path.exists(file) else None


@contextmanager
def stored_in(files: list[FilePath]) -> Iterator[Callable[[Training], Training]]:
    """Opens those of the files that do not exist yet, so that a bad path is reported before the training."""
    with ExitStack() as stack:
        paths = {Path(file).resolve() for file in files if not os.path.exists(file)}
        opened = [stack.enter_context(replacing(path)) for path in paths]

        def store(training: Training) -> Training:
            for file in opened:
                write_training(training, file)
            return training

        yield store
