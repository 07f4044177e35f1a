"""Workers that host objects: Ray actors, or this process alone.

A hosted object must give the same answer to the same call on any worker, so that results depend neither on
the number of workers nor on one of them being lost and rebuilt.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")
Calls = Iterable[tuple[Any, ...]]


class RemoteObject(Protocol):
    def map(self, method: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        """Results of method(object, *call), in order. The first calls go to the workers in turn."""
        ...

    def summed(
        self, method: Callable[..., Result], add: Callable[[Result, Result], Result], standing: Any, news: Any
    ) -> Result:
        """The results of method(object, worker's number, standing, news) on every worker, added up in any order.

        `standing` is sent again only when it is another object than the last time.
        """
        ...


class Pool(Protocol):
    @property
    def size(self) -> int: ...

    def host(self, factory: Callable[..., Any], *arguments: Any) -> AbstractContextManager[RemoteObject]:
        """Each worker calls factory(*arguments), and keeps the object for the `with` block."""
        ...


class LocalPool:
    size = 1

    @contextmanager
    def host(self, factory: Callable[..., Any], *arguments: Any) -> Iterator[RemoteObject]:
        yield _LocalObject(factory(*arguments))


class _LocalObject:
    def __init__(self, target: Any) -> None:
        self._target = target

    def map(self, method: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        return (method(self._target, *call) for call in calls)

    def summed(
        self, method: Callable[..., Result], add: Callable[[Result, Result], Result], standing: Any, news: Any
    ) -> Result:
        return method(self._target, 0, standing, news)


def run_all(pool: Pool, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """The results of jobs that need no hosted object."""
    with pool.host(object) as placeholder:
        yield from placeholder.map(_run, ((job,) for job in jobs))


def _run(_: object, job: Callable[[], Result]) -> Result:
    return job()
