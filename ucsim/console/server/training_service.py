"""The cases and drills on offer, and everything that a trainee can do with an attempt."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ucsim.console.debrief.review import debrief, hindsight
from ucsim.console.play.advisor import Advisor
from ucsim.console.play.alarms import alarms
from ucsim.console.play.drill_play import Play
from ucsim.console.play.hydro import Settings, check_settings
from ucsim.console.server.attempts import Attempt, Attempts, Decision, from_bits
from ucsim.console.server.debrief_desk import DebriefDesk
from ucsim.console.server.drill_shelf import CaseWithDrills, DrillShelf
from ucsim.console.server.preparation import Preparation
from ucsim.console.views.page_views import board, look_ahead
from ucsim.errors import InputError
from ucsim.model.case import Case
from ucsim.model.parts import name_without
from ucsim.scenarios.drills import stage_drill

_MOST_OPEN = 32
_PATIENCE_SECONDS = 8.0  # how long a request waits for a debrief before the page is told to ask again
_SCORED_AT_ONCE = 2  # finished attempts whose debriefs a look at the class sets going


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
        self._attempts, self._desk = Attempts(data), DebriefDesk(data)
        self.shelf = DrillShelf(offers, data / "drills")
        self._cache = cache
        self._has_advisor = has_advisor
        self._trained = trained or {}
        self._open: dict[str, _OpenAttempt] = {}
        self._preparations: dict[Path, Preparation] = {}
        self._case_names: dict[str, str] = {}
        self._unscorable: set[str] = set()
        self._lock = threading.Lock()

    def lobby(self, seat: str = "") -> dict[str, Any]:
        """Another browser's attempts are not listed, since a finished one shows its drill's future."""
        of_this_case = [
            (key, attempt) for key, attempt in self._attempts.latest_first() if attempt.seat in (None, _digest(seat))
        ]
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
                for case, drills in self.shelf.offers
            ],
            "attempts": [{"id": key} | self._titled(key, attempt) for key, attempt in of_this_case],
        }

    def all_attempts(self) -> list[tuple[dict[str, Any], str | None, dict[str, Any]]]:
        """Each one's heading, seat and score, the latest first. A score is empty until its debrief has been made."""
        attempts, scores = self._attempts.latest_first(), self._desk.scores()
        unscored = [key for key, each in attempts if len(each.decisions) == len(each.states) and key not in scores]
        for key in [key for key in unscored if key not in self._unscorable][:_SCORED_AT_ONCE]:
            try:
                self.state(key, patience=0)
            except InputError:  # opening the attempt shows why
                self._unscorable.add(key)
        return [({"id": key} | self._titled(key, each), each.seat, scores.get(key, {})) for key, each in attempts]

    def begin(self, case: int, drill: int, trainee: str, seat: str = "", name: str | None = None) -> str:
        """`name` is the drill's as the page showed it, in case the instructor has changed the offer since."""
        offers = self.shelf.offers
        if (
            case >= len(offers)
            or drill >= len(offers[case].drills)
            or name not in (None, offers[case].drills[drill].name)
        ):
            raise InputError("there is no such case or drill; reload the page")
        chosen = offers[case].drills[drill]
        played, events = stage_drill(offers[case].case, chosen)
        return self._attempts.create(played, chosen, events, trainee, _digest(seat))

    def replay(self, key: str, period: int, seat: str = "") -> str:
        """A new attempt that has this one's decisions up to `period`."""
        with self._opened(key) as (attempt, (play, _)):
            if not play.is_over:
                raise InputError("only a finished drill can be replayed")
            if period >= len(attempt.states):
                raise InputError(f"a replay begins in a period from 0 to {len(attempt.states) - 1}")
            return self._attempts.create_replay(play.case, attempt, period, _digest(seat) or attempt.seat)

    def state(self, key: str, patience: float = _PATIENCE_SECONDS) -> dict[str, Any]:
        """The attempt's heading, with its board or its debrief. Neither is there while it is being prepared."""
        with self._opened(key) as (attempt, (play, preparation)):
            heading, advisor = self._titled(key, attempt), preparation.advisor()
            if advisor is None or not play.is_over:
                return heading | ({"board": board(play)} if advisor else {})
            references = preparation.references()
        if references is None:
            return heading
        made = self._desk.debrief(key, preparation.events_key, lambda: debrief(play, advisor, references), patience)
        if made is None:
            return heading
        rivals = [score["cost"] for score in self._desk.scores().values() if score["events"] == preparation.events_key]
        played = {score["name"]: score["cost"] for score in made["scores"]}
        played["another attempt"] = min(rivals, default=played["you"])
        return heading | {"debrief": made | {"hindsight": hindsight(play.case, references["hindsight"], played)}}

    def look(self, key: str, period: int, request: str, is_preview: bool, hydro: Settings = ()) -> dict[str, Any]:
        with self._opened(key) as (attempt, opened):
            play = opened.play
            choice = from_bits(request)
            advice = _advisor_at(opened, period, request, hydro).advise(play.now, choice, hydro)
            return look_ahead(play, choice, advice, self._has_advisor and attempt.drill.advisor, is_preview)

    def advance(self, key: str, period: int, request: str, count: int, hydro: Settings = ()) -> None:
        """Hold the switches and hydro's settings for `count` periods, or until an alarm."""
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
                if alarms(play):
                    break

    def close(self) -> None:
        self._desk.close()
        for preparation in self._preparations.values():
            preparation.stop()

    def _titled(self, key: str, attempt: Attempt) -> dict[str, Any]:
        """Its heading. An earlier release played every case on one bus, and such an attempt is named for that."""
        if key not in self._case_names:
            name = attempt.case_name
            if any(_is_network_case(case, name) for case, _ in self.shelf.offers):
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
        case = self._attempts.case(key, attempt)
        events = attempt.events(case)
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


def _digest(seat: str) -> str | None:
    return hashlib.sha256(seat.encode(errors="replace")).hexdigest()[:16] if seat else None


def _heading(attempt: Attempt) -> dict[str, Any]:
    """What the page may know of an attempt. The drill's seed and events are left out, as they reveal the future."""
    return {
        "trainee": attempt.trainee,
        "started": attempt.started,
        "drill": attempt.drill.name,
        "briefing": attempt.drill.briefing,
        "period": len(attempt.decisions),
        "periods": len(attempt.states),
        "is_replay": attempt.replay_from is not None,
        "replay_from": attempt.replay_from,
    }
