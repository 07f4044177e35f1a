"""The entry point: parse, run, and turn failures into one line and an exit code."""

import io
import os
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from ucsim.cli.parser import build_parser
from ucsim.errors import CaseWarning, FalseBoundError, InputError, NoSolutionError, WorkerLostError
from ucsim.solvers.deadline import ABANDONED

BAD_INPUT, NO_SOLUTION, INTERRUPTED = 2, 3, 130
if TYPE_CHECKING:
    from ucsim.policies.effort import Effort

_EXIT_CODES = {
    InputError: BAD_INPUT,
    NoSolutionError: NO_SOLUTION,
    FalseBoundError: 1,
    WorkerLostError: 1,
    OSError: 1,
    MemoryError: 1,
}


def main(arguments: Sequence[str] | None = None, effort: "Effort | None" = None) -> int:
    """`effort` takes the default's place in evaluations and backtests. `--effort` still sets its level."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that cannot show every name
    options = build_parser().parse_args(arguments)
    options.base_effort = effort
    # Python's own start is all processor time, and counts toward a time limit.
    options.started = time.perf_counter() - (time.thread_time() if arguments is None else 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("default", CaseWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            # Each command loads only what it needs.
            code: int = import_module(f"ucsim.cli.{options.command}_command").run(options)
        except KeyboardInterrupt:
            _say("interrupted")
            code = INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            code = 1
        except tuple(_EXIT_CODES) as error:
            _say(f"error: {str(error) or 'out of memory'}")
            code = next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
    if arguments is None and any(thread.name == ABANDONED for thread in threading.enumerate()):
        # A normal exit would wait until HiGHS notices the interrupt, which can take minutes.
        sys.stdout.flush()
        os._exit(code)
    return code


def _say(message: str) -> None:
    print("ucsim:", "".join(letter if letter.isprintable() else " " for letter in message), file=sys.stderr)
