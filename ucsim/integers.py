"""Seeds and counts from a caller, who may hold them as NumPy integers."""

import operator
from typing import Any

from ucsim.errors import InputError


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """The value as a plain int, since JSON and Gymnasium refuse NumPy's integers, and the small ones overflow."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, got {value!r}") from None
    if number < least:
        raise InputError(f"{name} must be {least} or more, got {number}")
    return number


def optional_whole_number(name: str, value: Any, least: int = 0) -> int | None:
    return None if value is None else whole_number(name, value, least)
