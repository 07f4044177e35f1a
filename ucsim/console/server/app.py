"""The web application: static pages, and a small JSON interface that only they use."""

import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Sequence
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Annotated, Any

from fastapi import FastAPI, Header, Request
from fastapi.responses import JSONResponse, Response
from pydantic import Field

from ucsim.console.server.attempts import Bits, UnknownAttemptError
from ucsim.console.server.instructor import ForbiddenError, instructor_routes
from ucsim.console.server.training_service import StaleError, TrainingService
from ucsim.errors import InputError
from ucsim.harness.backtesting.stored_days import StoredDays
from ucsim.model.fields import Count, Number, Record
from ucsim.report.page import asset, plotly_script

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")
_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


class _Enrolment(Record):
    case: Count
    drill: Count
    trainee: Annotated[str, Field(max_length=80)] = ""
    name: str | None = None


class _Replay(Record):
    period: Count


_Seat = Annotated[str, Header(alias="X-Seat")]
"""A secret that a browser makes up for itself."""


class _Choice(Record):
    period: Count
    """The period that the page shows. If the attempt has moved on, the choice is refused."""
    request: Bits
    hydro: tuple[Number | None, ...] = ()
    count: Annotated[Count, Field(ge=1)] = 1
    preview: bool = False


def build_app(
    service: TrainingService,
    hosts: Collection[str] = LOOPBACK_NAMES,
    token: str | None = None,
    backtests: Sequence[StoredDays] = (),
) -> FastAPI:
    """With no `token`, nobody can reach the instructor's side."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        service.close()

    app = FastAPI(openapi_url=None, lifespan=lifespan)
    static = {entry.name: entry.read_text("utf-8") for entry in files("ucsim.console").joinpath("static").iterdir()}
    static |= {"style.css": asset("style.css"), "plotly.js": plotly_script()}
    app.include_router(
        instructor_routes(service, token or secrets.token_hex(), static.pop("instructor.html"), backtests)
    )

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        host = request.headers.get("host", "").lower()
        origin = request.headers.get("origin")
        name, _, port = host.rpartition(":")
        if (name if port.isdigit() else host) not in hosts:
            return _refusal(403, "this host name is not allowed; see --allow-host")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return _refusal(403, "requests from other sites are not allowed")
        response = await proceed(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(InputError)
    def refuse(_: Request, error: InputError) -> Response:
        return _refusal(
            {StaleError: 409, UnknownAttemptError: 404, ForbiddenError: 403}.get(type(error), 400), str(error)
        )

    @app.exception_handler(OSError)
    def fail(_: Request, error: OSError) -> Response:
        return _refusal(507, f"this step could not be saved, so it was not played: {error.strerror}")

    @app.get("/api/lobby")
    def lobby(seat: _Seat = "") -> dict[str, Any]:
        return service.lobby(seat)

    @app.post("/api/attempts")
    def begin(enrolment: _Enrolment, seat: _Seat = "") -> dict[str, str]:
        return {"id": service.begin(enrolment.case, enrolment.drill, enrolment.trainee, seat, enrolment.name)}

    @app.post("/api/attempts/{key}/replay")
    def replay(key: str, wish: _Replay, seat: _Seat = "") -> dict[str, str]:
        return {"id": service.replay(key, wish.period, seat)}

    @app.get("/api/attempts/{key}")
    def state(key: str) -> Response:
        return JSONResponse(service.state(key))

    @app.post("/api/attempts/{key}/look")
    def look(key: str, choice: _Choice) -> Response:
        return JSONResponse(service.look(key, choice.period, choice.request, choice.preview, choice.hydro))

    @app.post("/api/attempts/{key}/advance")
    def advance(key: str, choice: _Choice) -> Response:
        service.advance(key, choice.period, choice.request, choice.count, choice.hydro)
        return state(key)

    @app.get("/")
    @app.get("/{name}")
    def file(name: str = "index.html") -> Response:
        if name not in static:
            return _refusal(404, "there is no such page")
        return Response(static[name], media_type=_TYPES[name.rpartition(".")[2]])

    return app


def _refusal(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status)
