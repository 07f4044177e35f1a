"""What each attribute of another tool's records is to us: read, without effect on the optimum, or refused."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ucsim.formats.peers.entry import Entry

UNKNOWN = "unknown-attributes"
"""The part under which an attribute of no class is refused."""

LABEL, RESULT = "it is a label", "it is a result"
OF_AC_FLOW = "only an AC power flow uses it"


class Refused(NamedTuple):
    part: str
    """Its name for --without."""
    default: float | None = 0.0
    """The value at which it does nothing. None if any value does something."""


class Attributes(NamedTuple):
    """Those of one kind of record."""

    read: Sequence[str]
    without_effect: Mapping[str, Sequence[str]] = {}
    """By the reason."""
    refused: Mapping[str, Refused] = {}

    @property
    def idle(self) -> set[str]:
        return {key for keys in self.without_effect.values() for key in keys}

    @property
    def known(self) -> set[str]:
        return {*self.read, *self.idle, *self.refused}

    def refused_parts(self, entry: Entry) -> Iterator[str]:
        for key, (part, default) in self.refused.items():
            if entry.differs_from(key, default):
                yield part
