"""What to do now."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ucsim.harness.advising.advice_folder import advice_folder
from ucsim.harness.advising.changes import changes_since
from ucsim.harness.advising.futures import Futures
from ucsim.harness.advising.result import Advice
from ucsim.harness.advising.run import AdviceRun
from ucsim.harness.advising.situation import Circumstances, Situation, situation_of
from ucsim.harness.advising.what_ifs import WhatIf, WhatIfs, what_ifs_of
from ucsim.harness.backtesting.run import FEWEST_UNITS_TO_SPREAD
from ucsim.harness.trained_policy import FilePath, checked_options
from ucsim.harness.warmup import compile_kernels
from ucsim.integers import optional_whole_number, whole_number
from ucsim.model.progress import Progress, silent
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.scenarios.loading import CaseSource
from ucsim.workers.opening import open_pool


def advise(
    source: CaseSource,
    at: datetime | str | None = None,
    state: FilePath | None = None,
    *,
    history: Mapping[str, Any] | None = None,
    hours: int | None = None,
    hold_on: Iterable[str] | str = (),
    hold_off: Iterable[str] | str = (),
    trip: Iterable[str] | str = (),
    shift: Iterable[float | str] | float | str = (),
    schedule: FilePath | None = None,
    shortage_price: float | None = None,
    reserve_price: float | None = None,
    without: Iterable[str] = (),
    states: int | None = None,
    effort: int | Effort = DEFAULT_EFFORT.level,
    futures: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    out: FilePath | None = None,
    progress: Progress = silent,
) -> Advice:
    """Say which units to start or stop now, why, and what the hours ahead may bring.

    The advice is that of the policy `dadp`. Its chances and bands come from playing `dadp` through many futures.

    Args:
        source: A case, as for `load_case`. Or with `at`, a source as for `backtest`.
        at: What time it is, on the history's clock, such as "2024-07-31 14:00". No later real value is read.
        state: A table of how the units and storage stand. The default is the source's own initial state.
        history: As for `backtest`.
        hours: How far to look ahead. The default is 48, or the whole of a case.
        hold_on: Units to ask about, each as "NAME" or "NAME:HOURS": what if it is held on?
        hold_off: What if it is held off?
        trip: What if it fails now?
        shift: What if the load is so many MW higher? Text such as "-5%" is a share of its forecast.
        schedule: What if this schedule file, or table of statuses, is followed?
        shortage_price: As for `backtest`.
        reserve_price: As for `backtest`.
        without: Parts to leave out: "network", "notice", "reserve" or "outages".
        states: The number of states in the chain.
        effort: As for `backtest`, or with a case as for `evaluate`.
        futures: How many to draw. The default is every path if there are few, or else as many as are quick to play.
        seed: The seed of the futures. The orders that are due do not depend on it.
        workers: How many Ray actors find the prices. The default is none for fewer than 100 units, or one a core.
        address: "HOST:PORT" or "auto", to use a running Ray cluster.
        out: A folder that keeps each advice. The next call starts from its prices, and says what changed.
        progress: Called with a stage's name, the steps done, and their total.

    Returns:
        The advice. It has `orders`, `commitment`, `units[name]["on_chance"]`, `shortage_chance`, `expected_cost`,
        `bound` and `what_if`, and an attribute for each other key that `ucsim advise --json` prints. `to_dict()` gives
        them all.

    Raises:
        InputError: The source, the state or an option is wrong, or `out` holds something else.

    Example:
        >>> import ucsim
        >>> case = ucsim.load_case("ten-unit", hours=3)
        >>> advice = ucsim.advise(case, shift="5%")
        >>> advice.bound <= advice.expected_cost, advice.what_if[0]["extra_cost"] > 0
        (True, True)
    """
    state_file, schedule_file = (Path(file) if file else None for file in (state, schedule))
    situation = situation_of(
        Circumstances(source, at, state_file, history, hours, shortage_price, reserve_price, without, states)
    )
    what_ifs = list(what_ifs_of(situation, WhatIfs(hold_on, hold_off, trip, shift, schedule_file)))
    return run_advice(situation, what_ifs, futures, seed, workers, address, out, progress, effort)


def run_advice(
    situation: Situation,
    what_ifs: list[WhatIf],
    count: int | None,
    seed: int,
    workers: int | None,
    address: str | None,
    out: FilePath | None,
    progress: Progress,
    effort: int | Effort = DEFAULT_EFFORT,
) -> Advice:
    effort = checked_options("transition", "full", effort).effort
    futures = Futures.of(situation, optional_whole_number("futures", count, 2), whole_number("seed", seed))
    units = len(situation.case.units)
    if workers is None and address is None and units < FEWEST_UNITS_TO_SPREAD:
        workers = 0
    with (
        advice_folder(Path(out) if out else None, situation.notes) as folder,
        open_pool(workers, units, address) as pool,
    ):
        last = folder.last_advice()
        if workers != 0:
            compile_kernels(pool)
        advice = AdviceRun(situation, futures, pool, folder, effort, progress).advice(what_ifs)
        advice = replace(advice, changes=last and changes_since(last, advice.to_dict()))
        folder.keep(advice.to_dict())
    return advice
