"""A user's program that runs ucsim's workers. It prints the process-wide state before and after, as JSON."""

import faulthandler
import json
import logging
import os
import resource
import signal
import sys
from pathlib import Path


def state():
    logger, ray_constants = logging.getLogger("ray"), sys.modules.get("ray._private.ray_constants")
    found = {
        "environment": dict(os.environ),
        "path": list(sys.path),
        "folder": os.getcwd(),
        "handlers": [repr(signal.getsignal(number)) for number in signal.valid_signals()],
        "caught": [line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("SigCgt")],
        "faulthandler": faulthandler.is_enabled(),
        "open files": resource.getrlimit(resource.RLIMIT_NOFILE),
    }
    if ray_constants:
        found["logging"] = [logger.level, [id(handler.formatter) for handler in logger.handlers]]
        found["constants"] = {name: repr(value) for name, value in vars(ray_constants).items() if name.isupper()}
    return found


if __name__ == "__main__":
    from ucsim.workers.opening import open_pool
    from ucsim.workers.pool import run_all

    if "ray-first" in sys.argv:
        import ray  # noqa: F401

        faulthandler.enable()
        signal.signal(signal.SIGTERM, print)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    before = state()
    with open_pool(1, 1) as pool:
        assert list(run_all(pool, [os.getpid])) != [os.getpid()]
    print(json.dumps([before, state()]))
