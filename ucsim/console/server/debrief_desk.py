"""Debriefs take seconds, so they are made in the background, once, and kept beside their attempts."""

import json
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from ucsim.errors import InputError
from ucsim.formats.text import write_text

Document = dict[str, Any]
_VERSION = 1  # a kept debrief of another version is made again


class DebriefDesk:
    """Both of its files follow from the attempt, so one that is missing or damaged is only made again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._worker = ThreadPoolExecutor(1)
        self._under_way: dict[str, Future[Document]] = {}
        self._scores: dict[str, Document] = {}
        self._lock = threading.Lock()

    def debrief(self, key: str, events: str, make: Callable[[], Document], patience: float) -> Document | None:
        """None if it is not ready within `patience` seconds. `events` identifies the case and what happened."""
        with self._lock:
            if key not in self._under_way:
                if (kept := self._read(key, "debrief")) and self._read(key, "score"):
                    return kept
                self._under_way[key] = self._worker.submit(self._made, key, events, make)
            job = self._under_way[key]
        if not wait([job], patience).done:
            return None
        with self._lock:
            self._under_way.pop(key, None)
        return job.result()

    def scores(self) -> dict[str, Document]:
        """By attempt, of all that have had their debrief."""
        for key in {file.parent.name for file in self._folder.glob("*/score.json")} - self._scores.keys():
            if score := self._read(key, "score"):
                self._scores[key] = score
        return dict(self._scores)

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _made(self, key: str, events: str, make: Callable[[], Document]) -> Document:
        debrief = make()
        you, dadp, *_ = debrief["scores"]
        self._scores[key] = score = {
            "events": events,
            "cost": you["cost"],
            "over_dadp": you["cost"] - dadp["cost"],
            "regret": sum(hour["regret"] for hour in debrief["hours"]),
            "luck": sum(hour["luck"] for hour in debrief["hours"]),
            "unserved_mwh": you["unserved_mwh"],
        }
        with suppress(OSError, InputError):  # on a full disk, the trainee still gets it
            for name, content in (("debrief", debrief), ("score", score)):
                write_text(self._folder / key / f"{name}.json", json.dumps({"version": _VERSION, name: content}))
        return debrief

    def _read(self, key: str, name: str) -> Document | None:
        with suppress(OSError, ValueError, LookupError, TypeError):
            kept = json.loads((self._folder / key / f"{name}.json").read_bytes())
            return dict(kept[name]) if kept["version"] == _VERSION else None
        return None
