"""Tables in the shapes of Ontario's, Japan's, France's, Ireland's and NREL-118's."""

import numpy as np
import pandas as pd
import pytest
from support import CASES

import ucsim
from ucsim.formats.tables.account import AccountNote
from ucsim.formats.tables.fleet.prices import GivenPrices
from ucsim.formats.tables.fleet.reader import read_fleet
from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.formats.tables.power_units import has_unknown_unit, unit_of
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.table_series import read_series

TABLES = CASES / "tables"


def load_of(name, **reading):
    return History(TABLES / name, HistoryOptions(**reading)).read([]).actual.mw


def test_two_measures_of_one_load_are_not_added_up():
    with pytest.raises(ucsim.InputError, match=r"of like size.*--column"):
        load_of("load-with-and-without-exports.csv")
    assert load_of("load-with-and-without-exports.csv", columns=["Province Demand"]).max() == 893


def test_a_multiple_of_a_unit_is_read():
    assert load_of("load-in-man-kw.csv").max() == pytest.approx(893)


@pytest.mark.parametrize(
    ("heading", "mw"),
    [
        *(
            ("負荷(万千瓦)", 10),
            ("需要(千kW)", 1),
            ("load (10⁴ kW)", 10),
            ("load (x10 MW)", 10),
            ("load ('000 MW)", 1000),
        ),
        *(("load, thousands of MW", 1000), ("load [W]", 1e-6), ("Load (TWh)", 1e6), ("load in kilowatts", 1e-3)),
        *(("Zone 10 MW", 1), ("Wind A (35 MW)", 1), ("load_GWh", 1000), ("W load MW", 1)),
    ],
)
def test_units_in_headings(heading, mw):
    assert unit_of(heading).mw == pytest.approx(mw) and not has_unknown_unit(heading)


@pytest.mark.parametrize("heading", ["load (10 MW)", "load (kVA)", "需要(億kW)", "load (GJ)", "load in hundreds of MW"])
def test_a_unit_that_is_not_understood_is_asked_about(tmp_path, heading):
    (tmp_path / "load.csv").write_text(
        (TABLES / "load-in-man-kw.csv").read_text("utf-8").replace("需要(万kW)", heading), "utf-8"
    )
    with pytest.raises(ucsim.InputError, match="its unit is not understood"):
        History(tmp_path / "load.csv").read([])


def test_rows_may_be_finer_than_the_readings():
    assert load_of("load-every-other-row.csv").mean() == pytest.approx(102, abs=0.5)


def test_a_backtest_plays_though_the_autumns_hour_is_there_once():
    history = {"load": TABLES / "load-autumn-hour-dropped.csv.gz", "peak": 100}
    result = ucsim.backtest(TABLES / "fleet.csv", "2023-07-03", 1, "priority-list", history=history, workers=0)
    assert any("also change at 2023-10-29" in note for note in result.notes)


@pytest.mark.parametrize("zone", ["Europe/Dublin", "Europe/Berlin", "America/Toronto", "Australia/Melbourne"])
@pytest.mark.parametrize("unseen", ["autumn", "spring"])
def test_a_change_of_the_clock_that_a_file_hides_moves_no_other_hour(tmp_path, zone, unseen):
    true = pd.date_range("2023-01-10", "2023-12-20", freq="h", tz="UTC")
    load = pd.Series(1000.0 + np.arange(len(true)), true.tz_convert(zone).tz_localize(None))
    if unseen == "autumn":
        load = load[~load.index.duplicated()]
    else:
        skipped = pd.date_range(load.index[0], load.index[-1], freq="h").difference(load.index)
        load = pd.concat([load, pd.Series(5.0, skipped)]).sort_index(kind="stable")
    load.rename("load").to_csv(tmp_path / "load.csv", index_label="time")
    read = read_series(History(tmp_path / "load.csv"), []).load.mw
    assert np.count_nonzero(read != 1000 + np.arange(len(true))) == (unseen == "autumn")


def test_an_id_may_count_within_a_bus():
    assert list(read_fleet(TABLES / "fleet-id-per-bus.csv", None, {}, None, []).units) == ["Ash 1", "Elm 1"]


def test_the_account_does_not_claim_a_forecast_that_is_not_used(tmp_path):
    rows = [f"2024-01-01 {hour:02}:00,{90 + hour},{hour},{hour + 1},{hour + 5}" for hour in range(24)]
    (tmp_path / "h.csv").write_text("\n".join(["time,load,wind,wind forecast early,wind forecast late", *rows]))
    notes = []
    assert read_series(History(tmp_path / "h.csv"), notes).renewable_forecasts == {}
    assert {note.topic for note in notes if isinstance(note, AccountNote) and "late" in note} <= {"ignored", "units"}


BANDS = """Generator Name;Max Capacity (MW);Commit;Heat Rate Base (MMBTU/hr);Heat Rate Inc Band 1 (BTU/kWh);\
Heat Rate Inc Band 2 (BTU/kWh);Heat Rate Inc Band 3 (BTU/kWh);Load Point Band 1 (MW);Load Point Band 2 (MW);\
Load Point Band 3 (MW);Max Ramp Up (MW/min);Min Stable Level (MW);Start Cost ($);VO&M Charge ($/MWh)
CC NG 01;200;0;300;6000;7000;9000;100;150;190;0,5;40;3000;1,5
CT Oil 01;50;0;20;11000;;;50;;;2;0;100;0
ST NG 02;100;0;0;9000;8000;0;50;100;0;2;0;100;0
Wind 01;90;;;;;;;;;;;;
"""


def test_heat_rate_bands(tmp_path):
    (tmp_path / "fleet.csv").write_text(BANDS)
    notes = []
    units = read_fleet(tmp_path / "fleet.csv", None, {}, None, notes, GivenPrices({"NG": 2, "Oil": 10})).units
    combined, turbine, steam = map(cost_curve, units.values())
    burnt = 300 + np.array([240, 600, 600 + 350, 600 + 350 + 450])
    assert combined.at(np.array([40, 100, 150, 200])) == pytest.approx(2 * burnt + 1.5 * np.array([40, 100, 150, 200]))
    assert (turbine.at(50), steam.at(50), units["CC NG 01"].ramp_up_limit) == pytest.approx((5700, 850, 30))
    assert "lowered to its convex hull (1 of 3 units)" in notes[-1]
    (tmp_path / "fleet.csv").write_text(BANDS.replace("100;150;190", "100;90;190"))
    with pytest.raises(ucsim.InputError, match="row 2: unit 'CC NG 01': each heat-rate band but the last needs"):
        read_fleet(tmp_path / "fleet.csv", None, {}, None, [], GivenPrices({"": 2}))
