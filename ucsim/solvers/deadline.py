"""The time at which a solver must stop and return its best result so far, and a cut-off for one that does not."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from typing import Any, TypeVar

ABANDONED = "abandoned solver"
"""The name of a thread that may outlive its caller."""
_CUT_OFF_AFTER = 1.04  # times the limit
_EARLIEST_CUT_OFF = 2.5  # seconds. Python's start takes much of that, so a shorter limit asks for the first result
_POLL_SECONDS = 0.02
_Result = TypeVar("_Result")
_in_thread = threading.local()


class OutOfTimeError(Exception):
    """The work was cut off."""


class Deadline:
    def __init__(self, seconds: float | None = None, started: float | None = None) -> None:
        """`started` is a reading of `time.perf_counter`. The default is now."""
        self._started = time.perf_counter() if started is None else started
        self._seconds = inf if seconds is None else seconds
        self._cut_off = max(_CUT_OFF_AFTER * self._seconds, _EARLIEST_CUT_OFF)
        self.interrupted = False
        self.was_reached = False
        """Whether it has ended any step, so that the result depends on the clock."""

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self._seconds - self.elapsed, 0.0)

    @property
    def has_passed(self) -> bool:
        has_passed = self.remaining == 0
        self.was_reached |= has_passed
        return has_passed

    def bring_forward(self, seconds: float) -> None:
        """To leave time for what must follow the work."""
        self._seconds -= seconds
        self._cut_off = max(self._cut_off - seconds, _EARLIEST_CUT_OFF)

    @contextmanager
    def sharing(self, share: float) -> Iterator[None]:
        """A step whose result is of no use without the next one gets only this share of the time that remains."""
        whole = self._seconds
        self._seconds = min(whole, self.elapsed + share * max(whole - self.elapsed, 0.0))
        try:
            yield
        finally:
            self._seconds = whole

    def enforced(self, work: Callable[[], _Result], has_a_result: Callable[[], bool] = lambda: False) -> _Result:
        """Raises `OutOfTimeError` if the work is still running a little after the deadline.

        It is then left to its thread, which ends at its next call of HiGHS. Until it `has_a_result`, the time that
        numba takes to compile is not counted. Otherwise the first run after installing might never give one.
        """
        if self._seconds == inf:
            return work()
        from numba.core import event

        results: list[_Result] = []
        errors: list[BaseException] = []

        def run() -> None:
            _in_thread.deadline = self
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)

        thread, compiler = threading.Thread(target=run, name=ABANDONED), event.RecordingListener()
        with event.install_listener("numba:compile", compiler):
            thread.start()
            try:
                while thread.is_alive() and self.elapsed < self._cut_off:
                    before = self.elapsed
                    thread.join(_POLL_SECONDS)
                    if _is_compiling(compiler.buffer) and not has_a_result():
                        self._cut_off += self.elapsed - before
            except KeyboardInterrupt:
                self._cut_off = 0.0
                raise
        if errors:
            raise errors[0]
        if not results:
            self.was_reached = True
            raise OutOfTimeError
        return results[0]

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C brings the deadline forward to now. A second one interrupts as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def handle(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


def seconds_to_cut_off() -> float:
    """Of the work in this thread. Raises `OutOfTimeError` if there are none."""
    deadline: Deadline | None = getattr(_in_thread, "deadline", None)
    seconds = inf if deadline is None else deadline._cut_off - deadline.elapsed
    if seconds <= 0:
        raise OutOfTimeError
    return seconds


def _is_compiling(events: list[tuple[float, Any]]) -> bool:
    return sum(1 if event.is_start else -1 for _, event in list(events)) > 0
