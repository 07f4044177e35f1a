"""The pool's workers as Ray actors. A lost actor is replaced, and its objects are built again."""

import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any

import ray
from ray import cloudpickle
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ucsim.errors import WorkerLostError
from ucsim.workers.parcel import Parcel, remove_unpacked
from ucsim.workers.pool import Calls, RemoteObject, Result

_ATTEMPTS = 3
_TIDY_SECONDS = 5
_FAN_OUT = 4  # the workers to which one worker passes a question on
_received: dict[str, Any] = {}
"""On a worker: references to the parcels' files in Ray's object store, by key."""
_standing: dict[int, Any] = {}
"""On a worker: what `summed` last sent as standing, by the hosted object's key."""


class _Pickler(cloudpickle.CloudPickler):
    """Puts a parcel's files in the object store once, and leaves only its key in the message."""

    def __init__(self, file: io.BytesIO, parcels: dict[str, Any]) -> None:
        super().__init__(file)  # type: ignore[no-untyped-call]
        self._parcels = parcels

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Parcel):
            return super().reducer_override(value)  # type: ignore[no-untyped-call]
        if value.key not in self._parcels:
            self._parcels[value.key] = ray.put(value.fetch())
        return _received_parcel, (value.key,)


def _received_parcel(key: str) -> Parcel:
    return Parcel(key, lambda: ray.get(_received[key]))


class _Worker:
    """The actor. It holds hosted objects by key.

    Messages are pickled here and not by Ray. Arrays that Ray sends arrive read-only, and numba would compile every
    kernel again for them.
    """

    def __init__(self) -> None:
        self._objects: dict[int, Any] = {}
        self._number = 0
        self._juniors: list[Any] = []

    def call(self, key: int, constructor: bytes | None, message: bytes, parcels: dict[str, Any]) -> bytes:
        """Run the method in `message`. `constructor`, a pickled (factory, arguments), comes with the first call."""
        _received.update(parcels)
        if constructor is not None:
            factory, arguments = pickle.loads(constructor)
            self._objects[key] = factory(*arguments)
        method, arguments = pickle.loads(message)
        return pickle.dumps(method(self._objects[key], *arguments))

    def take_place(self, number: int, juniors: list[Any]) -> None:
        """In the tree down which `relay` passes a question."""
        self._number, self._juniors = number, juniors

    def relay(self, key: int, stored: list[Any]) -> bytes:
        """This worker's answer plus those of all below it. `stored` holds the question's place in the object store."""
        asked = [junior.relay.remote(key, stored) for junior in self._juniors]
        method, add, news = pickle.loads(ray.get(stored[0]))
        answer = method(self._objects[key], self._number, _standing[key], news)
        return pickle.dumps(reduce(add, map(pickle.loads, ray.get(asked)), answer), pickle.HIGHEST_PROTOCOL)

    def drop(self, key: int) -> None:
        self._objects.pop(key, None)
        _standing.pop(key, None)

    def tidy(self) -> None:
        remove_unpacked()


def _first_answer(
    target: Any, key: int, method: Callable[..., Result], number: int, standing: Any, news: Any
) -> Result:
    _standing[key] = standing
    return method(target, number, standing, news)


@dataclass
class _Call:
    number: int
    message: bytes
    attempts: int = 0


def _node_of_each_cpu() -> list[str]:
    """A node's id for each CPU of the cluster. The nodes alternate, so that a few workers spread over them all."""
    nodes: Callable[[], list[dict[str, Any]]] = ray.nodes
    cores = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in nodes() if node["Alive"]}
    cpu_nodes = [node for core in range(max(cores.values())) for node in cores if core < cores[node]]
    return cpu_nodes or list(cores)


class RayPool:
    def __init__(self, size: int) -> None:
        self.size = size
        # No CPU is reserved, so that a busy or small cluster cannot leave an actor waiting for ever.
        # A little memory is reserved, because Ray places an actor that asks for nothing at random.
        self._actor_class: Any = ray.remote(num_cpus=0, memory=2**20)(_Worker)
        self._cpu_nodes = _node_of_each_cpu()
        self._actors: list[Any] = [self._new_actor(worker) for worker in range(size)]
        self._built: list[set[int]] = [set() for _ in range(size)]  # by worker: the keys of its objects
        self.briefed: dict[int, Any] = {}
        """By key: the standing part of a question that every worker holds."""
        self._has_tree = False
        self._keys = count()
        self._parcels: dict[str, Any] = {}

    def dumps(self, message: Any) -> bytes:
        file = io.BytesIO()
        _Pickler(file, self._parcels).dump(message)  # type: ignore[no-untyped-call]
        return file.getvalue()

    def _new_actor(self, worker: int) -> Any:
        """If its node is gone, Ray picks another."""
        place = NodeAffinitySchedulingStrategy(self._cpu_nodes[worker % len(self._cpu_nodes)], soft=True)
        return self._actor_class.options(scheduling_strategy=place).remote()

    @contextmanager
    def host(self, factory: Callable[..., Any], *arguments: Any) -> Iterator[RemoteObject]:
        remote = _ObjectOnActors(self, next(self._keys), self.dumps((factory, arguments)))
        try:
            yield remote
        finally:
            self.briefed.pop(remote.key, None)
            for actor in self._actors:
                actor.drop.remote(remote.key)

    def close(self) -> None:
        actors, self._actors = self._actors, []
        try:
            if self._parcels:
                # A killed actor would leave its unpacked files on the node's disk.
                ray.wait([actor.tidy.remote() for actor in actors], num_returns=len(actors), timeout=_TIDY_SECONDS)
        finally:
            self._parcels = {}
            for actor in actors:
                ray.kill(actor)

    def send(self, worker: int, remote: "_ObjectOnActors", call: _Call) -> Any:
        constructor = None if remote.key in self._built[worker] else remote.constructor
        self._built[worker].add(remote.key)
        call.attempts += 1
        return self._actors[worker].call.remote(remote.key, constructor, call.message, self._parcels)

    def relay(self, key: int, question: bytes) -> bytes:
        """One round trip, to the first worker, so that the driver's work does not grow with the pool."""
        if not self._has_tree:
            below = (self._actors[_FAN_OUT * number + 1 :][:_FAN_OUT] for number in range(self.size))
            ray.get([self._actors[number].take_place.remote(number, juniors) for number, juniors in enumerate(below)])
            self._has_tree = True
        answer: bytes = ray.get(self._actors[0].relay.remote(key, [ray.put(question)]))
        return answer

    def replace(self, worker: int) -> None:
        self.briefed, self._has_tree = {}, False
        ray.kill(self._actors[worker])
        self._actors[worker] = self._new_actor(worker)
        self._built[worker] = set()


@dataclass
class _ObjectOnActors:
    pool: RayPool
    key: int
    constructor: bytes

    def summed(
        self, method: Callable[..., Result], add: Callable[[Result, Result], Result], standing: Any, news: Any
    ) -> Result:
        """The first time, and after any failure, each worker is asked directly. That rebuilds a lost one, or raises."""
        if self.key in self.pool.briefed and self.pool.briefed[self.key] is standing:
            with suppress(ray.exceptions.RayError):
                answer: Result = pickle.loads(self.pool.relay(self.key, self.pool.dumps((method, add, news))))
                return answer
        self.pool.briefed.pop(self.key, None)
        calls = [(self.key, method, number, standing, news) for number in range(self.pool.size)]
        total: Result = reduce(add, self.map(_first_answer, calls))
        self.pool.briefed[self.key] = standing
        return total

    def map(self, method: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        """Each worker runs one call at a time. A call whose worker dies is sent again to its replacement."""
        waiting = (_Call(number, self.pool.dumps((method, call))) for number, call in enumerate(calls))
        running: dict[Any, tuple[int, _Call]] = {}
        finished: dict[int, Result] = {}

        def start(worker: int, call: _Call | None) -> None:
            if call is not None:
                running[self.pool.send(worker, self, call)] = (worker, call)

        for worker in range(self.pool.size):
            start(worker, next(waiting, None))
        next_to_yield = 0
        while running:
            (reply,), _ = ray.wait(list(running))
            worker, call = running.pop(reply)
            try:
                finished[call.number] = pickle.loads(ray.get(reply))
            except ray.exceptions.RayTaskError as error:
                raise error.cause from error
            except ray.exceptions.RayError as error:
                if call.attempts == _ATTEMPTS:
                    raise WorkerLostError(
                        f"a worker died {_ATTEMPTS} times in {method.__qualname__}; it may be out of memory, "
                        f"or on a node without ucsim. Ray says: {str(error)[-300:]}"
                    ) from error
                self.pool.replace(worker)
                start(worker, call)
                continue
            start(worker, next(waiting, None))
            while next_to_yield in finished:
                yield finished.pop(next_to_yield)
                next_to_yield += 1
