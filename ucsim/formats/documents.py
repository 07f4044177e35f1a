"""JSON text to validated records, with one message that names the file, unit, field and value."""

import json
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ucsim.model.errors import InputError

_Model = TypeVar("_Model", bound=BaseModel)
_OWNERS = {
    "thermal_generators": "unit",
    "units": "unit",
    "hydro_valleys": "valley",
    "valleys": "valley",
    "storage": "storage",
    "renewable_generators": "renewable",
    "renewables": "renewable",
}
_LONGEST_VALUE = 60


def parse_documents(text: str, source: str) -> list[Any]:
    """Every JSON value in the text: one for a JSON file, one a line for JSON Lines."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(key for key in content if keys.count(key) > 1)
            raise InputError(f"{source}: the key {repeated!r} appears twice in one object")
        return content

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
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply") from None
    return documents


def to_record(model: type[_Model], document: Any, source: str) -> _Model:
    if not isinstance(document, dict):
        raise InputError(f"{source}: expected a JSON object, got {_shown(document)}")
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also makes a field go missing; the misspelling is the cause.
    first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    if first["type"] == "extra_forbidden":
        close = get_close_matches(str(first["loc"][-1]).strip().lower(), _known_keys(model), n=1)
        problem = "unknown key" + (f"; did you mean {close[0]!r}?" if close else "")
    elif first["type"] == "missing":
        problem = "missing"
    elif first["type"] == "value_error":
        problem = first["msg"].removeprefix("Value error, ")
    else:
        wanted = first["msg"].replace("Input ", "").replace("valid tuple", "list").replace("Tuple ", "")
        problem = f"{wanted}, got {_shown(first['input'])}"
    raise InputError(": ".join([source, *_place(first["loc"]), problem]))


def _place(location: tuple[int | str, ...]) -> list[str]:
    parts = []
    if len(location) >= 2 and location[0] in _OWNERS:
        parts.append(f"{_OWNERS[str(location[0])]} {location[1]!r}")
        location = location[2:]
    # Keys in angle brackets are the tags of a union, not part of the file.
    path = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in location if not str(k).startswith("<"))
    return [*parts, path.lstrip(".")] if path else parts


def _known_keys(model: type[BaseModel]) -> list[str]:
    schema = model.model_json_schema()
    return [key for part in (schema, *schema.get("$defs", {}).values()) for key in part.get("properties", ())]


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."
