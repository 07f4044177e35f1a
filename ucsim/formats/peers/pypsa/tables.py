"""A PyPSA network as plain tables, whichever kind of file it came in. PyPSA itself is not needed."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ucsim.errors import InputError
from ucsim.formats.peers.entry import is_blank
from ucsim.formats.peers.pypsa.attributes import COMPONENTS

NOT_DETERMINISTIC = "it has scenarios or several investment periods; export one scenario and one period"
_MAY_BE_BLANK = re.compile(r"ramp_limit_.*|.*_set")


@dataclass
class PypsaTables:
    """A series takes the place of the plain value of the same name."""

    snapshots: dict[str, list[Any]] = field(default_factory=dict)
    """By column: the weightings, and whatever labels the snapshots."""
    periods: int = 1
    components: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    """By [list, such as "generators"; name; attribute]."""
    piecewise: list[str] = field(default_factory=list)
    """The tables of piecewise curves."""
    network: dict[str, Any] = field(default_factory=dict)
    """The attributes of the whole."""
    investment_period: dict[str, Any] = field(default_factory=dict)
    """Its year as `period`, and its weighting as `objective`. Empty if there is none."""
    strangers: list[str] = field(default_factory=list)
    """The names of tables that are not PyPSA's."""
    remarks: list[str] = field(default_factory=list)
    """The headings of columns of text in tables of series."""

    @property
    def version(self) -> tuple[int, ...]:
        """Of the PyPSA that wrote it, to the minor number. Empty if it does not say."""
        return tuple(map(int, re.findall(r"\d{1,9}", str(self.network.get("pypsa_version", "")))[:2]))

    def add_series(self, source: Path, kind: str, attribute: str, by_name: dict[str, list[Any]]) -> None:
        may_be_blank = _MAY_BE_BLANK.fullmatch(attribute) and kind != "loads"
        for name, values in by_name.items():
            if name not in self.components.get(kind, {}):
                raise InputError(f"{source}: there is a series of {attribute} for {name!r}, which is not among {kind}")
            if not may_be_blank and all(map(is_blank, values)):
                raise InputError(f"{source}: the series of {attribute} for {name!r} is blank; fill it in, or remove it")
            self.components[kind][name][attribute] = values


def is_idle(kind: str, attribute: str) -> bool:
    """Whether its values need not be read. Results can be large."""
    return kind not in COMPONENTS or attribute in COMPONENTS[kind].idle
