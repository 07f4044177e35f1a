"""The instructor's routes: the class, its export, and the writing of drills. Each needs the token."""

import io
import secrets
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query
from fastapi.responses import HTMLResponse, Response

from ucsim.console.server.drill_preview import drill_preview
from ucsim.console.server.training_service import TrainingService
from ucsim.errors import InputError
from ucsim.formats.documents import to_record
from ucsim.formats.drill_file import drill_json
from ucsim.harness.backtesting.stored_days import StoredDays
from ucsim.model.case import Case
from ucsim.model.drill import Drill
from ucsim.model.fields import Count, Record
from ucsim.report.page import write_rows

_SCORES = ("cost", "over_dadp", "regret", "luck", "unserved_mwh")
_COLUMNS = ("trainee", "drill", "case", "started", "try", "replay_from", "period", "periods", *_SCORES)


class ForbiddenError(InputError):
    pass


class _Draft(Record):
    """A drill on one of the offered cases, or on a day of a backtest."""

    drill: dict[str, Any]
    case: Count = 0
    backtest: Count | None = None
    day: Count = 0


def instructor_routes(service: TrainingService, token: str, page: str, backtests: Sequence[StoredDays]) -> APIRouter:
    def require_token(
        given: Annotated[str, Query(alias="token")] = "", authorization: Annotated[str, Header()] = ""
    ) -> None:
        if not secrets.compare_digest((given or authorization.removeprefix("Bearer ")).encode(), token.encode()):
            raise ForbiddenError("this is for the instructor: open the address that the console printed at its start")

    router = APIRouter(dependencies=[Depends(require_token)])

    def staged(draft: _Draft) -> tuple[Case, Drill]:
        if draft.backtest is None and draft.case < len(service.shelf.offers):
            return service.shelf.offers[draft.case].case, to_record(Drill, draft.drill, "the drill")
        if draft.backtest is None or draft.backtest >= len(backtests):
            raise InputError("there is no such case or backtest; reload the page")
        case, real = backtests[draft.backtest].drill(draft.day)
        return case, to_record(Drill, real.model_dump() | draft.drill, "the drill")

    @router.get("/instructor")
    def instructor_page() -> Response:
        return HTMLResponse(page)

    @router.get("/api/instructor/class")
    def class_view() -> dict[str, Any]:
        return {"attempts": _class_rows(service)}

    @router.get("/api/instructor/class.csv")
    def class_export() -> Response:
        text = io.StringIO()
        write_rows(text, [_COLUMNS, *([row[key] for key in _COLUMNS] for row in _class_rows(service))])
        # The byte order mark tells a spreadsheet that names are UTF-8.
        attachment = {"Content-Disposition": 'attachment; filename="class.csv"'}
        return Response(text.getvalue().encode("utf-8-sig", "replace"), media_type="text/csv", headers=attachment)

    @router.get("/api/instructor/drills")
    def drills() -> dict[str, Any]:
        return {
            "cases": [
                {"name": case.name, "units": list(case.thermal_generators), "has_wind": bool(case.renewable_generators)}
                for case, _ in service.shelf.offers
            ],
            "backtests": [{"name": days.name, "days": days.summaries(), **days.fleet()} for days in backtests],
            "written": [
                {"id": key, "case": case.name, "name": drill.name, "hours": drill.hours}
                for key, (case, _, drill) in service.shelf.written.items()
            ],
        }

    @router.post("/api/instructor/preview")
    def preview(draft: _Draft) -> dict[str, Any]:
        return drill_preview(*staged(draft))

    @router.post("/api/instructor/drills")
    def publish(draft: _Draft) -> dict[str, str]:
        return {"id": service.shelf.add(*staged(draft))}

    @router.get("/api/instructor/drills/{key}")
    def download(key: str) -> Response:
        if key not in service.shelf.written:
            raise InputError("there is no such drill; reload the page")
        attachment = {"Content-Disposition": 'attachment; filename="drill.json"'}
        return Response(drill_json(service.shelf.written[key].drill), media_type="application/json", headers=attachment)

    @router.post("/api/instructor/drills/{key}/withdraw")
    def withdraw(key: str) -> dict[str, str]:
        service.shelf.withdraw(key)
        return {}

    return router


def _class_rows(service: TrainingService) -> list[dict[str, Any]]:
    """The latest first. A later try at a drill, by the same name or browser, may have seen its future."""
    rows, by_name, by_seat = [], Counter[object](), Counter[object]()
    for heading, seat, score in reversed(service.all_attempts()):
        drill, name = (heading["case"], heading["drill"]), heading["trainee"].strip().casefold()
        by_name[drill, name] += bool(name)
        by_seat[drill, seat] += bool(seat)
        tries = {"try": max(by_name[drill, name], by_seat[drill, seat], 1)}
        rows.append(heading | tries | {key: score.get(key) for key in _SCORES})
    return rows[::-1]
