"""Choosing a pool from a caller's options, and starting it. Ray is loaded only if it is used."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ucsim.errors import InputError
from ucsim.integers import optional_whole_number
from ucsim.workers.pool import LocalPool, Pool


def local_workers(workers: int | None) -> int:
    """How many processes would do the work on this machine."""
    if (workers := optional_whole_number("workers", workers)) is not None:
        return max(workers, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def may_leave_machine(workers: int | None, address: str | None) -> bool:
    """Whether the pool would be on a Ray that ucsim does not start itself."""
    is_joined = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    return workers != 0 and (is_joined or address not in (None, "local"))


@contextmanager
def open_pool(workers: int | None, most_useful: int, address: str | None = None) -> Iterator[Pool]:
    """`workers` actors, one a core if None, and at most `most_useful`. With 0, Ray is not loaded."""
    workers = optional_whole_number("workers", workers)
    if workers == 0:
        if address:
            raise InputError("workers=0 runs without Ray, so it cannot use an address")
        yield LocalPool()
        return
    from ucsim.workers.ray_start import ray_running

    with ray_running(min(local_workers(workers), local_workers(None)), address) as ray:
        # Only now: this imports Ray, which must first be told to stay on loopback.
        from ucsim.workers.ray_pool import RayPool

        pool = RayPool(min(workers or max(int(ray.cluster_resources().get("CPU", 1)), 1), most_useful))
        try:
            yield pool
        finally:
            pool.close()
