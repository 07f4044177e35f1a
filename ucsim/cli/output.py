"""Stdout holds the result alone; everything else goes to stderr."""

import json
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

from ucsim.harness.advising.result import Advice
from ucsim.harness.backtesting.result import Backtest
from ucsim.harness.comparing.result import Comparison
from ucsim.harness.evaluation_result import Evaluation
from ucsim.harness.plans.plan_result import Plan
from ucsim.model.progress import Progress
from ucsim.report.terminal import printable, rendered
from ucsim.report.wording import TextTable

_PIPED_WIDTH = 120
_PIPED_PROGRESS_SECONDS = 15.0


def show(*parts: TextTable | str) -> None:
    Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH).print(rendered(*parts))


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"- {printable(note)}", file=sys.stderr)


def report_to(folder: Path | None, result: Evaluation | Backtest | Advice | Comparison | Plan) -> None:
    if folder:
        from ucsim.report.reports import write_report

        print(f"Report: {printable(str(write_report(result, folder)))}", file=sys.stderr)


def show_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send stdout to stderr, so that what a user's policy or a native library prints stays out of the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on a terminal; elsewhere a line for each stage, and another now and then while it lasts."""
    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    last_line = time.monotonic()
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Bars(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:

        def report(stage: str, done: int, total: int | None) -> None:
            nonlocal last_line
            is_new = stage not in tasks
            if is_new:
                for task in bars.tasks:
                    if task.total is None:
                        bars.update(task.id, total=task.completed)
                tasks[stage] = bars.add_task(printable(stage), total=total)
            if not console.is_terminal and (is_new or time.monotonic() - last_line >= _PIPED_PROGRESS_SECONDS):
                count = f": {done}" + (f" of {total}" if total else "")
                print(printable(stage) + ("" if is_new else count), file=sys.stderr)
                last_line = time.monotonic()
            bars.update(tasks[stage], completed=done, total=total)

        yield report
