"""A run folder: a run's settings, and its work stored as it is done, so that the same command can resume it."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from ucsim.arrays import Floats
from ucsim.errors import InputError
from ucsim.formats.case_file import case_json, read_case
from ucsim.formats.documents import parse_documents
from ucsim.formats.text import atomic_write, read_text, write_text
from ucsim.harness.journal import Journal, Row
from ucsim.harness.policy_data import PolicyData, check_unchanged
from ucsim.model.case import Case
from ucsim.model.parts import case_without, how_to_drop, parts_of
from ucsim.policies.effort import DEFAULT_EFFORT

FORMAT = "ucsim-run"
FORMAT_VERSION = 2
"""Version 2 numbers the rows of journals, and says which day the prices of a backtest follow."""
_Work = TypeVar("_Work")
_ADDED_SETTINGS = {"effort": DEFAULT_EFFORT.level}  # a run that was begun without one of these goes on at this value


@contextmanager
def run_folder(
    path: Path | None, case: Case, settings: dict[str, Any], policy_data: PolicyData | None = None
) -> Iterator["RunFolder"]:
    """Claim the folder for a run with these settings, and keep other runs out meanwhile."""
    if path is None:
        yield RunFolder(None)
        return
    if path.is_file() or (_contents(path) and not (path / "run.json").exists()):
        raise InputError(f"{path}: exists and is not a run folder; choose an empty or new folder")
    with ExitStack() as stack:
        lock_folder(path, stack)
        earlier = _earlier_header(path, case, json.loads(json.dumps(settings))) if _contents(path) else {}
        for unfinished in path.glob(".*.partial"):
            unfinished.unlink()
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "settings": earlier.get("settings", settings)}
        if policy_data:
            # Files are compared with the record of the first run. A folder that has no record gets one now.
            header["policy_data"] = first = earlier.get("policy_data", policy_data)
            check_unchanged(path, first, policy_data)
        for name, text in (("run.json", json.dumps(header, indent=1)), ("case.json", case_json(case))):
            write_text(path / name, text)
        yield RunFolder(path)


def lock_folder(path: Path, stack: ExitStack) -> None:
    try:
        stack.enter_context(FileLock(path / ".lock", blocking=False))
    except Timeout:
        raise InputError(f"{path}: another run is writing to this folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def holds_run_on_one_bus(path: Path, case: Case) -> bool:
    """Whether the folder has work on this case from a release that simulated every network as one bus.

    Such a run's settings do not say which parts were left out.
    """
    if case.network is None or not (path / "run.json").is_file() or not _has_work(path):
        return False
    settings = _header(path)["settings"]
    one_bus = case_without(case, ["network"])
    return "without" not in settings and settings.get("case_fingerprint") == one_bus.fingerprint()


def stored_settings(path: Path) -> dict[str, Any]:
    settings: dict[str, Any] = _header(path)["settings"]
    return settings


def library_versions() -> dict[str, str]:
    return {library: version(library) for library in ("ucsim", "numpy", "numba", "highspy", "daqp")}


class RunFolder:
    """Where a run stores its work. If the path is None, nothing is stored."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    @property
    def training_file(self) -> Path | None:
        return self._path / "dadp.npz" if self._path else None

    def store(self, name: str, document: Any) -> None:
        if self._path:
            write_text(self._path / name, json.dumps(document))

    def store_array(self, name: str, array: Floats) -> None:
        if self._path:
            with atomic_write(self._path / f"{name}.npy") as file:
                np.save(file, array)

    def array(self, name: str) -> Floats:
        assert self._path is not None
        file = self._path / f"{name}.npy"
        try:
            return np.asarray(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError):
            raise InputError(f"{file}: missing or damaged; run the same command again, which rewrites it") from None

    def journal(self, name: str, step: str, read: Callable[[Row], _Work]) -> Journal[_Work]:
        """The arguments after the name are those of `Journal`."""
        readable = "".join(letter if letter.isalnum() else "-" for letter in name)[-40:]
        file = f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.jsonl"
        return Journal(self._path / "journal" / file if self._path else None, step, read)


class BuiltInResults(RunFolder):
    """For a cache. It stores nothing of users' policies, whose models may change between runs."""

    def __init__(self, path: Path, users_journals: Collection[str]) -> None:
        super().__init__(path)
        self._users_journals = set(users_journals)

    @property
    def training_file(self) -> None:
        """The cache keeps trainings by themselves."""

    def journal(self, name: str, step: str, read: Callable[[Row], _Work]) -> Journal[_Work]:
        return Journal(None, step, read) if name in self._users_journals else super().journal(name, step, read)


def _contents(path: Path) -> set[str]:
    return {file.name for file in path.glob("*") if not file.name.startswith(".")}


def _has_work(path: Path) -> bool:
    return not _contents(path) <= {"run.json", "case.json"}


def _header(path: Path) -> dict[str, Any]:
    header = parse_documents(read_text(path / "run.json"), str(path / "run.json"))[0]
    if not isinstance(header, dict) or header.get("format") != FORMAT or not isinstance(header.get("settings"), dict):
        raise InputError(f"{path}: run.json is not that of a ucsim run; choose another folder")
    if (found := header.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path}: format_version is {found}; upgrade ucsim, which reads {FORMAT_VERSION}")
    return header


def _earlier_header(path: Path, case: Case, settings: dict[str, Any]) -> dict[str, Any]:
    """The run.json of the run to resume, or {} if it stored no work. Raises if its settings differ."""
    header = _header(path)
    if not _has_work(path):
        return {}
    if header["settings"].get("command") == settings["command"] and (
        header["settings"].get("case_fingerprint") != settings.get("case_fingerprint")
    ):
        _refuse_other_parts(path, case, settings.get("without", []))
    # The fingerprint covers the parts that are there, whichever were named to be left out.
    for key, value in settings.items():
        if key != "without" and (stored := header["settings"].get(key, _ADDED_SETTINGS.get(key))) != value:
            raise InputError(
                f"{path}: holds a run with other settings ({key} was {stored}, now {value}); choose another folder"
            )
    return header


def _refuse_other_parts(path: Path, case: Case, left_out: list[str]) -> None:
    """Say so if the stored run's case and this one differ in their parts, and how to ask for the stored run's."""
    try:
        stored = read_case(path / "case.json")
    except InputError:
        return  # the settings still differ, and that is reported
    if list(stored.thermal_generators) != list(case.thermal_generators):
        return
    then, now = parts_of(stored), parts_of(case)
    if kept := sorted(then.intersection(left_out)):
        raise InputError(f"{path}: holds a run with {', '.join(kept)}; choose another folder for one without")
    if dropped := sorted(now - then):
        advice = how_to_drop(sorted([*dropped, *left_out]))
        raise InputError(
            f"{path}: holds a run without {', '.join(dropped)}; to go on with it, {advice}, or choose another folder"
        )
