"""A case of another tool's gives that tool's optimum, or is refused, or comes with a warning that says what differs."""

import csv
import importlib.resources
import shutil

import differential
import pytest
from support import CASES

import ucsim
from ucsim.formats.peers.attributes import Attributes
from ucsim.formats.peers.egret.attributes import ELEMENTS, SYSTEM
from ucsim.formats.peers.pypsa.attributes import COMPONENTS, IDLE_LISTS, REFUSED_LISTS
from ucsim.formats.peers.pypsa.standard_types import STANDARD_TYPES
from ucsim.formats.peers.unitcommitment_jl.attributes import SECTIONS

pytestmark = pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
FOLDER = CASES / "misread"

# PyPSA 1.4.0's and Egret 0.6.2's own, and UnitCommitment.jl's as worked out from its source.
OPTIMA = {
    "pypsa-semicolons": 51510.89,
    "pypsa-pset0": 6000,
    "pypsa-one-period": 15000,
    "pypsa-modular": 2250,
    "pypsa-type-and-x": 900,
    "pypsa-shed-cap": 13800,
    "pypsa-overload": 2400,
    "pypsa-ramp-nan": 2800,
    "pypsa-neg-inflow": 10000,
    "pypsa-shutdown-cost": 2400,
    "pypsa-typical-day": 511000,
    "egret-half-hour-on.json": 9200,
    "egret-initial-shutdown.json": 2000,
    "egret-default-mismatch.json": 10000700,
    "ucjl-first-start.json": 2000,
    "ucjl-surplus.json": 10900,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_the_tools(name):
    assert ucsim.plan(FOLDER / name, "milp", gap=0).cost == pytest.approx(OPTIMA[name], abs=0.02)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("egret-start-curve.json", "curves are free there, .*: 'a'"),
        ("ucjl-reserve-ramp-down.json", "reserve counts there against their next ramp down: 'u'"),
        ("ucjl-early-start.json", "before the first delay costs the coldest tier there, .*: 'u'"),
    ],
)
def test_what_has_no_match_here_is_warned_of(name, words):
    with pytest.warns(UserWarning, match=f"the optimum may differ from .*{words}"):
        ucsim.load_case(FOLDER / name)


@pytest.mark.parametrize(("name", "words"), [("pypsa-all-extendable", "expansion"), ("two-bus.m", "a MATPOWER case")])
def test_a_refusal_names_the_cause(name, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(FOLDER / name)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("initial-status", 28300), ("empty-reserves", 14400), ("curve-above-pmin", 14400), ("wide-load", 14400)],
)
def test_prescients_folders(name, cost):
    """With its initial status, the dear unit runs for 5 hours at 3,000. The cheap one then takes over at 600 an hour.

    Both start and stop at their minimum of 40 MW, as in Prescient, so the hour between costs 2,400 and 100 for surplus.
    """
    result = ucsim.backtest(FOLDER / f"rts-{name}", "2024-05-06", 1, "priority-list", without=["network"], workers=0)
    assert result.policies["priority-list"].total == pytest.approx(cost)


@pytest.fixture
def edited(tmp_path):
    def edit(file, old, new, source="pypsa-pset0"):
        folder = shutil.copytree(FOLDER / source, tmp_path / source, dirs_exist_ok=True)
        text = (folder / file).read_text() if old else ""
        assert old in text
        (folder / file).write_text(text.replace(old, new) if old else new)
        return folder

    return edit


def test_the_version_says_what_a_set_point_of_zero_means(edited):
    assert ucsim.plan(edited("network.csv", "1.4.0", "0.28.0"), "milp", gap=0).cost == pytest.approx(1500)
    with pytest.warns(UserWarning, match="may differ from PyPSA's, since it is of version 1.10.0"):
        ucsim.load_case(edited("network.csv", "1.4.0", "1.10.0"))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("generators.csv", "committable", "inertia", "unknown-attributes, in 'inertia'"),
        ("generators-fuel_limit.csv", "", ",cheap\n0,1\n1,1\n2,1", "unknown-attributes, in 'fuel_limit'"),
        ("generator.csv", "", "name\nmore", "unknown-attributes, in 'generator.csv'"),
        ("Loads-p_set.txt", "", ",l\n0,1", "are both the table loads-p_set"),
        ("loads-p_set.csv", "50.0", "", "p_set for 'l' is blank"),
        ("loads-p_set.csv", "1,50.0", "1,many", "row 3, column 'l': 'many' is not a usable number"),
        ("generators.csv", "cheap,a", "#cheap,a", "row 3: PyPSA has no comments"),
    ],
)
def test_what_cannot_be_read_is_never_an_absence(edited, file, old, new, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(edited(file, old, new))


def test_a_blank_capacity_is_named(edited):
    with pytest.warns(UserWarning, match="have no p_nom, so their capacity is 0: 'cheap'"):
        ucsim.load_case(edited("generators.csv", "cheap,a,100.0", "cheap,a,"))


@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: text.replace("\n", "\r"),
        lambda text: text + ",,,\n,,,\n",
        lambda text: text.replace(",", ";").replace(".", ",").replace("True", "WAHR"),
        lambda text: "Generators of 2030\n\n" + text.replace(",", "\t").replace("p_nom", "P_nom"),
    ],
)
def test_a_table_may_come_back_from_a_spreadsheet(edited, resaved):
    text = resaved((FOLDER / "pypsa-pset0" / "generators.csv").read_text())
    assert ucsim.load_case(edited("generators.csv", "", text)) == ucsim.load_case(FOLDER / "pypsa-pset0")


def test_lines_of_any_carrier_but_ac_flow_by_resistance(edited):
    folder = edited("buses.csv", "", "name,carrier\na,electricity\nb,electricity\nc,electricity", "pypsa-type-and-x")
    assert [line.reactance for line in ucsim.load_case(folder).network.lines.values()] == pytest.approx([3, 0.1, 0.1])


@pytest.mark.parametrize("attributes", [SYSTEM, *ELEMENTS.values(), *COMPONENTS.values(), *SECTIONS.values()])
def test_no_attribute_is_in_two_classes(attributes: Attributes):
    assert len(attributes.known) == len(set(attributes.read)) + len(attributes.idle) + len(attributes.refused)


def pypsas(*path):
    with importlib.resources.files("pypsa").joinpath("data", *path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.full
def test_each_of_pypsas_attributes_is_in_a_class():
    lists = {row["list_name"] for row in pypsas("components.csv")} - {"networks"}
    assert lists == {*COMPONENTS, *REFUSED_LISTS, *IDLE_LISTS}
    for kind, attributes in COMPONENTS.items():
        assert {row["attribute"] for row in pypsas("component_attrs", f"{kind}.csv")} - attributes.known == {"name"}


@pytest.mark.full
@pytest.mark.parametrize("kind", STANDARD_TYPES)
def test_the_standard_types_are_pypsas(kind):
    keys = next(iter(STANDARD_TYPES[kind].values()))
    theirs = {row["name"]: {key: float(row[key]) for key in keys} for row in pypsas("standard_types", f"{kind}.csv")}
    assert theirs == STANDARD_TYPES[kind]


@pytest.mark.full
@pytest.mark.parametrize(("tool", "count"), [("pypsa", 40), ("egret", 200)])
def test_random_cases_show_no_silent_difference(tool, count, tmp_path):
    verdicts = {seed: differential.verdict(tool, seed, tmp_path / str(seed)) for seed in range(count)}
    assert {seed: each for seed, each in verdicts.items() if each.kind == differential.SILENT} == {}
    assert sum(each.kind == differential.SAME for each in verdicts.values()) > count / 2
