"""`ucsim console`."""

import os
import secrets
import socket
from argparse import Namespace
from pathlib import Path

import uvicorn

from ucsim.cli.evaluate_command import case_of
from ucsim.cli.output import show_notes
from ucsim.console.server.app import LOOPBACK_NAMES, build_app
from ucsim.console.server.drill_shelf import CaseWithDrills
from ucsim.console.server.training_service import TrainingService
from ucsim.errors import InputError
from ucsim.formats.drill_file import read_drills
from ucsim.harness.backtesting.stored_days import StoredDays
from ucsim.harness.suite import default_cache
from ucsim.model.case import Case
from ucsim.model.drill import Drill
from ucsim.model.parts import absence_notes, case_without, model_parts, name_without, parts_of
from ucsim.policies.dadp.trained import read_training
from ucsim.scenarios.drills import BUILTIN_DRILLS, stage_drill
from ucsim.scenarios.loading import simulation_case

_CASES = ("ten-unit", "fleet30", "fleet100", "fleet1000", "storage-outages", "all-parts")


def run(options: Namespace) -> int:
    drills = [drill for path in options.drill or () for drill in read_drills(path)]
    cases = [simulation_case(case_of(options, name)) for name in ([options.case] if options.case else _CASES)]
    cases = _without(cases, model_parts(options.without))
    for drill in drills:
        stage_drill(cases[0], drill)  # refuses a drill that does not fit, before the server starts
    trained = {read_training(options.trained, cases[0]).fingerprint: options.trained} if options.trained else {}
    offers = [_with_drills(case, drills) for case in cases]
    data = options.data or Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share", "ucsim", "attempts")
    service = TrainingService(offers, data, options.cache or default_cache(), not options.no_advisor, trained)
    _serve(service, options, data)
    return 0


def _without(cases: list[Case], parts: list[str]) -> list[Case]:
    """A case that loses a part says so in its name, which its attempts keep."""
    present = {part for case in cases for part in parts_of(case)}
    show_notes(absence_notes(cases[0].name if len(cases) == 1 else "The choice of cases", parts, present))
    names = [name_without(case.name, sorted(parts_of(case).intersection(parts))) for case in cases]
    return [
        case_without(case, parts).model_copy(update={"name": name}) for case, name in zip(cases, names, strict=True)
    ]


def _with_drills(case: Case, drills: list[Drill]) -> CaseWithDrills:
    """The user's drills that trip only units of this case, then the built-in ones."""
    units = {None, *case.thermal_generators}  # a trip that names no unit fits any case
    fitting = [drill for drill in drills if all(trip.unit in units for trip in drill.trips)]
    return CaseWithDrills(case, [*fitting, *BUILTIN_DRILLS])


def _serve(service: TrainingService, options: Namespace, data: Path) -> None:
    name = f"[{options.host}]" if ":" in options.host else options.host
    hosts, token = (
        {host.lower() for host in (*LOOPBACK_NAMES, name, *(options.allow_host or ()))},
        secrets.token_hex(16),
    )
    app = build_app(service, hosts, token, [StoredDays(folder) for folder in options.backtest])
    with _listening(options.host, options.port) as listener:
        address = f"http://{name}:{listener.getsockname()[1]}/"
        print(f"The console is at {address} and saves to {data}. Ctrl-C stops it.")
        print(f"The instructor's page is at {address}instructor?token={token} (keep that from trainees).", flush=True)
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _listening(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host}, port {port}: {error}; choose another --port") from None
    # Connections inherit this. Without it, each small reply waits for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
