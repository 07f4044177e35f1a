"""A user's policy by name, in a form that workers can load without a shared disk."""

import importlib
import os
import sys
import tempfile
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ucsim.formats.text import read_text
from ucsim.model.case import Case
from ucsim.model.errors import InputError
from ucsim.policies.episode import describe
from ucsim.policies.plugins import Given
from ucsim.policies.protocol import Policy


@dataclass(frozen=True)
class Named:
    """The recipe for `file.py:Name` or `module:Name`."""

    origin: str
    attribute: str
    folder: str
    source: str | None
    """The text of a file."""
    neighbours: dict[str, bytes] = field(default_factory=dict)
    """The modules imported from the folder, by relative path."""

    @staticmethod
    def parse(name: str) -> "Named":
        origin, _, attribute = name.rpartition(":")
        if origin.endswith(".py"):
            named = Named(origin, attribute, str(Path(origin).resolve().parent), read_text(Path(origin)))
        else:
            named = Named(origin, attribute, os.getcwd(), None)
        named._find()
        return replace(named, neighbours=_imported_from(Path(named.folder)))

    @property
    def code(self) -> bytes:
        """Of its own file, unless that is part of an installed package."""
        own = self.origin.replace(".", "/") + ".py"
        return self.neighbours.get(own, b"") if self.source is None else self.source.encode()

    def __call__(self, case: Case) -> Policy:
        return Given(self._find())(case)

    def _find(self) -> Any:
        is_here = all(Path(self.folder, name).is_file() for name in self.neighbours)
        folder = self.folder if is_here else _unpacked(tuple(self.neighbours.items())).name
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            module = importlib.import_module(self.origin) if self.source is None else self._executed(self.source)
        except (Exception, SystemExit) as error:
            raise InputError(f"policy {self.origin}: cannot be loaded: {describe(error)}") from error
        if not hasattr(module, self.attribute):
            raise InputError(f"policy {self.origin}: it defines no {self.attribute!r}")
        return getattr(module, self.attribute)

    def _executed(self, source: str) -> ModuleType:
        name = f"_ucsim_policy_{abs(hash((self.folder, self.origin, source)))}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(Path(self.folder, Path(self.origin).name))
            try:
                exec(compile(source, module.__file__, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _imported_from(folder: Path) -> dict[str, bytes]:
    found = {}
    for name, module in list(sys.modules.items()):
        for ending in (".py", "/__init__.py"):
            relative = name.replace(".", "/") + ending
            is_local = getattr(module, "__dict__", {}).get("__file__") == str(folder / relative)
            if is_local and not name.startswith("ucsim") and (folder / relative).is_file():
                found[relative] = (folder / relative).read_bytes()
    return found


@cache
def _unpacked(files: tuple[tuple[str, bytes], ...]) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="ucsim-policy-")
    for name, content in files:
        Path(folder.name, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder.name, name).write_bytes(content)
    return folder
