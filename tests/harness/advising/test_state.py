"""The fleet's state as it really comes."""

import pandas as pd
import pytest
from advice_support import advised
from backtest_support import FLEET
from support import certain, unit

import ucsim
from ucsim.harness.advising.situation import Circumstances, situation_of

HEADER = "name,mw,hours,available_from,ordered_for,max_mw,derated_until,mwh\n"
STORE = {"energy_maximum": 100, "charge_maximum": 1, "discharge_maximum": 1}
GAS = {"time_up_minimum": 3, "time_down_minimum": 3, "start_notice": 2, "ramp_down_limit": 20}
CASE = certain([60] * 8, {"coal": unit(0, 100, 10), "gas": unit(30, 90, 30, **GAS)}, storage={"battery": STORE})


@pytest.fixture
def state(saved):
    def write(gas, others="coal,50,9\nbattery,,,,,,,50\n"):
        return saved(f"{HEADER}{others}gas,{gas}\n", "state.csv")

    return write


@pytest.mark.parametrize(
    ("row", "expected", "note"),
    [
        ("90.4,5", {"power_output_t0": 90, "time_up_t0": 5}, "90.4 MW is taken as 90"),
        ("28,5", {"power_output_t0": 30}, "28 MW is taken as 30"),
        ("-0.4,2.9", {"unit_on_t0": False, "time_down_t0": 2}, "is taken as 0"),
        ("12,0.2", {"power_output_t0": 30, "time_up_t0": 1}, "is taken as 30"),
        ("12,9,,1", {"unit_on_t0": False, "start_pending_t0": 2}, "still starting"),
        ("0,1,,0", {"start_pending_t0": 1}, "minimum down time, which is waived"),
        ("80,1,3.5", {"unit_on_t0": False, "available_from": 4}, "go out at once"),
        ("80,9,,,0,2", {"unit_on_t0": False}, "go out at once"),
        ("90,9,,,40", {"power_output_t0": 60}, "drop to 60 MW at once"),
        ("50,", {"initial_lock": 0}, "hours are blank"),
    ],
)
def test_what_is_harmless_is_mended_with_a_note(state, row, expected, note):
    situation = situation_of(Circumstances(CASE, state=state(row)))
    gas = situation.case.thermal_generators["gas"]
    assert {key: getattr(gas, key) for key in expected} == expected
    assert note in " ".join(situation.notes)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("120,5", "row 4, 'gas': 120 MW is too far outside 0 to 90"),
        ("12,9", "far below its minimum"),
        (",9", "mw is blank"),
        ("50,-1", "hours is -1"),
        ("50,9,,2", "runs already"),
        ("0,9,4,2", "when it is out"),
        ("0,9,45337.33", "neither a time"),
        ("0,9,soon", "neither a time"),
        ("0,9,2024-03-01 10:00", "a case has no dates"),
        ("0,9,,,,3", "needs max_mw"),
        ("0,9,,,,,5", "a unit has no mwh"),
        ("0,9\ngas,0,9", "has a row already"),
        ("0,9\ngass,0,9", "'gass': the fleet has no such"),
    ],
)
def test_the_rest_is_refused_by_name(state, row, message):
    with pytest.raises(ucsim.InputError, match=message):
        situation_of(Circumstances(CASE, state=state(row)))


@pytest.mark.parametrize(
    ("others", "message"), [("coal,50,9\n", "no row for 'battery'"), ("coal,50,9\nbattery,,,,,,,150\n", "mwh 150")]
)
def test_storage_needs_its_level(state, others, message):
    with pytest.raises(ucsim.InputError, match=message):
        situation_of(Circumstances(CASE, state=state("0,9", others)))


def test_a_unit_can_stand_by_at_no_output(saved):
    table = "name,mw,hours,on,mwh\ncoal,0,9,yes\ngas,{},9,no\nbattery,,,,5\n"
    case = situation_of(Circumstances(CASE, state=saved(table.format(4), "state.csv"))).case
    assert [unit.unit_on_t0 for unit in case.units] == [True, False]
    with pytest.raises(ucsim.InputError, match="on is 0, which does not go with 40 MW"):
        situation_of(Circumstances(CASE, state=saved(table.format(40), "state.csv")))


@pytest.mark.parametrize("hour", [0, 1, 2, 4])
def test_an_ordered_start_comes_on_time_though_it_is_not_needed(state, hour):
    advice = advised(CASE, state=state(f"0,9,,{hour}"))
    assert advice.units["gas"]["on_chance"] == [hour <= t < hour + 3 for t in range(8)]
    assert [order.get("forced_by") for order in advice.due] == ["the state"] * (hour == 2)


@pytest.mark.parametrize("with_offsets", [True, False])
def test_local_time_follows_the_clock_change(saved, with_offsets):
    times = pd.date_range("2024-03-20", "2024-04-03", freq="h", tz="Europe/Paris")
    stamps = times if with_offsets else times.tz_localize(None)
    load = saved(
        pd.DataFrame({"time": stamps, "load": 300 + times.hour, "forecast": 300}).to_csv(index=False), "load.csv"
    )
    state = saved("name,mw,hours,available_from\nCoal,300,9\nGas,0,9,2024-03-31 06:00\nPeaker,0,9\n", "state.csv")
    situation = situation_of(Circumstances(saved(FLEET, "fleet.csv"), "2024-03-31 00:20", state, {"load": load}))
    assert situation.case.thermal_generators["Gas"].available_from == 5
    assert [situation.now.written(hour)[11:16] for hour in range(3)] == ["00:00", "01:00", "03:00"]
