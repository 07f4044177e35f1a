import json

import pytest
from backtest_support import plan_roughly, tune_briefly
from fastapi.testclient import TestClient

from ucsim.cli.main import main
from ucsim.console.app import build_app
from ucsim.console.drill_shelf import CaseWithDrills
from ucsim.console.preparation import Preparation, prepare
from ucsim.console.training_service import TrainingService

SLOW_FILES = (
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

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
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


@pytest.fixture(autouse=True)
def few_tuning_paths(request, monkeypatch):
    """Tuning is most of a tiny run's time. Tests of a policy's quality ask for the real number."""
    if "real_tuning" not in request.keywords:
        monkeypatch.setattr("ucsim.policies.rollouts._TUNING_PATHS", (4, 6))


@pytest.fixture(autouse=True)
def few_extra_steps(request, monkeypatch):
    """Most tiny cases have a wide gap. They go through the extra stages, but only tests of those take every step."""
    if "real_effort" not in request.keywords:
        monkeypatch.setattr("ucsim.policies.dadp.large_units._STEPS", 8)
        monkeypatch.setattr("ucsim.policies.dadp.large_units._TIMINGS", 1)
        monkeypatch.setattr("ucsim.policies.dadp.large_units._MEASURING_RATES", [0.03] * 4)
        monkeypatch.setattr("ucsim.policies.dadp.regime_settling._RATES", [0.1, 0.02])
        monkeypatch.setattr("ucsim.policies.dadp.least_cost._RATES", [0.3, 0.1, 0.02])
        monkeypatch.setattr("ucsim.policies.dadp.least_cost._SETTLING_STAGES", 0)
    if not {"real_effort", "real_tuning"} & set(request.keywords):
        monkeypatch.setattr("ucsim.policies.dadp.settling.STRENGTHS", (0.2, 0.8))


@pytest.fixture(scope="session")
def console_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def quick_console(monkeypatch):
    """Drills are prepared in this process, with its few steps, and a debrief draws few futures."""

    def work(preparation):
        if not preparation.references_file.exists():
            prepare(preparation._case, preparation._events, preparation._training, preparation.references_file)

    monkeypatch.setattr(Preparation, "_keep_working", work)
    monkeypatch.setattr("ucsim.console.hours._WORK", 0)
    tune_briefly(monkeypatch)
    plan_roughly(monkeypatch)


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
