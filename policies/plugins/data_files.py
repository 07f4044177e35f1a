"""Which files a user's policy may read. docs/how-to/clusters.md states the rules.

Python cannot see which files native code opens. So they are inferred from the policy's folder and from the strings in
its source.
"""

import ast
import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

MOST_BYTES = 256 * 2**20
MOST_FILES = 5_000

_PLACEHOLDER = re.compile(r"(?:\{[^{}]*\}|%\d*[sd]|\*)+")
_LONGEST_NAME = 255


@dataclass(frozen=True)
class DataFiles:
    named: list[Path]
    """The policy's modules, and the files that strings in them name."""
    others: list[Path] | None
    """The rest of its folder. None if that is a home folder, or would pass the limits."""

    @staticmethod
    def find(modules: Mapping[Path, bytes], folder: Path) -> "DataFiles":
        patterns = {pattern for code in modules.values() for pattern in _patterns(code)}
        roots = {Path.cwd(), folder, *(module.parent for module in modules)}
        matches = {match for root in roots for pattern in patterns for match in _matches(root, pattern)}
        # A string such as ".." may match the policy's folder or one above it. That does not make all of it data.
        found = (_walk(match) for match in sorted(matches) if not folder.is_relative_to(match))
        named = _files_among(islice(chain(modules, *found), MOST_FILES + 1 + len(modules)))
        if Path.home().resolve().is_relative_to(folder):
            return DataFiles(named, None)
        entries = list(islice(_walk(folder), MOST_FILES + 1))
        others = sorted(set(_files_among(entries)) - set(named))
        return DataFiles(named, others if len(entries) <= MOST_FILES and fits(named + others) else None)

    def digests(self) -> dict[Path, str]:
        """A hash of each file. If the named files are too large to hash quickly, sizes and times are used instead."""
        describe = file_digest if fits(self.named) else _stamp
        return {file: describe(file) for file in self.named + (self.others or [])}


def fits(files: list[Path]) -> bool:
    return len(files) <= MOST_FILES and sum(file.stat().st_size for file in files) <= MOST_BYTES


def limits() -> str:
    return f"{MOST_BYTES / 2**20:g} MB or {MOST_FILES:,} files"


def file_digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()[:16]


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{status.st_size} bytes at {status.st_mtime_ns}"


def _patterns(code: bytes) -> Iterator[str]:
    """A glob for each string that could be a relative path. What the code fills in becomes a star."""
    for text in _strings(ast.parse(code)):
        pattern = _PLACEHOLDER.sub("*", text)
        if re.fullmatch(r"/?\.\w+", pattern):  # a suffix, as in with_suffix(".npy")
            pattern = "*" + pattern.lstrip("/")
        # What follows a folder that the code fills in, as in f"{here}/model.zip" or here + "/model.zip".
        pattern = re.sub(r"^\*?/+", "", pattern)
        if len(pattern) <= _LONGEST_NAME and pattern.isprintable() and any(map(str.isalnum, pattern)):
            yield pattern
            yield pattern + ".*"  # Stable-Baselines3 adds the suffix itself


def _strings(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Constant) and isinstance(node.value, str | bytes):
        yield os.fsdecode(node.value)
    if isinstance(node, ast.JoinedStr):
        yield "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in node.values)
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant)):
            yield from _strings(child)


def _matches(root: Path, pattern: str) -> Iterator[Path]:
    for match in glob.iglob(pattern, root_dir=root):
        if not any(_is_hidden(part) for part in Path(match).parts):
            yield Path(os.path.normpath(root / match))


def _walk(path: Path) -> Iterator[Path]:
    """Folders are yielded too, so that a limit on the entries ends any walk."""
    yield path
    for parent, folders, files in os.walk(path, followlinks=True):
        if "pyvenv.cfg" in files or "conda-meta" in folders:
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from (Path(parent, name) for name in folders + sorted(files) if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return (name.startswith(".") and name != "..") or name == "__pycache__"


def _files_among(paths: Iterable[Path]) -> list[Path]:
    return sorted({path for path in paths if os.path.isfile(path) and os.access(path, os.R_OK)})
