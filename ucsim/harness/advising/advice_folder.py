"""A folder that keeps each advice as it was given, and the prices from which the next one starts."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.text import atomic_write, read_text, write_text
from ucsim.harness.run_folder import lock_folder
from ucsim.model.recording import DAY_HOURS

FORMAT, FORMAT_VERSION = "ucsim-advice", 1
_GIVEN = "given"


class AdviceFolder:
    """With no path, it keeps nothing."""

    def __init__(self, path: Path | None, notes: list[str]) -> None:
        self._path, self._notes = path, notes

    def last_advice(self) -> dict[str, Any] | None:
        if not (files := self._numbered(_GIVEN, ".json")):
            return None
        file = files[max(files)]
        try:
            document = dict(json.loads(read_text(file)))
            version = int(document["format_version"])
        except (ValueError, TypeError, KeyError):
            self._notes.append(f"{file} is damaged, so this advice is not compared with it.")
            return None
        if version > FORMAT_VERSION:
            raise InputError(f"{file}: a later release of ucsim wrote it; upgrade, or choose another folder")
        return document

    def keep(self, document: dict[str, Any]) -> None:
        if self._path:
            number = max(self._numbered(_GIVEN, ".json"), default=0) + 1
            write_text(self._path / _GIVEN / f"{number:05}.json", json.dumps(document, allow_nan=False))

    def prices_before(self, hour: int, system: str) -> tuple[Floats, int] | None:
        """The latest of the last day, and their age in hours. Later ones would know of the future.

        Those of this very hour are passed over too, so that a question asked twice gets one answer.
        """
        files = self._numbered("prices", ".npz")
        if not (hours := [each for each in files if 0 < hour - each <= DAY_HOURS]):
            return None
        try:
            with np.load(files[max(hours)], allow_pickle=False) as archive:
                if str(archive["system"]) == system and int(archive["format_version"]) == FORMAT_VERSION:
                    return np.asarray(archive["prices"]), hour - max(hours)
            self._notes.append("The kept prices are for another system or horizon, so pricing starts afresh.")
        except (OSError, ValueError, EOFError, KeyError, TypeError, zipfile.BadZipFile):
            self._notes.append(f"{files[max(hours)]} is damaged, so pricing starts afresh.")
        return None

    def keep_prices(self, hour: int, system: str, prices: Floats) -> None:
        if self._path is None:
            return
        with atomic_write(self._path / "prices" / f"{hour}.npz") as stream:
            np.savez_compressed(stream, format_version=FORMAT_VERSION, system=system, prices=prices)
        files = self._numbered("prices", ".npz")
        for old in sorted(each for each in files if each < hour)[:-1]:
            files[old].unlink()

    def _numbered(self, part: str, suffix: str) -> dict[int, Path]:
        files = (self._path / part).glob(f"*{suffix}") if self._path else ()
        return {int(file.stem): file for file in files if file.stem.isdecimal()}


@contextmanager
def advice_folder(path: Path | None, notes: list[str]) -> Iterator[AdviceFolder]:
    with ExitStack() as stack:
        if path is not None:
            is_used = path.is_file() or any(not file.name.startswith(".") for file in path.glob("*"))
            if is_used and not (path / _GIVEN).is_dir():
                raise InputError(f"{path}: exists and is not a folder of advice; choose an empty or new folder")
            lock_folder(path, stack)
            (path / _GIVEN).mkdir(exist_ok=True)
        yield AdviceFolder(path, notes)
