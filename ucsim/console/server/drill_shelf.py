"""The cases and drills on offer: those that the console was started with, then those that an instructor wrote."""

import secrets
import threading
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ucsim.errors import CaseWarning, InputError
from ucsim.formats.case_file import case_json, read_case
from ucsim.formats.drill_file import drill_json, read_drills
from ucsim.formats.text import write_text
from ucsim.model.case import Case
from ucsim.model.drill import Drill
from ucsim.scenarios.drills import stage_drill


class CaseWithDrills(NamedTuple):
    case: Case
    drills: Sequence[Drill]


class WrittenDrill(NamedTuple):
    case: Case
    fingerprint: str
    drill: Drill


class DrillShelf:
    """A written drill is kept with its own case, so it is still offered if the console is started on another."""

    def __init__(self, offers: Sequence[CaseWithDrills], folder: Path) -> None:
        self._given, self._folder = offers, folder
        self._lock = threading.Lock()
        self.written: dict[str, WrittenDrill] = {}
        for file in sorted(folder.glob("*/drill.json")):
            try:
                case = read_case(file.with_name("case.json"))
                self.written[file.parent.name] = WrittenDrill(case, case.fingerprint(), *read_drills(file))
            except InputError as error:
                warnings.warn(f"a written drill is not offered: {error}", CaseWarning, stacklevel=2)
        self.offers = self._offers()

    def add(self, case: Case, drill: Drill) -> str:
        stage_drill(case, drill)  # it refuses one that does not fit
        key = f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}"
        write_text(self._folder / key / "case.json", case_json(case))
        write_text(self._folder / key / "drill.json", drill_json(drill))
        with self._lock:
            self.written = self.written | {key: WrittenDrill(case, case.fingerprint(), drill)}
            self.offers = self._offers()
        return key

    def withdraw(self, key: str) -> None:
        """Its file is only renamed, and attempts at it keep their own copy."""
        with self._lock:
            if key not in self.written:
                raise InputError("there is no such drill; reload the page")
            (self._folder / key / "drill.json").replace(self._folder / key / "withdrawn.json")
            self.written = {other: each for other, each in self.written.items() if other != key}
            self.offers = self._offers()

    def _offers(self) -> list[CaseWithDrills]:
        offers = list(self._given)
        places = {(case.name, case.fingerprint()): k for k, (case, _) in enumerate(offers if self.written else ())}
        for case, fingerprint, drill in self.written.values():
            place = places.setdefault((case.name, fingerprint), len(offers))
            if place == len(offers):
                offers.append(CaseWithDrills(case, []))
            offers[place] = CaseWithDrills(offers[place].case, [*offers[place].drills, drill])
        return offers
