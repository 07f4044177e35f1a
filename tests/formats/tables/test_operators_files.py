"""Made-up histories under the headings that operators and tools really use: what is added up, picked, or asked for."""

import re
import shlex
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ucsim import InputError
from ucsim.formats.tables.history.columns import HistoryOptions
from ucsim.scenarios.fitting.history import History

TIMES = pd.date_range("2023-02-06", periods=24 * 8, freq="h")
_RNG, _DAILY = np.random.default_rng(0), 1 + 0.25 * np.sin(np.arange(len(TIMES)) * np.pi / 12)
A, B, C, D = (size * _DAILY * _RNG.uniform(0.9, 1.1, len(TIMES)) // 1 for size in (4000, 2600, 1500, 700))
ONSHORE, OFFSHORE, SUN, PUMPS, PRICE = _RNG.integers(5, 300, (5, len(TIMES))).astype(float)
LOAD, WIND = A + B + C, ONSHORE + OFFSHORE
FIELDS = {"--column": "columns", "--zone": "zones", "--renewable-column": "renewable_columns"}


@pytest.fixture
def table(tmp_path):
    def save(columns, name="load", times=None, **dialect):
        frame = columns if isinstance(columns, pd.DataFrame) else pd.DataFrame((times or {"time": TIMES}) | columns)
        frame.to_csv(tmp_path / f"{name}.csv", index=False, **dialect)
        return tmp_path / f"{name}.csv"

    return save


def net(load, renewables=(), **options):
    return History(load, HistoryOptions(**options), renewables=renewables).read([]).actual.mw


def by_rows(heading, zones, **others):
    frames = [pd.DataFrame({"time": TIMES, heading: name, **others, "mw": mw}) for name, mw in zones.items()]
    return pd.concat(frames).sort_values("time", kind="stable")


COLUMNS = {
    "National Grid ESO": (
        {"ND": LOAD, "TSD": LOAD + PUMPS, "ENGLAND_WALES_DEMAND": A + B, "EMBEDDED_WIND_GENERATION": WIND}
        | {"EMBEDDED_SOLAR_CAPACITY": 900, "PUMP_STORAGE_PUMPING": PUMPS, "IFA_FLOW": PRICE, "NON_BM_STOR": 0},
        LOAD,
    ),
    "SMARD": (
        {
            "Netzlast [MWh] Originalauflösungen": LOAD,
            "Netzlast inkl. Pumpspeicher [MWh] Originalauflösungen": LOAD + PUMPS,
        }
        | {"Pumpspeicher [MWh] Originalauflösungen": PUMPS, "Residuallast [MWh] Originalauflösungen": LOAD - WIND},
        LOAD,
    ),
    "SMARD in English": ({"Total (grid load) [MWh]": LOAD, "Residual load [MWh]": B, "Hydro pumped storage": C}, LOAD),
    "ISO-NE": ({"DA_Demand": LOAD + PUMPS, "RT_Demand": LOAD, "DA_LMP": PRICE, "RT_EC": PRICE, "Dry_Bulb": 40}, LOAD),
    "Open Power System Data, one country": (
        {"DE_load_actual_entsoe_transparency": LOAD, "DE_load_forecast_entsoe_transparency": LOAD + 9}
        | {"DE_solar_capacity": 900, "DE_solar_generation_actual": SUN, "DE_solar_profile": SUN / 900}
        | {"DE_wind_generation_actual": WIND, "DE_wind_onshore_generation_actual": ONSHORE}
        | {"DE_wind_offshore_generation_actual": OFFSHORE, "DE_tennet_load_actual_entsoe_transparency": A}
        | {"DE_tennet_load_forecast_entsoe_transparency": A, "DE_tennet_solar_generation_actual": SUN // 2},
        LOAD - WIND - SUN,
    ),
    "zones by number": ({"Load_MW_z1": A, "Load_MW_z2": A + 1}, 2 * A + 1),
    "zones in fixed shares": ({"North": 0.5 * A, "South": 0.3 * A, "East": 0.2 * A}, A),
    "zones by name": ({"Alder": A, "Birch": B, "Cedar": C}, LOAD),
    "a subtotal": ({"Alder": A, "Birch": B, "Cedar": C, "Upland": B + C, "Dale": D}, LOAD + D),
    "a subtotal and a total": ({"Alder": A, "Birch": B, "Cedar": C, "Upland": B + C, "Grid": LOAD}, LOAD),
    "a total with losses": ({"Alder": A, "Birch": B, "System": 1.03 * (A + B)}, 1.03 * (A + B)),
    "each zone measured twice": ({"N load": A, "N net load": A - 9, "S load": B, "S net load": B - 9}, A + B),
    "wind's total and its farms": (
        {"load": LOAD, "Wind 1": ONSHORE, "Wind 2": OFFSHORE, "Wind total": WIND, "PV": SUN // 99},
        LOAD - WIND - SUN // 99,
    ),
    "renewables and their kinds": (
        {"load": LOAD, "wind": WIND, "solar": SUN, "renewables": WIND + SUN},
        LOAD - WIND - SUN,
    ),
    "shares and curtailment": ({"load": LOAD, "wind (%)": 12, "wind": WIND / 600, "solar curtailment": SUN}, LOAD),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns_are_added_only_as_parts_of_one_whole(table, kind):
    columns, expected = COLUMNS[kind]
    assert_allclose(net(table(columns)), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "first_choice"),
    [
        ({"Load": LOAD, "Demand": LOAD + PUMPS}, LOAD),
        ({"Metered": LOAD, "Settled": 1.02 * LOAD}, LOAD),
        ({"Coal": A, "Gas": B}, A),
        ({"Alder": A, "Gauge": PRICE}, A),
        ({"Grid": 1.03 * LOAD, "Alder": A, "Birch": B, "Cedar": C}, 1.03 * LOAD),
        ({"NATL": LOAD, "Wales demand": B}, LOAD),
        ({"Load 2022": A, "Load 2023": B}, A),
        ({"AT load": A, "DE load": B, "DE tennet load": C}, A),
        (by_rows("type", {"actual": LOAD, "forecast": LOAD + 9}), LOAD),
        (by_rows("series", {"load": LOAD, "wind": WIND}), LOAD),
        (by_rows("zone", {"Grid": 1.03 * LOAD, "Alder": A, "Birch": B, "Cedar": C}), 1.03 * LOAD),
    ],
)
def test_what_may_overlap_is_asked_for_and_the_hint_works(table, content, first_choice):
    file = table(content)
    with pytest.raises(InputError, match="it is not clear which") as asked:
        net(file)
    option, name = shlex.split(re.search(r'--[a-z-]+ "[^"]+"', str(asked.value))[0])
    assert_allclose(net(file, **{FIELDS[option]: [name]}), first_choice, atol=1e-3)


def test_a_chosen_country_takes_only_its_own_renewables_and_forecast(table):
    columns = {}
    for country, load, wind in (("AT", A, ONSHORE), ("DE", B, OFFSHORE)):
        columns[f"{country}_load_actual_entsoe_transparency"], columns[f"{country}_wind_generation_actual"] = load, wind
        columns[f"{country}_load_forecast_entsoe_transparency"] = load + 5
    with pytest.raises(InputError, match="--column"):
        net(table(columns))
    assert_allclose(net(table(columns), columns=["DE_load_actual_entsoe_transparency"]), B - OFFSHORE)


def test_rte(table):
    """Quarter hours with load on every other row, two forecasts, a closing remark, and a legacy code page."""
    times = pd.date_range(TIMES[0], periods=4 * len(TIMES), freq="15min")
    halves = {"Consommation": LOAD, "Nucléaire": A, "Eolien": WIND, "Solaire": SUN, "Ech. physiques": -C}
    halves |= {"Taux de Co2": 40 + 0 * A, "Eolien terrestre": ONSHORE, "Eolien offshore": OFFSHORE + 1}
    columns = {key: np.where(times.minute % 30, np.nan, mw.repeat(4)) for key, mw in halves.items()}
    columns |= {"Prévision J": (LOAD + 1).repeat(4), "Prévision J-1": (LOAD + 7).repeat(4)}
    stamps = {"Périmètre": "France", "Date": times.date, "Heures": times.strftime("%H:%M")}
    file = table(columns, times=stamps, sep="\t", encoding="cp1252")
    file.write_bytes(file.read_bytes() + "Les données sont fournies sans garantie.\n".encode("cp1252"))
    notes = []
    with pytest.warns(UserWarning, match="not UTF-8"):
        found = History(file).read(notes)
    assert_allclose(found.actual.mw, LOAD - WIND - SUN)
    assert "forecast is read from 'Prévision J-1', since it is made a day ahead" in " ".join(notes)


def test_pjm_whose_zones_hold_several_areas(table):
    areas = {"N1": A, "N2": B, "S1": C, "RTO": LOAD}
    rows = by_rows("load_area", areas, nerc_region="RFC", is_verified=True)
    rows.insert(1, "zone", rows["load_area"].str[0])
    assert_allclose(net(table(rows)), LOAD)
    assert_allclose(net(table(rows[rows["load_area"] != "RTO"])), LOAD)
    assert_allclose(net(table(rows), zones=["n1", "N2"]), A + B)
    with pytest.raises(InputError, match="no zone 'N3'; "):
        net(table(rows), zones=["N3"])


def test_nyiso(table):
    rows = by_rows("Name", {"CAPITL": A, "N.Y.C.": B, "NORTH": C}, PTID=61757, **{"Time Zone": "EST"})
    stray = rows.iloc[30:33].assign(time=TIMES[10] + pd.Timedelta(seconds=19), mw=1)
    assert_allclose(net(table(pd.concat([rows, stray]).rename(columns={"mw": "Load"}))), LOAD)


def test_genx(table):
    first_only = {"Voll": 50000, "Demand_Segment": 1, "Max_Demand_Curtailment": 1, "Timesteps_per_Rep_Period": 192}
    columns = {key: [value] + [None] * (len(A) - 1) for key, value in first_only.items()}
    columns |= {"Time_Index": np.arange(1, len(A) + 1), "Demand_MW_z1": 10 * A, "Demand_MW_z2": B}
    assert_allclose(net(table(pd.DataFrame(columns))), 10 * A + B)


def test_a_row_number_beside_dates_is_no_hour_number(table):
    serials = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    for times in (TIMES, serials):
        file = table(pd.DataFrame({"index": range(len(A)), "time": times, "mw": A}))
        assert np.datetime64(History(file).read([]).actual.first, "h") == TIMES[0]


def test_a_start_is_needed_only_where_it_is_used(table):
    dated, numbered = table({"mw": LOAD}), table(pd.DataFrame({"": range(len(A)), "mw": WIND}), "wind")
    with pytest.raises(InputError, match="give its first day with --start"):
        net(dated, [numbered])
    assert_allclose(net(dated, [numbered], start=date(2023, 2, 6)), LOAD - WIND)
    with pytest.raises(InputError, match="these have dates"):
        net(dated, start=date(2023, 2, 6))


@pytest.mark.parametrize(
    ("wind", "solar"),
    [
        ("Éolien", "Solaire"),
        ("Eólica", "Solar fotovoltaica"),
        ("Eolico", "Fotovoltaico"),
        ("Windenergie", "Photovoltaik"),
        ("Wind op land", "Zon"),
        ("Vindkraft", "Solkraft"),
        ("Tuulivoima", "Aurinkovoima"),
        ("Źródła wiatrowe", "Fotowoltaika"),
    ],
)
def test_renewables_in_other_languages(table, wind, solar):
    mix = table({"Biomasse": D, wind: WIND, solar: SUN, "Kernenergie": C}, "mix")
    assert_allclose(net(table({"mw": LOAD}), [mix]), LOAD - WIND - SUN)


def test_a_column_can_be_chosen_in_a_file_of_renewables(table):
    load, farms = table({"mw": LOAD}), table({"Wind": WIND, "Wind offshore": OFFSHORE}, "farms")
    with pytest.raises(InputError, match='--renewable-column "Wind"'):
        net(load, [farms])
    assert_allclose(net(load, [farms], renewable_columns=["Wind"]), LOAD - WIND)


def test_capacity_factors_are_not_mw(table):
    with pytest.raises(InputError, match="'wind' is a share, since it is never above 1"):
        net(table({"mw": LOAD}), [table({"wind": WIND / 600}, "profiles")])
