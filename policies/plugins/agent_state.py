"""A recurrent agent's state as JSON text, so that it can pass between workers and wait in a run folder."""

import json
from typing import Any

import numpy as np

from ucsim.policies.episode import PolicyError


def state_as_text(state: Any) -> str:
    return json.dumps(_tagged(state))


def state_of_text(text: str) -> Any:
    return _untagged(json.loads(text))


def _tagged(part: Any) -> list[Any]:
    if isinstance(part, np.ndarray | np.generic) and part.dtype.kind in "biuf":
        kind = "array" if isinstance(part, np.ndarray) else "scalar"
        return [kind, [part.dtype.name, part.shape, part.ravel().tolist()]]
    if part is None or isinstance(part, int | float | str):
        return ["plain", part]
    if type(part) in (tuple, list):
        return [type(part).__name__, [_tagged(each) for each in part]]
    if type(part) is dict:
        return ["dict", [_tagged(pair) for pair in part.items()]]
    raise PolicyError(
        f"its state holds a {type(part).__name__}, which cannot be carried over midnight; "
        "use NumPy arrays, numbers and text, in tuples, lists or dicts"
    )


def _untagged(tagged: list[Any]) -> Any:
    kind, content = tagged
    if kind == "plain":
        return content
    if kind in ("array", "scalar"):
        dtype, shape, values = content
        array = np.array(values, dtype).reshape(shape)
        return array if kind == "array" else array[()]
    return {"tuple": tuple, "list": list, "dict": dict}[kind](map(_untagged, content))
