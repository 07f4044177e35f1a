"""Workers that host objects: Ray actors, or this process alone.

A hosted object must give the same answer to the same call on any worker, so that results depend neither on
the number of workers nor on one of them being lost and rebuilt.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol, TypeVar

from ucsim.errors import InputError
from ucsim.integers import optional_whole_number

Result = TypeVar("Result")
Calls = Iterable[tuple[Any, ...]]


class Hosted(Protocol):
    def map(self, method: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        """Results of method(object, *call), in order. The first calls go to the workers in turn."""
        ...


class Pool(Protocol):
    @property
    def size(self) -> int: ...

    def host(self, factory: Callable[..., Any], *arguments: Any) -> AbstractContextManager[Hosted]:
        """Each worker builds its own factory(*arguments) and keeps it for the `with` block."""
        ...


class LocalPool:
    size = 1

    @contextmanager
    def host(self, factory: Callable[..., Any], *arguments: Any) -> Iterator[Hosted]:
        yield _Here(factory(*arguments))


class _Here:
    def __init__(self, guest: Any) -> None:
        self._guest = guest

    def map(self, method: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        return (method(self._guest, *call) for call in calls)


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


def run_all(pool: Pool, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """The results of jobs that need no hosted object."""
    with pool.host(object) as nobody:
        yield from nobody.map(_run, ((job,) for job in jobs))


def _run(_: object, job: Callable[[], Result]) -> Result:
    return job()
