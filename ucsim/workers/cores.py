"""How many cores this process may use."""

import os
from contextlib import suppress
from math import ceil
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """A container sees all of its machine's cores, but may get the time of only a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroups 2, then 1
        with suppress(OSError, ValueError):  # no quota is written as "max", or as −1
            quota, period = map(int, " ".join((_CGROUP / name).read_text() for name in names).split())
            if min(quota, period) > 0:
                return min(cores, ceil(quota / period))
    return cores
