"""The baselines under notice, limits by period, priced reserve and lines, on cases where the right action is plain."""

import numpy as np
import pytest
from baseline_support import CONTROLS, SETTINGS, baseline, following, play, statuses
from support import IMBALANCE, certain, make_case, steady, unit

from ucsim.policies.baselines.recommitment.revision import Reaction
from ucsim.scenarios.events import Events

EVERY_BASELINE = pytest.mark.parametrize("name", SETTINGS)
BASE = unit(0, 100, 10, 80)


def played(name, case, control="full"):
    return play(case, baseline(name, case, SETTINGS[name], control), steady(case), control)


def pocket(demand, units, limit=60, **extras):
    """All load is in the south. The base unit is in the north, and the others are in the south unless they say."""
    line = {"from_bus": "north", "to_bus": "south", "reactance": 0.1, "limit": limit}
    network = {"buses": {"north": {"load": 0}, "south": {"load": 1}}, "lines": {"tie": line}}
    placed = {"base": unit(0, 200, 10, 50, bus="north")} | {name: {"bus": "south"} | own for name, own in units.items()}
    return certain(demand, placed, network=network, **extras)


@CONTROLS
@EVERY_BASELINE
def test_a_start_is_ordered_just_in_time(name, control):
    case = certain([80, 80, 80, 80, 130, 80], {"base": BASE, "slow": unit(20, 60, 40, start_notice=3)})
    episode = played(name, case, control)
    assert (statuses(episode)[1], episode.overrides) == ("000010", 0)


@EVERY_BASELINE
def test_a_unit_stays_on_if_its_notice_would_bring_it_back_too_late(name):
    case = certain([130, 80, 80, 130], {"base": BASE, "slow": unit(20, 60, 40, 30, start_notice=2)})
    assert statuses(played(name, case))[1] == "1111"


@EVERY_BASELINE
def test_a_pending_start_is_counted_on_and_not_withdrawn(name):
    units = {"base": BASE, "ordered": unit(20, 60, 90, start_notice=2, start_pending_t0=2), "cheap": unit(20, 60, 40)}
    episode = played(name, certain([80, 100, 80], units))
    assert (statuses(episode)[1:], episode.overrides) == (["010", "000"], 0)


@pytest.mark.parametrize("name", ["day-ahead", "rolling"])
def test_a_start_just_after_the_next_plan_begins_is_ordered_the_day_before(name):
    case = certain([80] * 25 + [130, 80], {"base": BASE, "slow": unit(20, 60, 40, start_notice=4)})
    policy = baseline(name, case, SETTINGS[name] | {"plan_hours": 24}, "full")
    assert statuses(play(case, policy, steady(case)))[1] == "0" * 25 + "10"


def test_a_top_up_bridges_a_cheap_units_notice_with_a_quick_one():
    units = {"base": BASE, "slow": unit(20, 60, 40, start_notice=2), "quick": unit(20, 60, 90)}
    case = certain([130] * 4, units)
    episode = play(case, following(case, ["1111", "0000", "0000"], Reaction.top_up(1)), steady(case))
    assert (statuses(episode)[1:], episode.overrides) == (["0011", "1100"], 0)


def test_the_whole_error_counts_until_a_start_can_answer_it():
    """A surge in period 2 is certain from period 1 on, which is too late for a notice of 2."""
    stay = [[1, 0], [0, 1]]
    levels, transition = [[80, 80], [80, 80], [80, 115]], [stay, [[0.8, 0.2], [0, 1]], stay]
    chain = {"levels": levels, "transition": transition, "initial_state": 0}
    units = {"base": BASE | {"must_run": True}, "slow": unit(20, 60, 40, start_notice=2)}
    case = make_case([80] * 3, units, demand_chain=chain, imbalance=IMBALANCE)
    assert statuses(play(case, following(case, ["111", "000"], Reaction.top_up(1)), steady(case)))[1] == "001"


@CONTROLS
@EVERY_BASELINE
def test_a_derating_and_a_planned_outage_are_covered_in_time(name, control):
    base = unit(10, 100, 10, 80, period_limits={"maximum": [100, 100, 60, 100, 0, 100]})
    case = certain([80] * 6, {"base": base, "spare": unit(20, 90, 40, start_notice=1)})
    episode = played(name, case, control)
    assert (statuses(episode), episode.overrides) == (["111101", "001110"], 0)
    assert episode.cost == pytest.approx(3 * 800 + 2 * (600 + 800) + 3200)


@CONTROLS
def test_the_search_sees_a_derating_that_its_plan_ignores(control):
    base = unit(10, 100, 10, 80, period_limits={"maximum": [100, 100, 60, 0, 100]})
    case = certain([80] * 5, {"base": base, "spare": unit(20, 90, 40, start_notice=2)})
    episode = play(case, following(case, ["11111", "00000"], Reaction.top_up(1), control), steady(case), control)
    assert (statuses(episode), episode.overrides) == (["11101", "00110"], 0)


def reserve_case(price):
    """The spare unit wastes 600 an hour. Without it, 30 MW of reserve are missing in period 1."""
    prices = IMBALANCE | {"reserve": [{"cost": price}]}
    return certain([80] * 3, {"base": BASE, "spare": unit(20, 60, 40)}, reserves=[10, 50, 10], imbalance=prices)


@CONTROLS
@EVERY_BASELINE
def test_priced_reserve_is_held(name, control):
    episode = played(name, reserve_case(25), control)
    assert (statuses(episode)[1], episode.reserve) == ("010", 0)


@pytest.mark.parametrize(("price", "spare"), [(19, "000"), (21, "010")])
def test_the_search_holds_reserve_only_where_that_costs_less_than_missing_it(price, spare):
    case = reserve_case(price)
    for plan in ("000", "111"):
        assert statuses(play(case, following(case, ["111", plan], Reaction.rolling(1)), steady(case)))[1] == spare


def test_the_margin_comes_on_top_of_the_reserve_and_keeps_its_own_price():
    chain = {"levels": [[70, 90]], "transition": [[0.5, 0.5]] * 2, "initial_state": 0}

    def starts_spare(margin, reserve_price):
        prices = IMBALANCE | {"reserve": [{"cost": reserve_price}]}
        units = {"base": BASE, "spare": unit(20, 60, 40)}
        case = make_case([80], units, reserves=[15], demand_chain=chain, imbalance=prices)
        return statuses(play(case, baseline("day-ahead", case, {"margin": margin}, "full"), steady(case)))[1]

    assert [starts_spare(0, 100), starts_spare(2, 100), starts_spare(2, 1), starts_spare(3, 1)] == ["0", "1", "0", "1"]


@CONTROLS
@EVERY_BASELINE
def test_a_unit_behind_a_full_line_is_started_in_time(name, control):
    units = {
        "outside": unit(10, 100, 20, bus="north"),
        "local": unit(10, 60, 50, start_notice=1),
        "dear": unit(10, 60, 90),
    }
    episode = played(name, pocket([50, 50, 100, 50], units), control)
    assert (statuses(episode)[1:], episode.overrides) == (["0000", "0010", "0000"], 0)
    assert episode.cost == pytest.approx(3 * 500 + 600 + 40 * 50)


@CONTROLS
@pytest.mark.parametrize("plan", ["0000", "1111"])
def test_the_search_keeps_just_one_unit_behind_a_full_line(plan, control):
    case = pocket(
        [100, 100, 50, 100], {"local": unit(10, 60, 50), "dear": unit(10, 60, 90), "dearer": unit(10, 60, 95)}
    )
    episode = play(case, following(case, ["1111", *[plan] * 3], Reaction.rolling(1), control), steady(case), control)
    assert statuses(episode)[1:] == ["1101", "0000", "0000"]


def test_a_slow_unit_behind_a_line_is_raised_ahead_of_its_ramp():
    case = pocket([70, 130], {"slow": unit(0, 100, 30, 10, ramp_up_limit=40)})
    episode = play(case, following(case, ["11", "11"], Reaction.top_up(1)), steady(case))
    assert episode.trajectory.output[1] == pytest.approx([30, 70], abs=2)
    assert episode.overrides == 0


def test_a_stop_is_put_off_rather_than_load_shed_behind_a_line():
    case = pocket([70, 50], {"local": unit(10, 60, 50, 20, ramp_shutdown_limit=20)})
    surprise = Events(np.zeros(2, int), demand=np.array([100.0, 50.0]))
    episode = play(case, following(case, ["11", "10"], Reaction.top_up(1)), surprise)
    assert episode.trajectory.output[:, 0] == pytest.approx([60, 40])


def test_only_the_storage_behind_the_line_covers_a_surprise_there():
    store = {"energy_maximum": 50, "energy_t0": 30, "charge_maximum": 15, "discharge_maximum": 25}
    case = pocket([50], {}, storage={"north": store | {"bus": "north"}, "south": store | {"bus": "south"}})
    surprise = Events(np.zeros(1, int), demand=np.array([80.0]))
    episode = play(case, following(case, ["1"], Reaction.top_up(1), flows=np.zeros((4, 1))), surprise)
    assert episode.trajectory.flows[:, 0] == pytest.approx([0, 0, 0, 20])


def valley(periods, **changes):
    """Its water is worth 30 a MWh."""
    lake = {"volume_maximum": 500, "volume_t0": 200, "inflow": [10] * periods, "water_value": 60}
    return {"river": {"reservoirs": {"lake": lake | {"turbine": [{"flow": 20, "mw": 40}]} | changes}}}


def test_a_station_covers_a_surprise_and_gives_way_to_a_surplus():
    case = certain([100] * 3, {"base": unit(60, 100, 30, 80)}, hydro_valleys=valley(3))
    surprise = Events(np.zeros(3, int), demand=np.array([100.0, 130.0, 70.0]))
    planned = np.array([[10.0] * 3, [0] * 3, [0] * 3])
    episode = play(case, following(case, ["111"], Reaction.top_up(1), flows=planned), surprise)
    assert episode.trajectory.flows[0] == pytest.approx([10, 15, 5])


@CONTROLS
@pytest.mark.parametrize(("volume", "turbined"), [(200, [0, 20]), (495, [5, 20])])
def test_the_priority_list_keeps_water_for_dear_hours_unless_it_would_spill(volume, turbined, control):
    units = {"base": BASE, "dear": unit(0, 100, 50, 0)}
    case = certain([80, 170], units, hydro_valleys=valley(2, volume_t0=volume))
    flows = played("priority-list", case, control).trajectory.flows
    assert (flows[0], flows[2]) == (pytest.approx(turbined), pytest.approx([0, 0]))


@EVERY_BASELINE
def test_storage_is_used_by_the_value_of_its_energy_and_kept_above_its_minimum(name):
    store = {"energy_maximum": 30, "energy_t0": 10, "charge_maximum": 10, "discharge_maximum": 25}
    store |= {"energy_minimum": 5, "energy_value": 30}
    case = certain([80, 170], {"base": BASE, "dear": unit(0, 100, 50, 0)}, storage={"battery": store})
    assert pytest.approx(np.array([[10, 0], [0, 15]])) == played(name, case).trajectory.flows.T
