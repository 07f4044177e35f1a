"""Links, interfaces and limits that may be passed, on cases whose answers are worked out by hand."""

import efforts
import gymnasium
import numpy as np
import pytest
from baseline_support import CONTROLS, SETTINGS, baseline, play
from support import CASES, certain, checked_plan, document, steady, unit

import ucsim
from ucsim.console.play.drill_play import Play
from ucsim.console.server.attempts import Decision
from ucsim.console.views.news import latest_news
from ucsim.model.schedule import Schedule
from ucsim.model.validation.validator import validate
from ucsim.policies.dadp.trained import read_training

UNITS = {"far": unit(0, output=50, bus="a", must_run=1), "near": unit(0, price=50, output=10, bus="b", must_run=1)}
LINE = {"from_bus": "a", "to_bus": "b", "reactance": 1, "limit": 30}
LINK = {"from_bus": "a", "to_bus": "b", "minimum": -5, "maximum": [20, 10]}
SOFT = LINE | {"overload_cost": 15}
NETWORKS = {
    "a link beside a line": ({"links": {"cable": LINK}}, 10 * 90 + 50 * 70),
    "a link alone": ({"lines": {}, "links": {"cable": LINK}}, 10 * 30 + 50 * 130),
    "an interface": ({"interfaces": {"out": {"lines": {"ab": -2}, "minimum": [-40, -20]}}}, 10 * 30 + 50 * 130),
    "a cheap overload": ({"lines": {"ab": SOFT}}, 10 * 160 + 15 * 100),
    "a dear overload": ({"lines": {"ab": LINE | {"overload_cost": 45}}}, 10 * 60 + 50 * 100),
    "a soft interface": ({"interfaces": {"out": {"lines": {"ab": 1}, "maximum": 20, "overload_cost": 5}}}, 5700),
    "the worst loss": ({"lines": {"ab": SOFT, "twin": SOFT}, "secure": True}, 10 * 160 + 2 * 15 * 100),
}
EACH = pytest.mark.parametrize(("keys", "cost"), NETWORKS.values(), ids=NETWORKS)


def network(keys):
    return {"buses": {"a": {}, "b": {"load": 1}}, "lines": {"ab": LINE}} | keys


def tied(keys):
    return certain([80, 80], UNITS, network=network(keys))


@EACH
@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
def test_a_plan_finds_the_optimum(keys, cost, method):
    plan = checked_plan(tied(keys), method, gap=1e-4)
    assert [plan.cost, plan.lower_bound] == pytest.approx([cost] * 2, rel=2e-4)


@EACH
@CONTROLS
def test_so_do_dadp_and_its_bound(keys, cost, control, tmp_path):
    found = efforts.evaluate(tied(keys), "dadp", episodes=1, effort=0, workers=0, control=control, out=tmp_path)
    assert 0.99 * cost <= found.bounds["dadp"].value <= cost + 1e-6
    assert found.policies["dadp"].mean == pytest.approx(cost)
    ucsim.write_report(found, tmp_path)
    assert ("Links and interfaces" in (tmp_path / "report.html").read_text()) == bool(
        {"links", "interfaces"} & set(keys)
    )


@EACH
@pytest.mark.parametrize("name", ["priority-list", "deterministic", "rolling"])
def test_and_the_baselines(keys, cost, name):
    case = tied(keys)
    assert play(case, baseline(name, case, SETTINGS[name], "full"), steady(case), "full").cost == pytest.approx(cost)


def test_the_environment_and_the_console_show_them():
    case = tied({"lines": {"ab": SOFT}, "links": {"cable": LINK}})
    env = gymnasium.make("ucsim/UnitCommitment-v0", case=case)
    env.reset(seed=0)
    info = env.step([1, 1])[-1]
    assert [info["overloads"], *info["link_flows"], *info["line_flows"]] == pytest.approx([450, 20, 60])
    drill = Play(case, steady(case)._replace(available=np.ones((2, 2), bool)))
    drill.step(Decision(request="11"))
    told = {"ab was 30.0 MW over its limit, costing 450.", "The link cable carried 20.0 MW to b.", "At the limit: ab."}
    assert {each["text"] for each in latest_news(drill)} == told


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"links": {"cable": LINK | {"maximum": 15}}}, "link 'cable', period 0: 20 MW is outside -5 to 15"),
        ({"links": {"cable": LINK, "other": LINK}}, "link 'other' is missing"),
        ({"interfaces": {"out": {"lines": {"ab": 1}, "maximum": 25}}}, "interface 'out', period 0: 30 MW is outside"),
        ({"lines": {"ab": SOFT | {"limit": 20}}}, "the stated cost is 4400, but the schedule costs 4700"),
    ],
)
def test_the_validator_catches_a_break(keys, words):
    linked = {"links": {"cable": LINK}}
    schedule = Schedule.model_validate(ucsim.plan(tied(linked), "milp").to_dict())
    assert words in validate(tied(linked | keys), schedule).violations[0]


@pytest.mark.parametrize("method", ["bundle", "space-time", "milp"])
def test_a_flow_that_cannot_be_had_leaves_no_plan(method):
    with pytest.raises(ucsim.NoSolutionError):
        ucsim.plan(tied({"interfaces": {"out": {"lines": {"ab": 1}, "minimum": 40}}}), method, workers=0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"links": {"cable": LINK | {"to_bus": "c"}}}, "link 'cable': there is no bus 'c'"),
        ({"links": {"cable": LINK | {"maximum": [1, 2, 3]}}}, "link 'cable': maximum has 3 entries"),
        ({"links": {"cable": LINK | {"minimum": 15}}}, "the minimum 15 is above the maximum 10 in period 1"),
        ({"interfaces": {"out": {"lines": {"abb": 1}, "maximum": 1}}}, "there is no line 'abb'; did you mean 'ab'"),
        ({"interfaces": {"out": {"lines": {"ab": 1}}}}, "it limits nothing"),
        ({"lines": {"ab": LINE | {"overload_cost": 0}}}, "overload_cost"),
    ],
)
def test_bad_input_is_refused_by_name(saved, keys, words):
    with pytest.raises(ucsim.InputError, match=words):
        ucsim.load_case(saved(document([80, 80], UNITS, network=network(keys))))


@pytest.mark.parametrize("name", ["tree2-system", "tree3-ties"])
def test_a_policy_that_prices_interfaces_and_soft_limits_opens_again(name, tmp_path):
    case = ucsim.load_case(CASES / f"{name}.json", hours=3)
    trained = ucsim.train(case, file=tmp_path / "dadp.npz", effort=efforts.BRIEF, workers=0)
    assert read_training(tmp_path / "dadp.npz", case).policy_prices.limits == trained.policy_prices.limits
