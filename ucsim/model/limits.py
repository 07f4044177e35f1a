"""The sizes past which input is refused at once. docs/reference/formats.md states them."""

from contextlib import suppress
from pathlib import Path

from ucsim.errors import InputError

MOST_FILE_BYTES = 2**30
MOST_NESTING = 32
MOST_UNITS = 100_000
MOST_BUSES = 200_000  # the largest planning models of a continent have about half as many
MOST_LINES = 400_000
MOST_PERIODS = 110_000  # a year of five-minute periods
MOST_CURVE_PERIODS = 1_000
MOST_STATES = 101
MOST_EPISODES = 1_000_000
MOST_COLUMNS = 2_000
MOST_HISTORY_YEARS = 100

_ALWAYS_FITS = 2**27  # bytes; for less than this, the machine's memory is not looked up


def memory_bytes() -> int:
    """The machine's memory, or its container's if that is less."""
    import psutil

    total: int = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than the machine has. `remedy` says what the user can reduce."""
    if needed <= _ALWAYS_FITS:
        return
    total = memory_bytes()
    if needed > total:
        raise InputError(
            f"{what} would need about {needed / 2**30:,.1f} GB, and this machine has {total / 2**30:,.1f} GB; "
            f"reduce {remedy}"
        )
