"""Files of every format version still open, and mean what they meant."""

import json
import shutil
from pathlib import Path

import pytest

import ucsim
from ucsim.console.attempts import Attempts
from ucsim.console.play import Play
from ucsim.formats.drill_file import read_drills
from ucsim.scenarios.drills import staged


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "stored", tmp_path / "stored")


def test_a_run_folder_with_its_case_and_trained_policy(stored):
    folder = stored / "run-1"
    then = json.loads((folder / "results.json").read_text())
    resumed = ucsim.evaluate(folder / "case.json", episodes=3, workers=0, out=folder).to_dict()
    assert (resumed["bounds"], resumed["policies"]) == (then["bounds"], then["policies"])
    played = ucsim.evaluate(folder / "case.json", "dadp", episodes=3, workers=0, trained=folder / "dadp.npz")
    assert played.policies["dadp"].costs == pytest.approx(then["policies"]["dadp"]["costs"])


def test_a_drill(stored):
    (drill,) = read_drills(stored / "drill-1.json")
    assert "".join(map(str, staged(ucsim.load_case("ten-unit"), drill)[1].states)) == "333333334444333455555666"


def test_an_attempt(stored):
    attempts = Attempts(stored / "attempts-1")
    ((key, attempt),) = attempts.latest_first()
    play = Play(attempts.case(key, attempt), attempt.events)
    play.catch_up(attempt.decisions)
    assert play.cost == pytest.approx(32276.25)
