"""Choosing a pool from a caller's options, and starting it. Ray is loaded only if it is used."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ucsim.errors import InputError
from ucsim.integers import optional_whole_number
from ucsim.workers.cores import usable_cores
from ucsim.workers.pool import LocalPool, Pool


def local_workers(workers: int | None) -> int:
    """How many processes would do the work on this machine."""
    workers = optional_whole_number("workers", workers)
    if workers is not None:
        return max(workers, 1)
    return usable_cores() if _has_ray() else 1


def _has_ray() -> bool:
    return sys.modules.get("ray") is not None or find_spec("ray") is not None


def may_leave_machine(workers: int | None, address: str | None) -> bool:
    """Whether the pool would be on a Ray that ucsim does not start itself."""
    is_joined = sys.modules.get("ray") is not None and sys.modules["ray"].is_initialized()
    return workers != 0 and (is_joined or address not in (None, "local"))


@contextmanager
def open_pool(workers: int | None, most_useful: int, address: str | None = None) -> Iterator[Pool]:
    """A pool of `workers` Ray actors (one for each core if None), at most `most_useful`. 0 means this process alone.

    So does None, where Ray is not installed.
    """
    workers = optional_whole_number("workers", workers)
    if workers != 0 and not _has_ray():
        if workers or address:
            raise InputError("workers need Ray, which is not installed; give --workers 0 to work in this process")
        workers = 0
    if workers == 0:
        if address:
            raise InputError("workers=0 runs without Ray, so it cannot use an address")
        yield LocalPool()
        return
    from ucsim.workers.ray_start import ray_running

    with ray_running(min(local_workers(workers), local_workers(None)), address) as ray:
        # This module imports Ray, so it must wait until `ray_running` has confined Ray to loopback.
        from ucsim.workers.ray_pool import RayPool

        if workers is None:
            workers = max(int(ray.cluster_resources().get("CPU", 1)), 1)
        pool = RayPool(min(workers, most_useful))
        try:
            yield pool
        finally:
            pool.close()
