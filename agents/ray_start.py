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
from contextlib import contextmanager
from typing import Any

from ucsim.model.errors import InputError

_LOOPBACK_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_JOIN_SECONDS = 10
_OBJECT_STORE_BYTES = 256 * 2**20  # only messages pass through it


@contextmanager
def ray_running(cores: int, address: str | None) -> Iterator[Any]:
    """Yields the `ray` module. A Ray that this process has already joined is used, and left, as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    ray = _start_embedded(cores) if address in (None, "local") else _join(str(address))
    try:
        yield ray
    finally:
        ray.shutdown()


def import_for_loopback() -> Any:
    """Ray reads these settings as it is imported."""
    os.environ.update(_LOOPBACK_ENVIRONMENT)
    import ray
    from ray._private import ray_constants

    if ray_constants.ENABLE_RAY_CLUSTER:
        raise InputError(
            "Ray was imported before ucsim could confine it to loopback: set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 "
            "before importing it, start it yourself, or use workers=0"
        )
    return ray


@contextmanager
def without_dashboard() -> Iterator[None]:
    """Ray has no public switch that keeps the dashboard process from starting."""
    from ray._private.node import Node

    if not hasattr(Node, "start_api_server"):
        raise InputError("this release of Ray cannot be confined to loopback: use --workers 0, or Ray 2.61")
    original = Node.start_api_server
    Node.start_api_server = lambda *args, **kwargs: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Node.start_api_server = original  # type: ignore[method-assign]


def _start_embedded(cores: int) -> Any:
    ray = import_for_loopback()
    with without_dashboard():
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
    return ray


def _join(address: str) -> Any:
    host, _, port = address.rpartition(":")
    if port.isdigit() and "://" not in host:
        # Ray would retry a wrong address for minutes.
        try:
            socket.create_connection((host.strip("[]"), int(port)), _JOIN_SECONDS).close()
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot join Ray at {address}: {error}") from None
    elif address != "auto":
        raise InputError(f"a Ray address is HOST:PORT or auto, got {address!r}")
    if host.startswith("127.") or host in ("localhost", "[::1]"):
        ray = import_for_loopback()
    else:
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        ray = importlib.import_module("ray")
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise InputError(f"cannot join Ray at {address}: {error}") from None
    return ray
