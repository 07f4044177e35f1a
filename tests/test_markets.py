"""Markets, on cases whose answers are worked out by hand."""

import efforts
import gymnasium
import numpy as np
import pytest
from baseline_support import CONTROLS, SETTINGS, baseline, play, statuses
from support import certain, checked_plan, document, steady, unit

import ucsim
from ucsim.console.play.drill_play import Play
from ucsim.console.play.prospects import prospects
from ucsim.console.server.attempts import Decision
from ucsim.console.views.news import latest_news
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.report.summaries import plan_shedding
from ucsim.report.wording import headline

UNITS = {"base": unit(10, output=50), "peaker": unit(10, price=50)}
TIE = {"minimum": -40, "maximum": 30, "price": [5, 30, 30]}
CHEAPEST = (20 * 10 + 30 * 5) + (90 * 10 - 40 * 30) + (100 * 10 + 20 * 30)


def trading(demand=(50, 50, 120), **changes):
    return certain(list(demand), UNITS, markets={"tie": TIE | changes})


@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
def test_a_plan_buys_when_it_is_cheap_and_sells_when_it_is_dear(method):
    plan = checked_plan(trading(), method, gap=1e-4)
    assert [plan.cost, *plan.schedule["markets"]["tie"]] == pytest.approx([CHEAPEST, 30, -40, 20])
    assert not plan_shedding(plan) and "market" in set(plan.tables()["output"]["kind"])


def test_a_two_stage_plan_trades_in_both_stages():
    plan = ucsim.plan(trading(), two_stage=ucsim.TwoStage(scenarios=2, recourse=1), gap=1e-3)
    assert plan.cost == pytest.approx(CHEAPEST, rel=2e-3)


@CONTROLS
@pytest.mark.parametrize("name", SETTINGS)
def test_every_baseline_imports_before_it_starts_a_dearer_unit(name, control):
    case = trading()
    episode = play(case, baseline(name, case, SETTINGS[name], control), steady(case), control)
    assert (statuses(episode)[1], episode.unserved_mwh, episode.cost) == ("000", 0, pytest.approx(CHEAPEST))


@CONTROLS
def test_a_system_that_earns_money_gets_a_gap_and_a_report(control, tmp_path):
    case = trading([20, 20], price=90)
    found = efforts.evaluate(case, "dadp", episodes=2, effort=0, workers=0, control=control, out=tmp_path)
    dadp = found.policies["dadp"]
    assert [dadp.mean, dadp.split["markets"]] == pytest.approx([1200 - 7200, -7200])
    assert 0 <= dadp.gap < 0.005 and headline(found).startswith("dadp is within 0.")
    ucsim.write_report(found, tmp_path)
    assert "markets" in (tmp_path / "report.html").read_text()


def test_the_environment_shows_the_trade_and_the_coming_prices():
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=trading())
    plain = gymnasium.make("ucsim/UnitCommitment-v0", case=trading(price=5))
    env.reset(seed=0)
    infos = [env.step([1, 0])[-1] for _ in range(3)]
    assert [(info["markets"], *info["market_mw"]) for info in infos] == [(150, 30), (-1200, -40), (600, 20)]
    assert env.observation_space.shape[0] == plain.observation_space.shape[0] + 25


def test_set_points_are_kept_and_the_market_takes_up_the_rest():
    class Steady:
        def commit(self, observation):
            return [1, 0]

        def dispatch(self, observation):
            return [60, 0]

    episode = play(trading(), Steady(), steady(trading()))
    assert episode.trajectory.output[0].tolist() == [60] * 3
    assert (episode.trajectory.markets[0].tolist(), episode.unserved_mwh) == ([-10, -10, 30], 30)


def test_the_console_counts_the_market_and_tells_of_it():
    case = trading()
    drill = Play(case, steady(case)._replace(available=np.ones((3, 2), bool)))
    ahead = prospects(drill, np.array([True, False]), np.zeros(0), 3)[2]
    assert (ahead.least, ahead.most, ahead.shortage_chance) == (-30, 130, 0)
    drill.step(Decision(request="10"))
    assert "Bought 30.0 MW in the market 'tie', at 5.00 a MWh." in [each["text"] for each in latest_news(drill)]


@pytest.mark.parametrize(
    ("markets", "words"),
    [({"tie": [31, -40, 20]}, "market 'tie', period 0: 31 MW is outside -40 to 30"), ({}, "market 'tie' is missing")],
)
def test_the_validator_catches_a_break(markets, words):
    schedule = ucsim.plan(trading(), "milp").to_dict() | {"markets": markets}
    assert words in validate(trading(), Schedule.model_validate(schedule)).violations[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"minimum": [0, 40, 0]}, "market 'tie'.*the minimum 40 is above the maximum 30 in period 1"),
        ({"price": [1, 2]}, "market 'tie': price has 2 entries"),
        ({"maximum": None}, "maximum"),
    ],
)
def test_bad_input_is_refused_by_name(saved, changes, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(document([50] * 3, UNITS, markets={"tie": TIE | changes})))
