"""A run's work of one kind, such as a policy's episodes, stored a line at a time as it is done.

Each row has its number, so a line that is lost, repeated or moved is noticed. It also has the version of the built-in
policies, so a resumed run can say that it mixes two. Rows from format version 1 have neither.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any, Generic, TypeVar

from ucsim.errors import InputError
from ucsim.formats.documents import parse_documents

POLICY_VERSION = 3
"""Raise it with a release in which any built-in policy decides otherwise."""

Row = dict[str, Any]
_Work = TypeVar("_Work")


def mixed_versions(policy: str, *journals: "Journal[Any]") -> list[str]:
    """A note if these rows of a built-in policy are by more than one version of it."""
    versions = [version for journal in journals for version in journal.versions]
    if not (earlier := sum(version != max(versions) for version in versions)):
        return []
    return [
        f"{policy}: an earlier release played {earlier} of these {len(versions)} {journals[0].step}s, and may have "
        "decided otherwise. For results of one version alone, choose another folder."
    ]


class Journal(Generic[_Work]):
    def __init__(self, file: Path | None, step: str, read: Callable[[Row], _Work]) -> None:
        """With no file, nothing is stored. `step` is what one row holds, such as "episode", and `read` rebuilds it."""
        self.file, self.step, self._read = file, step, read
        self.versions: list[int] = []

    def stored(self) -> list[_Work]:
        """Call it before `append`. It clears away a last row that a kill or a full disk cut short."""
        self.versions = []
        if self.file is None:
            return []
        with self._opened() as file:
            file.seek(0)
            content = file.read()
            whole = content[: content.rfind(b"\n") + 1]
            work = [self._checked(row) for row in parse_documents(whole.decode(errors="replace"), str(self.file))]
            file.truncate(len(whole))
        return work

    def append(self, row: Row) -> _Work:
        (work,) = self._written([row])
        return work

    def resume(self, produce: Callable[[int], Iterable[Row]]) -> Iterator[_Work]:
        """Yield the work of the n rows that are stored, then that of `produce(n)`, storing each row as it comes."""
        stored = self.stored()
        yield from stored
        yield from self._written(produce(len(stored)))

    def _checked(self, row: Any) -> _Work:
        due = len(self.versions)
        where = f"{self.file}: line {due + 1}"
        advice = f"delete the lines from there on, and the same command does those {self.step}s again"
        if not isinstance(row, dict):
            raise InputError(f"{where} is damaged; {advice}")
        is_early = self.versions[-1:] in ([], [1])
        number, version = row.pop("number", due if is_early else None), row.pop("policy_version", 1)
        if number != due:
            found = f"holds {self.step} {number}" if isinstance(number, int) else "has no number"
            raise InputError(f"{where} {found}, where {self.step} {due} is due, so a line was lost or moved; {advice}")
        self.versions.append(version)
        try:
            return self._read(row)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"{where} is damaged; {advice}") from None

    def _written(self, rows: Iterable[Row]) -> Iterator[_Work]:
        if self.file is None:
            yield from map(self._read, rows)
            return
        with self._opened() as file:
            for row in rows:
                label = {"number": len(self.versions), "policy_version": POLICY_VERSION}
                line = memoryview(json.dumps(label | row).encode() + b"\n")
                while line:
                    line = line[file.write(line) :]
                self.versions.append(POLICY_VERSION)
                yield self._read(row)

    @contextmanager
    def _opened(self) -> Iterator[FileIO]:
        assert self.file is not None
        self.file.parent.mkdir(exist_ok=True)
        with self.file.open("a+b", buffering=0) as file:
            yield file
            os.fsync(file.fileno())
