"""Small made-up tables, each in the shape of a file from a system operator or a modelling tool, through the command."""

import json
import re
import shlex

import numpy as np
import pytest
from support import CASES

import ucsim
from ucsim.model.costs.cost_curves import cost_curve

TABLES = CASES / "tables"
TRUE_MW = np.loadtxt(TABLES / "load.csv", delimiter=",", skiprows=1, usecols=1)


@pytest.fixture
def imported(cli, tmp_path):
    def run(fleet="fleet", load="load.csv", *options):
        files = [TABLES / f"{fleet}.csv", "--load", TABLES / load, "--out", tmp_path / "mine.json"]
        code, out, err = cli("import", *files, "--states", 2, "--json", *options)
        if code:
            return err
        said = json.loads(out)
        times, mw = np.loadtxt(said["history"], dtype=str, delimiter=",", skiprows=1).T
        units = ucsim.load_case(said["case"]).thermal_generators
        return said | {"first": times[0], "mw": mw.astype(float), "units": units, "warnings": err}

    return run


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("load-beside-capacity.csv", "'EMBEDDED_WIND_CAPACITY' (a capacity)"),
        ("load-measured-twice.csv", "'Netzlast inkl. Pumpspeicher [MWh]' (another measure of load)"),
        ("load-by-zone-and-area.csv", "the rows of 'RTO', since it is the sum of the others"),
        ("load-with-stray-reading.csv", "dropped: 1, the first at 2023-02-06T12:29:41"),
        ("load-heures.csv", "from 'Consommation'"),
        ("load-heure.csv", "from 'MW'"),
        ("load.zip", "from 'load_mw'"),
    ],
)
def test_the_true_load_is_found_and_the_reason_given(imported, file, words):
    found = imported("fleet", file)
    assert (found["first"], found["mw"].tolist(), found["warnings"]) == ("2023-02-06 00:00", TRUE_MW.tolist(), "")
    assert words in " ".join(found["notes"])


def test_nd_is_a_gap(imported):
    found = imported("fleet", "load-with-nd.csv")
    assert np.flatnonzero(found["mw"] != TRUE_MW).tolist() == [48]
    assert found["mw"][48] == (TRUE_MW[47] + TRUE_MW[49]) / 2
    assert "filled by interpolation: 1" in " ".join(found["notes"])


@pytest.mark.parametrize(("options", "first"), [([], "2024-01-01"), (["--start", "2023-02-08"], "2023-02-08")])
def test_numbered_hours_run_from_a_stated_day(imported, options, first):
    found = imported("fleet", "load-by-hour-number.csv", *options)
    assert (found["first"], found["mw"].tolist()) == (f"{first} 00:00", TRUE_MW.tolist())
    assert f"{first} 00:00 (see --start)" in " ".join(found["notes"])


def test_a_midnight_that_comes_last_ends_its_day(imported):
    found = imported("fleet", "load-midnight-last.csv")
    assert (found["first"], found["mw"][:25].tolist()) == ("2023-02-06 00:00", [*range(101, 125), 201])


def test_german_renewables(imported):
    found = imported("fleet", "load.csv", "--renewables", TABLES / "renewables-german.csv")
    assert found["mw"].tolist() == (TRUE_MW - 35).tolist()


@pytest.mark.parametrize("options", [[], ["--fleet-column", "Max Ramp Up (MW/min)=ramp_mw_h"]])
def test_a_ramp_keeps_the_unit_of_its_heading(imported, options):
    assert imported("fleet-ramp-a-minute", "load.csv", *options)["units"]["Alder"].ramp_up_limit == 120


def test_wind_is_known_by_any_column_of_kind(imported):
    found = imported("fleet-wind-by-carrier")
    assert (list(found["units"]), found["account"]["capacity"]) == (["Alder"], {"Gas": 150})


def test_shares_of_capacity(imported):
    unit = imported("fleet-per-unit")["units"]["Alder"]
    limits = unit.power_output_minimum, unit.power_output_maximum, unit.ramp_up_limit, unit.ramp_down_limit
    assert (limits, unit.unit_on_t0) == ((60, 160, 100, 100), False)


def hinted(message, placeholder, value):
    return shlex.split(re.search(rf'--[a-z-]+ "[^"]+={placeholder}"', message)[0].replace(placeholder, str(value)))


def test_a_fuel_with_no_price_is_asked_for(imported):
    asked = imported("fleet-fuel-unpriced")
    unit = imported("fleet-fuel-unpriced", "load.csv", *hinted(asked, "PRICE", 4))["units"]["Alder"]
    assert (unit.power_output_minimum, unit.ramp_up_limit, cost_curve(unit).at(200)) == (80, 100, 200 * (3 + 8 * 4))


def test_units_with_no_names_are_named_by_their_rows(imported):
    ((name, unit),) = imported("fleet-nameless")["units"].items()
    assert (name, unit.power_output_minimum, unit.power_output_maximum) == ("row 2", 20, 150)


def test_a_blank_cost_has_a_way_out(imported):
    asked = imported("fleet-blank-cost")
    assert "row 2: unit 'Alder'" in asked
    assert (
        cost_curve(imported("fleet-blank-cost", "load.csv", *hinted(asked, "COST", 30))["units"]["Alder"]).at(9) == 270
    )


def test_the_import_ends_with_its_account(cli, tmp_path):
    files = [TABLES / "fleet-wind-by-carrier.csv", "--load", TABLES / "load-beside-capacity.csv"]
    account = cli("import", *files, "--out", tmp_path / "mine.json")[1].partition("The account")[2]
    for words in ("load is read from 'ND'", "'TSD' (another", "taken as MW", "150 MW (121% of the peak): Gas"):
        assert words in account
    assert f"peak {TRUE_MW.max():.0f} MW, mean 102 MW, load factor {TRUE_MW.mean() / TRUE_MW.max():.0%}" in account
    assert "load factor 82%" in (tmp_path / "mine.fit.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("fleet", "mw", "words"),
    [
        ("A,150,20", 10 * TRUE_MW, "demand peaks at 1,240 MW, but the fleet has 150 MW"),
        ("A,150,20", 0 * TRUE_MW + 100, "a load factor of 100% is unusual"),
        ("A,150,20\nBreeze,80,0", TRUE_MW, "firm, and cost nothing to run: 'Breeze'"),
    ],
)
def test_what_is_implausible_draws_a_warning(cli, saved, tmp_path, fleet, mw, words):
    load = saved("\n".join(["hour,mw", *(f"{hour},{value}" for hour, value in enumerate(mw))]), "load.csv")
    table = saved(f"name,max_mw,marginal_cost\n{fleet}", "fleet.csv")
    code, _, err = cli("import", table, "--load", load, "--out", tmp_path / "mine.json")
    assert code == 0
    assert words in err
