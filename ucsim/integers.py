"""Seeds and counts from a caller, who may hold them as NumPy integers."""

import operator
from typing import Any

from ucsim.errors import InputError


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """As a plain int. JSON and Gymnasium take no other kind, and NumPy's small kinds overflow."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, got {value!r}") from None
    if number < least:
        raise InputError(f"{name} must be {least} or more, got {number}")
    return number


def optional_whole_number(name: str, value: Any, least: int = 0) -> int | None:
    return None if value is None else whole_number(name, value, least)
