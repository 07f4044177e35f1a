"""A run folder: an evaluation's work, stored as it is done, so that the same command can resume it."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ucsim.formats.case_file import case_json
from ucsim.formats.documents import parse_documents
from ucsim.formats.text import read_text, replacing
from ucsim.model.case import Case
from ucsim.model.errors import InputError

FORMAT = "ucsim-run"
FORMAT_VERSION = 1
Row = dict[str, Any]


class RunFolder:
    """With no path, it stores nothing."""

    def __init__(self, path: Path | None, case: Case, settings: dict[str, Any]) -> None:
        self._path = path
        if path is None:
            return
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "settings": settings}
        if (path / "run.json").exists():
            _check_same(path, json.loads(json.dumps(settings)))
        elif path.is_file() or (path.is_dir() and any(not file.name.startswith(".") for file in path.iterdir())):
            raise InputError(f"{path}: exists and is not a run folder; choose an empty or new folder")
        else:
            with replacing(path / "run.json") as file:
                file.write(json.dumps(header, indent=1).encode())
        if not (path / "case.json").exists():
            with replacing(path / "case.json") as file:
                file.write(case_json(case).encode())

    @property
    def training_file(self) -> Path | None:
        return self._path and self._path / "dadp.npz"

    def resume(self, name: str, produce: Callable[[int], Iterable[Row]]) -> Iterator[Row]:
        """The rows stored under the name, then those of produce(how many there were), stored as they come."""
        if self._path is None:
            yield from produce(0)
            return
        readable = "".join(letter if letter.isalnum() else "-" for letter in name)[-40:]
        journal = self._path / "journal" / f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.jsonl"
        journal.parent.mkdir(exist_ok=True)
        with journal.open("a+b", buffering=0) as file:
            file.seek(0)
            content = file.read()
            # A row counts once its line has ended; what a kill or a full disk cut short is done again.
            whole = content[: content.rfind(b"\n") + 1]
            file.truncate(len(whole))
            stored = parse_documents(whole.decode(errors="replace"), str(journal))
            yield from stored
            for row in produce(len(stored)):
                line = memoryview(json.dumps(row).encode() + b"\n")
                while line:
                    line = line[file.write(line) :]
                yield row
            os.fsync(file.fileno())


def _check_same(path: Path, settings: dict[str, Any]) -> None:
    header = parse_documents(read_text(path / "run.json"), str(path / "run.json"))[0]
    if not isinstance(header, dict) or header.get("format") != FORMAT or not isinstance(header.get("settings"), dict):
        raise InputError(f"{path}: run.json is not that of a ucsim evaluation; choose another folder")
    if (version := header.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path}: format_version is {version}; upgrade ucsim, which reads {FORMAT_VERSION}")
    for key, value in settings.items():
        if (stored := header["settings"].get(key)) != value:
            raise InputError(
                f"{path}: holds a run with other settings ({key} was {stored}, now {value}); choose another folder"
            )
