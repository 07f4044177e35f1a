"""Advice from a fleet and its history."""

import json
import shutil

import numpy as np
import pytest
from advice_support import advised, at, write_state
from backtest_support import history_table, run, skip_perfect_information, write_tables
from made_up_rts import write_rts
from support import EXAMPLES

import ucsim
from ucsim.harness.advising.situation import Circumstances, situation_of
from ucsim.report.decisions.advice_wording import change_paragraphs, fit_warning
from ucsim.scenarios.events import Events
from ucsim.sim.simulator import Simulator

REAL = ["load", "wind", "solar"]


def asked(tables, when, **options):
    return advised(tables[0], at=when, history=tables[1], **{"futures": 4, "hours": 12} | options)


@pytest.fixture
def tables(tmp_path):
    return write_tables(tmp_path, history_table())


@pytest.mark.full
def test_following_the_advice_costs_what_the_backtest_gives(tmp_path, monkeypatch):
    skip_perfect_information(monkeypatch)
    tables = write_tables(tmp_path, history_table(20))
    backtest = run(tables, 15, 2, "dadp")
    case = backtest.case
    simulator, events, cost = Simulator(case), Events(np.zeros(case.time_periods, int)), 0.0
    for hour in range(case.time_periods):
        state = write_state(tmp_path / "state.csv", case.thermal_generators, simulator.fleet)
        hours = max(case.time_periods - hour, 6)
        advice = asked(tables, at(15, hour), state=state, hours=hours, futures=2, out=tmp_path / "advice")
        switched = [name in {order["unit"] for order in advice.due} for name in case.thermal_generators]
        simulator.commit(simulator.fleet.on ^ switched, events)
        cost += simulator.dispatch().costs.total
    assert cost == pytest.approx(backtest.policies["dadp"].total, rel=0.005)


def test_real_values_from_now_on_change_nothing(tmp_path):
    def advice_with(first, values):
        table = history_table()
        table.loc[first:, REAL] = values
        return asked(write_tables(tmp_path, table), at(5, 14.5)).to_dict()

    answers = [advice_with(at(5, 14), values) for values in (100.0, 1e6, np.nan)]
    assert answers[0] == answers[1] == answers[2] != advice_with(at(5, 13), 100.0)


@pytest.mark.full
def test_a_folder_s_later_values_change_nothing(tmp_path):
    write_rts(tmp_path, 8)
    before = advised(tmp_path, at=at(5, 0), hours=6, futures=2)
    for file in tmp_path.rglob("REAL_TIME*.csv"):
        lines = file.read_text().splitlines()
        cells = [line.split(",") for line in lines]
        changed = [row[:4] + ["1"] * (len(row) - 4) if row[2].isdigit() and int(row[2]) > 5 else row for row in cells]
        assert changed != cells
        file.write_text("\n".join(map(",".join, changed)))
    assert advised(tmp_path, at=at(5, 0), hours=6, futures=2) == before


def test_an_hour_later_it_starts_from_the_kept_prices(tables, tmp_path, monkeypatch):
    from ucsim.policies.dadp.dual.pricer import Pricer

    out, steps, ascend = tmp_path / "out", [], Pricer.averaged_ascent
    monkeypatch.setattr(Pricer, "averaged_ascent", lambda *given: steps.append(len(given[3])) or ascend(*given))
    first = asked(tables, at(5, 14), out=out)
    kept = (out / "given/00001.json").read_bytes()
    later, again = (asked(tables, at(5, 15), out=out) for _ in range(2))
    asked(tables, at(5, 13), out=out)
    assert steps[::2] == [60, 12, 12, 60]
    assert (out / "given/00001.json").read_bytes() == kept and json.loads(kept) == first.to_dict()
    assert later.changes["cost"] == pytest.approx([sum(first.cost_by_period[1:]), sum(later.cost_by_period[:-1])])
    assert again.to_dict() | {"changes": None} == later.to_dict() | {"changes": None}
    assert "Orders: none changed" in change_paragraphs(again)[0][1]


def test_an_interruption_or_damage_loses_no_advice(tables, tmp_path):
    def interrupt(stage, *_):
        if stage == "Playing futures":
            raise KeyboardInterrupt

    out = tmp_path / "out"
    asked(tables, at(5, 14), out=out)
    with pytest.raises(KeyboardInterrupt):
        asked(tables, at(5, 15), out=out, progress=interrupt)
    max((out / "prices").iterdir()).write_text("damaged")
    advice = asked(tables, at(5, 16), out=out)
    assert advice.changes["since"].endswith("14:00") and "is damaged, so pricing starts afresh" in advice.notes[-1]
    with pytest.raises(ucsim.InputError, match="is not a folder of advice"):
        asked(tables, at(5, 16), out=tmp_path)


def test_a_stored_folder_of_advice_goes_on(tmp_path):
    out, examples = (
        shutil.copytree(EXAMPLES.parent / "tests/stored/advice-1", tmp_path / "out"),
        EXAMPLES.parent / "examples",
    )
    advice = asked(
        (examples / "fleet.csv", {"load": examples / "load.csv"}), "2024-02-14 15:00", out=out, hours=6, states=3
    )
    assert advice.changes["periods"] == 5 and "afresh" not in " ".join(advice.notes)


def test_it_says_when_the_history_or_the_forecasts_are_short(tables):
    advice = asked(tables, at(7, 14))
    assert "too short to trust" in fit_warning(advice)
    assert len(advice.times) == 10 and "covers 10 hours, since there is no forecast of load" in " ".join(advice.notes)
    with pytest.raises(ucsim.InputError, match="advice needs 6 hours"):
        asked(tables, at(7, 20))


def test_a_schedule_for_another_hour_is_refused(tables, saved):
    with pytest.raises(ucsim.InputError, match="its first column is for 13:00"):
        asked(tables, at(5, 14), schedule=saved("name,13:00,14:00\nGas,on,on\n", "mine.csv"))


def test_an_outage_that_begins_within_the_hour(tables, saved):
    outages = saved(f"unit,from,to\nCoal,{at(5, 14.5)},{at(5, 18)}\n", "outages.csv")
    state = saved("name,mw,hours\nCoal,250,2\nGas,100,9\nPeaker,0,9\n", "state.csv")
    situation = situation_of(Circumstances(tables[0], at(5, 14), state, tables[1] | {"planned_outages": outages}))
    assert situation.case.thermal_generators["Coal"].planned_outages()[:5] == [True] * 4 + [False]
    assert "Coal: it still gives 250 MW as its outage begins" in " ".join(situation.notes)
