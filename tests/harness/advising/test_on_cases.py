"""Advice on a case, against exact answers."""

import json

import numpy as np
import pytest
from advice_support import advised
from support import EXAMPLES, all_paths, certain, unit
from tree_milp import TreeMilp, node_chances, tree_optimum

import ucsim
from ucsim.policies.effort import DEFAULT_EFFORT

TREES = [
    "tree1",
    "tree2",
    "tree3",
    "tree1-wind",
    "tree3-notice",
    "tree3-reserve",
    "tree2-markets",
    "tree2-grid",
    "tree2-all",
]


def tree(name):
    return ucsim.load_case(EXAMPLES.parent / f"tests/cases/{name}.json")


def morning(**gas):
    """The gas unit is needed in periods 0 to 2, and the peaker can stand in for it."""
    units = {
        "coal": unit(20, 100, 10, output=100),
        "gas": unit(10, 50, 30, startup=[{"lag": 1, "cost": 100}], **gas),
        "peaker": unit(1, 50, 80),
    }
    return certain([130, 130, 130, 90, 90], units)


@pytest.mark.full
@pytest.mark.parametrize("name", TREES)
def test_the_first_commitment_is_optimal_on_a_tree(name):
    case = tree(name)
    advice, optimum = advised(case, effort=DEFAULT_EFFORT), tree_optimum(case)
    milp = TreeMilp(case, node_chances(case))
    first = next(iter(milp.chances))
    for each, statuses in milp.statuses.items():
        milp.equal(statuses[first], advice.units[each]["on_chance"][0])
    assert milp.optimum() <= optimum * 1.005
    assert advice.is_every_path
    assert advice.bound <= optimum * (1 + 1e-9) <= advice.expected_cost * (1 + 1e-8)


@pytest.mark.full
def test_the_chances_are_those_of_an_evaluation_over_all_paths(tmp_path):
    case = tree("tree1")
    paths, chance = all_paths(case)
    ucsim.evaluate(case, "dadp", paths=paths, workers=0, trajectories=tmp_path / "played.jsonl")
    played = [json.loads(line) for line in (tmp_path / "played.jsonl").read_text().splitlines()]
    advice = ucsim.advise(case)
    for name, stated in advice.units.items():
        assert stated["on_chance"] == pytest.approx(chance @ [each["units"][name]["on"] for each in played])
    assert any(0 < share < 1 for stated in advice.units.values() for share in stated["on_chance"])
    assert advice.expected_cost == pytest.approx(chance @ [each["cost"] for each in played])


def test_a_shortage_has_its_chance_and_size():
    chain = {"levels": [[80, 130]] * 2, "transition": [[0.9, 0.1], [0.5, 0.5]], "initial_state": 0}
    advice = advised(certain([80, 80], {"coal": unit(output=80)}, demand_chain=chain))
    assert advice.shortage_chance == pytest.approx([0.1, 0.14])
    assert advice.shortage_mw == pytest.approx([30, 30])
    assert (advice.any_shortage_chance, advice.unserved_mwh) == pytest.approx((0.19, 7.2))
    assert (advice.price["median"], advice.price["high"][1]) == ([10, 10], 600)


def test_an_order_has_the_cost_of_waiting_and_of_refusing():
    start, stop = advised(morning()).orders
    assert [(each["unit"], each["action"], each["deadline"]) for each in (start, stop)] == [
        ("gas", "start", 0),
        ("gas", "stop", 3),
    ]
    assert start["wait"]["extra_cost"] == pytest.approx(30 * (80 - 30))
    assert start["otherwise"]["extra_cost"] == pytest.approx(3 * 30 * (80 - 30) - 100)
    assert "about 3 h, at 30 MW" in start["reason"] and "peaker would run more" in start["reason"]


def test_a_deadline_leaves_time_for_notice():
    units = {"coal": unit(20, 100, 10, output=90), "slow": unit(10, 50, 30, start_notice=2)}
    for demand, deadline in (([90, 90, 130, 130], 0), ([90, 90, 90, 130], 1)):
        (order,) = advised(certain(demand, units)).orders
        assert (order["deadline"], order["takes_effect"], order["is_due"]) == (deadline, deadline + 2, not deadline)


def test_what_ifs_cost_what_arithmetic_says(saved):
    schedule = saved("name,0,1,2,3\ngas,1,1,off,\npeaker,,,,on\n", "mine.csv")
    advice = advised(morning(), hold_on="gas", hold_off="gas:2", trip="coal:1", shift=[10, "-10%"], schedule=schedule)
    assert {each["name"]: each["extra_cost"] for each in advice.what_if} == pytest.approx(
        {
            "Hold gas on": 2 * 10 * (30 - 10),
            "Hold gas off for 2 h": 2 * 30 * (80 - 30),
            "coal trips, out for 1 h": 20 * 30 + 50 * 80 + 10 * 150 + 20 * 600 - 100 * 10,
            "Load 10 MW higher": 3 * 10 * 30 + 2 * 10 * 10,
            "Load 10% lower": -3 * 13 * 30 - 2 * 9 * 10,
            "The schedule mine.csv": 30 * (80 - 30) + (80 - 10),
        }
    )
    assert [each["unserved_mwh"] for each in advice.what_if] == pytest.approx([0, 0, 30, 0, 0, 0])


def test_a_hold_that_the_rules_forbid_is_noted():
    advice = advised(morning(output=30, time_up_minimum=12), hold_off="gas")
    assert "the rules of 'gas' stand in the way, so it is priced with 2 of its" in advice.notes[-1]


def test_stored_energy_is_worth_the_fuel_that_it_saves():
    store = {
        "energy_maximum": 100,
        "energy_t0": 40,
        "charge_maximum": 1,
        "discharge_maximum": 50,
        "discharge_efficiency": 0.8,
    }
    advice = advised(certain([80, 80], {"gas": unit(price=30, output=80)}, storage={"battery": store}))
    assert advice.stored_values[0]["value"] == pytest.approx(0.8 * 30, rel=0.02)
    assert sum(each["mean"] for each in advice.set_points) == pytest.approx(80)


def test_a_case_can_begin_with_a_broken_unit():
    case = morning(available_from=2)
    assert advised(case).units["gas"]["on_chance"] == [0, 0, 1, 0, 0]
    assert ucsim.plan(case, "milp", workers=0).schedule["units"]["gas"]["on"] == [0, 0, 1, 0, 0]
    with pytest.raises(ValueError, match="available_from is 2, so the unit cannot be on"):
        morning(available_from=2, output=30)


def test_the_cost_to_go_of_a_trained_policy():
    case, seen = morning(), []
    dadp = ucsim.train(case, workers=0).policy(case)

    class Watched:
        def commit(self, observation):
            seen.append(dadp.cost_to_go(observation))
            return dadp.commit(observation)

    ucsim.evaluate(case, Watched, episodes=1, workers=0)
    assert seen[-2:] == pytest.approx([1800, 900], rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trip": "gaz"}, "'gaz' is no thermal unit.*gas"),
        ({"hold_on": "gas:0"}, "must be above 0"),
        ({"shift": "lots"}, "a shift is MW or a percentage"),
        ({"history": {"load": "load.csv"}}, "say what time it is"),
        ({"shortage_price": 5}, "a case has its own prices"),
        ({"futures": 1}, "futures"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ucsim.InputError, match=message):
        advised(morning(), **options)


def test_the_command_and_its_page_keep_names_as_text(cli, saved, tmp_path):
    document = morning().model_dump(mode="json", exclude_none=True)
    document["thermal_generators"]["=<b>gas"] = document["thermal_generators"].pop("gas")
    code, out, _ = cli("advise", saved(document), "--out", tmp_path / "out")
    assert code == 0 and out.split("\n")[-3] == "Now: start =<b>gas."
    assert "Waiting an hour would cost 1,500 more" in " ".join(out.split())
    assert "<b>gas" not in (tmp_path / "out/report.html").read_text("utf-8")
    assert ",'=<b>gas,start" in (tmp_path / "out/orders.csv").read_text("utf-8")
    document = json.loads(cli("advise", tmp_path / "case.json", "--json")[1])
    assert document == json.loads((tmp_path / "out/given/00001.json").read_text("utf-8"))
    assert np.shape(document["shortage_chance"]) == (5,)
