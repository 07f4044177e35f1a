"""A user's policy by name, in a form that workers can load without a shared disk."""

import importlib
import os
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ucsim.errors import InputError
from ucsim.formats.text import read_text
from ucsim.model.case import Case
from ucsim.policies.episode import describe
from ucsim.policies.plugins.adapters import ObjectRecipe
from ucsim.policies.plugins.data_files import DataFiles
from ucsim.policies.plugins.shipment import Shipment
from ucsim.policies.protocol import Policy

_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class NamedRecipe:
    """The recipe for `file.py:Name` or `module:Name`."""

    origin: str
    attribute: str
    folder: str
    source: str | None
    """The text of file.py; None for a module."""
    modules: dict[Path, bytes] = field(default_factory=dict)
    """Its file, and the modules imported from its folder."""
    shipment: Shipment | None = None
    caller: str = _THIS_PROCESS
    """Identifies the process that made the recipe, so that a worker can tell that it is another."""

    @staticmethod
    def parse(name: str, for_cluster: bool = False) -> "NamedRecipe":
        """Load the policy once to check it. Data files are packed only for a cluster; local workers read the disk."""
        origin, _, attribute = name.rpartition(":")
        if origin.endswith(".py"):
            recipe = NamedRecipe(origin, attribute, str(Path(origin).resolve().parent), read_text(Path(origin)))
        else:
            recipe = NamedRecipe(origin, attribute, os.getcwd(), None)
        # A file is run anew, as the model that it loads may have changed since the last call.
        sys.modules.pop(recipe._module_name, None)
        with importable([recipe]):
            recipe._find(recipe.folder)
        modules = _imported_from(Path(recipe.folder))
        if recipe.source is not None:
            modules[Path(origin).resolve()] = recipe.source.encode()
        recipe = replace(recipe, modules=modules)
        return replace(recipe, shipment=Shipment.of(modules, recipe.data_files() if for_cluster else None))

    @property
    def code(self) -> bytes:
        """The source of the policy's file. It is empty if the policy comes from an installed package."""
        file = Path(self.folder, self.origin.replace(".", "/") + ".py")
        return self.modules.get(file, b"") if self.source is None else self.source.encode()

    def data_files(self) -> DataFiles:
        # An installed package has no modules in the folder, and brings its own data.
        return DataFiles.find(self.modules, Path(self.folder)) if self.modules else DataFiles([], [])

    def __call__(self, case: Case) -> Policy:
        if self.caller == _THIS_PROCESS or self.shipment is None:
            with importable([self]):
                return ObjectRecipe(self._find(self.folder))(case)
        folder = str(self.shipment.settle(Path(self.folder)))
        # Ray puts the caller's folder on a worker's path. On another node it may hold older modules, so the
        # shipped copy takes its place.
        sys.path[:] = [folder if entry == self.folder else entry for entry in sys.path]
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            return ObjectRecipe(self._find(folder))(case)
        except Exception as error:
            if folder == self.folder or not self.shipment.shortfall:
                raise
            raise InputError(f"{describe(error)}; {self.shipment.shortfall}") from error

    @property
    def _module_name(self) -> str:
        return f"_ucsim_policy_{abs(hash((self.folder, self.origin, self.source)))}"

    def _find(self, folder: str) -> Any:
        try:
            module = importlib.import_module(self.origin) if self.source is None else self._run(self.source, folder)
        except (Exception, SystemExit) as error:
            raise InputError(f"policy {self.origin}: cannot be loaded: {describe(error)}") from error
        if not hasattr(module, self.attribute):
            raise InputError(f"policy {self.origin}: it defines no {self.attribute!r}")
        return getattr(module, self.attribute)

    def _run(self, source: str, folder: str) -> ModuleType:
        name = self._module_name
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(Path(folder, Path(self.origin).name))
            try:
                exec(compile(source, module.__file__, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@contextmanager
def importable(recipes: Iterable[object]) -> Iterator[None]:
    """Keeps the folders of named policies on `sys.path` meanwhile, as a policy may import at any time."""
    with ExitStack() as stack:
        for recipe in recipes:
            if isinstance(recipe, NamedRecipe) and recipe.folder not in sys.path:
                sys.path.append(recipe.folder)
                stack.callback(_leave_path, recipe.folder)
        yield


def _leave_path(folder: str) -> None:
    sys.path[:] = [entry for entry in sys.path if entry != folder]


def _imported_from(folder: Path) -> dict[Path, bytes]:
    found = {}
    for name, module in list(sys.modules.items()):
        for ending in (".py", "/__init__.py"):
            file = folder / (name.replace(".", "/") + ending)
            is_local = getattr(module, "__dict__", {}).get("__file__") == str(file)
            if is_local and not name.startswith("ucsim") and file.is_file():
                found[file] = file.read_bytes()
    return found
