"""Old paths of modules and classes, kept importable so that stored pickles and environment specs still open.

A pickle names each of its classes by module and name. When one of those moves, add a line to `MOVED`:

    "ucsim.old": "ucsim.new"                the module is gone, and its names are in another
    "ucsim.old:Name": "ucsim.new:Other"     one name has moved or changed, whether or not its module remains
    "ucsim.old:Name": DISCARDED             the class is gone, and whatever held it rebuilds it on unpickling

A line for a name wins over the line for its module. A new path may itself move later, so lines are only ever added.
Nothing is imported until an old path is asked for. The project's code always uses the new paths.
"""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

DISCARDED = "ucsim.compatibility:Discarded"

MOVED: dict[str, str] = {
    "ucsim.model.errors": "ucsim.errors",
    "ucsim.agents.storage_mdp": "ucsim.agents.mdp.plants.storage_mdp",
    "ucsim.policies.dadp.tables": "ucsim.policies.dadp.values.value_tables",
    "ucsim.sim.plants": "ucsim.sim.physics.plant_dynamics",
    "ucsim.policies.dadp.values:Prices": "ucsim.policies.dadp.prices:Prices",
    "ucsim.sim.physics:FleetState": "ucsim.sim.physics.fleet_state:FleetState",
    "ucsim.sim.physics:Commitment": "ucsim.sim.physics.fleet_state:Commitment",
    "ucsim.model.unit:RenewableUnit": "ucsim.model.renewable:RenewableUnit",
    "ucsim.model.demand:ImbalanceTier": "ucsim.model.tiers:ImbalanceTier",
    "ucsim.policies.dadp.training:Training": "ucsim.policies.dadp.trained:Training",
    "ucsim.scenarios.conditions:HourAhead": "ucsim.scenarios.conditions:Outcomes",
    "ucsim.sim.batch": "ucsim.sim.envs.batch",
    "ucsim.sim.features": "ucsim.sim.envs.features",
    "ucsim.sim.grid": "ucsim.sim.physics.grid",
    "ucsim.sim.plant_dynamics": "ucsim.sim.physics.plant_dynamics",
    "ucsim.sim.real_env": "ucsim.sim.envs.real_env",
    "ucsim.sim.real_features": "ucsim.sim.envs.real_features",
    "ucsim.sim.rendering": "ucsim.sim.envs.rendering",
    "ucsim.sim.vector_env": "ucsim.sim.envs.vector_env",
    "ucsim.sim.envs:CommitmentEnv": "ucsim.sim.envs.single_envs:CommitmentEnv",
    "ucsim.sim.envs:DispatchEnv": "ucsim.sim.envs.single_envs:DispatchEnv",
    "ucsim.policies.dadp.pricing": "ucsim.policies.dadp.dual.pricer",
    "ucsim.policies.dadp.values:ValueFunction": "ucsim.policies.dadp.values.value_function:ValueFunction",
    "ucsim.harness.plan_result": "ucsim.harness.plans.plan_result",
    "ucsim.harness.stabilising": "ucsim.harness.plans.stabilising",
    "ucsim.harness.two_stage_options": "ucsim.harness.plans.two_stage_options",
}


class Discarded:
    """Takes the place of a pickled object whose class is gone. It keeps the object's attributes and does nothing."""

    def __init__(self, *_: Any) -> None:
        """A named tuple is pickled with its fields as arguments."""


def keep_importable(moved: Mapping[str, str]) -> None:
    """Make the table's old paths work in modules that are imported from now on."""
    sys.meta_path.insert(0, _OldPathFinder(moved))


class _OldPathFinder:
    """An import hook for the modules that the table names, and for the packages above them."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self._moved = moved
        self._modules = {old.partition(":")[0] for old in moved}
        self._packages = {name.rsplit(".", up)[0] for name in self._modules for up in range(1, name.count(".") + 1)}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in self._modules and name not in self._packages:
            return None
        spec = self._spec_on_disk(name, path)
        if spec is None:
            loader: Any = _OldPathLoader(self._moved, None)
            return ModuleSpec(name, loader, is_package=name in self._packages)
        if name in self._modules:
            loader = _OldPathLoader(self._moved, spec.loader)
            spec.loader = loader
        return spec

    def _spec_on_disk(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        for finder in sys.meta_path:
            spec = None if isinstance(finder, _OldPathFinder) else finder.find_spec(name, path)
            # A folder that a move left behind, holding only bytecode, has no origin.
            if spec and spec.origin:
                return spec
        return None


class _OldPathLoader:
    """Gives a module a `__getattr__` for its old names. With no `source_loader`, that is all that the module holds."""

    def __init__(self, moved: Mapping[str, str], source_loader: Any) -> None:
        self._moved, self._source_loader = moved, source_loader

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's plain module will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(self._find, module.__name__)
        if self._source_loader and module.__spec__:
            # Tracebacks and `importlib.resources` read files through the module's loader.
            module.__loader__ = module.__spec__.loader = self._source_loader
            self._source_loader.exec_module(module)

    def _find(self, module: str, name: str) -> Any:
        if new_path := self._moved.get(f"{module}:{name}"):
            new_module, _, new_name = new_path.partition(":")
            return getattr(import_module(new_module), new_name)
        if self._source_loader is None and module in self._moved and not name.startswith("__"):
            return getattr(import_module(self._moved[module]), name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
