"""Made-up fleets under the headings of modelling tools, and the hints for what a table leaves open."""

import re
import shlex

import pytest

from ucsim import InputError
from ucsim.formats.tables.fleet.prices import GivenPrices
from ucsim.formats.tables.fleet.reader import read_fleet
from ucsim.model.costs.cost_curves import cost_curve


@pytest.fixture
def read(saved):
    def units(text, chosen=None, **prices):
        return read_fleet(saved(text, "fleet.csv"), None, chosen or {}, None, [], GivenPrices(**prices)).units

    return units


def figures(unit):
    limits = unit.power_output_minimum, unit.power_output_maximum, unit.ramp_up_limit, unit.ramp_down_limit
    return pytest.approx((*limits, unit.startup[0].cost, float(cost_curve(unit).at(unit.power_output_maximum))))


def test_dispa_set(read):
    text = (
        "Unit,PowerCapacity,Nunits,Zone,Technology,Fuel,Efficiency,MinUpTime,MinDownTime,RampUpRate,RampDownRate,"
        "StartUpCost,NoLoadCost,RampingCost,PartLoadMin,MinEfficiency,StartUpTime,STOCapacity\n"
        "Alder,400,2,Z1,COMC,GAS,0.5,5,1,0.01,0.005,9000,100,0,0.4,0.45,1,\n"
        "Gust,200,1,Z1,WTON,WIN,1,0,0,0.5,0.5,0,0,0,0,1,0,\n"
        "Sunny,200,1,Z1,PHOT,SUN,1,0,0,0.5,0.5,0,0,0,0,1,0,\n"
        "Tarn,300,1,Z1,HPHS,WAT,0.86,0,0,0.4,0.4,0,0,0,0,0.86,0,2000\n"
    )
    with pytest.raises(InputError, match='per MWh of fuel with --fuel-price "GAS=PRICE"'):
        read(text)
    units = read(text, fuel={"gas": 30})
    assert list(units) == ["Alder 1", "Alder 2"]
    assert figures(units["Alder 2"]) == (160, 400, 240, 120, 9000, 100 + 400 * 60)


GENX = (
    "Resource,Zone,VRE,STOR,Existing_Cap_MW,Max_Cap_MW,Min_Cap_MW,Inv_Cost_per_MWyr,Var_OM_Cost_per_MWh,"
    "Heat_Rate_MMBTU_per_MWh,Fuel,Cap_Size,Start_Cost_per_MW,Start_Fuel_MMBTU_per_MW,Up_Time,Down_Time,"
    "Ramp_Up_Percentage,Ramp_Dn_Percentage,Min_Power,Reg_Cost\n"
    "cc,1,0,0,{},-1,0,65000,3,7,NG,250,90,2,6,4,0.6,0.5,0.4,0\n"
    "hilltop,1,1,0,300,-1,0,90000,0.1,0,None,0,0,0,0,0,1,1,0,0\n"
)


def test_genx(read):
    units = read(GENX.format(720), fuel={"NG": 4})
    assert (list(units), units["cc 1"].min_up, units["cc 1"].min_down) == (["cc 1", "cc 2", "cc 3"], 6, 4)
    assert figures(units["cc 3"]) == (96, 240, 144, 120, 240 * (90 + 2 * 4), 240 * (3 + 7 * 4))
    with pytest.raises(InputError, match='"Existing_Cap_MW=ignore"'):
        read(GENX.format(0), fuel={"NG": 4})
    assert read(GENX.format(0), {"Existing_Cap_MW": "ignore"}, fuel={"": 4})["cc"].power_output_maximum == 250


def test_pypsa(read):
    text = (
        "name,bus,p_nom,p_nom_opt,carrier,marginal_cost,efficiency,committable,active,p_min_pu,start_up_cost,"
        "shut_down_cost,min_up_time,up_time_before,down_time_before,ramp_limit_up,ramp_limit_start_up\n"
        "Alder,a,200,200,CCGT,40,0.5,True,True,0.3,500,100,4,0,2,0.25,0.4\n"
        "Birch,a,100,100,nuclear,9,0.3,False,True,0.8,700,0,9,1,0,,\n"
        "Cedar,a,100,100,coal,20,0.4,True,False,0,0,0,0,1,0,,\n"
        "a onwind,a,100,100,onwind,0.015,1,False,True,0,0,0,0,1,0,,\n"
        "a ror,a,100,100,ror,0,1,False,True,0,0,0,0,1,0,,\n"
    )
    alder, birch = read(text).values()
    assert figures(alder) == (60, 200, 50, 200, 600, 8000)
    assert (alder.ramp_startup_limit, alder.unit_on_t0, alder.time_down_t0) == (80, False, 2)
    assert (birch.must_run, birch.power_output_minimum, birch.startup[0].cost) == (True, 80, 0)


def test_ramps_in_mw_under_pypsas_headings_stay_mw(read):
    assert read("name,p_nom,marginal_cost,ramp_limit_up\nA,200,20,50")["A"].ramp_up_limit == 50


def test_a_name_tells_the_kind_only_of_a_unit_that_is_nearly_free(read):
    text = "name,max_mw,marginal_cost\nWindsor,90,0\nWind farm 2,80,0\nSolar Titan,15,95\nÉolien nord,40,1"
    assert list(read(text)) == ["Windsor", "Solar Titan"]


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("Min output", "0.4", "power_output_minimum", 80),
        ("Pmin [%]", "0.4", "power_output_minimum", 80),
        ("Min Powr", "0.4", "power_output_minimum", 80),
        ("Min Powr", "40", "power_output_minimum", 40),
        ("Ramp rate", "0.5", "ramp_up_limit", 100),
        ("Ramp (MW/15min)", "20", "ramp_up_limit", 80),
        ("Ramp Upp (MW/min)", "2", "ramp_up_limit", 120),
        ("Min up tme (min)", "180", "time_up_minimum", 3),
    ],
)
def test_the_first_hint_gives_the_right_reading(read, heading, cell, key, value):
    text = f"name,max_mw,marginal_cost,{heading}\nA,200,20,{cell}"
    with pytest.raises(InputError) as asked:
        read(text)
    _, hint = shlex.split(re.search(r'--fleet-column "[^"]+"', str(asked.value))[0])
    assert getattr(read(text, dict([hint.rsplit("=", 1)]))["A"], key) == value


def test_a_units_own_price_comes_before_its_kinds(read):
    text = "name,fuel,max_mw,marginal_cost\nA,gas,1,\nB,gas,1,\nC,oil,1,\nD,gas,1,7"
    units = read(text, marginal={"A": 1, "Gas": 2, "": 3})
    assert [cost_curve(unit).at(1) for unit in units.values()] == [1, 2, 3, 7]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("name,max_mw,cost\nA,9,\nB,9,1\nC,9,", {}, "row 2: unit 'A': a cost is missing, as in row 4"),
        ("name,max_mw,cost\nA,9,", {"marginal": {"B": 3}}, "no unit that lacks one is called 'B'"),
        ("name,max_mw,cost\nA,9,", {"marginal": {"": float("nan")}}, "not a usable price"),
        ("name,max_mw,cost\nA,9,1", {"fuel": {"": 3}}, "no unit lacks one"),
        ("name,max_mw,efficiency,fuel price\nA,9,0.5,20", {}, "fuel price=fuel_price_mwh"),
        ("name,max_mw,efficiency\nA,9,50", {"fuel": {"": 3}}, "put % in the heading"),
        ("name,max_mw,cost,Speed (MW/s)\nA,9,1,2", {"chosen": {"Speed (MW/s)": "ramp_mw_h"}}, "unit of 'Speed"),
        ("Unit,PowerCapacity,Nunits,cost\nA,9,1e9,1", {}, "at most 100,000"),
    ],
)
def test_what_is_wrong_or_unclear_is_named(read, text, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read(text, **options)
