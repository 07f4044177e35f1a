"""Recordings from folders and tables: names, forecasts, gaps, clocks, and nothing from the future."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from made_up_rts import FIRST_DAY, made_up_series, write_rts
from numpy.testing import assert_allclose, assert_array_equal
from support import EXAMPLES

from ucsim import InputError
from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.formats.tables.history.hourly import when
from ucsim.model.parts import PARTS, parts_of
from ucsim.scenarios.fitting.history import History
from ucsim.scenarios.fitting.sources import FleetOptions, read_source, with_real_values_hidden
from ucsim.scenarios.real_days import real_days

FLEET = EXAMPLES / "fleet.csv"
HOURS = 24 * 35
LOAD, WIND, SUN = np.random.default_rng(0).uniform([500, 0, 0], [900, 200, 50], (HOURS, 3)).round(1).T


@pytest.fixture
def table(tmp_path):
    def save(name, columns, times=None):
        length = len(next(iter(columns.values())))
        times = pd.date_range("2024-01-08", periods=length, freq="h") if times is None else times
        pd.DataFrame({"time": times, **columns}).to_csv(tmp_path / f"{name}.csv", index=False)
        return tmp_path / f"{name}.csv"

    return save


def read(load, notes=None, reading=None, **options):
    history = History(load, HistoryOptions(**reading or {}), **options)
    return read_source(FLEET, history, None, [] if notes is None else notes)


def all_series(recording):
    tracks = [recording.load, *(each.maximum for each in recording.renewables.values())]
    return np.array([track.forecast for track in tracks]), np.array([track.actual for track in tracks])


def test_renewables_keep_their_names_and_are_not_netted(table):
    files = [table("coast", {"mw": WIND}), table("farms", {"Hill": WIND / 2, "Dale": WIND / 5})]
    found = read(table("load", {"load": LOAD, "Solar": SUN}), renewables=files, scale=2)
    assert list(found.renewables) == ["Solar", "coast", "Hill", "Dale"]
    assert_allclose(all_series(found)[1], 2 * np.array([LOAD, SUN, WIND, WIND / 2, WIND / 5]))
    assert not any(np.any(each.minimum) for each in found.renewables.values())
    assert (when(found.first_hour), found.longest_horizon) == ("2024-01-08 00:00", 168)


def test_a_heading_that_two_files_share_is_told_apart_by_file(table):
    files = [table(name, {"wind": WIND, "forecast": WIND + k}) for k, name in enumerate(("east", "west"))]
    found = read(table("load", {"mw": LOAD}), renewables=files).renewables
    assert_allclose(found["west wind"].maximum.forecast - found["east wind"].maximum.forecast, 1)


def test_a_row_for_each_farm(table):
    times = pd.date_range("2024-01-08", periods=HOURS, freq="h").repeat(2)
    farms = table("farms", {"name": ["Hill", "Dale"] * HOURS, "mw": np.column_stack([WIND, SUN]).ravel()}, times)
    found = read(table("load", {"mw": LOAD}), renewables=[farms]).renewables
    assert_allclose([found["Hill"].maximum.actual, found["Dale"].maximum.actual], [WIND, SUN])


@pytest.mark.parametrize("way", ["beside the load", "beside the output", "a file", "a file each", "named"])
def test_ways_to_give_forecasts(table, way):
    load, real = {"load": LOAD, "load forecast": LOAD + 1}, {"Wind MW": WIND, "Solar MW": SUN}
    expected = {"Solar forecast": SUN + 3, "Wind day-ahead forecast": WIND + 2}
    options = {"renewables": [table("real", real)]}
    if way == "beside the load":
        load, options = load | real | expected, {}
    elif way == "beside the output":
        table("real", real | expected)
    elif way == "a file":
        options["renewable_forecasts"] = [table("ahead", {"solar": SUN + 3, "wind": WIND + 2})]
    elif way == "a file each":
        options["renewable_forecasts"] = [table("solar_da", {"mw": SUN + 3}), table("wind_da", {"mw": WIND + 2})]
    else:
        table("real", real | {"Wind DA": WIND + 2, "Solar DA": SUN + 3, "Wind forecast": WIND})
        options["reading"] = {"renewable_forecast_columns": ["wind da", "Solar DA"]}
    found = read(table("load", load), **options)
    assert_allclose(all_series(found), [[LOAD + 1, WIND + 2, SUN + 3], [LOAD, WIND, SUN]])
    assert found.longest_horizon is None


def test_a_forecast_is_not_added_to_the_output_beside_it(table):
    load, wind = table("load", {"mw": LOAD}), table("wind", {"actual": WIND, "forecast": WIND + 2})
    assert_allclose(read(load, renewables=[wind]).renewables["wind"].maximum, [WIND + 2, WIND])
    assert_allclose(History(load, renewables=[wind]).read([]).actual.mw, LOAD - WIND)


def test_a_forecast_that_fits_no_renewable_is_named(table):
    load, notes = table("load", {"load": LOAD, "wind": WIND, "solar forecast": SUN}), []
    assert read(load, notes).unforecast == (None, "wind")
    assert any("not used" in note and "'solar forecast'" in note for note in notes)
    with pytest.raises(InputError, match="not clear which of 'wind' is forecast by 'solar forecast'"):
        read(load, reading={"renewable_forecast_columns": ["solar forecast"]})
    with pytest.raises(InputError, match="no file has a column 'DA'"):
        read(load, reading={"renewable_forecast_columns": ["DA"]})


def test_forecasts_made_from_the_past_by_hand(table):
    (load, wind), _ = all_series(read(table("load", {"load": LOAD, "wind": WIND})))
    assert np.isnan([load[:168], wind[:168]]).all()
    assert_allclose([load[170], wind[170]], [LOAD[2], WIND[2]])
    assert_allclose([load[700], wind[700]], [LOAD[[532, 364, 196]].mean(), WIND[28:533:24].mean()], atol=1e-3)


@pytest.mark.parametrize("hour", [303, 400, 555])
def test_no_real_value_leaks_backwards(table, hour):
    def recorded(change):
        columns = {"load": LOAD.copy(), "wind": WIND.copy()}
        for mw in columns.values():
            mw[hour:] += change
            mw[hour - 3 : hour] = np.nan
        return all_series(read(table("load", columns)))

    (forecast, actual), (other_forecast, other_actual) = recorded(0), recorded(50)
    assert_array_equal(actual[:, :hour], other_actual[:, :hour])
    assert_array_equal(actual[:, hour - 1], [LOAD[hour - 4], WIND[hour - 4]])
    assert_array_equal(forecast[:, : hour + 168], other_forecast[:, : hour + 168])
    assert (forecast[:, hour + 168] != other_forecast[:, hour + 168]).all()


def test_the_net_forecast_does_not_know_the_real_wind(table):
    def forecast(wind):
        return History(table("load", {"load": LOAD, "forecast": LOAD + 9, "wind": wind})).read([]).forecast.mw

    changed = WIND + 70 * (np.arange(HOURS) >= 336)
    assert_array_equal(forecast(WIND)[:504], forecast(changed)[:504])
    assert forecast(WIND)[170] == pytest.approx(LOAD[170] + 9 - WIND[2])


def test_hidden_hours_leave_no_trace(table):
    changed = WIND + 70 * (np.arange(HOURS) // 168 == 1)
    one, other = (
        all_series(with_real_values_hidden(read(table("load", {"load": LOAD, "wind": wind})), range(168, 336)))
        for wind in (WIND, changed)
    )
    assert_array_equal(one, other)
    assert_array_equal(one[1][1, 336:], WIND[336:])


def test_long_gaps_and_part_days_are_nan(table):
    times = pd.date_range("2024-01-08 05:00", periods=100, freq="h")
    found = read(table("load", {"mw": np.where(np.arange(100) // 10 == 3, np.nan, LOAD[:100])}, times))
    assert np.flatnonzero(np.isnan(found.load.actual)).tolist() == [*range(5), *range(35, 45), *range(105, 120)]


def local(first, days, zone="America/New_York", step="h"):
    """Real times from a midnight of standard time, and a load that counts the hours."""
    standard = pd.Timestamp("2024-01-01", tz=zone).utcoffset()
    start = pd.Timestamp(first, tz="UTC") - standard
    times = pd.date_range(start, start + pd.Timedelta(days=days), freq=step, inclusive="left")
    return times.tz_convert(zone), 500.0 + (times - start) // pd.Timedelta(hours=1)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Europe/Berlin"])
@pytest.mark.parametrize("way", ["offsets", "clock", "newest first", "half-hours", "ends", "periods"])
@pytest.mark.parametrize(("first", "days"), [("2024-03-01", 260), ("2024-10-20", 20)])
def test_clock_changes_neither_add_nor_lose_an_hour(table, tmp_path, zone, way, first, days):
    times, mw = local(first, days, zone, "30min" if way == "half-hours" else "h")
    clock, order = times.tz_localize(None), slice(None, None, -1 if way == "newest first" else 1)
    written = {"offsets": times, "ends": clock + pd.Timedelta(hours=1)}.get(way, clock)
    path = table("load", {"mw": mw[order]}, written[order])
    if way == "periods":
        periods = 1 + (times - times.normalize()) // pd.Timedelta(hours=1)
        pd.DataFrame({"date": clock.date, "period": periods, "mw": mw}).to_csv(path, index=False)
    found = read(path, reading={"stamps": "end"} if way == "ends" else None)
    assert when(found.first_hour) == f"{first} 00:00"
    assert_array_equal(found.load.actual, 500 + np.arange(24 * days))


@pytest.mark.parametrize("way", ["UTC", "standard time", "summer only"])
def test_files_on_different_clocks_line_up(table, way):
    times, mw = local("2024-03-01", 30)
    clock = times.tz_localize(None)
    load = table("load", {"mw": mw}, times if way == "UTC" else clock)
    others = {"UTC": times.tz_convert("UTC"), "standard time": pd.date_range("2024-03-01", periods=720, freq="h")}
    part = slice(400 if way == "summer only" else 0, None)
    found = read(load, renewables=[table("wind", {"mw": mw[part]}, others.get(way, clock)[part])])
    assert_array_equal(found.renewables["wind"].maximum.actual[part], mw[part])


def test_a_range_of_times_is_not_an_offset(table):
    times = [f"{time:%Y-%m-%d %H:%M}-{(time.hour + 1) % 24:02}:00" for time in local("2024-01-08", 3)[0]]
    assert_array_equal(read(table("load", {"mw": LOAD[:72]}, times)).load.actual, LOAD[:72])


def test_clock_changes_that_do_not_add_up_are_refused(table):
    times, mw = local("2024-03-01", 300)
    clock = times.tz_localize(None)
    is_kept = ~clock.duplicated()
    with pytest.raises(InputError, match=r"2024-03-17 02:00 is missing.*offsets from UTC"):  # no calendar has that day
        read(table("load", {"mw": mw[is_kept]}, clock[is_kept] + np.timedelta64(7, "D")))
    with pytest.raises(InputError, match="different values for 2024-03-01T02:00"):
        read(table("load", {"mw": [*mw[:99], 7]}, [*clock[:99], clock[2]]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_rts(tmp_path_factory.mktemp("rts") / "made-up", days=5)


def test_a_folder_is_cut_and_scaled(folder):
    found = read_source(folder, History(first_day=date(2021, 3, 2), last_day=date(2021, 3, 3), peak=1000), None, [])
    series = made_up_series(5)
    load = sum(actual for _, actual in series["Load"].values())[24:72]
    assert when(found.first_hour) == "2021-03-02 00:00"
    assert_allclose(found.load.actual, 1000 * load / load.max(), atol=1e-3)
    hydro = series["Hydro"]["2_HYDRO_1"][0][24:72]
    assert_allclose(found.renewables["2_HYDRO_1"].minimum.forecast, 1000 * hydro / load.max(), atol=1e-3)


def test_what_does_not_fit_the_source_is_refused_by_name(folder, table):
    with pytest.raises(InputError, match="leave out --load, --stamps, --fleet-sheet"):
        read_source(folder, History(FLEET, HistoryOptions(stamps="end")), FleetOptions("units"), [])
    with pytest.raises(InputError, match="give --load"):
        read_source(FLEET, None, None, [])
    with pytest.raises(InputError, match="no such file or folder"):
        read_source(folder / "nothing", None, None, [])
    with pytest.raises(InputError, match="shares no hour"):
        read(table("load", {"mw": LOAD}), renewables=[table("wind", {"mw": WIND[:48]}, local("2020-01-01", 2)[0])])


@pytest.mark.parametrize("part", PARTS)
def test_parts_are_left_out_by_name(folder, part):
    days = real_days(read_source(folder, None, None, [], without=[part]), FIRST_DAY, 1, 24, None)
    assert parts_of(days.as_it_happened()) == parts_of(days.case(0)) == set(PARTS) - {part}


def test_each_farm_is_at_its_bus_in_what_happened_and_in_the_hour_ahead(folder):
    days = real_days(read_source(folder, None, None, []), FIRST_DAY + timedelta(days=2), 1, 24, None)
    events, series = days.events(0, days.case(0)), made_up_series(3)
    real = {name: pair[1][48:] for kind in ("WIND", "PV", "Hydro") for name, pair in series[kind].items()}
    north, south = real["1_WIND_1"] + real["1_PV_1"], real["2_WIND_1"] + real["2_HYDRO_1"]
    assert np.allclose(events.bus_renewables.T, [[0 * north, real["2_HYDRO_1"]], [north, south]])
    for hour, ahead in enumerate(events.hour_ahead):
        assert np.allclose(ahead.bus_renewables.sum(axis=1), ahead.conditions[:, 1:])
        assert np.allclose(ahead.bus_renewables[..., 0], [0, real["2_HYDRO_1"][hour]])
        assert np.ptp(ahead.bus_renewables[..., 1], axis=0).min() > 0
