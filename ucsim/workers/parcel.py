"""Files that travel with a call, for a worker that has no copy of them."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class File(NamedTuple):
    content: bytes
    mode: int


Files = dict[str, File]
"""By relative path."""

_unpacked: dict[str, tempfile.TemporaryDirectory[str]] = {}


@dataclass(frozen=True)
class Parcel:
    """A pool sends the key with each call, and the files only to the nodes that unpack them."""

    key: str
    fetch: Callable[[], Files]

    def unpack(self) -> Path:
        """The temporary folder that holds the files. A process writes it once."""
        if self.key not in _unpacked:
            folder = tempfile.TemporaryDirectory(prefix="ucsim-files-")
            for name, file in self.fetch().items():
                path = Path(folder.name, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(file.content)
                path.chmod(file.mode)
            _unpacked[self.key] = folder
        return Path(_unpacked[self.key].name)


def remove_unpacked() -> None:
    while _unpacked:
        _unpacked.popitem()[1].cleanup()
