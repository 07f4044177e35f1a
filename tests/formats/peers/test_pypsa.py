"""PyPSA's networks: one that PyPSA itself wrote and solved, and folders in which most is left to its defaults."""

import sys

import netCDF4
import pytest
from support import CASES

import ucsim

pytestmark = pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")

# `benchmarks/peer_pypsa.py 1` wrote these with PyPSA 1.4, and printed this optimum.
NETCDF, FOLDER, PYPSAS_OPTIMUM = CASES / "pypsa" / "grid.nc.gz", CASES / "pypsa" / "grid", 51510.89


def test_the_optimum_is_pypsas_in_both_forms():
    for source in (NETCDF, FOLDER):
        assert ucsim.plan(source, "milp", gap=1e-7).cost == pytest.approx(PYPSAS_OPTIMUM, abs=0.02)


SMALL = {
    "snapshots": "name,weightings\nmorning,2\nnoon,2",
    "buses": "name\na",
    "loads": "name,bus\ntown,a",
    "loads-p_set": "name,town\nmorning,90\nnoon,40",
    "generators": "name,bus,p_nom,marginal_cost\nG,a,100,10",
}
TWO_BUSES = {"buses": "name\na\nb"}


@pytest.fixture
def folder(tmp_path):
    def save(files=None, **generator):
        tables = SMALL | (files or {})
        header, row, *others = tables["generators"].split("\n")
        cells = [",".join([header, *generator]), ",".join([row, *map(str, generator.values())]), *others]
        for name, text in (tables | {"generators": "\n".join(cells)}).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return save


def test_an_old_folder_with_defaults(folder):
    plan = ucsim.plan(folder())
    assert (plan.case.period_hours, plan.case.units[0].must_run, plan.cost) == (2, True, 2 * 10 * 130)


def test_the_first_period_has_no_ramp_unless_an_initial_output_is_given(folder):
    ramps = {"committable": True, "p_min_pu": 0.2, "ramp_limit_up": 0.1, "ramp_limit_down": 0.5}
    assert ucsim.plan(folder(**ramps)).cost == 2 * 10 * 130
    with pytest.raises(ucsim.NoSolutionError):
        ucsim.plan(folder(**ramps, p_init=70))


def test_a_start_is_not_limited_by_the_ramp(folder):
    unit = {"committable": True, "up_time_before": 0, "ramp_limit_up": 0.1, "start_up_cost": 7}
    assert ucsim.plan(folder(**unit)).cost == 2 * 10 * 130 + 7


def test_load_shedding_becomes_the_price_of_shortage(folder):
    generators = "name,bus,p_nom,marginal_cost,carrier,sign\nG,a,80,10,gas,1\na load,a,1e9,0.5,load,0.001"
    plan = ucsim.plan(folder({"generators": generators}))
    assert (len(plan.case.units), plan.cost) == (1, pytest.approx(2 * (10 * 120 + 500 * 10)))


def test_a_line_takes_its_reactance_from_its_type_if_the_file_has_that(folder):
    lines = {
        "lines": "name,bus0,bus1,type,length,num_parallel,s_nom\nL,a,b,mine,50,2,9",
        "buses": "name,v_nom\na,10\nb,10",
    }
    case = ucsim.load_case(folder(lines | {"line_types": "name,x_per_length\nmine,0.4"}))
    assert case.network.lines["L"].reactance == pytest.approx(0.1)


def test_a_link_trade_and_costs_by_the_hour(folder):
    """The trader at b buys 20 MW at 12 when G costs 10. When G costs 15, it sells as much. Periods last 2 hours."""
    files = TWO_BUSES | {
        "links": "name,bus0,bus1,p_nom,p_min_pu\nL,a,b,20,-1",
        "generators-marginal_cost": ",G\n0,15\n1,10",
    }
    files["generators"] = "name,bus,p_nom,marginal_cost,p_min_pu\nG,a,100,,0\ntrader,b,50,12,-1"
    plan = ucsim.plan(folder(files), "milp", gap=0)
    assert [plan.cost, *plan.schedule["link_flows"]["L"]] == pytest.approx([2 * (70 * 15 + 60 * 10), -20, 20])


@pytest.mark.parametrize(
    ("part", "files", "generator"),
    [
        ("links", TWO_BUSES | {"links": "name,bus0,bus1,efficiency\nL,a,b,0.9"}, {}),
        ("stores", {"stores": "name,bus,e_nom\nS,a,5"}, {}),
        ("global-constraints", {"global_constraints": "name,constant\nco2,5"}, {}),
        ("other-carriers", {"buses": "name,carrier\na,AC\nb,heat", "loads": "name,bus,p_set\ntown,a,\nhot,b,7"}, {}),
        ("line-types", TWO_BUSES | {"lines": "name,bus0,bus1,type,length\nL,a,b,standard,5"}, {}),
        ("angle-limits", TWO_BUSES | {"lines": "name,bus0,bus1,x,v_ang_max\nL,a,b,1,30"}, {}),
        (
            "varying-ratings",
            TWO_BUSES | {"lines": "name,bus0,bus1,x,s_nom\nL,a,b,1,5", "lines-s_max_pu": ",L\n0,1\n1,.7"},
            {},
        ),
        ("weightings", {"snapshots": "name,objective\nmorning,1\nnoon,3"}, {}),
        ("storage-end-level", {"storage_units": "name,bus,p_nom,cyclic_state_of_charge\nS,a,5,True"}, {}),
        ("reservoir-losses", {"storage_units": "name,bus,p_nom,inflow,standing_loss\nS,a,5,1,0.1"}, {}),
        ("varying-costs", {"generators-marginal_cost_quadratic": ",G\n0,1\n1,2"}, {}),
        ("piecewise-costs", {"generators-marginal_cost-pw": "name,G\n0,1"}, {}),
        ("expansion", {}, {"p_nom_extendable": True}),
        ("energy-limits", {}, {"e_sum_max": 50}),
        ("modules", {}, {"committable": True, "p_nom_mod": 50, "min_down_time": 2}),
        ("set-points", {}, {"p_set": 50}),
        (
            "fixed-commitment",
            {"generators-p_set": ",G\n0,50\n1,0", "network": "name,pypsa_version\nsmall,1.4.0"},
            {"committable": True, "p_min_pu": 0.1, "min_up_time": 2, "down_time_before": 1},
        ),
        ("maintenance", {}, {"maintainable": True}),
        ("consuming-generators", {}, {"p_min_pu": -1, "committable": True}),
        ("shutdown-costs", {}, {"committable": True, "shut_down_cost": -5}),
    ],
)
def test_what_is_not_modelled_is_refused_unless_it_is_left_out(folder, part, files, generator):
    with pytest.raises(ucsim.InputError, match=f"a case of PyPSA: (?s:.*)give --without {part} "):
        ucsim.load_case(folder(files, **generator))
    assert ucsim.load_case(folder(files, **generator), without=part).demand == (90, 40)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"loads-p_set": "name,town\nmorning,90"}, "1 rows, but there are 2 snapshots"),
        ({"loads-p_set": "name,town\nnoon,40\nmorning,90"}, "not in the order of the snapshots"),
        ({"loads-p_set": "name,city\nmorning,90\nnoon,40"}, "for 'city', which is not among loads"),
        ({"loads": "name,bus\ntown,a\ntown,a"}, "'town' appears twice"),
        ({"generators": "name,bus,p_nom\nG,a,large"}, "row 2, column 'p_nom': 'large' is not a usable number"),
        ({"investment_periods": "period,years\n2030,10\n2040,10"}, "several investment periods"),
    ],
)
def test_what_is_wrong_is_named(folder, files, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(folder(files))


def test_a_netcdf_file_is_measured_before_it_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "large.nc", "w") as dataset:
        dataset.createDimension("buses_i", 2**30)
        dataset.createVariable("buses_i", "f8", ("buses_i",), zlib=True)
    with pytest.raises(ucsim.InputError, match="unpacks to more than the limit"):
        ucsim.load_case(tmp_path / "large.nc")


def test_netcdf_names_the_extra_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ucsim.InputError, match=r"ucsim\[pypsa\]"):
        ucsim.load_case(NETCDF)
