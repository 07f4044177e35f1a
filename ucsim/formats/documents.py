"""JSON text to validated records, with one message that names the file, unit, field and value."""

import json
import re
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ucsim.errors import InputError, did_you_mean
from ucsim.formats.text import read_text
from ucsim.model.limits import MOST_NESTING

_Model = TypeVar("_Model", bound=BaseModel)
_ENTRY_KINDS = {
    "thermal_generators": "unit",
    "units": "unit",
    "hydro_valleys": "valley",
    "valleys": "valley",
    "storage": "storage",
    "renewable_generators": "renewable",
    "renewables": "renewable",
    "markets": "market",
}
_LONGEST_VALUE = 60


def read_record(model: type[_Model], path: Path, newest: int, **defaults: Any) -> _Model:
    """A file that holds one JSON object, whose format_version is at most `newest`."""
    return versioned_record(model, only_document(read_text(path), path), path, newest, **defaults)


def only_document(text: str, path: Path) -> Any:
    document, *others = parse_documents(text, str(path))
    if others:
        raise InputError(f"{path}: expected one JSON object, but the file has {1 + len(others)} values")
    return document


def versioned_record(model: type[_Model], document: Any, path: Path, newest: int, **defaults: Any) -> _Model:
    if isinstance(document, dict):
        version = document.get("format_version")
        if isinstance(version, int) and version > newest:
            raise InputError(f"{path}: format_version is {version}; upgrade ucsim, which reads {newest}")
        document = defaults | document
    return to_record(model, document, str(path))


def parse_documents(text: str, source: str) -> list[Any]:
    """Every JSON value in the text: one for a JSON file, one a line for JSON Lines."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(key for key in content if keys.count(key) > 1)
            raise InputError(f"{source}: the key {repeated!r} appears twice in one object")
        return content

    if _nesting(text) > MOST_NESTING:
        raise InputError(f"{source}: the JSON is nested too deeply: the limit is {MOST_NESTING} levels")
    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    documents, position = [], 0
    try:
        while position < len(text):
            if text[position].isspace():
                position += 1
                continue
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{source}: not valid JSON at {place}: {error.msg}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{source}: a number has thousands of digits") from None
    return documents


def _nesting(text: str) -> int:
    """The greatest depth of brackets, not counting those inside strings."""
    brackets = re.sub(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[^"\[\]{}]++', "", text)
    return max(accumulate(1 if mark in "[{" else -1 for mark in brackets), default=0)


def to_record(model: type[_Model], document: Any, source: str) -> _Model:
    """Validate a parsed JSON object. Of several faults, only one is reported."""
    if not isinstance(document, dict):
        raise InputError(f"{source}: expected a JSON object, got {_abbreviated(document)}")
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also makes a field go missing; the misspelling is the cause.
    first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    if first["type"] == "extra_forbidden":
        *record, key = first["loc"]
        problem = "unknown key" + did_you_mean(str(key).strip().lower(), _keys_at(model, record))
    elif first["type"] == "missing":
        problem = "missing"
    elif first["type"] == "value_error":
        problem = first["msg"].removeprefix("Value error, ")
    else:
        wanted = first["msg"].replace("Input ", "").replace("valid tuple", "list").replace("Tuple ", "")
        problem = f"{wanted}, got {_abbreviated(first['input'])}"
    raise InputError(": ".join([source, *_describe_location(first["loc"]), problem]))


def _describe_location(location: tuple[int | str, ...]) -> list[str]:
    """Pydantic's error location as parts of a message, such as ["unit 'G1'", "startup[0].cost"]."""
    parts = []
    if len(location) >= 2 and location[0] in _ENTRY_KINDS:
        parts.append(f"{_ENTRY_KINDS[str(location[0])]} {location[1]!r}")
        location = location[2:]
    # Keys in angle brackets are the tags of a union, not part of the file.
    path = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in location if not str(k).startswith("<"))
    return [*parts, path.lstrip(".")] if path else parts


def _keys_at(model: type[BaseModel], location: list[int | str]) -> list[str]:
    """The keys that the model allows at this place in a document, to suggest one for a misspelt key."""
    schema = model.model_json_schema()

    def choices(part: Any) -> list[dict[str, Any]]:
        if not isinstance(part, dict):
            return []
        if "$ref" in part:
            return choices(schema["$defs"][part["$ref"].rpartition("/")[2]])
        members = part.get("anyOf") or part.get("oneOf")
        return [choice for member in members for choice in choices(member)] if members else [part]

    parts = choices(schema)
    for step in location:
        inner = [choice for part in parts for choice in choices(_entry(part, step))]
        # A step that matches no key or index is pydantic's name for a member of a union.
        parts = inner or [part for part in parts if part.get("title") == step] or parts
    return [key for part in parts for key in part.get("properties", ())]


def _entry(schema: dict[str, Any], step: int | str) -> Any:
    if isinstance(step, str):
        return schema.get("properties", {}).get(step, schema.get("additionalProperties"))
    fixed = schema.get("prefixItems", ())
    return fixed[step] if step < len(fixed) else schema.get("items")


def _abbreviated(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."
