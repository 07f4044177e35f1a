"""The console on a case with operating rules."""

import numpy as np
import pytest
from console_support import Trainee
from support import certain, unit

from ucsim.console.play.drill_play import Play
from ucsim.console.server.attempts import Decision
from ucsim.console.views.news import latest_news
from ucsim.console.views.unit_rows import unit_rows
from ucsim.model.drill import Drill
from ucsim.scenarios.events import Events

CASE = certain(
    [70, 90, 130, 130, 60, 60],
    {
        "reactor": unit(
            20, 100, 5, output=100, forbidden_ranges=[[40, 50]], modulation={"hold_hours": 2, "changes_per_day": 2}
        ),
        "coal": unit(20, 60, 20, startup_curve=[10], shutdown_curve=[12, 6], starts_per_day=1),
        "gas": unit(0, 80, 60, output=0),
    },
)


def test_the_unit_table_and_the_log_say_where_a_unit_stands():
    play, notes = Play(CASE, Events(np.zeros(6, int))), []
    for request in ("111", "111", "101", "111"):
        play.step(Decision(request=request))
        reactor, coal, _ = unit_rows(play)
        notes.append((reactor["note"], coal["note"], coal["mw"]))
    assert notes == [
        ("holds for 1 h", "ordered: on now", 10),
        ("", "needs 1 h notice", 30),
        ("no change left today", "no start left today", 12),
        ("no change left today", "no start left today", 6),
    ]
    assert reactor["rules"] == {
        "never between": "40 to 50 MW",
        "holds after a change": "2 h",
        "changes today": "2 of 2",
    }
    assert coal["rules"] == {"starts today": "1 of 1", "start-up curve": "10 MW", "shut-down curve": "12, 6 MW"}
    assert "Kept off: coal, with no start left today." in [news["text"] for news in latest_news(play)]


def test_a_drill_plays_to_a_debrief_that_adds_up(console, quick_console):
    debrief = Trainee(console(CASE, [Drill(name="Drill", hours=6)])).finish(lambda look: "111")
    you, dadp, _ = debrief["scores"]
    assert sum(hour["outcome"] for hour in debrief["hours"]) == pytest.approx(you["cost"] - dadp["cost"], abs=1e-3)
    assert debrief["hindsight"]["bound"] <= min(you["cost"], dadp["cost"])
