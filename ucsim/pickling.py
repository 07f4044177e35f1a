"""Public objects pickle as plain data under a fixed name, so that moving a class or a module breaks no pickle.

A class of ours inside one becomes a dict of its fields, wherever an annotation says what to rebuild. The environments'
specs name their classes through this module too.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from importlib import import_module
from inspect import get_annotations
from types import SimpleNamespace, UnionType
from typing import Any, SupportsIndex, Union, get_args, get_origin, get_type_hints

from ucsim.errors import InputError

FORMAT_VERSION = 3  # versions 1 and 2 name classes by their paths, which `compatibility` keeps importable

HOMES = {
    "Backtest": "ucsim.harness.backtesting.result",
    "Case": "ucsim.model.case",
    "CommitmentEnv": "ucsim.sim.envs.single_envs",
    "CommitmentVectorEnv": "ucsim.sim.envs.vector_env",
    "DispatchEnv": "ucsim.sim.envs.single_envs",
    "Evaluation": "ucsim.harness.evaluation_result",
    "Observation": "ucsim.sim.simulator",
    "Plan": "ucsim.harness.plans.plan_result",
    "RealDaysEnv": "ucsim.sim.envs.real_env",
    "RealDaysVectorEnv": "ucsim.sim.envs.real_vector_env",
    "ShapedReward": "ucsim.policies.dadp.shaping",
    "Stabilisation": "ucsim.harness.plans.stabilising",
    "Training": "ucsim.policies.dadp.trained",
    "TwoStage": "ucsim.harness.plans.two_stage_options",
}
"""A name never changes, though its home may."""


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(HOMES[name]), name)


class PickledAsData:
    """A subclass of the user's pickles in Python's own way."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        kind = type(self)
        if HOMES.get(kind.__name__) != kind.__module__:
            return super().__reduce_ex__(protocol)
        return restored, (kind.__name__, FORMAT_VERSION, self.as_data())

    def as_data(self) -> Any:
        return _as_data(type(self), self)

    @classmethod
    def of_data(cls, data: dict[str, Any]) -> Any:
        return _rebuilt(cls, data)


def restored(name: str, version: int, data: dict[str, Any]) -> Any:
    """Stored pickles call this."""
    if version > FORMAT_VERSION:
        raise InputError(f"this {name} was pickled in version {version}; upgrade ucsim, which reads {FORMAT_VERSION}")
    return __getattr__(name).of_data(data)


def _as_data(kind: Any, value: Any) -> Any:
    if type(value) is not kind:
        return value
    if isinstance(value, Enum):
        return value.value
    if hasattr(kind, "model_construct"):
        parts = {name: part for name, part in value if name in value.model_fields_set}
    elif is_dataclass(kind):
        parts = {field.name: getattr(value, field.name) for field in fields(kind) if field.init}
    else:
        parts = value._asdict() if hasattr(value, "_asdict") else value.__getstate__()
    return _each_part(kind, parts, _as_data)


def _rebuilt(kind: Any, data: Any) -> Any:
    """A record is not checked again. A day of a backtest may begin in a state that no file could give."""
    if not isinstance(data, dict):
        return kind(data) if issubclass(kind, Enum) else data
    parts = _each_part(kind, data, _rebuilt)
    if hasattr(kind, "model_construct") or is_dataclass(kind) or issubclass(kind, tuple):
        return getattr(kind, "model_construct", kind)(**parts)
    value = kind.__new__(kind)
    getattr(value, "__setstate__", vars(value).update)(parts)
    return value


def _each_part(kind: type, parts: dict[str, Any], convert: Callable[[Any, Any], Any]) -> dict[str, Any]:
    hints = _hints(kind)
    return parts | {name: _converted(parts[name], hints[name], convert) for name in hints.keys() & parts.keys()}


def _converted(value: Any, hint: Any, convert: Callable[[Any, Any], Any]) -> Any:
    if value is None or not get_args(hint):
        return None if value is None else convert(hint, value)
    inner = next(filter(_holds_ours, get_args(hint)))
    if get_origin(hint) in (Union, UnionType):
        return _converted(value, inner, convert)
    if isinstance(value, dict):
        return {key: _converted(part, inner, convert) for key, part in value.items()}
    return type(value)(_converted(part, inner, convert) for part in value)


@cache
def _hints(kind: type) -> dict[str, Any]:
    """Of the attributes that hold classes of ours which do not pickle themselves."""
    hints: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("ucsim."):  # a library's annotations may name what it never imports
            declared = SimpleNamespace(__annotations__=get_annotations(base))
            hints |= get_type_hints(declared, vars(import_module(base.__module__)))
    return {name: hint for name, hint in hints.items() if _holds_ours(hint)}


@cache
def _holds_ours(hint: Any) -> bool:
    if get_args(hint):
        return any(not isinstance(part, list) and _holds_ours(part) for part in get_args(hint))
    return isinstance(hint, type) and hint.__module__.startswith("ucsim.") and not issubclass(hint, PickledAsData)
