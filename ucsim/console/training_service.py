"""The cases and drills on offer, and everything that a trainee can do with an attempt."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ucsim.console.advisor import Advisor
from ucsim.console.attempts import Attempt, Attempts, Decision, from_bits
from ucsim.console.debrief import debrief
from ucsim.console.hydro import Settings, check_settings
from ucsim.console.outlook import SHORT_MW
from ucsim.console.play import Play, Step
from ucsim.console.preparation import Preparation
from ucsim.console.views import board, look_ahead
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.drill import Drill
from ucsim.model.parts import name_without
from ucsim.scenarios.drills import stage_drill

_MOST_OPEN = 32


class CaseWithDrills(NamedTuple):
    case: Case
    drills: Sequence[Drill]


class StaleError(InputError):
    """The request came from a page that shows an earlier period than the stored attempt."""


class _OpenAttempt(NamedTuple):
    play: Play
    preparation: Preparation


class TrainingService:
    def __init__(
        self,
        offers: Sequence[CaseWithDrills],
        data: Path,
        cache: Path,
        has_advisor: bool = True,
        trained: dict[str, Path] | None = None,
    ) -> None:
        """`trained` holds policy files by the fingerprint of their case."""
        self._offers = offers
        self._attempts = Attempts(data)
        self._cache = cache
        self._has_advisor = has_advisor
        self._trained = trained or {}
        self._open: dict[str, _OpenAttempt] = {}
        self._preparations: dict[Path, Preparation] = {}
        self._case_names: dict[str, str] = {}
        self._lock = threading.Lock()

    def lobby(self) -> dict[str, Any]:
        return {
            "cases": [
                {
                    "name": case.name,
                    "description": case.description,
                    "units": len(case.units),
                    "drills": [
                        {"name": drill.name, "briefing": drill.briefing, "hours": drill.hours} for drill in drills
                    ],
                }
                for case, drills in self._offers
            ],
            "attempts": [{"id": key} | self._titled(key, attempt) for key, attempt in self._attempts.latest_first()],
        }

    def begin(self, case: int, drill: int, trainee: str) -> str:
        if case >= len(self._offers) or drill >= len(self._offers[case].drills):
            raise InputError("there is no such case or drill; reload the page")
        chosen = self._offers[case].drills[drill]
        played, events = stage_drill(self._offers[case].case, chosen)
        return self._attempts.create(played, chosen, events, trainee)

    def state(self, key: str) -> dict[str, Any]:
        """The attempt's heading, with its board or its debrief. Neither is there while it is being prepared."""
        with self._opened(key) as (attempt, (play, preparation)):
            advisor = preparation.advisor()
            references = preparation.references() if advisor and play.is_over else None
            if advisor and references:
                return self._titled(key, attempt) | {"debrief": debrief(play, advisor, references)}
            return self._titled(key, attempt) | ({"board": board(play)} if advisor and not play.is_over else {})

    def look(self, key: str, period: int, request: str, is_preview: bool, hydro: Settings = ()) -> dict[str, Any]:
        with self._opened(key) as (attempt, opened):
            play = opened.play
            choice = from_bits(request)
            advice = _advisor_at(opened, period, request, hydro).advise(play.now, choice, hydro)
            return look_ahead(play, choice, advice, self._has_advisor and attempt.drill.advisor, is_preview)

    def advance(self, key: str, period: int, request: str, count: int, hydro: Settings = ()) -> None:
        """Hold the switches and hydro's settings for `count` periods, or until a unit fails or a shortage begins."""
        with self._opened(key) as (attempt, opened):
            play = opened.play
            advisor = _advisor_at(opened, period, request, hydro)
            for _ in range(min(count, len(attempt.states) - period)):
                flows = ()
                if play.plants.size:
                    flows = advisor.advise(play.now, from_bits(request), hydro).chosen_flows.tolist()
                decision = Decision(request=request, flows=flows, hydro=tuple(hydro))
                attempt = attempt.model_copy(update={"decisions": (*attempt.decisions, decision)})
                self._attempts.save(key, attempt)
                play.step(decision)
                if _is_alarming(play.steps):
                    break

    def close(self) -> None:
        for preparation in self._preparations.values():
            preparation.stop()

    def _titled(self, key: str, attempt: Attempt) -> dict[str, Any]:
        """Its heading. An earlier release played every case on one bus, and such an attempt is named for that."""
        if key not in self._case_names:
            name = attempt.case_name
            if any(_is_network_case(case, name) for case, _ in self._offers):
                with suppress(InputError):  # opening a damaged attempt reports the damage
                    name = name_without(name, [] if self._attempts.case(key, attempt).network else ["network"])
            self._case_names[key] = name
        return _heading(attempt) | {"case": self._case_names[key]}

    @contextmanager
    def _opened(self, key: str) -> Iterator[tuple[Attempt, _OpenAttempt]]:
        """Lock an attempt and bring its play up to date. Only the most recently used plays stay in memory."""
        with self._attempts.locked(key) as attempt:
            with self._lock:
                opened = self._open.pop(key, None) or self._load(key, attempt)
                self._open[key] = opened
                if len(self._open) > _MOST_OPEN:
                    del self._open[next(iter(self._open))]
                    self._drop_idle_preparations()
            opened.play.catch_up(attempt.decisions)
            yield attempt, opened

    def _drop_idle_preparations(self) -> None:
        """Free the value tables of advisors that no open attempt uses. Their results stay in the cache on disk."""
        in_use = {opened.preparation for opened in self._open.values()}
        self._preparations = {
            file: preparation
            for file, preparation in self._preparations.items()
            if preparation in in_use or preparation.is_working
        }

    def _load(self, key: str, attempt: Attempt) -> _OpenAttempt:
        case, events = self._attempts.case(key, attempt), attempt.events
        fresh = Preparation(case, events, self._cache, self._trained.get(case.fingerprint()))
        return _OpenAttempt(Play(case, events), self._preparations.setdefault(fresh.references_file, fresh))


def _is_network_case(offered: Case, name: str) -> bool:
    """Whether this is the case of that name, less any parts, and it has or had a network."""
    if offered.network:
        return offered.name == name or offered.name.startswith(f"{name} without ")
    return offered.name.startswith(name_without(name, ["network"]))


def _advisor_at(opened: _OpenAttempt, period: int, request: str, hydro: Settings) -> Advisor:
    """The advisor, after checking that the choice is for the current period and fits the case."""
    play, advisor = opened.play, opened.preparation.advisor()
    if advisor is None or play.is_over or period != play.now.period:
        raise StaleError("the drill has moved on in another tab, so this choice was not used")
    if len(request) != len(play.names):
        raise InputError(f"a request has a switch for each of the {len(play.names)} units, got {len(request)}")
    check_settings(play.case, play.plants, hydro)
    return advisor


def _is_alarming(steps: list[Step]) -> bool:
    """Whether a shortage began, or a unit failed, in the last step."""
    last = steps[-1]
    is_short = last.outcome.costs.shortage_mw > SHORT_MW
    was_short = len(steps) > 1 and steps[-2].outcome.costs.shortage_mw > SHORT_MW
    has_failure = bool((last.before.available & ~last.after.available).any())
    return (is_short and not was_short) or has_failure


def _heading(attempt: Attempt) -> dict[str, Any]:
    """What the page may know of an attempt. The drill's seed and events are left out, as they reveal the future."""
    return {
        "trainee": attempt.trainee,
        "started": attempt.started,
        "drill": attempt.drill.name,
        "briefing": attempt.drill.briefing,
        "period": len(attempt.decisions),
        "periods": len(attempt.states),
    }
