"""Tables of generators, as people save them."""

import csv
import io

import openpyxl
import pytest
from support import EXAMPLES, SAVINGS

from ucsim import InputError
from ucsim.formats.tables.fleet.reader import read_fleet
from ucsim.model.costs.cost_curves import cost_curve

CLEAN = EXAMPLES / "fleet.csv"
ROWS = list(csv.reader(io.StringIO(CLEAN.read_text("utf-8"))))


def units_of(path, notes=None, sheet=None, chosen=None, decimal=None):
    return read_fleet(path, sheet, chosen or {}, decimal, [] if notes is None else notes).units


def test_the_example():
    notes = []
    units = units_of(CLEAN, notes)
    harbour, diesel = units["Harbour CC"], units["Standby diesel"]
    assert cost_curve(harbour).at([90, 240]) == pytest.approx([650 + 31.2 * 90, 650 + 31.2 * 240])
    assert (harbour.min_up, harbour.min_down, harbour.ramp_up_limit, harbour.startup[0].cost) == (4, 3, 120, 4200)
    assert (diesel.ramp_up_limit, diesel.start_reach, diesel.min_up) == (40, 40, 1)
    assert "unlimited ramps (3 of 7 units)" in notes[-1]


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
@pytest.mark.parametrize("way", SAVINGS)
def test_every_way_of_saving_gives_the_same_units(saved, way):
    assert units_of(saved(SAVINGS[way](ROWS), "fleet.csv")) == units_of(CLEAN)


@pytest.mark.parametrize(
    ("headings", "cells", "notice"),
    [
        ("Hot start time (h),Warm start time (h),Cold start time (h)", "2,5.9,12", 5),
        ("Hot start time (h),Warm start time (h),Cold start time (h)", "2,,12", 2),
        ("Start Time Hot Hr,Start Time Warm Hr,Start Time Cold Hr", "9999,9999,12", 12),
        ("Start Time Hot Hr,Start Time Warm Hr,Start Time Cold Hr", "9999,9999,9999", 0),
        ("Start-up time (min)", "150", 2),
        ("notice_h,Warm start time", "0,5", 0),
        ("cold_after_h", "12", 0),
    ],
)
def test_start_times_become_one_notice(saved, headings, cells, notice):
    notes = []
    (unit,) = units_of(saved(f"name,max_mw,marginal_cost,{headings}\nA,100,20,{cells}", "fleet.csv"), notes).values()
    assert unit.start_notice == notice
    assert ("needs notice" in notes[-1]) == bool(notice)


@pytest.mark.parametrize(
    ("heading", "meaning", "lag", "notice"),
    [("Start Time Cold", None, 9, 9), ("Start Time Cold", "cold_after_h", 9, 0), ("Cold start time", None, 2, 9)],
)
def test_only_rts_gmlcs_heading_is_both_a_lag_and_a_start_time(saved, heading, meaning, lag, notice):
    file = saved(f"name,max_mw,marginal_cost,cold_start_cost,{heading}\nA,100,20,500,9", "fleet.csv")
    (unit,) = units_of(file, chosen=meaning and {heading: meaning}).values()
    assert (unit.startup[-1].lag, unit.start_notice) == (lag, notice)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "The fleet is on the next sheets"])
    for name in ("2024", "2025"):
        sheet = book.create_sheet(name)
        for row in [
            ["Our fleet"],
            [],
            ROWS[0],
            *([row[0], *(float(x) if x else None for x in row[1:])] for row in ROWS[1:]),
        ]:
            sheet.append(row)
    book.save(tmp_path / "fleet.xlsx")
    assert units_of(tmp_path / "fleet.xlsx", sheet="2025") == units_of(CLEAN)
    with pytest.raises(InputError, match="'2024', '2025' each hold a table; choose one with --fleet-sheet"):
        units_of(tmp_path / "fleet.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "Unit,Capacity (kW),Pmin [%],Variable cost (€/kWh),Start-up Cost,"
        "Min. Up Time (min),Ramp Rate (MW/min)\nA,200000,25,0.03,900,180,1.5",
        "GENERATOR,PMax MW,Min Output,Marginal Cost $/MWh,start cost ($/MW),MUT,Ramp (%/h)\nA,200,50,$30,4.5,2.5,45%",
        "Plant,Max,Min,Heat rate (Btu/kWh),Fuel price,VOM,Startup,Min up,Ramp\nA,200,50,7000,4,2,900,3,90",
        "name,max,min,cost,startup,min up,ramp\n,MW,MW,$/MWh,$,h,MW/min\nA,200,50,30,900,3,1.5\nTotal,200,,,,,",
    ],
)
def test_other_spellings_and_units(saved, text):
    plain = "name,max_mw,min_mw,marginal_cost,startup_cost,min_up_h,ramp_mw_h\nA,200,50,30,900,3,90"
    assert units_of(saved(text, "other.csv")) == units_of(saved(plain, "plain.csv"))


def test_heat_rate_curves_and_start_heat(saved):
    text = (
        "GEN UID,Gen ID,Fuel,PMax MW,PMin MW,Min Down Time Hr,Start Time Cold Hr,Start Time Warm Hr,"
        "Start Heat Cold MBTU,Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,MTTF Hr,MTTR Hr,"
        "Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,HR_avg_0,HR_incr_1,HR_incr_2,VOM\n"
        "A,1,Coal,100,40,4,12,8,300,200,100,50,1000,20,2,0.4,0.7,1,NA,12000,8000,9000,1\n"
        "B,1,Wind,100,0,0,0,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,0,0\n"
        "C,1,Hydro,50,0,0,0,0,0,0,0,0,0,0,0,1,0,0,NA,3412,0,0,0\n"
    )
    notes = []
    (unit,) = units_of(saved(text, "gen.csv"), notes).values()
    assert cost_curve(unit).at([40, 70, 100]) == pytest.approx([1000, 1510, 2080])
    assert [(tier.lag, tier.cost) for tier in unit.startup] == [(4, 250), (8, 450), (12, 650)]
    assert (unit.outage.failure, unit.outage.repair) == (0.001, 0.05)
    assert all(any(name in note and "Left out" in note for note in notes) for name in ("'B'", "'C'"))


def test_quadratic_costs_initial_state_and_outage_rates(saved):
    text = "name,max_mw,marginal_cost,quadratic_cost,initial_mw,initial_h,outage rate (%),mttr_h,must_run\n"
    first, second = units_of(saved(text + "A,100,10,0.02,60,3,20,10,yes\nB,100,10,,,-2,,,", "fleet.csv")).values()
    assert cost_curve(first).at(50) == pytest.approx(550)
    assert (first.unit_on_t0, first.power_output_t0, first.time_up_t0, first.must_run) == (True, 60, 3, True)
    assert first.outage.failure / (first.outage.failure + first.outage.repair) == pytest.approx(0.2)
    assert (second.unit_on_t0, second.time_down_t0, second.outage) == (False, 2, None)


def test_a_status_alone_locks_nothing(saved):
    units = units_of(
        saved("name,max_mw,cost,min_up_h,min_down_h,Initial status\nA,9,1,5,5,on\nB,9,1,5,5,0", "fleet.csv")
    )
    assert [(unit.unit_on_t0, unit.initial_lock) for unit in units.values()] == [(True, 0), (False, 0)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name;max_mw;marginal_cost\nA;1.200;30", "'1.200' may be for decimals or thousands; settle it with --decimal"),
        ("name,max_mw,marginal_cost,startup_cots\nA,100,30,5", "did you mean 'startup_cost'"),
        ("name,max_mw,marginal_cost,Ramp (MW/15min)\nA,100,30,5", "did you mean 'ramp_mw_h'"),
        ("name,Size,marginal_cost\nA,100,30", "--fleet-column"),
        ("name,max_mw,capacity,marginal_cost\nA,100,90,30", "both give max_mw"),
        ("name,max_mw,marginal_cost\nA,100,30\nA,50,40", "row 3: the name 'A' is used twice"),
        ("name,max_mw,marginal_cost\nA,100,cheap", "row 2, column 'marginal_cost': 'cheap'"),
        ("name,max_mw,marginal_cost\nA,100,", "unit 'A': a cost is missing"),
        ("name,max_mw,marginal_cost\nA,1,200,30", "more cells than the header"),
        ("name,min_mw,max_mw,marginal_cost\nA,120,100,30", "min_mw 120 is above max_mw 100"),
        ("name,max_mw,marginal_cost\nA,-100,30", "below zero"),
        ("name,max_mw,marginal_cost\n", "no rows"),
        (b"PK\x03\x04 cut short", "not a workbook"),
    ],
)
def test_what_is_wrong_or_unclear_is_named(saved, text, words):
    with pytest.raises(InputError) as raised:
        units_of(saved(text, "fleet.csv"))
    assert words in str(raised.value)


def test_options_settle_what_is_unclear(saved):
    path = saved("name;Size;marginal_cost;startup_cots\nA;1.200;30;5", "fleet.csv")
    for decimal, size in ((",", 1200), (".", 1.2)):
        units = units_of(path, chosen={"size": "max_mw", "startup_cots": "ignore"}, decimal=decimal)
        assert units["A"].power_output_maximum == size
