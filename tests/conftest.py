import json

import pytest
from efforts import BRIEF, ROUGH
from fastapi.testclient import TestClient

from ucsim.cli.main import main
from ucsim.console.server.app import build_app
from ucsim.console.server.drill_shelf import CaseWithDrills
from ucsim.console.server.preparation import Preparation, prepare
from ucsim.console.server.training_service import TrainingService

SLOW_FILES = (
    "test_system_keys",
    "workers/",
    "console/test_browser",
    "console/test_screens",
    "test_docs",
    "harness/",
    "policies/",
    "planners/",
)


def pytest_collection_modifyitems(items):
    """Slow files go first, so that neither process is left to finish one alone."""
    items.sort(key=lambda item: next((k for k, part in enumerate(SLOW_FILES) if f"tests/{part}" in item.nodeid), 99))


@pytest.fixture
def cli(capfd):
    """Run the command line in this process: returns the exit code, stdout and stderr."""

    def run(*arguments, effort=BRIEF):
        code = main([str(argument) for argument in arguments], effort)
        return (code, *capfd.readouterr())

    return run


@pytest.fixture
def saved(tmp_path):
    def save(content, name="case.json"):
        path = tmp_path / name
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
        return path

    return save


@pytest.fixture(scope="session")
def console_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def quick_console(monkeypatch):
    """Drills are prepared in this process, with little effort, and a debrief draws few futures."""

    def work(preparation):
        if not preparation.references_file.exists():
            prepare(preparation._case, preparation._events, preparation._training, preparation.references_file, ROUGH)

    monkeypatch.setattr(Preparation, "_keep_working", work)
    monkeypatch.setattr("ucsim.console.debrief.hours._WORK", 0)


@pytest.fixture
def console(tmp_path, console_cache):
    """Each call gives a client of a new server on the same folder. The instructor's token is "key"."""
    services = []

    def start(case, drills, backtests=()):
        services.append(TrainingService([CaseWithDrills(case, drills)], tmp_path, console_cache))
        return TestClient(build_app(services[-1], token="key", backtests=backtests), base_url="http://127.0.0.1:8000")

    yield start
    for service in services:
        service.close()
