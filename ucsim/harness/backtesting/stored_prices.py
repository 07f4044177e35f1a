"""The prices that `dadp` carries from one day to the next, in the run folder, with the day that they follow.

Two files take turns, so that a kill before a day's row is stored leaves the prices of the day before.
"""

import zipfile
from pathlib import Path

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.text import atomic_write


def store_prices(journal: Path, day: int, prices: Floats) -> None:
    """In the run folder that has this journal of dadp's days."""
    file = _file(journal, day)
    with atomic_write(file) as stream:
        np.savez(stream, day=day, prices=prices)
    file.with_suffix(".npy").unlink(missing_ok=True)


def prices_after(journal: Path, day: int) -> Floats:
    """Raises `InputError` unless the folder has those that follow this day."""
    file, advice = _file(journal, day), f"delete {journal}, and the same command plays dadp's days again"
    try:
        if not file.exists():  # format version 1 has the prices alone, and cannot tell their day
            return np.asarray(np.load(file.with_suffix(".npy"), allow_pickle=False))
        with np.load(file, allow_pickle=False) as archive:
            follows, prices = int(archive["day"]), np.asarray(archive["prices"])
    except (OSError, ValueError, EOFError, KeyError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{file}: missing or damaged, so dadp cannot go on; {advice}") from None
    if follows != day:
        raise InputError(
            f"{file}: these prices follow day {follows}, but dadp's journal ends with day {day}, so the two do not "
            f"belong together; {advice}"
        )
    return prices


def _file(journal: Path, day: int) -> Path:
    return journal.parent.parent / f"dadp-prices-{day % 2}.npz"
