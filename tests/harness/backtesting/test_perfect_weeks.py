"""Perfect information over real days, with a network, priced reserve, notice and outages."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from support import unit

from ucsim.formulation.problem import Problem
from ucsim.harness.backtesting import perfect_information
from ucsim.harness.backtesting.perfect_information import PlannedWeek, plan_week, span_bound, week_starts
from ucsim.harness.backtesting.played_day import first_start
from ucsim.model.network import Network
from ucsim.model.recording import RecordedRenewable, Recording, Track
from ucsim.model.unit import ThermalUnit
from ucsim.planners.best_so_far import PlanSettings
from ucsim.planners.methods import plan_by_duals
from ucsim.scenarios.real_days import real_days
from ucsim.solvers.deadline import Deadline
from ucsim.workers.opening import open_pool

DAYS = 4


@pytest.fixture
def days():
    """Demand jumps at each midnight, so the slow unit must be ordered on the day before. The wind is behind a line."""
    hour = np.arange(24 * DAYS)
    load = np.where((hour % 24 < 8) & (hour >= 24), 190.0, 90.0)
    wind = 40 + 35 * np.sin(hour / 5)
    units = {
        "base": unit(20, 100, 10, output=60, bus="town", ramp_shutdown_limit=20),
        "slow": unit(40, 100, 30, bus="town", start_notice=5, startup=[{"lag": 1, "cost": 200}]),
        "peaker": unit(5, 150, 90, bus="town", outage={"failure": 0.05, "repair": 0.3}, start_notice=1),
    }
    line = {"from_bus": "hill", "to_bus": "town", "reactance": 1, "limit": 30}
    recording = Recording(
        "made up",
        0,
        Track(load, load),
        {"wind": RecordedRenewable.curtailable(Track(wind, wind), "hill")},
        {name: ThermalUnit.model_validate(record) for name, record in units.items()},
        network=Network.model_validate({"buses": {"hill": {}, "town": {"load": 1}}, "lines": {"L": line}}),
        reserve=np.full(len(hour), 25.0),
    )
    return real_days(recording, date(1970, 1, 1), DAYS, 24, 1000.0, 15.0)


def test_short_weeks_are_played_as_planned_and_their_prices_bound_the_span(days, monkeypatch):
    monkeypatch.setattr(perfect_information, "_WEEK_DAYS", 2)
    monkeypatch.setattr(perfect_information, "_OVERLAP_DAYS", 1)
    monkeypatch.setattr("ucsim.planners.best_so_far._SMALL_UNIT_PERIODS", 0)
    case, weeks = days.as_it_happened(), []
    with open_pool(0, 1, None) as pool:
        for day in week_starts(days):
            row = plan_week(days, day, weeks[-1].days[-1].end if weeks else first_start(case), pool).row()
            weeks.append(PlannedWeek.of_row(json.loads(json.dumps(row))))
    played = [day for week in weeks for day in week.days]
    assert [day.end.pending[1] for day in played] == [1, 1, 1, 0]
    assert sum(day.episode.overrides for day in played) == 0
    assert sum(day.episode.reserve for day in played) > 0

    whole = Problem.for_simulation(case)
    whole = replace(whole, fleet=whole.fleet.with_outages(days.available_on(range(DAYS)).T))
    best = plan_by_duals(whole, PlanSettings(2e-3, searches=0), Deadline())
    cost, bound = sum(day.episode.cost for day in played), span_bound(days, weeks, first_start(case))
    assert 0.995 * best.bound <= bound <= best.cost
    assert best.bound <= cost <= 1.01 * best.cost
