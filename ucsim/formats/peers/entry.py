"""One record of another tool's file, with checked access to its values."""

import json
from collections.abc import Collection, Mapping
from math import inf, isnan
from typing import Any

import numpy as np

from ucsim.arrays import Floats
from ucsim.errors import InputError

_LARGEST = 1e15


class Entry:
    """A missing key, null and NaN all mean the default. With no default they are an error."""

    def __init__(self, content: Any, place: str, name: str = "", periods: int = 1) -> None:
        self.place, self.name, self.periods = place, name, periods
        if not isinstance(content, Mapping):
            raise self.error(f"expected keys and values, got {_shown(content)}")
        self._content = {key: value for key, value in content.items() if not is_blank(value)}

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def has(self, key: str) -> bool:
        return key in self._content

    def raw(self, key: str, default: Any = ...) -> Any:
        if not self.has(key) and default is ...:
            raise self.error(f"{key} is missing")
        return self._content.get(key, default)

    def text(self, key: str, default: Any = ...) -> str:
        value = self.raw(key, default)
        if not isinstance(value, str | int):
            raise self.error(f"{key} should be a name, got {_shown(value)}")
        return str(value)

    def texts(self, key: str) -> list[str]:
        return [str(value) for value in self.items(key, [])]

    def items(self, key: str, default: Any = ...) -> list[Any]:
        if not isinstance(values := self.raw(key, default), list):
            raise self.error(f"{key} should be a list, got {_shown(values)}")
        return values

    def number(self, key: str, default: Any = ...) -> float:
        """It may be infinite only if its default is."""
        return (
            self.as_number(key, self.raw(key), default in (inf, -inf)) if self.has(key) or default is ... else default
        )

    def as_number(self, key: str, value: Any, may_be_infinite: bool = False) -> float:
        if isinstance(value, int | float) and (abs(value) <= _LARGEST or (may_be_infinite and abs(value) > _LARGEST)):
            return float(value) if abs(value) <= _LARGEST else inf if value > 0 else -inf
        raise self.error(f"{key} should be a number, got {_shown(value)}")

    def series(self, key: str, default: Any = ...) -> Floats:
        """By period, from a number or a series. Only one whose default is NaN, for "not set", may have gaps."""
        value = self.raw(key, default)
        gaps = [is_blank(each) for each in self.by_period(key, value) or ()]
        if any(gaps) and not all(gaps) and default is not np.nan:
            raise self.error(f"{key} has no number in period {gaps.index(True)}, though it has in others")
        return self.as_series(key, value, default)

    def as_series(self, key: str, value: Any, default: Any = ...) -> Floats:
        def number(each: Any) -> float:
            if is_blank(each) and default is not ...:
                return float(default)
            return self.as_number(key, each, default in (inf, -inf))

        values = self.by_period(key, value)
        return np.full(self.periods, number(value)) if values is None else np.array([number(each) for each in values])

    def by_period(self, key: str, value: Any) -> list[Any] | None:
        """The values of a list, or of one of Egret's time series. None for anything else."""
        if isinstance(value, Mapping) and value.get("data_type") == "time_series":
            value = Entry(value, f"{self.place}: {key}").items("values")
        if isinstance(value, list) and len(value) != self.periods:
            raise self.error(f"{key} has {len(value)} values, but there are {self.periods} periods")
        return value if isinstance(value, list) else None

    def is_set(self, key: str) -> bool:
        """Whether it is ever anything but 0 or false."""
        return bool(self.as_series(key, self.raw(key, 0), 0).any())

    def differs_from(self, key: str, default: float | None) -> bool:
        """Whether it ever holds anything else."""
        value = self.raw(key, None)
        return any(not is_blank(each) and each != default for each in self.by_period(key, value) or [value])

    def entry(self, key: str) -> "Entry":
        return Entry(self.raw(key), f"{self.place}: {key}", key, self.periods)

    def entries(self, key: str, kind: str) -> list["Entry"]:
        """The records of a section, each called a `kind` in messages."""
        section = Entry(self.raw(key, {}), f"{self.place}: {key}")
        return [
            Entry(content, f"{self.place}: {kind} {name!r}", name, self.periods)
            for name, content in section._content.items()
        ]

    def key_names(self) -> list[str]:
        return list(self._content)

    def other_keys(self, known: Collection[str]) -> list[str]:
        """Those that are not among these, and that hold something."""
        return [key for key, value in self._content.items() if key not in known and value not in (0, "", [], {})]


def key_list(words: str) -> list[str]:
    return words.split()


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and isnan(value))


def _shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)[:60]
