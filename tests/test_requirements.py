"""Requirements on what is running, such as inertia, on cases whose answers are worked out by hand."""

import efforts
import gymnasium
import numpy as np
import pytest
from baseline_support import CONTROLS, SETTINGS, baseline, following, play, statuses
from support import certain, checked_plan, document, steady, unit

import ucsim
from ucsim.console.play.drill_play import Play
from ucsim.console.play.prospects import prospects
from ucsim.console.server.attempts import Decision
from ucsim.console.views.news import latest_news
from ucsim.policies.baselines.recommitment.revision import Reaction

INERTIA = {"of": "running", "needed": 500, "providers": {"cheap": 300, "heavy": 400}, "shortfall": [{"cost": 9}]}
UNITS = {"cheap": unit(10, output=50), "light": unit(10, price=20), "heavy": unit(10, price=30)}


def needing(demand=(50, 50, 50), units=UNITS, **changes):
    """The cheap unit could serve it alone for 500 an hour, but 200 of inertia would then be missing."""
    return certain(list(demand), units, requirements={"inertia": INERTIA | changes})


@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
@pytest.mark.parametrize(("price", "cost"), [(9, 3 * 700), (0.5, 3 * 600)])
def test_a_plan_starts_a_unit_for_it_only_if_that_is_cheaper(method, price, cost):
    assert checked_plan(needing(shortfall=[{"cost": price}]), method, gap=1e-4).cost == pytest.approx(cost)


def test_its_price_is_in_the_cases_own_units():
    """The heavy unit costs 200 an hour more than the cheap one's MW, for 400 of inertia."""
    plan = ucsim.plan(needing(), gap=1e-4)
    assert plan.prices["requirements"]["inertia"] == pytest.approx([0.5] * 3, rel=0.02)
    assert "requirements.inertia" in set(plan.tables()["prices"]["product"])


def test_a_two_stage_plan_pays_for_it_in_both_stages():
    plan = ucsim.plan(needing(), two_stage=ucsim.TwoStage(scenarios=2, recourse=1), gap=1e-3)
    assert [plan.details["two_stage"]["objective"], plan.lower_bound] == pytest.approx([4200] * 2, rel=2e-3)


def test_twins_with_other_weights_are_told_apart():
    units = {"cheap": UNITS["cheap"], "light": unit(10, price=30), "heavy": unit(10, price=30)}
    found = efforts.evaluate(needing(units=units, needed=700), "dadp", episodes=1, effort=0, workers=0)
    assert [found.bounds["dadp"].value, found.policies["dadp"].mean] == pytest.approx([2100] * 2, rel=2e-3)


def test_a_unit_that_has_tripped_gives_none():
    """It runs, and is paid for, with the chance of 0.8 that it does not fail."""
    units = UNITS | {"heavy": unit(10, price=30, outage={"failure": 0.2, "repair": 1})}
    found = efforts.evaluate(needing([50], units, needed=700), "dadp", episodes=20, effort=0, workers=0)
    exact = 0.8 * 700 + 0.2 * (500 + 9 * 400)
    assert set(np.round(found.policies["dadp"].costs)) == {700, 4100}
    assert found.policies["dadp"].expected == pytest.approx(exact)
    assert 0.99 * exact <= found.bounds["dadp"].value <= exact + 1e-6


@CONTROLS
@pytest.mark.parametrize("name", SETTINGS)
def test_every_baseline_runs_what_it_takes_and_no_more(name, control):
    case = needing([50] * 4, needed=[0, 500, 500, 0])
    episode = play(case, baseline(name, case, SETTINGS[name], control), steady(case), control)
    assert (statuses(episode), episode.requirements) == (["1111", "0000", "0110"], 0)


def test_a_top_up_adds_what_a_plan_lacks():
    case = needing()
    episode = play(case, following(case, ["111", "000", "000"], Reaction.top_up(1)), steady(case))
    assert statuses(episode) == ["111", "000", "111"]


def test_a_shortfall_is_paid_shown_and_observed(tmp_path):
    case = needing(needed=[500, 250, 400], shortfall=[{"mw": 150, "cost": 1}, {"cost": 9}])
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=case)
    env.reset(seed=0)
    steps = [env.step([1, 0, 0]) for _ in range(3)]
    assert [info["requirements"] for *_, info in steps] == pytest.approx([600, 0, 100])
    assert [reward for _, reward, *_ in steps] == pytest.approx([-1100, -500, -600])
    plain = gymnasium.make("ucsim/UnitCommitment-v0", case=certain([50] * 3, UNITS))
    assert env.observation_space.shape > plain.observation_space.shape
    found = efforts.evaluate(case, {"mine": lambda _: [1, 0, 0]}, episodes=1, workers=0, out=tmp_path)
    assert found.policies["mine"].split["requirements"] == pytest.approx(700)
    ucsim.write_report(found, tmp_path)
    assert "requirements" in (tmp_path / "report.html").read_text()


def test_the_console_says_what_was_missing():
    case = needing()
    drill = Play(case, steady(case)._replace(available=np.ones((3, 3), bool)))
    assert prospects(drill, np.array([True, False, False]), np.zeros(0), 1)[0].cost == pytest.approx(2300)
    drill.step(Decision(request="100"))
    assert "The requirement 'inertia' was 200.0 short, costing 1,800." in [each["text"] for each in latest_news(drill)]


def test_its_series_follows_the_horizon(saved):
    content = document([50, 50], UNITS, requirements={"inertia": INERTIA | {"needed": [1, 2]}})
    assert ucsim.load_case(saved(content), hours=3).requirements["inertia"].needed == (1, 2, 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"of": "spinning"}, "'up', 'down', 'running' or 'output'"),
        ({"needed": [1, 2]}, "requirement 'inertia': needed has 2 entries"),
        ({"needed": -1}, "needed"),
        ({"providers": {"haevy": 1}}, "the provider 'haevy' is no thermal unit; did you mean 'heavy'"),
        ({"providers": {"heavy": 0}}, "providers has no weight but 0"),
        ({"shortfall": [{"mw": 5, "cost": 1}]}, "the last shortfall tier must have no mw"),
        ({"minutes": 10}, "minutes are for reserve up or down"),
    ],
)
def test_bad_input_is_refused_by_name(saved, changes, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(document([50] * 3, UNITS, requirements={"inertia": INERTIA | changes})))
