"""The samples that record_later_formats.py wrote still open whole, and go on."""

import json
import shutil

import numpy as np
import pytest
from as_a_user import STORED, printed_json
from record_later_formats import BACKTEST, EVALUATION


def read(file):
    return json.loads(file.read_text())


def keep_first_line(journal):
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])


@pytest.mark.parametrize("name", ["run-3-outages", "run-3-playbook"])
def test_an_evaluation_goes_on_with_its_trained_policy(name, tmp_path):
    folder, then = shutil.copytree(STORED / name, tmp_path / name), read(STORED / name / "results.json")
    with np.load(folder / "dadp.npz") as archive:
        assert json.loads(archive["header"].tobytes())["format_version"] == 4
    keep_first_line(next(folder.glob("journal/dadp-*")))
    now = printed_json("evaluate", folder / "case.json", *EVALUATION.split(), "--out", folder)
    assert now["bounds"]["dadp"] == then["bounds"]["dadp"]
    assert now["bounds"]["perfect-information"]["per_path"] == then["bounds"]["perfect-information"]["per_path"]
    assert now["policies"]["dadp"]["costs"] == pytest.approx(then["policies"]["dadp"]["costs"], rel=0.01)


def test_a_backtest_goes_on_from_its_prices(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "backtest-3", tmp_path / "backtest")
    monkeypatch.chdir(folder)
    then = read(folder / "run/results.json")["policies"]["dadp"]["costs"]
    assert printed_json(*BACKTEST.split())["policies"]["dadp"]["costs"] == then
    keep_first_line(next(folder.glob("run/journal/days-of-dadp-*")))
    assert printed_json(*BACKTEST.split())["policies"]["dadp"]["costs"] == pytest.approx(then, rel=0.01)
