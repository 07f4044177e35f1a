"""The process-wide settings that Ray changes as it starts, and does not put back."""

import ctypes
import faulthandler
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_CAUGHT_BY_RAY = ("SIGTERM", "SIGSEGV", "SIGILL", "SIGFPE", "SIGABRT", "SIGBUS", "SIGTRAP")
_SIGACTION_BYTES = 512  # more than the C struct takes on any system


@contextmanager
def process_restored() -> Iterator[None]:
    """Only what Ray touches is restored, so that what a user's code sets meanwhile stays."""
    with ExitStack() as stack:
        stack.enter_context(variables_restored())
        stack.enter_context(_logger_restored(logging.getLogger("ray")))
        if sys.platform != "win32":
            import resource

            stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE))
            stack.enter_context(_native_handlers_restored())
        handler = signal.getsignal(signal.SIGTERM)
        if handler is not None and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, handler)
        if not faulthandler.is_enabled():
            stack.callback(faulthandler.disable)
        yield


@contextmanager
def variables_restored() -> Iterator[None]:
    before = _ray_variables()
    try:
        yield
    finally:
        for name in _ray_variables().keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _ray_variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith("RAY_") or name == "PYTHONBREAKPOINT"}


@contextmanager
def _logger_restored(logger: logging.Logger) -> Iterator[None]:
    level, formatters = logger.level, {handler: handler.formatter for handler in logger.handlers}
    try:
        yield
    finally:
        logger.setLevel(level)
        for handler, formatter in formatters.items():
            handler.setFormatter(formatter)


@contextmanager
def _native_handlers_restored() -> Iterator[None]:
    """Ray's C++ replaces these handlers, and `signal` cannot see those set in C, such as faulthandler's."""
    sigaction = ctypes.CDLL(None).sigaction
    saved = {int(getattr(signal, name)): ctypes.create_string_buffer(_SIGACTION_BYTES) for name in _CAUGHT_BY_RAY}
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)
