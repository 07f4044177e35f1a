"""The extra work on a wide gap, as a user asks for it, is told of it and stores it."""

import json
from functools import partial

import numpy as np
import pytest
from lumpy_cases import lumpy_case

import ucsim
from ucsim import Case, InputError
from ucsim.formats.case_file import case_json
from ucsim.policies.dadp.trained import read_training
from ucsim.policies.effort import DEFAULT_EFFORT


def evaluated(case, **options):
    return ucsim.evaluate(case, "dadp", **{"episodes": 3, "workers": 0} | options)


@pytest.fixture(scope="module")
def trained_file(tmp_path_factory):
    """On this case the policy that knows the large unit's status is the one that is kept."""
    file = tmp_path_factory.mktemp("lumpy") / "dadp.npz"
    training = ucsim.train(lumpy_case(2), file=file, workers=0)
    assert training.policy_prices.steering.regime_odds is not None
    return file, training


def test_the_command_names_the_units_and_takes_an_effort(cli, saved, tmp_path, monkeypatch):
    monkeypatch.setattr("ucsim.policies.dadp.training.scenario_milp._MOST_STATUSES", 0)
    cli = partial(cli, effort=DEFAULT_EFFORT)
    command = ("evaluate", saved(case_json(lumpy_case(0))), "--policy", "dadp", "--episodes", 3, "--workers", 0)
    code, text, _ = cli(*command, "--out", tmp_path / "run")
    stored = json.loads((tmp_path / "run/results.json").read_text())["bounds"]["dadp"]
    assert code == 0
    assert stored["note"] == "Prices also depend on the status of large0."
    assert "large0" in text and stored["note"] in (tmp_path / "run/report.html").read_text()
    plain = json.loads(cli(*command, "--effort", 0, "--json")[1])["bounds"]["dadp"]
    assert plain["value"] < 0.9 * stored["value"] and "note" not in plain
    assert "effort was 1, now 2" in cli(*command, "--effort", 2, "--out", tmp_path / "run")[2]


@pytest.mark.parametrize("effort", [-1, 4, 1.5, "high"])
def test_a_wrong_effort_is_refused(effort):
    for job in (ucsim.train, ucsim.evaluate):
        with pytest.raises(InputError, match="effort must be"):
            job(lumpy_case(0), effort=effort, workers=0)


def test_falling_back_is_said(monkeypatch):
    monkeypatch.setattr("ucsim.policies.dadp.training.scenario_milp._MOST_STATUSES", 0)
    store = {"energy_maximum": 2, "energy_t0": 1, "charge_maximum": 1, "discharge_maximum": 1}
    with_store = Case.model_validate(lumpy_case(0).model_dump() | {"storage": {"battery": store}})
    assert "cannot depend on large units' statuses in a case with storage" in str(evaluated(with_store))
    assert "with prices by state" in ucsim.train(lumpy_case(0), prices="state", workers=0).note


def test_a_narrow_gap_gets_no_extra_work():
    case = ucsim.load_case("fleet30", hours=6)
    plain, default = (ucsim.train(case, effort=effort, workers=0) for effort in (0, 1))
    assert (len(default.log), default.bound, default.note) == (len(plain.log), plain.bound, "")


def test_a_stored_policy_plays_as_it_did(trained_file):
    file, training = trained_file
    then, now = (evaluated(lumpy_case(2), trained=trained) for trained in (training, file))
    assert (now.policies["dadp"].costs, now.bounds) == (then.policies["dadp"].costs, then.bounds)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("large_units", [9]),
        ("large_units", [-1]),
        ("large_units", [0, 1]),
        ("large_units", None),
        ("regime_charges", None),
        ("regime_odds", np.zeros((1, 2, 4))),
    ],
)
def test_a_damaged_policy_is_refused(trained_file, tmp_path, key, value):
    arrays = dict(np.load(trained_file[0])) | {key: value}
    np.savez(tmp_path / "damaged.npz", **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match="damaged"):
        read_training(tmp_path / "damaged.npz", lumpy_case(2))
