"""Input past a stated limit is refused at once, with what to reduce."""

import pytest
from support import document, unit

import ucsim
from ucsim.model import limits

CHAIN = {"levels": [[1] * 102], "transition": [[1]], "initial_state": 0}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[" * 33 + "]" * 33, "32 levels"),
        ('{"time_periods": ' + "9" * 5000 + "}", "thousands of digits"),
        (document([1], {"A": unit()}, time_periods=110_001), "limit of 110,000"),
        (document([1], dict.fromkeys(map(str, range(100_001)), 0)), "limit of 100,000"),
        (document([1], {"A": unit()}, demand_chain=CHAIN), "limit of 101"),
    ],
    ids=["nesting", "digits", "periods", "units", "states"],
)
def test_case_files(saved, content, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(content))


def test_brackets_in_names_are_not_nesting(saved):
    name = '\\"' + "[{" * 40
    assert list(ucsim.load_case(saved(document([1], {name: unit()}))).thermal_generators) == [name]


def test_a_file_that_is_too_large(tmp_path):
    with (tmp_path / "case.json").open("wb") as file:
        file.truncate(limits.MOST_FILE_BYTES + 1)
    with pytest.raises(ucsim.InputError, match="limit of 1 GB"):
        ucsim.load_case(tmp_path / "case.json")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["evaluate", "fleet1000", "--hours", 8760], "reduce the hours"),
        (["evaluate", "ten-unit", "--hours", 8760, "--states", 101], "reduce the periods or the states"),
        (["evaluate", "ten-unit", "--episodes", 900_000], "reduce the episodes"),
        (["evaluate", "ten-unit", "--episodes", 1_000_001], "1,000,000"),
        (["plan", "fleet1000"], "reduce the periods or the units"),
    ],
)
def test_work_that_would_not_fit_in_memory(cli, monkeypatch, arguments, words):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 2**28)
    code, _, err = cli(*arguments, "--workers", 0)
    assert code == 2
    assert words in err
