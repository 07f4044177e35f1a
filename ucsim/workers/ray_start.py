"""The only place where Ray is started.

Ray's default start listens on every interface, and its dashboard process probes cloud metadata addresses
even when the dashboard is switched off. This start uses loopback only. Token authentication stays on.
"""

import importlib
import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, NoReturn

from ucsim.errors import InputError
from ucsim.workers.process_state import process_restored, variables_restored

_CLUSTER_VARIABLE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
# Ray's child processes read the environment variables. This process copied them into constants when it imported Ray,
# so both must be set.
_LOOPBACK_VARIABLES = {_CLUSTER_VARIABLE: "0", "RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_LOOPBACK_CONSTANTS = {"ENABLE_RAY_CLUSTER": False, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
_JOIN_SECONDS = 10
_OBJECT_STORE_BYTES = 256 * 2**20  # only messages pass through it


@contextmanager
def ray_running(cores: int, address: str | None) -> Iterator[Any]:
    """Yields the `ray` module. A Ray that this process has already joined is used, and left, as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    cluster = None if address in (None, "local") else str(address)
    if cluster is not None:
        _check_reachable(cluster)
    ray = _import_ray()
    with process_restored(), ExitStack() as stack:
        if cluster is None or cluster.startswith(("127.", "localhost:", "[::1]:")):
            stack.enter_context(_on_loopback())
        stack.callback(_shut_down, ray)
        if cluster is None:
            _start_embedded(ray, cores)
        else:
            _join(ray, cluster)
        yield ray


def import_for_loopback() -> Any:
    """Confines Ray for the rest of this process. It is for a script that starts Ray's nodes itself."""
    ray = _import_ray()
    _confine()
    return ray


@contextmanager
def without_dashboard() -> Iterator[None]:
    """Ray has no public switch that keeps the dashboard process from starting."""
    with _replaced(_internals("node").Node, "start_api_server", lambda *args, **kwargs: None):
        yield


@contextmanager
def _without_monitors() -> Iterator[None]:
    """One machine needs no autoscaler, and no logs are forwarded. Each monitor would slow the start and take 80 MB."""
    node = _internals("node").Node
    with ExitStack() as stack:
        for name in ("start_monitor", "start_log_monitor"):
            if hasattr(node, name):
                stack.enter_context(_replaced(node, name, lambda *args, **kwargs: None))
        yield


def _import_ray() -> Any:
    """Import Ray under the user's settings, not ours. It is imported only once, and the user may start it later."""
    before = set(sys.path)
    with variables_restored():
        ray = importlib.import_module("ray")
    # Ray puts its bundled libraries first on the path. It has loaded them by now.
    sys.path[:] = [entry for entry in sys.path if entry in before]
    return ray


@contextmanager
def _on_loopback() -> Iterator[None]:
    with variables_restored(), ExitStack() as stack:
        for name, value in _LOOPBACK_CONSTANTS.items():
            stack.enter_context(_replaced(_internals("ray_constants"), name, value))
        _confine()
        yield


def _confine() -> None:
    """Set Ray to use loopback only. Raises InputError unless Ray then picks a loopback address for itself."""
    constants, services = _internals("ray_constants"), _internals("services")
    if getattr(constants, "ENABLE_RAY_CLUSTERS_ENV_VAR", None) != _CLUSTER_VARIABLE:
        _refuse(f"it does not read {_CLUSTER_VARIABLE}")
    os.environ.update(_LOOPBACK_VARIABLES)
    for name, value in _LOOPBACK_CONSTANTS.items():
        _required(constants, name)
        setattr(constants, name, value)
    # Ray finds its outside address by opening a socket, which this check must not let it do.
    with _replaced(services, "node_ip_address_from_perspective", lambda *args, **kwargs: "an outside address"):
        chosen = _required(services, "get_node_ip_address")()
    if chosen not in ("127.0.0.1", "::1"):
        _refuse(f"it would listen on {chosen}")


def _internals(module: str) -> Any:
    try:
        return importlib.import_module(f"ray._private.{module}")
    except ImportError:
        _refuse(f"it has no module {module}")


def _required(owner: Any, name: str) -> Any:
    if not hasattr(owner, name):
        _refuse(f"it has no {name}")
    return getattr(owner, name)


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    original = _required(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"this release of Ray cannot be confined to loopback, as {reason}: use --workers 0, or Ray 2.61")


def _start_embedded(ray: Any, cores: int) -> None:
    with without_dashboard(), _without_monitors():
        ray.init(
            address="local",
            num_cpus=cores,
            num_gpus=0,
            resources={"TPU": 0},
            include_dashboard=False,
            object_store_memory=_OBJECT_STORE_BYTES,
            logging_level=logging.ERROR,
            log_to_driver=False,
        )


def _check_reachable(address: str) -> None:
    host, _, port = address.rpartition(":")
    if port.isdigit() and "://" not in host:
        # Ray would retry a wrong address for minutes.
        try:
            socket.create_connection((host.strip("[]"), int(port)), _JOIN_SECONDS).close()
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot join Ray at {address}: {error}") from None
    elif address != "auto":
        raise InputError(f"a Ray address is HOST:PORT or auto, got {address!r}")


def _join(ray: Any, address: str) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join Ray at {address}: {error}") from None


@contextmanager
def _patient_with_raylet_only() -> Iterator[None]:
    """The raylet needs its time to stop the workers. Ray's other processes keep nothing, yet take a second to end."""
    node, raylet = _internals("node").Node, getattr(_internals("ray_constants"), "PROCESS_TYPE_RAYLET", None)
    kill: Any = getattr(node, "_kill_process_type", None)

    def kill_soon(self: Any, process_type: str, allow_graceful: bool = False, **options: bool) -> None:
        kill(self, process_type, allow_graceful=allow_graceful and process_type == raylet, **options)

    with _replaced(node, "_kill_process_type", kill_soon) if kill and raylet else nullcontext():
        yield


def _shut_down(ray: Any) -> None:
    with _patient_with_raylet_only():
        ray.shutdown()
    # Ray keeps the first token that it reads, and would offer it to the user's next cluster.
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
