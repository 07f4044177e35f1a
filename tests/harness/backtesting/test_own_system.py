"""A user's own system from tables: storage, hydro, markets, fuels, planned outages, and a case file as the fleet."""

import json

import gymnasium
import numpy as np
import pytest

import ucsim
from ucsim.harness.backtesting.stored_days import StoredDays
from ucsim.model.costs.cost_curves import cost_curve
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate

FLEET = """\
name,kind,min_mw,max_mw,heat_rate_mmbtu_mwh,fuel_price,marginal_cost,startup_cost,co2_t_mwh,energy_mwh,inflow_mw
Steam,coal,20,80,10,2,,500,0.9,,
Turbine,gas,5,60,8,4,,50,0.4,,
Cells,battery,,10,,,,,,40,
Lake,hydro,,15,,,,,,300,4
Cable,tie,-10,20,,,35,,,,
"""
HOURS = np.arange(24 * 22)
GAS = np.where(HOURS // 24 % 2, 9.0, 3.0)
OUTAGES = "unit,from,to,max_mw\nSteam,2024-03-21 06:00,2024-03-21 12:00,\nTurbine,2024-03-20,2024-03-20,50\n"
FIRST_HOUR = 24 * 19  # of 2024-03-20


@pytest.fixture
def tables(tmp_path):
    def save(fleet=FLEET, outages=OUTAGES, **columns):
        load = 80 + 20 * np.sin(HOURS * np.pi / 12)
        series = {"load": load + 3 * np.sin(HOURS), "load forecast": load, "gas price ($/MMBtu)": GAS}
        series |= {"Cable max MW": 10 + HOURS % 2, "CO2 price": 5 + 0 * HOURS} | columns
        series = {heading: values for heading, values in series.items() if values is not None}
        times = np.datetime64("2024-03-01T00:00") + HOURS.astype("m8[h]")
        rows = [",".join(map(str, row)) for row in zip(times, *series.values(), strict=True)]
        for name, text in (
            ("fleet", fleet),
            ("out", outages),
            ("load", "\n".join([",".join(["time", *series]), *rows])),
        ):
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path / "fleet.csv", {"load": tmp_path / "load.csv", "planned_outages": tmp_path / "out.csv"}

    return save


def imported(cli, tmp_path, fleet, *options):
    code, out, err = cli("import", fleet, "--load", tmp_path / "load.csv", "--out", tmp_path / "mine.json", *options)
    assert code == 0, err
    return ucsim.load_case(tmp_path / "mine.json"), out


def test_an_import_brings_all_of_it(cli, tables, tmp_path):
    fleet, history = tables(outages=OUTAGES.replace("03-2", "03-1"))
    options = ("--week", "2024-03-11", "--planned-outages", history["planned_outages"], "--shortage-price", 700)
    case, out = imported(cli, tmp_path, fleet, *options)
    cells, lake = case.storage["Cells"], case.hydro_valleys["Lake"].reservoirs["Lake"]
    assert (cells.energy_maximum, cells.energy_t0, cells.charge_efficiency) == (40, 20, 0.85)
    assert (lake.volume_maximum, set(lake.inflow), case.imbalance.shortage[0].cost) == (300, {4}, 700)
    assert (case.markets["Cable"].minimum, case.markets["Cable"].maximum[:2]) == (-10, (10, 11))
    assert case.fuels["gas"].price == tuple(GAS[240:408])
    assert [cost_curve(unit).at(50) for unit in case.units_in(24)] == pytest.approx([50 * 24.5, 50 * 74])
    assert case.thermal_generators["Steam"].period_limits.maximum[5:13] == (80, 0, 0, 0, 0, 0, 0, 80)
    assert "Assumed that it starts half full: 'Cells', 'Lake'" in out and "ignored" not in out


def test_a_typical_week_has_them_at_the_tables_prices(cli, tables, tmp_path):
    fleet, _ = tables(**dict.fromkeys(["gas price ($/MMBtu)", "Cable max MW", "CO2 price"]))
    case, _ = imported(cli, tmp_path, fleet)
    assert [cost_curve(unit).at(50) for unit in case.units] == pytest.approx([50 * 20, 50 * 32])
    assert (list(case.storage), list(case.markets), case.fuels["coal"].co2) == (["Cells"], ["Cable"], 0.09)


@pytest.mark.parametrize("control", ["full", pytest.param("commitment", marks=pytest.mark.full)])
def test_a_backtest_keeps_every_rule_over_midnight(tables, tmp_path, control):
    fleet, history = tables()
    found = ucsim.backtest(fleet, "2024-03-20", 2, history=history, control=control, workers=0, out=tmp_path / "run")
    assert not found.failures
    for name, result in found.policies.items():
        schedule = found.schedule(name)
        assert validate(found.case, Schedule.model_validate(schedule)).violations == []
        steam, turbine = (np.array(schedule["units"][unit]["mw"]) for unit in ("Steam", "Turbine"))
        assert not steam[30:36].any() and turbine[:24].max() <= 50 + 1e-6
        assert schedule["co2_tonnes"] == pytest.approx(0.9 * steam + 0.4 * turbine)
        assert found.bounds["perfect-information"].value <= result.total and result.gap < 0.05
    ucsim.write_report(found, tmp_path / "run")
    assert StoredDays(tmp_path / "run").drill(1)[0].fuels["gas"].price == tuple(GAS[FIRST_HOUR + 24 :][:24])


def case_file(cli, tables, tmp_path, **changes):
    fleet, history = tables(**dict.fromkeys(["gas price ($/MMBtu)", "Cable max MW", "CO2 price"]))
    content = imported(cli, tmp_path, fleet, "--shortage-price", 600)[0].model_dump(mode="json") | changes
    (tmp_path / "mine.json").write_text(json.dumps(content))
    return tmp_path / "mine.json", history


def test_a_case_file_is_a_fleet_too(cli, tables, tmp_path):
    quick = {"of": "up", "needed": 0, "providers": {"Turbine": 1, "Cells": 1}, "shortfall": [{"cost": 80}]}
    file, _ = case_file(cli, tables, tmp_path, requirements={"quick": quick})
    history = tables(**{"quick needed": 8 + HOURS % 3})[1]
    found = ucsim.backtest(file, "2024-03-20", 2, "dadp", history=history, workers=0)
    assert (found.settings["shortage_price"], found.case.requirements["quick"].needed[:3]) == (600, (8, 9, 10))
    assert validate(found.case, Schedule.model_validate(found.schedule("dadp"))).violations == []
    assert 0 <= found.policies["dadp"].gap < 0.05


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"co2_price": [1, 2] * 84}, "co2_price varies by period"),
        ({"period_hours": 0.5}, "periods of 0.5 h, which real days cannot play"),
        (
            {"renewable_generators": {"w": {"power_output_minimum": [0] * 168, "power_output_maximum": [1] * 168}}},
            "no series for the renewable 'w'",
        ),
    ],
)
def test_what_a_case_file_cannot_bring_is_refused(cli, tables, tmp_path, changes, words):
    file, history = case_file(cli, tables, tmp_path, **changes)
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.backtest(file, "2024-03-20", 1, history=history, workers=0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"outages": "unit,from,to\nStaem,2024-03-20,2024-03-21"}, "row 2: 'Staem' is no thermal unit.*'Steam'"),
        ({"outages": "unit,from,to\nSteam,3/4/2024,2024-03-21"}, "'3/4/2024' is not a date"),
        ({"outages": "unit,from,to\nSteam,2024-03-22,2024-03-20"}, "ends before it begins"),
        ({"fleet": FLEET.replace(",35,", ",,")}, "market 'Cable': marginal_cost is missing"),
        ({"fleet": FLEET.replace("Cells", "Steam")}, "'Steam' is blank or used twice"),
        ({"CO2 price": -GAS}, "co2_price is -3 at 2024-03-01 00:00"),
        ({"Cable min": 12 + 0 * GAS}, "market 'Cable': at 2024-03-01 00:00 its minimum is above"),
        ({"CO2 price": np.where(HOURS < 400, 5, np.nan)}, "no value of co2_price for 2024-03-20 00:00"),
    ],
)
def test_bad_tables_are_refused_by_name(tables, changes, words):
    fleet, history = tables(**changes)
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.backtest(fleet, "2024-03-20", 1, history=history, workers=0)


def test_a_horizon_must_show_an_outage_in_time(tables):
    fleet, history = tables()
    with pytest.raises(ucsim.InputError, match="the horizon must be at least 25 hours"):
        ucsim.backtest(fleet, "2024-03-20", 1, history=history, horizon=24, workers=0)


def test_the_environment_takes_what_it_can_show(tables):
    fleet, history = tables()
    with pytest.raises(ucsim.InputError, match="it has hydro_valleys, which this environment"):
        gymnasium.make("ucsim/RealDays-v0", source=fleet, history=history)
    tables(
        FLEET.replace("Lake,hydro,,15,,,,,,300,4\n", ""),
        **dict.fromkeys(["gas price ($/MMBtu)", "Cable max MW", "CO2 price"]),
    )
    env = gymnasium.make("ucsim/RealDays-v0", source=fleet, history={"load": history["load"]}, days=1)
    env.reset(seed=0)
    _, reward, *_, info = env.step([1, 0, 0, 0])
    assert info["markets"] and reward == pytest.approx(-sum(info[key] for key in ("fuel", "starts", "markets")))
