"""The slow work behind a drill: training the advisor, and playing the policies that the debrief compares with.

It runs in a process of its own, so that the page stays quick, and leaves its results in the cache.
"""

import hashlib
import json
import multiprocessing
import os
import signal
import threading
from dataclasses import replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ucsim.console.play.advisor import Advisor
from ucsim.console.play.drill_play import Move, Play, played_by
from ucsim.errors import InputError
from ucsim.formats.text import write_text
from ucsim.harness.hindsight import HindsightPlanner, is_worth_a_milp
from ucsim.harness.run_folder import library_versions
from ucsim.harness.suite import cached_training
from ucsim.harness.trained_policy import train
from ucsim.model.case import Case
from ucsim.planners.best_so_far import PlanSettings
from ucsim.policies.baselines.catalogue import BASELINES, BaselineContext
from ucsim.policies.dadp.trained import read_training
from ucsim.policies.effort import DEFAULT_EFFORT, Effort
from ucsim.policies.episode import describe
from ucsim.policies.rollouts import rollouts
from ucsim.scenarios.events import Events, Outages
from ucsim.sim.simulator import Observation
from ucsim.workers.pool import LocalPool

_HINDSIGHT = PlanSettings(gap=0.001, searches=0)


def score_sheet(play: Play, advisor: Advisor) -> dict[str, Any]:
    outcomes, hours = [step.outcome for step in play.steps], play.case.period_hours
    dispatcher = play.sandbox.settlement.dispatcher
    return {
        "reserve_cost": sum(outcome.costs.reserve for outcome in outcomes),
        "missing_reserve_mwh": hours * sum(outcome.costs.reserve_mw for outcome in outcomes),
        "congested_hours": hours
        * sum(dispatcher.fills_a_line(outcome.task.period, outcome.dispatched) for outcome in outcomes),
        "water_used": play.plants.worth(play.steps[0].before.plants) - play.plants.worth(play.now.plants),
        "costs": [step.outcome.costs.total for step in play.steps],
        "luck": sum(map(advisor.surprise, play.steps)),
        "unserved_mwh": play.case.period_hours * sum(step.outcome.costs.shortage_mw for step in play.steps),
    }


def _effort_level(case: Case) -> int:
    """With lines or valleys, the extra work on a wide gap would keep a class waiting for minutes."""
    return 0 if case.network or case.hydro_valleys else DEFAULT_EFFORT.level


def advisor_file(cache: Path, case: Case) -> Path:
    """The leaderboard shares the cache, so a training of less effort gets a name that it does not read."""
    shared = cached_training(cache, case.fingerprint(), "commitment")
    return shared if _effort_level(case) or shared.exists() else shared.with_stem(f"{shared.stem}-quick")


class Preparation:
    """The advisor and reference results for one case and one set of events.

    Asking for a result that is not ready starts the work and returns None; ask again later.
    """

    def __init__(self, case: Case, events: Events, cache: Path, trained: Path | None) -> None:
        assert events.available is not None
        fingerprint = case.fingerprint()
        self._case, self._events = case, events
        self._training = trained or advisor_file(cache, case)
        happened = b"".join(part.tobytes() for part in events if isinstance(part, np.ndarray))
        self.events_key = hashlib.sha256(fingerprint.encode() + happened).hexdigest()[:24]
        """The same for every attempt that meets these events on this case."""
        identity = f"{fingerprint}{trained}{library_versions()}".encode() + happened
        self.references_file = cache / f"drill-{hashlib.sha256(identity).hexdigest()[:24]}.json"
        self._advisor: Advisor | None = None
        self._job: tuple[BaseProcess, Connection, Connection] | None = None
        self._lock = threading.Lock()

    def advisor(self) -> Advisor | None:
        with self._lock:
            self._keep_working()
            if self._advisor is None and self._training.exists():
                self._advisor = Advisor(self._case, read_training(self._training, self._case))
            return self._advisor

    def references(self) -> dict[str, Any] | None:
        with self._lock:
            self._keep_working()
            return json.loads(self.references_file.read_bytes()) if self.references_file.exists() else None

    @property
    def is_working(self) -> bool:
        return self._job is not None and self._job[0].is_alive()

    def stop(self) -> None:
        if self._job:
            self._job[0].kill()
            self._job[0].join()

    def _keep_working(self) -> None:
        """Start the process if results are missing. If it ended without them, raise its failure."""
        has_ended = self._job is not None and not self._job[0].is_alive()
        if self.references_file.exists() and (self._advisor or self._training.exists()):
            return
        if self._job is None:
            context = multiprocessing.get_context("spawn")
            receiver, sender = context.Pipe(duplex=False)
            arguments = (self._case, self._events, self._training, self.references_file, sender)
            process = context.Process(target=_work, args=arguments, daemon=True)
            self._job = process, receiver, sender
            process.start()
        elif has_ended:
            failures = self._job[1]
            cause = failures.recv() if failures.poll() else "its process was killed"
            self._job = None
            raise InputError(f"preparing the drill failed: {cause}. Reload to try again")


def prepare(
    case: Case, events: Events, training_file: Path, references_file: Path, effort: Effort = DEFAULT_EFFORT
) -> None:
    """Train DADP, then store how the day-ahead policy and hindsight do on these events."""
    effort = replace(effort, level=_effort_level(case))
    # With outages too, rounding is most of the wait, and prices that know of trips matter far more.
    quick = replace(effort, rounding_strengths=()) if effort.level == 0 and Outages.of(case) else effort
    with FileLock(references_file.with_name(f".{training_file.name}.lock")):
        training = train(case, file=training_file, control="commitment", effort=quick, workers=0)
    advisor = Advisor(case, training)
    context = BaselineContext(case, "commitment", LocalPool(), effort)
    with rollouts(case, context.control, training.policy_prices, context.pool, effort) as trials:
        day_ahead = BASELINES["day-ahead"].tune(context, trials).recipe(case)

    def by_day_ahead(now: Observation) -> Move:
        request = np.asarray(day_ahead.commit(now), dtype=bool)
        return Move(request, day_ahead.flows(now) if case.hydro_valleys or case.storage else None)  # type: ignore[attr-defined]

    hindsight = HindsightPlanner(case, is_worth_a_milp(case, 1, DEFAULT_EFFORT.level), _HINDSIGHT).solve(
        events, training.dual_prices.along(events.states, events.available)
    )
    references = {
        "policies": {"day-ahead": score_sheet(played_by(by_day_ahead, case, events), advisor)},
        "hindsight": hindsight._asdict(),
    }
    write_text(references_file, json.dumps(references))


def _work(case: Case, events: Events, training_file: Path, references_file: Path, failures: Connection) -> None:
    def end_with_server() -> None:
        if server := multiprocessing.parent_process():
            server.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_server, daemon=True).start()
    try:
        prepare(case, events, training_file, references_file)
    except Exception as error:
        failures.send(describe(error)[:500])
