"""Training DADP once, and keeping it in a file."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, get_args

from ucsim.errors import InputError, require_choice
from ucsim.formats.text import atomic_write
from ucsim.harness.warmup import compile_kernels
from ucsim.integers import whole_number
from ucsim.model.case import Case
from ucsim.policies.dadp.trained import Training, read_training, write_training
from ucsim.policies.dadp.training.stages import require_room, train_dadp
from ucsim.policies.effort import DEFAULT_EFFORT, MOST_LEVEL, Effort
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
    effort: int | Effort = DEFAULT_EFFORT.level,
    workers: int | None = None,
) -> Training:
    """Run DADP on a case, for a proven lower bound on every policy's expected cost and a policy that comes near it.

    DADP (dual approximate dynamic programming) puts a price on energy, so that each unit solves a small dynamic
    programme alone, and then searches for the prices that give the highest bound.

    Args:
        case: A `Case`, a case file, a built-in name such as "ten-unit", or "pglib:NAME".
        file: Where to keep the training. If the file exists it is loaded, whatever the other options say, and
            otherwise it is written.
        prices: What the prices depend on: the demand's "transition", its "state", or "time" alone. The first gives
            the tightest bound.
        control: What the policy is tuned for. Under "full" it also sets outputs once demand is known. Under
            "commitment" it only switches units, as an agent in "ucsim/UnitCommitment-v0" does.
        effort: From 0 to 3: how much extra work to spend while the gap is wide, as when a unit is a large share of
            demand. At 0 there is none, and each step up takes a few times longer.
        workers: How many Ray actors do the work. The default is one a core; 0 works in this process, without Ray.

    Returns:
        The training, which `evaluate`, `ShapedReward` and `demonstrations` take. Its `bound` is the lower bound, and
        `log` has the iterations of the search. `dual_prices` maximise the dual function, and `policy_prices` are the
        ones that the policy acts on. `fingerprint` is that of `case`, and `policy(case, control)` builds the policy.
        `note` says which large units' outages and statuses the bound's prices depend on, or why they could not.

    Raises:
        InputError: The case or an option is wrong, the value tables would not fit in memory, or `file` cannot be
            written or holds no training for this case.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> training = ucsim.train(case, file="dadp.npz", workers=0)
        >>> result = ucsim.evaluate(case, "dadp", episodes=2, trained="dadp.npz", workers=0)
        >>> result.bounds["dadp"].value == training.bound
        True
    """
    options = checked_options(prices, control, effort)
    simulated = simulation_case(case)
    if stored := stored_training(file, simulated):
        return stored
    require_room(simulated, prices, local_workers(workers), options.effort.level)
    with stored_in([file] if file else []) as store, open_pool(workers, len(simulated.units)) as pool:
        compile_kernels(pool, plans=False)
        return store(train_dadp(simulated, pool, prices, control, effort=options.effort))


class TrainingOptions(NamedTuple):
    prices: PriceRule
    control: Control
    effort: Effort


def checked_options(prices: PriceRule, control: Control, effort: int | Effort) -> TrainingOptions:
    require_choice("prices", prices, get_args(PriceRule))
    require_choice("control", control, get_args(Control))
    effort = effort if isinstance(effort, Effort) else Effort(effort)
    if (level := whole_number("effort", effort.level)) > MOST_LEVEL:
        raise InputError(f"effort must be from 0 to {MOST_LEVEL}, got {level}")
    return TrainingOptions(prices, control, replace(effort, level=level))


def stored_training(file: FilePath | None, case: Case) -> Training | None:
    return read_training(Path(file), case) if file and os.path.exists(file) else None


@contextmanager
def stored_in(files: list[FilePath]) -> Iterator[Callable[[Training], Training]]:
    """Yield a function that writes a training to those of the files that do not exist yet.

    The files are opened at once, so that a bad path is reported before the training begins.
    """
    with ExitStack() as stack:
        paths = {Path(file).resolve() for file in files if not os.path.exists(file)}
        opened = [stack.enter_context(atomic_write(path)) for path in paths]

        def store(training: Training) -> Training:
            for file in opened:
                write_training(training, file)
            return training

        yield store
