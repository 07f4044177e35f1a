import json

import pytest

from ucsim.cli.main import main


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


@pytest.fixture(scope="session")
def console_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")
