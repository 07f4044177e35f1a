"""A policy's files on their way to a worker, which may or may not share the caller's disk."""

import os
import stat
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ucsim.policies.plugins.data_files import DataFiles, file_digest, fits, limits
from ucsim.workers.parcel import File, Parcel


@dataclass(frozen=True)
class Shipment:
    working_folder: Path
    digests: dict[Path, str]
    """A hash of each file in the parcel."""
    parcel: Parcel
    too_large: tuple[Path, ...] = ()
    """Files that the policy names, and that only a shared disk can supply."""
    shortfall: str = ""
    """For an error message: which files were not sent, and what to do about it."""

    @staticmethod
    def of(modules: Mapping[Path, bytes], data: DataFiles | None = None) -> "Shipment":
        paths = list(modules)
        too_large: list[Path] = []
        shortfall = ""
        if data and not fits(data.named):
            too_large = data.named
            largest = max(too_large, key=lambda file: file.stat().st_size)
            shortfall = (
                f"the files that it names pass the limit of {limits()} (the largest is {largest}), "
                "so they were not sent; put them at the same path on every node"
            )
        elif data:
            paths = data.named + (data.others or [])
            if data.others is None:
                shortfall = (
                    f"its folder is a home folder or holds more than {limits()}, so only the files that its code "
                    "names were sent; move it and its data to a folder of their own"
                )
        files = {_relative(path): File(path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) for path in paths}
        digests = {path: file_digest(path) for path in paths}
        return Shipment(Path.cwd(), digests, Parcel(uuid.uuid4().hex, files.copy), tuple(too_large), shortfall)

    def settle(self, folder: Path) -> Path:
        """On a worker: enter the caller's working folder, or its copy. Returns where the policy's folder is."""
        if self._is_here():
            if self.working_folder.is_dir():
                os.chdir(self.working_folder)
            return folder
        # The copy mirrors absolute paths under one root, so relative paths between the files still work.
        root = self.parcel.unpack()
        (root / _relative(self.working_folder)).mkdir(parents=True, exist_ok=True)
        os.chdir(root / _relative(self.working_folder))
        return root / _relative(folder)

    def _is_here(self) -> bool:
        """Whether this node already has the files. Contents are compared, as an older model may have the same path."""
        try:
            is_same = all(file_digest(file) == digest for file, digest in self.digests.items())
        except OSError:
            return False
        return is_same and all(file.is_file() for file in self.too_large)


def _relative(path: Path) -> str:
    return str(path.relative_to(path.anchor))
