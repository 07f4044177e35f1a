"""Reading cases and paths: what is accepted, and what a bad file is told."""

import json

import numpy as np
import pytest
from support import CASES, document, unit

from ucsim import InputError, load_case
from ucsim.errors import CaseWarning
from ucsim.formats.case_file import case_json
from ucsim.formats.paths_file import read_paths
from ucsim.scenarios.builtin.cases import BUILTIN_CASES
from ucsim.scenarios.loading import pglib_names


def points(*pairs):
    return [{"mw": mw, "cost": cost} for mw, cost in pairs]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ramp_up_limit": -3}, ["ramp_up_limit", "-3"]),
        ({"ramp_up_limit": "fast"}, ["ramp_up_limit", "fast"]),
        ({"power_output_maximum": float("nan")}, ["power_output_maximum", "NaN"]),
        ({"time_up_minimum": 1.5}, ["time_up_minimum", "1.5"]),
        ({"power_output_minimum": 70}, ["power_output_minimum 70", "50"]),
        ({"piecewise_production": points((60, 1), (80, 2))}, ["60 to 80", "10 to 50"]),
        ({"piecewise_production": points((10, 0), (20, 500), (50, 600))}, ["convex", "20 MW"]),
        ({"quadratic_production": {"a": 1, "b": 1, "c": 1}}, ["exactly one"]),
        ({"startup": [{"lag": 3, "cost": 1}, {"lag": 2, "cost": 2}]}, ["lags must rise"]),
        ({"unit_on_t0": 1, "power_output_t0": 5}, ["power_output_t0 5"]),
        ({"must_run": 1, "time_down_minimum": 20}, ["must_run"]),
        ({"must_ran": 1}, ["must_ran", "did you mean 'must_run'"]),
    ],
)
def test_a_bad_unit_is_named_in_one_line(cli, saved, changes, words):
    path = saved(document([20], {"Alpha": unit(10, 50, **changes)}))
    code, out, err = cli("check", path)
    assert (code, out, err.count("\n")) == (2, "", 1)
    for word in [str(path), "'Alpha'", *words]:
        assert word in err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time_periods": 3}, "demand has 2 entries"),
        ({"format_version": 2}, "upgrade"),
        ({"demand_chain": {"levels": [[1], [1]], "transition": [[0.5]], "initial_state": 0}}, "sums to 0.5"),
        (
            {"demand_chain": {"levels": [[1], [1]], "transition": [[-1]], "initial_state": 0}},
            r"transition\[0\]\[0\]",
        ),
        (
            {"demand_chain": {"levels": [[1], [1]], "transition": [[1]], "initial_state": 1}},
            "initial_state is 1",
        ),
        ({"imbalance": {"shortage": [{"mw": 1, "cost": 1}], "surplus": [{"cost": 1}]}}, "last shortage tier"),
        ({"thermal_generators": {}}, "thermal_generators"),
    ],
)
def test_bad_cases(saved, changes, words):
    with pytest.raises(InputError, match=words):
        load_case(saved(document([20, 20], {"A": unit()}) | changes))


@pytest.mark.parametrize(
    ("of_case", "of_unit", "hint"),
    [
        ({"must_ran": 1}, {}, None),
        ({"must_run": 1}, {}, None),
        ({}, {"time_periods": 1}, None),
        ({}, {"startup": [{"lag": 1, "cost": 1, "mww": 1}]}, None),
        ({}, {"startup": [{"lags": 1, "cost": 1}]}, "lag"),
        ({}, {"outage": {"failure": 0.1, "repairs": 0.1}}, "repair"),
        ({"reserve": [1]}, {}, "reserves"),
        ({"imbalance": {"shortage": [{"costs": 1}], "surplus": [{"cost": 1}]}}, {}, "cost"),
        ({"imbalance": {"shortage": [{"cost": 1, "surplus": 1}], "surplus": [{"cost": 1}]}}, {}, None),
    ],
)
def test_a_hint_is_a_key_of_the_same_record(saved, of_case, of_unit, hint):
    with pytest.raises(InputError) as refusal:
        load_case(saved(document([20], {"demand": unit() | of_unit}) | of_case))
    assert str(refusal.value).endswith(f"did you mean {hint!r}?" if hint else "unknown key")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("{", "line 1"),
        ("[1]", "JSON object"),
        ('{"a": 1, "a": 2}', "twice"),
        ("[" * 10**5, "nested"),
    ],
    ids=range(5),
)
def test_files_that_are_no_case(saved, text, words):
    with pytest.raises(InputError, match=words):
        load_case(saved(text))


def test_oddities_that_published_cases_have(saved):
    units = {
        "fixed": unit(30, 30),
        "idle": unit(0, 50, output=0),
        "rounded": unit(10, 50, piecewise_production=points((10 + 1e-9, 100), (30, 300), (50 - 1e-9, 500 - 1e-7))),
    }
    assert len(load_case(saved(document([20], units))).units) == 3


def test_a_unit_that_can_never_start_is_named(saved):
    with pytest.warns(CaseWarning, match="'Stuck' can never start"):
        load_case(saved(document([20], {"Stuck": unit(20, 50, ramp_startup_limit=10)})))


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    text = json.dumps(document([20], {"Kraftwerk Süd": unit()}), ensure_ascii=False)
    assert list(load_case(saved(text.encode(encoding))).thermal_generators) == ["Kraftwerk Süd"]


def test_every_pglib_case_loads():
    names = pglib_names()
    assert len(names) == 56
    assert {load_case(name).time_periods for name in names} == {48}


@pytest.mark.parametrize("name", BUILTIN_CASES)
def test_built_in_cases_survive_a_file(saved, name):
    case = load_case(name)
    assert load_case(saved(case_json(case))).fingerprint() == case.fingerprint()


def test_unknown_names_get_a_hint():
    with pytest.raises(InputError, match="did you mean fleet30"):
        load_case("fleet3")
    with pytest.raises(InputError, match="did you mean pglib:rts_gmlc/2020-07-06"):
        load_case("pglib:rts_gmlc/2020-7-06")
    with pytest.raises(InputError, match="cannot be read"):
        load_case(CASES)


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\n2,1,0",
        "0;1;2\r\n\r\n2;1;0;\r\n",
        '"0"\t1\t2.0\n2\t1\t0\n',
        "0 1 2\n2  1 0",
        "0.0e+00,1.0e+00,2.0e+00\n2,1,0",
        "Our paths\n# two\n,h1,h2,h3\n,0,1,2\n,2,1,0",
    ],
)
def test_paths(saved, text):
    assert np.array_equal(read_paths(saved(text, "p.csv"), 3, 3), [[0, 1, 2], [2, 1, 0]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1", "2 states"),
        ("0,1,3", "'#3': 3 is not"),
        ("0,,1", "2 states"),
        ("#DIV/0!,1,1\n0,0,0", "row 1"),
        ("a,b,c", "numbers"),
    ],
)
def test_bad_paths(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_paths(saved(text, "p.csv"), 3, 3)
