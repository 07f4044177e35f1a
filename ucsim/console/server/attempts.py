"""Trainees' attempts on disk. A step is stored before it is played, so a restart loses nothing."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from filelock import FileLock
from pydantic import Field

from ucsim.arrays import Bools
from ucsim.errors import InputError
from ucsim.formats.case_file import case_json, read_case
from ucsim.formats.documents import read_record
from ucsim.formats.text import write_text
from ucsim.model.case import Case
from ucsim.model.drill import Drill
from ucsim.model.fields import Count, NonNegative, Number, Record
from ucsim.scenarios.events import Events

FORMAT_VERSION = 2
_WITHOUT_HYDRO = 1  # an attempt at a case with no valley is still written in this version
Bits = Annotated[str, Field(pattern="^[01]*$")]
"""A "0" or "1" for each unit, in the case's order."""


def as_bits(values: Bools) -> str:
    return (values.astype(np.uint8) + ord("0")).tobytes().decode()


def from_bits(bits: str) -> Bools:
    return np.asarray(np.frombuffer(bits.encode(), dtype=np.uint8) == ord("1"))


class Decision(Record):
    request: Bits
    flows: tuple[Number, ...] = ()
    """What the plants were asked to do. It is all that is played."""
    hydro: tuple[Number | None, ...] = ()
    """The MW that the trainee had set by reservoir, so that the page shows them again."""


class Attempt(Record):
    """The events are stored as drawn, so that an attempt replays the same under any later sampler."""

    format: Literal["ucsim-attempt"] = "ucsim-attempt"
    format_version: int = _WITHOUT_HYDRO
    trainee: str
    started: str
    case_name: str
    drill: Drill
    states: tuple[Count, ...]
    available: tuple[Bits, ...]
    decisions: tuple[Decision, ...] = ()
    demand: tuple[Number, ...] | None = None
    renewables: tuple[tuple[tuple[NonNegative, NonNegative], ...], ...] | None = None
    """Both are there if the drill gives MW. Renewables are by [period, bus, least or most]."""
    replay_from: Count | None = None
    """If it began as a copy of a finished attempt: the first period that was played again."""
    seat: str | None = None
    """Stands for the browser that began it. The lobby lists it only there."""

    def events(self, case: Case) -> Events:
        events = Events(np.array(self.states), np.array([from_bits(bits) for bits in self.available]))
        if self.demand is None:
            return events
        by_bus = np.array(self.renewables)
        return events._replace(
            demand=np.array(self.demand), renewables=by_bus.sum(axis=1), bus_renewables=by_bus if case.network else None
        )


class UnknownAttemptError(InputError):
    pass


class Attempts:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}; choose a folder with --data") from None

    def create(self, case: Case, drill: Drill, events: Events, trainee: str, seat: str | None) -> str:
        assert events.available is not None
        attempt = Attempt(
            format_version=FORMAT_VERSION if case.hydro_valleys else _WITHOUT_HYDRO,
            trainee=trainee,
            started=_now(),
            case_name=case.name,
            drill=drill,
            states=events.states.tolist(),
            available=tuple(as_bits(row) for row in events.available),
            seat=seat,
        )
        if events.demand is not None and events.renewables is not None:
            by_bus = events.renewables[:, None] if events.bus_renewables is None else events.bus_renewables
            attempt = Attempt(**dict(attempt) | {"demand": events.demand.tolist(), "renewables": by_bus.tolist()})
        return self._add(case, attempt)

    def create_replay(self, case: Case, attempt: Attempt, period: int, seat: str | None) -> str:
        changes = {"started": _now(), "decisions": attempt.decisions[:period], "replay_from": period, "seat": seat}
        return self._add(case, attempt.model_copy(update=changes))

    def _add(self, case: Case, attempt: Attempt) -> str:
        key = secrets.token_hex(8)
        write_text(self._folder / key / "case.json", case_json(case))
        self.save(key, attempt)
        return key

    def save(self, key: str, attempt: Attempt) -> None:
        left_out = {"decisions": {"__all__": {"hydro"}}} if attempt.format_version == _WITHOUT_HYDRO else None
        write_text(self._folder / key / "attempt.json", attempt.model_dump_json(exclude=left_out, exclude_none=True))

    @contextmanager
    def locked(self, key: str) -> Iterator[Attempt]:
        """Read the attempt and hold its lock, which other tabs, threads and servers must wait for."""
        if not re.fullmatch("[0-9a-f]{16}", key) or not (self._folder / key / "attempt.json").exists():
            raise UnknownAttemptError("there is no such attempt")
        with FileLock(self._folder / key / ".lock"):
            yield self._read(key)

    def case(self, key: str, attempt: Attempt) -> Case:
        """Kernels do not check their indices, so the attempt is checked against its case here."""
        case = read_case(self._folder / key / "case.json")
        rows = [*attempt.available, *(decision.request for decision in attempt.decisions)]
        reservoirs = sum(len(valley.reservoirs) for valley in case.hydro_valleys.values())
        if (
            case.demand_chain is None
            or not len(attempt.decisions) <= len(attempt.states) == len(attempt.available) == case.time_periods
            or max(attempt.states) >= case.demand_chain.states
            or {len(row) for row in rows} != {len(case.units)}
            or any(len(decision.hydro) not in (0, reservoirs) for decision in attempt.decisions)
            or not _fits_in_mw(attempt, case)
        ):
            raise InputError(f"{self._folder / key}: attempt.json does not fit case.json")
        return case

    def latest_first(self) -> list[tuple[str, Attempt]]:
        found = []
        for file in self._folder.glob("*/attempt.json"):
            # Skip a damaged attempt so that the others are still listed. Opening it reports the damage.
            with suppress(InputError):
                found.append((file.parent.name, self._read(file.parent.name)))
        return sorted(found, key=lambda entry: entry[1].started, reverse=True)

    def _read(self, key: str) -> Attempt:
        return read_record(Attempt, self._folder / key / "attempt.json", FORMAT_VERSION)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _fits_in_mw(attempt: Attempt, case: Case) -> bool:
    if attempt.demand is None or attempt.renewables is None:
        return attempt.demand is None and attempt.renewables is None
    buses = len(case.network.buses) if case.network else 1
    is_whole = len(attempt.demand) == len(attempt.renewables) == case.time_periods
    return is_whole and {len(by_bus) for by_bus in attempt.renewables} == {buses}
