"""Leaving out parts of a case."""

from pathlib import Path

import efforts
import numpy as np
import pytest
from backtest_support import AllOn, run, skip_perfect_information
from made_up_rts import write_rts

import ucsim
from ucsim.errors import CaseWarning
from ucsim.model.parts import PARTS, parts_of
from ucsim.scenarios.markov import MarkovDemand

CASES = Path(__file__).parents[1] / "cases"


def evaluate(**options):
    return efforts.evaluate(CASES / "tree2-all.json", AllOn, episodes=1, workers=0, **options)


@pytest.mark.parametrize("part", PARTS)
def test_one_part_goes_and_the_rest_stays(part):
    whole, less = ucsim.load_case("all-parts"), ucsim.load_case("all-parts", without=part)
    assert parts_of(less) == parts_of(whole) - {part} == set(PARTS) - {part}
    assert any(less.thermal_generators["G4"].planned_outages())
    assert np.array_equal(MarkovDemand.of(less).conditions, MarkovDemand.of(whole).conditions)
    assert ucsim.Case.model_validate(less.model_dump()) == less


def test_results_record_it_and_the_network_has_a_cost():
    whole, one_bus = evaluate(), evaluate(without="network")
    assert "without" not in whole.settings and one_bus.settings["without"] == ["network"]
    assert one_bus.policies["AllOn"].mean < whole.policies["AllOn"].mean


def test_a_part_that_is_not_there_is_named_and_an_unknown_one_refused():
    with pytest.warns(CaseWarning, match="ten-unit has no network and no priced reserve to leave out"):
        assert ucsim.load_case("ten-unit", without=["reserve", "network"]) == ucsim.load_case("ten-unit")
    with pytest.raises(ucsim.InputError, match="did you mean 'reserve'"):
        evaluate(without=["reserves"])


def test_a_run_folder_is_resumed_only_with_the_same_parts(tmp_path):
    first = evaluate(without="network", out=tmp_path)
    with pytest.raises(ucsim.InputError, match=r"a run without network.*give --without network "):
        evaluate(out=tmp_path)
    with pytest.raises(ucsim.InputError, match="a run with reserve"):
        evaluate(without=["network", "reserve"], out=tmp_path)
    assert evaluate(without=["network"], out=tmp_path).policies == first.policies


def test_a_backtest_is_resumed_only_with_the_same_parts_and_reserve_price(tmp_path, monkeypatch):
    skip_perfect_information(monkeypatch)
    source, out = write_rts(tmp_path / "rts", 3), tmp_path / "run"
    first = run(source, 2, 1, AllOn, without=["network"], reserve_price=70, out=out)
    assert first.case.imbalance.reserve[0].cost == 70
    with pytest.raises(ucsim.InputError, match="give --without network "):
        run(source, 2, 1, AllOn, without=[], reserve_price=70, out=out)
    with pytest.raises(ucsim.InputError, match="reserve_price was 70"):
        run(source, 2, 1, AllOn, without=["network"], reserve_price=71, out=out)
