"""A study's variants as a user writes them: a TOML table of edits for each."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ucsim.errors import InputError, did_you_mean
from ucsim.formats.text import read_text

FORMAT_VERSION = 1
VERBS = ("retire", "add", "resize", "change", "scale", "price", "forecast_error")
"""In the order in which they are applied."""
_SERIES = "series"  # a list under this key is a value, and no sweep


class Edit(NamedTuple):
    verb: str
    name: str | None
    value: Any = None

    def __str__(self) -> str:
        """Much as it is written."""
        if self.verb == "retire":
            return f"retire {self.name}"
        return f"{self.verb}{'' if self.name is None else ' ' + self.name}: {_written(self.value)}"


class Sweep(NamedTuple):
    name: str
    key: str
    value: float


class Variant(NamedTuple):
    name: str
    edits: list[Edit]
    sweep: Sweep | None = None


def read_variants(given: Path | Mapping[str, Any]) -> list[Variant]:
    place = "variants" if isinstance(given, Mapping) else str(given)
    try:
        tables = dict(given) if isinstance(given, Mapping) else tomllib.loads(read_text(given))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{place}: not valid TOML: {error}. A name with a space or an accent needs quotes") from None
    if (version := tables.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"{place}: format_version is {version}; upgrade ucsim, which reads {FORMAT_VERSION}")
    variants = []
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(f"{place}: {name!r} is in no variant; begin each with its name, as in [no-coal]")
        variants += _swept(str(name), table, f"{place}, variant {name!r}")
    return variants


def _swept(name: str, table: Mapping[str, Any], place: str) -> list[Variant]:
    """Several lists step together, and the first names the steps."""
    if not (lists := dict(_lists_in(table, ()))):
        return [Variant(name, list(_edits(_at_step(table, 0), place)))]
    if len({len(values) for values in lists.values()}) > 1:
        raise InputError(f"{place}: its lists step together, so they need one length: {', '.join(lists)}")
    key, values = next(iter(lists.items()))
    return [
        Variant(f"{name} {value:g}", list(_edits(_at_step(table, step), place)), Sweep(name, key, value))
        for step, value in enumerate(values)
    ]


def _is_sweep(node: Any) -> bool:
    return isinstance(node, list | tuple) and bool(node) and all(isinstance(each, int | float) for each in node)


def _lists_in(node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, list[float]]]:
    if _is_sweep(node):
        yield ".".join(path), list(node)
    elif isinstance(node, Mapping) and list(node) != [_SERIES]:
        for key, part in node.items():
            yield from _lists_in(part, (*path, str(key)))


def _at_step(node: Any, step: int) -> Any:
    if isinstance(node, Mapping):
        return node[_SERIES] if list(node) == [_SERIES] else {key: _at_step(part, step) for key, part in node.items()}
    return node[step] if _is_sweep(node) else node


def _edits(table: dict[str, Any], place: str) -> Iterator[Edit]:
    for verb in table.keys() - VERBS:
        raise InputError(
            f"{place}: there is no edit {verb!r}{did_you_mean(str(verb), VERBS, 'use ' + ', '.join(VERBS))}"
        )
    for verb in (verb for verb in VERBS if verb in table):
        given = table[verb]
        if verb == "retire":
            yield from (Edit(verb, str(name)) for name in (given if isinstance(given, list | tuple) else [given]))
        elif isinstance(given, dict):
            yield from (Edit(verb, str(name), value) for name, value in given.items())
        elif verb == "forecast_error":
            yield Edit(verb, None, given)
        else:
            raise InputError(f"{place}: {verb} needs a name, as in {verb}.NAME = ...")


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} = {'{' + _written(part) + '}' if isinstance(part, dict) else _written(part)}"
            for key, part in value.items()
        )
    return json.dumps(value, ensure_ascii=False, default=str)
