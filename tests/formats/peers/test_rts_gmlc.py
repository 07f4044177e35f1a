"""RTS-GMLC's folder, on a made-up one: hand arithmetic, the ways it is published, and what is refused."""

import csv
import shutil

import numpy as np
import pytest
from made_up_rts import made_up_series, write_rts
from numpy.testing import assert_allclose
from support import SAVINGS, as_csv

from ucsim import InputError
from ucsim.formats.peers.rts_gmlc.reader import read_rts_gmlc
from ucsim.formats.tables.history.hourly import when

DAYS = 3
GEN, POINTERS, STORAGE, BRANCH = (
    f"SourceData/{name}.csv" for name in ("gen", "timeseries_pointers", "storage", "branch")
)
REAL_WIND, REAL_HYDRO = (f"timeseries_data_files/{kind}/REAL_TIME_{kind.lower()}.csv" for kind in ("WIND", "Hydro"))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_rts(tmp_path_factory.mktemp("rts") / "RTS_Data", DAYS, five_minute=True)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "RTS_Data")


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def rewrite(path, change):
    path.write_text(as_csv(change(rows_of(path))))


def set_cells(path, row, cells):
    """`row` counts from 1, the header. A new column is 0 in the other rows."""
    rows = rows_of(path)
    for heading, value in cells.items():
        if heading not in rows[0]:
            rows = [[*rows[0], heading], *([*each, 0] for each in rows[1:])]
        rows[row - 1][rows[0].index(heading)] = value
    path.write_text(as_csv(rows))


def first_unit(folder, cells):
    set_cells(folder / GEN, 2, cells)
    notes = []
    return read_rts_gmlc(folder, notes).units["1_STEAM_1"], " ".join(notes)


def assert_is_the_made_up_system(found):
    series = made_up_series(DAYS)
    assert when(found.first_hour) == "2021-03-01 00:00"
    assert_allclose(found.load, np.sum(list(series.pop("Load").values()), axis=0), atol=2e-3)
    plants = {name: pair for columns in series.values() for name, pair in columns.items()}
    assert list(found.renewables) == list(plants)
    for name, pair in plants.items():
        assert_allclose(found.renewables[name].maximum, pair, atol=1e-3)
        assert_allclose(found.renewables[name].minimum, np.multiply(pair, "HYDRO" in name), atol=1e-3)


@pytest.mark.parametrize("place", [".", "..", "SourceData"])
def test_five_minute_series_are_averaged_and_not_scaled(original, place):
    found = read_rts_gmlc(original / place, [])
    assert_is_the_made_up_system(found)
    assert found.unplaced == tuple(found.units)


def test_units_and_storage_by_hand(original):
    found = read_rts_gmlc(original, [])
    steam, cycle = found.units["1_STEAM_1"], found.units["1_CC_1"]
    # At 2 a MMBtu and 1 of VOM: 80 MW at 23, then 60 at 18 and 60 at 20.
    assert [(point.mw, point.cost) for point in steam.piecewise_production] == [(80, 1840), (140, 2920), (200, 4120)]
    assert [(tier.lag, tier.cost) for tier in steam.startup] == [(6, 3500), (9, 4500), (20, 6500)]
    assert (steam.ramp_up_limit, steam.ramp_down_limit, steam.start_reach, steam.stop_reach) == (90, 90, 80, 80)
    assert (steam.outage.failure, steam.outage.repair, steam.bus) == (1 / 1000, 1 / 40, "1")
    # It is cold after 2 hours, and cannot start before 2.5.
    assert [(tier.lag, tier.cost) for tier in cycle.startup] == [(cycle.time_down_minimum, 3200)] == [(3, 3200)]
    store = found.storage["2_STORAGE_1"]
    assert (store.energy_maximum, store.energy_t0, store.charge_maximum, store.discharge_maximum) == (60, 30, 25, 20)
    assert store.charge_efficiency * store.discharge_efficiency == pytest.approx(0.81)


def test_nuclear_must_run_and_its_one_start_is_cold(folder):
    times = {f"Start Time {warmth} Hr": 9999 for warmth in ("Hot", "Warm", "Cold")}
    unit, notes = first_unit(folder, times | {"Unit Type": "Nuclear", "Start Heat Hot MBTU": 9999})
    assert [(tier.lag, tier.cost) for tier in unit.startup] == [(6, 6500)]
    assert unit.must_run and "must-run" in notes


def test_a_curve_that_is_not_convex_is_lowered_and_reported(folder):
    unit, notes = first_unit(folder, {"HR_incr_1": 9500, "HR_incr_2": 8500})
    assert [point.cost for point in unit.piecewise_production] == [1840, 2980, 4120]
    assert "convex hull, by up to 60 an hour: '1_STEAM_1'" in notes


def test_stop_costs_cheap_cold_starts_and_outage_rates(folder):
    cells = {"Non Fuel Shutdown Cost $": 7, "Start Heat Cold MBTU": 1, "MTTF Hr": 0, "FOR": 0.2}
    unit, notes = first_unit(folder, cells)
    assert [(tier.lag, tier.cost) for tier in unit.startup] == [(6, 3507), (9, 4507)]
    assert unit.outage.failure / (unit.outage.failure + unit.outage.repair) == pytest.approx(0.2)
    assert "cost of a stop" in notes and "listed as cheaper" in notes


def test_solar_thermal_gives_its_inflow_and_condensers_are_named(folder):
    set_cells(folder / GEN, 8, {"Unit Type": "CSP", "PMax MW": 90})
    set_cells(folder / GEN, 7, {"Unit Type": "SYNC_COND"})
    rewrite(folder / STORAGE, lambda rows: [*rows, ["1_WIND_1", "TANK", 1, 0, "head"]])
    pointers = folder / POINTERS
    pointers.write_text(pointers.read_text().replace("1_WIND_1,PMax MW", "TANK,Natural_Inflow"))
    notes = []
    found = read_rts_gmlc(folder, notes)
    inflow = np.array(made_up_series(DAYS)["WIND"]["1_WIND_1"])
    assert inflow.max() > 90
    assert_allclose(found.renewables["1_WIND_1"].maximum, inflow.clip(max=90), atol=1e-3)
    assert "2_CT_2" not in found.units
    assert "left out: '2_CT_2'" in " ".join(notes) and "inflow, up to 90 MW" in " ".join(notes)


def test_a_part_that_is_not_there_to_leave_out_is_named(folder):
    for name in ("branch.csv", "reserves.csv"):
        (folder / "SourceData" / name).unlink()
    notes = []
    found = read_rts_gmlc(folder, notes, ["network", "notice"])
    assert (found.network, found.reserve) == (None, None)
    assert "RTS_Data has no network to leave out." in notes


def test_the_network_by_hand(folder):
    (folder / BRANCH).write_text(
        "UID,From Bus,To Bus,X,Cont Rating,LTE Rating,STE Rating,Tr Ratio\n"
        "A,1,2,0.1,400,450,500,0\nB,2.0,1,-0.3,90,95,,1.03\n"
    )
    (folder / "SourceData/dc_branch.csv").write_text("UID,From Bus,To Bus\nDC1,1,2\n")
    notes = []
    network = read_rts_gmlc(folder, notes).network
    assert {name: bus.load for name, bus in network.buses.items()} == {"1": 330, "2": 220}
    assert [tuple(dict(line).values()) for line in network.lines.values()] == [
        ("1", "2", 0.1, 400, 500, None),
        ("2", "1", -0.3, 90, 95, None),
    ]
    assert not network.secure
    assert all(words in " ".join(notes) for words in ("DC lines", "one shape", "tap ratios are left out: 'B'"))


@pytest.mark.parametrize(
    ("file", "cells", "message"),
    [
        (BRANCH, {"To Bus": 7}, "branch.csv, row 2.*no bus '7'"),
        (BRANCH, {"X": 0}, "branch.csv, row 2.*reactance is 0"),
        (BRANCH, {"X": ""}, "branch.csv, row 2.*a number is needed"),
        (BRANCH, {"Cont Rating": 0}, "branch.csv, row 2.*no limit or no line"),
        (GEN, {"Bus ID": 7}, "gen.csv, row 2.*no bus '7'"),
        ("SourceData/bus.csv", {"MW Load": ""}, "bus.csv, row 2.*a number is needed"),
    ],
)
def test_a_fault_in_the_network_is_refused_unless_it_is_left_out(folder, file, cells, message):
    set_cells(folder / file, 2, cells)
    with pytest.raises(InputError, match=message):
        read_rts_gmlc(folder, [])
    assert read_rts_gmlc(folder, [], ["network"]).network is None


def test_reserve_is_the_sum_of_the_day_ahead_spinning_products(folder):
    products = ["Spin_Up_R1,1,Up", "Spin_Up_R2,7,Up", "Spin_B,50,Down", "Non-Spin,60,Up", "Reg_Up,70,Up"]
    (folder / "SourceData/reserves.csv").write_text(
        "\n".join(["Reserve Product,Requirement (MW),Direction", *products])
    )
    hours = [f"2021,3,{1 + hour // 24},{1 + hour % 24},{hour}" for hour in range(24 * DAYS)]
    (folder / "spin.csv").write_text("\n".join(["Year,Month,Day,Period,Spin_Up_R1", *hours]))
    added = [("DAY_AHEAD", "Spin_Up_R1", "spin"), ("REAL_TIME", "Spin_Up_R1", "no"), ("DAY_AHEAD", "Reg_Up", "no")]
    pointers = [[kind, "Reserve", name, "Requirement", 1, f"../{file}.csv"] for kind, name, file in added]
    rewrite(folder / POINTERS, lambda rows: rows + pointers)
    notes = []
    assert read_rts_gmlc(folder, notes).reserve.tolist() == list(range(7, 7 + 24 * DAYS))
    assert "left out: 'Spin_B', 'Non-Spin', 'Reg_Up'" in " ".join(notes)


def test_the_full_system_has_products_a_dc_line_and_fuels_at_the_same_costs(folder):
    source = folder / "SourceData"
    added = ["Category", "Fuel", "Emissions CO2 Lbs/MMBTU"]
    rewrite(source / "gen.csv", lambda rows: [rows[0] + added, *([*row, "Gas CT", "NG", 100] for row in rows[1:])])
    plain = read_rts_gmlc(folder, [])
    (name, unit), *_ = plain.units.items()
    area = next(
        row[rows_of(source / "bus.csv")[0].index("Area")] for row in rows_of(source / "bus.csv") if row[0] == unit.bus
    )
    header = "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Eligible Device SubCategories,Direction"
    (source / "reserves.csv").write_text(
        f'{header}\nSpin,600,7,{area},"(Gas CT,Coal)",Up\nReg,300,9,"({area},99)",Gas CT,Down'
    )
    (source / "dc_branch.csv").write_text("UID,From Bus,To Bus,MW Load\nDC,{},{},25".format(*plain.network.buses))
    days = [[2021, 3, 1 + day, *range(24 * day, 24 * day + 24)] for day in range(DAYS)]
    rows = [["Year", "Month", "Day", *range(1, 25)], *days]
    (folder / "reg.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    rewrite(folder / POINTERS, lambda rows: [*rows, ["DAY_AHEAD", "Reserve", "Reg", "Requirement", 1, "../reg.csv"]])
    full = read_rts_gmlc(folder, [], is_full=True)
    keys = full.case_keys(slice(23, 25))
    spin, reg = keys["requirements"].values()
    assert (spin.of, spin.minutes, spin.needed, reg.of, reg.minutes, reg.needed) == (
        "up",
        10,
        (7, 7),
        "down",
        5,
        (23, 24),
    )
    assert name in spin.providers and keys["reserves"] is None and keys["network"].links["DC"].minimum == -25
    assert [fuel.co2 for fuel in keys["fuels"].values()] == pytest.approx([0.04535924] * len(keys["fuels"]))
    for before, after in zip(plain.units.values(), full.fleet_case(0).units, strict=True):
        for key in ("piecewise_production", "startup"):
            costs = [[each.cost for each in getattr(one, key)] for one in (before, after)]
            assert costs[1] == pytest.approx(costs[0])


@pytest.mark.parametrize(
    ("hot", "warm", "cold", "notice"),
    [(3, 9.9, 20, 9), (0.25, 0.75, 1, 0), (3, "", 20, 3), ("", "", 20, 20), (3, 9999, 9999, 3), (9999, 9999, 9999, 0)],
)
def test_notice_is_the_warm_start_time_rounded_down(folder, hot, warm, cold, notice):
    times = {"Hot": hot, "Warm": warm, "Cold": cold}
    cells = {f"Start Time {warmth} Hr": hours for warmth, hours in times.items()}
    unit, notes = first_unit(folder, cells | {f"Start Heat {warmth} MBTU": "" for warmth in times if not times[warmth]})
    assert unit.start_notice == notice
    assert ("placeholders" in notes) == (hot == 9999)


def test_missing_readings(folder):
    rewrite(folder / REAL_WIND, lambda rows: [rows[0], *rows[13:289], *rows[579:]])
    notes = []
    actual = read_rts_gmlc(folder, notes).renewables["2_WIND_1"].maximum.actual
    assert np.flatnonzero(np.isnan(actual)).tolist() == [0, *range(24, 48)]
    assert "real-time series lacks: 25, the first at 2021-03-01 00:00" in notes[-1]
    assert any("averaged from the rest: 1." in note for note in notes)


@pytest.mark.filterwarnings("ignore::ucsim.errors.CaseWarning")
@pytest.mark.parametrize("way", [way for way in SAVINGS if "thousands" not in way])
def test_ways_of_saving(original, folder, way):
    for name in (GEN, STORAGE, POINTERS, REAL_HYDRO):
        (folder / name).write_bytes(SAVINGS[way](rows_of(folder / name)))
    found = read_rts_gmlc(folder, [])
    assert_is_the_made_up_system(found)
    assert found.units == read_rts_gmlc(original, []).units


@pytest.mark.parametrize(
    ("file", "row", "cells", "words"),
    [
        (GEN, 3, {"GEN UID": "1_STEAM_1"}, "gen.csv, row 3: the name '1_STEAM_1' is also in row 2"),
        (GEN, 2, {"Unit Type": "STEEM"}, "row 2, column 'Unit Type': 'STEEM' is not a known type of unit; did you"),
        (GEN, 2, {"PMax MW": "big"}, "row 2, column 'PMax MW': 'big' is not a usable number"),
        (GEN, 2, {"HR_incr_2": ""}, "row 2, column 'HR_incr_2': a number is needed"),
        (GEN, 2, {"VOM": -1}, "row 2, column 'VOM': -1 is below zero"),
        (GEN, 2, {"PMin MW": 300}, "row 2: PMin MW 300 is above"),
        (GEN, 2, {"Output_pct_0": 40}, "run from 8000 to 200 MW, but its limits are 80 and 200"),
        (GEN, 2, {"Output_pct_1": 0.2}, "row 2: its Output_pct columns must rise"),
        (GEN, 1, {"PMin MW": "Least"}, "no columns are named 'PMin MW'"),
        (GEN, 12, {"Storage Roundtrip Efficiency": 0.8}, "is not a percentage"),
        (STORAGE, 2, {"GEN UID": "X"}, "row 12: storage '2_STORAGE_1' has no head reservoir"),
        (STORAGE, 2, {"Initial Volume GWh": 1}, "storage.csv, row 2: storage '2_STORAGE_1': energy_t0"),
        (POINTERS, 2, {"Data File": "../gone.csv"}, "row 2, column 'Data File': there is no file '../gone.csv'"),
        (POINTERS, 2, {"Simulation": "DAYAHEAD"}, "did you mean 'DAY_AHEAD'"),
        (POINTERS, 3, {"Object": "1"}, "row 3: row 2 already points"),
        (POINTERS, 6, {"Object": "1_CT_1"}, "no row points to the DAY_AHEAD PMax MW of '1_WIND_1'"),
        ("SourceData/bus.csv", 3, {"Area": 7}, "row 3: area '7' has load"),
        (REAL_WIND, 1, {"1_WIND_1": "1_WIND_2"}, "has no column '1_WIND_1'"),
        (REAL_WIND, 1, {"1_WIND_1": "2_WIND_1"}, "2 columns are named '2_WIND_1'"),
        (REAL_WIND, 9, {"Period": 3}, "wind.csv, row 9: period 3 of 2021-03-01 is also in row 4"),
        (REAL_WIND, 9, {"Period": 289}, "row 9, column 'Period': period 289, but the file's days have 288"),
        (REAL_WIND, 9, {"Period": 0}, "row 9, column 'Period': a whole number from 1"),
        (REAL_WIND, 9, {"Month": 2, "Day": 30}, "row 9: its year, month and day are not a date"),
        (REAL_WIND, 9, {"1_WIND_1": "inf"}, "row 9, column '1_WIND_1': 'inf' is not a usable number"),
        (REAL_WIND, 9, {"1_WIND_1": -4}, "row 9, column '1_WIND_1': -4 is below zero"),
    ],
)
def test_a_wrong_cell_is_named(folder, file, row, cells, words):
    set_cells(folder / file, row, cells)
    with pytest.raises(InputError) as raised:
        read_rts_gmlc(folder, [])
    assert words in str(raised.value)


def test_a_series_that_cannot_be_used_is_refused(folder):
    rewrite(folder / POINTERS, lambda rows: [*rows, ["DAY_AHEAD", "Generator", "1_CT_1", *rows[5][3:]]])
    with pytest.raises(InputError, match="row 16: a series of 'PMax MW' for '1_CT_1' cannot be used"):
        read_rts_gmlc(folder, [])


def test_remarks_and_unused_columns_are_named(folder):
    rewrite(folder / REAL_WIND, lambda rows: [[*rows[0], "Remarks", "OLD"], *([*row, "ok", 5] for row in rows[1:])])
    notes = []
    assert_is_the_made_up_system(read_rts_gmlc(folder, notes))
    assert "text are left out: 'Remarks'" in " ".join(notes) and "names are left out: 'OLD'" in " ".join(notes)


def test_shares_are_not_taken_for_mw(folder):
    rewrite(folder / REAL_WIND, lambda rows: [rows[0], *([*row[:4], 0.5, 0.25] for row in rows[1:])])
    with pytest.raises(InputError, match="seems to hold shares"):
        read_rts_gmlc(folder, [])


@pytest.mark.parametrize(("file", "words"), [(GEN, "not an RTS-GMLC folder"), (POINTERS, "pointers.csv is missing")])
def test_a_missing_file_is_named(folder, file, words):
    (folder / file).unlink()
    with pytest.raises(InputError, match=words):
        read_rts_gmlc(folder, [])
