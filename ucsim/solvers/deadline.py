"""The time at which a solver must stop and return its best result so far."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self._started = time.perf_counter()
        self._seconds = inf if seconds is None else seconds
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(self._seconds - self.elapsed, 0.0)

    @property
    def has_passed(self) -> bool:
        return self.remaining == 0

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
