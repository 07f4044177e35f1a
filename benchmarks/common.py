"""What the benchmarks share: Markdown rows, and the time and memory of a whole process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import psutil

UCSIM = (sys.executable, "-m", "ucsim")


class Finished(NamedTuple):
    stdout: str
    seconds: float
    peak_gb: float
    """Resident memory of the process and all its descendants, sampled ten times a second."""


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def run_process(command: Sequence[str], variables: dict[str, str] | None = None) -> Finished:
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        started = time.perf_counter()
        peak = 0
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr, env=os.environ | (variables or {}))
        while process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                peak = max(peak, sum(member.memory_info().rss for member in [parent, *parent.children(recursive=True)]))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - started
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(command)} exited {process.returncode}:\n{stderr.read()[-2000:]}")
        return Finished(stdout.read(), seconds, peak / 2**30)
